"""A site: a folder of map layers, all optional, or a ROS map alone."""

from functools import cached_property
from pathlib import Path

import numpy as np

from wayfix.core.errors import InputError
from wayfix.core.files.documents import read_document
from wayfix.site.cameras import FixedCamera, read_cameras
from wayfix.site.cloud import CloudLayer, read_cloud
from wayfix.site.corners import CornerMap, read_corners
from wayfix.site.features import FeatureLayer, read_features
from wayfix.site.geo import Geo
from wayfix.site.grid import OCCUPIED, Grid
from wayfix.site.keyframes import KeyFrameLayer, read_key_frames
from wayfix.site.places import PlaceLayer, read_places
from wayfix.site.points import Point, read_points
from wayfix.site.ros_map import read_ros_map

LAYER_FILES = {
    "grid": "map.yaml",
    "corners": "corners.yaml",
    "keyframes": "keyframes.npz",
    "beacons": "beacons.csv",
    "landmarks": "landmarks.csv",
    "features": "features.npz",
    "geo": "geo.yaml",
    "places": "places.npz",
    "cloud": "cloud.npz",
    "cameras": "cameras.yaml",
}


class Site:
    """Each layer is an attribute, read when first used."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            raise InputError(path, "no such map", "Name a ROS map's YAML file or a site folder.")
        if path.is_dir():
            self.files = {layer: path / name for layer, name in LAYER_FILES.items() if (path / name).exists()}
            if not self.files:
                remedy = f"Name the map's YAML file itself, or add one of: {', '.join(LAYER_FILES.values())}."
                raise InputError(path, "this folder holds no map layer", remedy)
        elif path.suffix.lower() in (".pgm", ".png", ".bmp"):
            raise InputError(path, "this is a map's image", "Name the YAML file that goes with it.")
        else:
            self.files = {"grid": path}

    def file(self, layer: str) -> Path:
        if layer not in self.files:
            raise InputError(self.path, f"this site has no {layer} layer", f"Add {LAYER_FILES[layer]} to it.")
        return self.files[layer]

    @cached_property
    def grid(self) -> Grid:
        grid = read_ros_map(self.file("grid"))
        if not np.any(grid.cells == OCCUPIED):
            remedy = "Check `negate`, `mode` and `occupied_thresh`."
            raise InputError(self.file("grid"), "the map has no occupied cell to localize against", remedy)
        return grid

    @cached_property
    def corners(self) -> CornerMap:
        return read_corners(self.file("corners"))

    @cached_property
    def keyframes(self) -> KeyFrameLayer:
        return read_key_frames(self.file("keyframes"))

    @cached_property
    def beacons(self) -> dict[str, Point]:
        return read_points(self.file("beacons"))

    @cached_property
    def landmarks(self) -> dict[str, Point]:
        return read_points(self.file("landmarks"))

    @cached_property
    def features(self) -> FeatureLayer:
        return read_features(self.file("features"), self.landmarks)

    @cached_property
    def geo(self) -> Geo:
        return read_document(self.file("geo")).parse(Geo)

    @cached_property
    def places(self) -> PlaceLayer:
        return read_places(self.file("places"))

    @cached_property
    def cloud(self) -> CloudLayer:
        return read_cloud(self.file("cloud"))

    @cached_property
    def cameras(self) -> dict[str, FixedCamera]:
        return read_cameras(self.file("cameras"))
