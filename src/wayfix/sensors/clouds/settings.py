"""Cloud odometry's settings, which can be checked without loading the registration library."""

from pydantic import Field

from wayfix.estimation.odometry.noise import OdometryNoise


class CloudOdometrySettings(OdometryNoise):
    min_range: float = Field(0.5, ge=0)
    """Nearer points are dropped, such as those on the robot itself. In metres."""
    max_range: float = Field(100.0, gt=0)
    """Farther points are dropped. In metres."""
