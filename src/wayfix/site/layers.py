"""A site: a folder of map layers, all optional, or a ROS map alone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError, choose_from
from wayfix.core.files.documents import read_document
from wayfix.site.cameras import FixedCamera, read_cameras
from wayfix.site.cloud import CloudLayer, read_cloud
from wayfix.site.corners import CornerMap, read_corners
from wayfix.site.features import FeatureLayer, read_features
from wayfix.site.floors import floor_folders
from wayfix.site.geo import Geo
from wayfix.site.graph import GRAPH, GraphLayer, read_graph
from wayfix.site.grid import Grid
from wayfix.site.keyframes import KeyFrameLayer, read_key_frames
from wayfix.site.markers import Marker, TagId, read_markers
from wayfix.site.marks import MARKS, AreaKind, Marks, read_marks, unknown_name
from wayfix.site.places import PlaceLayer, read_places
from wayfix.site.points import Point, read_points
from wayfix.site.ros_map import read_ros_map
from wayfix.site.taught import TAUGHT, read_taught

LAYER_FILES = {
    "grid": "map.yaml",
    "corners": "corners.yaml",
    "keyframes": "keyframes.npz",
    "beacons": "beacons.csv",
    "landmarks": "landmarks.csv",
    "markers": "markers.csv",
    "features": "features.npz",
    "geo": "geo.yaml",
    "places": "places.npz",
    "cloud": "cloud.npz",
    "cameras": "cameras.yaml",
}

FIRST_SITE = Path("site")  # where a robot keeps the map that it has made, if its dataflow names none

Pose = tuple[float, float, float]


def layer_files(folder: Path) -> dict[str, Path]:
    """Return the layers that a folder has."""
    return {layer: folder / name for layer, name in LAYER_FILES.items() if (folder / name).exists()}


def is_unmapped(path: Path) -> bool:
    """Return whether a path is that of a site which is still to be made: an empty folder, or an absent `site`.

    Any other name that is absent is more likely a mistake.
    """
    if path.is_dir():
        return all(each.name.startswith(".") or each.name == MARKS for each in path.iterdir())
    return path.name == FIRST_SITE.name and path.parent.is_dir() and not path.exists()


class Site:
    """Each layer is an attribute, read when first used. Of a site with floors, they are those of one floor."""

    floors: Mapping[str, Path] = MappingProxyType({})
    """The folder of each floor. It is empty for a site that has none."""
    floor = ""

    def __init__(self, path: Path, floor: str | None = None) -> None:
        """With no `floor`, a site that has floors gives its first."""
        self.root = path
        self.path = path
        if not path.exists():
            raise InputError(path, "no such map", "Name a ROS map's YAML file or a site folder.")
        if path.suffix.lower() in (".pgm", ".png", ".bmp") and not path.is_dir():
            raise InputError(path, "this is a map's image", "Name the YAML file that goes with it.")
        self.files = layer_files(path) if path.is_dir() else {"grid": path}
        if not self.files:
            self.floors = floor_folders(path)
        if floor and floor not in self.floors:
            remedy = choose_from(floor, self.floors) if self.floors else "Leave the floor out."
            raise InputError(path, f"this site has no floor {floor!r:.60}", remedy)
        if self.floors:
            self.floor = floor or next(iter(self.floors))
            self.path = self.floors[self.floor]
            self.files = layer_files(self.path)
        if not self.files:
            remedy = f"Name the map's YAML file itself, or add one of: {', '.join(LAYER_FILES.values())}."
            raise InputError(self.path, "this folder holds no map layer", remedy)

    def each_floor(self) -> Iterator["Site"]:
        """Yield the site of each floor, or this one if it has none."""
        for floor in self.floors or [self.floor]:
            yield self if floor == self.floor else Site(self.root, floor)

    def layers(self) -> set[str]:
        """Return the layers that any floor has."""
        return {layer for site in self.each_floor() for layer in site.files}

    def named_pose(self, name: str, source: str, floor: str | None = None) -> tuple[Pose, str]:
        """Return a named pose and its floor. `source` says where the name was given, and `floor` where to look."""
        sites = [site for site in self.each_floor() if floor in (None, site.floor)]
        found = [
            (pose, site.floor)
            for site in sites
            for its_name, pose in site.marks.poses.items()
            if its_name.casefold() == name.strip().casefold()
        ]
        if not found:
            raise unknown_name(source, name, [each for site in sites for each in site.marks.poses])
        if len(found) > 1:
            floors = ", ".join(its_floor for _, its_floor in found)
            raise InputError(source, f"a pose of this name is on the floors {floors}", "Say which, with --floor.")
        return found[0]

    def file(self, layer: str) -> Path:
        if layer not in self.files:
            raise InputError(self.path, f"this site has no {layer} layer", f"Add {LAYER_FILES[layer]} to it.")
        return self.files[layer]

    @property
    def marks_file(self) -> Path:
        """Where the marks are, or would be. A map with a name of its own has `NAME.marks.yaml` beside it."""
        if self.path.is_dir():
            return self.path / MARKS
        return self.path.with_name(MARKS if self.path.name == LAYER_FILES["grid"] else f"{self.path.stem}.{MARKS}")

    @cached_property
    def marks(self) -> Marks:
        return read_marks(self.marks_file)

    @property
    def taught_file(self) -> Path:
        """Where the scans of the named poses are, or would be: beside the marks."""
        return self.marks_file.with_name(self.marks_file.name.replace(MARKS, TAUGHT))

    @cached_property
    def taught(self) -> dict[str, Floats]:
        """The taught scan of each named pose that has one."""
        return {name: scan for name, scan in read_taught(self.taught_file).items() if name in self.marks.poses}

    @cached_property
    def graph(self) -> GraphLayer | None:
        """What the grid was drawn from, if the site has kept that."""
        path = self.marks_file.with_name(GRAPH)
        return read_graph(path) if self.marks_file.name == MARKS and path.exists() else None

    @cached_property
    def grid(self) -> Grid:
        """The grid to localize on, with the marked areas erased or ignored."""
        return self.marks.for_localizing(self.drawn_grid)

    @cached_property
    def drawn_grid(self) -> Grid:
        """The grid as its file has it."""
        grid = read_ros_map(self.file("grid"))
        if not grid.has_walls():
            remedy = "Check `negate`, `mode` and `occupied_thresh`."
            raise InputError(self.file("grid"), "the map has no occupied cell to localize against", remedy)
        return grid

    @cached_property
    def corners(self) -> CornerMap:
        return read_corners(self.file("corners"))

    @cached_property
    def keyframes(self) -> KeyFrameLayer:
        """Without the points in ignored and erased areas."""
        layer = read_key_frames(self.file("keyframes"))
        is_marked = self.marks.covers(layer.points.positions[:, :2], AreaKind.IGNORED, AreaKind.ERASED)
        return replace(layer, points=layer.points.take(~is_marked)) if 0 < is_marked.sum() < len(is_marked) else layer

    @cached_property
    def beacons(self) -> dict[str, Point]:
        return read_points(self.file("beacons"))

    @cached_property
    def landmarks(self) -> dict[str, Point]:
        return read_points(self.file("landmarks"))

    @cached_property
    def markers(self) -> dict[TagId, Marker]:
        return read_markers(self.file("markers"))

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


class UnmappedSite(Site):
    """A site that has no layer yet."""

    def __init__(self, path: Path) -> None:
        self.root = path
        self.path = path
        self.files = {}
