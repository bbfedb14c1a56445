"""geo.yaml: where the map lies on the globe."""

from pydantic import Field

from wayfix.core.settings import Settings, Version1


class Geo(Settings):
    version: Version1 = 1
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    """Of the map's origin, in degrees on WGS 84."""
    heading: float = Field(0.0, ge=-6.3, le=6.3)
    """Of the map's x axis, in radians from east towards north."""
