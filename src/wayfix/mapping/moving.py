"""Moving a site into another frame, with all its layers together. `frame` is the old origin's pose in the new one."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from shutil import copyfile

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.documents import write_document
from wayfix.core.files.images import write_png
from wayfix.core.files.tum import read_tum, write_tum
from wayfix.core.messages import SECOND
from wayfix.mapping.occupancy import check_size
from wayfix.sensors.corners.extraction import draw_corners
from wayfix.sensors.gnss.fixes import MapProjection
from wayfix.sensors.ndt.cubes import joined
from wayfix.site.cameras import CameraFile, FixedCamera
from wayfix.site.cloud import Cubes, write_cloud
from wayfix.site.corners import Corner, CornerMap, Zone, read_corners, write_corners
from wayfix.site.geo import Geo
from wayfix.site.graph import GRAPH, write_graph
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid
from wayfix.site.keyframes import KeyFrameLayer, read_key_frames, write_key_frames
from wayfix.site.layers import LAYER_FILES, Site
from wayfix.site.markers import Marker, write_markers
from wayfix.site.marks import MARKS, write_marks
from wayfix.site.places import PlaceLayer, write_places
from wayfix.site.points import Point, write_points
from wayfix.site.ros_map import write_ros_map
from wayfix.site.taught import TAUGHT

TRAJECTORY = "trajectory.tum"
# A turned cell is occupied if this share of it was. It is under a half, so that a thin wall gets no gaps.
MIN_OCCUPIED_SHARE = 0.42
# A turn that moves no cell by this share of its side, apart from whole quarter turns, needs no resampling.
UNSEEN_SHIFT = 0.05


def move_site(site: Site, frame: Floats, folder: Path) -> None:
    """Write one floor's layers, graph, marks and trajectory to a folder, in the new frame."""
    writers: dict[str, Callable[[Path], object]] = {
        "grid": lambda path: write_ros_map(path, moved_grid(site.drawn_grid, frame)),
        "corners": lambda path: write_corners(path, _corners(read_corners(site.file("corners")), frame)),
        "keyframes": lambda path: write_key_frames(path, _key_frames(read_key_frames(site.file("keyframes")), frame)),
        "beacons": lambda path: write_points(path, _points(site.beacons, frame)),
        "landmarks": lambda path: write_points(path, _points(site.landmarks, frame)),
        "markers": lambda path: write_markers(path, [_marker(each, frame) for each in site.markers.values()]),
        "features": lambda path: copyfile(site.file("features"), path),  # which has no positions
        "geo": lambda path: write_document(path, _geo(site.geo, frame)),
        "places": lambda path: write_places(path, _places(site.places, frame)),
        "cloud": lambda path: write_cloud(path, replace(site.cloud, cubes=_cubes(site.cloud.cubes, frame))),
        "cameras": lambda path: write_document(path, _cameras(site.cameras, frame)),
    }
    for layer in site.files:
        writers[layer](folder / LAYER_FILES[layer])
    if site.files.keys() >= {"grid", "corners"}:
        moved = Site(folder)
        write_png(folder / "corners.png", draw_corners(moved.corners, moved.drawn_grid))
    if site.graph:
        write_graph(folder / GRAPH, site.graph.moved(frame))
    if site.marks_file.exists():
        write_marks(folder / MARKS, site.marks.moved(frame))
    if site.taught_file.exists():  # Each scan is in the frame of its pose.
        copyfile(site.taught_file, folder / TAUGHT)
    if (site.path / TRAJECTORY).is_file():
        rows = read_tum(site.path / TRAJECTORY)
        stamps = [round(seconds * 1e6) * (SECOND // 10**6) for seconds in rows[:, 0].tolist()]
        write_tum(folder / TRAJECTORY, zip(stamps, se2.compose_all(frame, rows[:, 1:]), strict=True))


def moved_grid(grid: Grid, frame: Floats) -> Grid:
    """Return a grid along the new axes. Nav2 ignores the yaw of a map's origin, so a turned grid is resampled."""
    grid = Grid(grid.cells, grid.resolution, se2.compose(frame, grid.origin))
    height, width = grid.cells.shape
    corners = grid.to_map(np.array([[0, 0], [width, 0], [0, height], [width, height]], float))
    quarters = round(grid.origin[2] / (math.pi / 2))
    if abs(grid.origin[2] - quarters * math.pi / 2) * max(width, height) < UNSEEN_SHIFT:
        return Grid(np.rot90(grid.cells, -quarters).copy(), grid.resolution, se2.pose(*corners.min(axis=0)))

    known = grid.to_map(_outline_of_known(grid))
    low = known.min(axis=0) - grid.resolution
    size = known.max(axis=0) + grid.resolution - low
    check_size(size, grid.resolution)
    cells = np.full(np.ceil(size / grid.resolution).astype(int)[::-1], UNKNOWN, np.uint8)
    turned = Grid(cells, grid.resolution, se2.pose(*low))
    cells[_shares_of(FREE, grid, turned) >= 255 / 2] = FREE
    cells[_shares_of(OCCUPIED, grid, turned) >= 255 * MIN_OCCUPIED_SHARE] = OCCUPIED
    return turned


def _outline_of_known(grid: Grid) -> Floats:
    """Return points, in cells, on the outlines of all that is not unknown."""
    outlines, _ = cv2.findContours((grid.cells != UNKNOWN).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return np.asarray(np.concatenate(outlines).reshape(-1, 2) + 0.5)


def _shares_of(state: int, old: Grid, new: Grid) -> np.ndarray:
    """Return, in 255ths, how much of each new cell had a state in the old grid."""
    from scipy import ndimage  # OpenCV's warp takes no image with a side of over 32,767 cells

    first, along_x, along_y = old.to_cells(new.to_map(np.array([[0.5, 0.5], [1.5, 0.5], [0.5, 1.5]])))[:, ::-1] - 0.5
    matrix = np.column_stack([along_y - first, along_x - first])
    was_state = (old.cells == state).view(np.uint8) * np.uint8(255)
    return np.asarray(ndimage.affine_transform(was_state, matrix, first, new.cells.shape, order=1))


def _in_3d(frame: Floats, points: Floats) -> Floats:
    return np.column_stack([se2.transform(frame, points[:, :2]), points[:, 2]])


def _points(points: dict[str, Point], frame: Floats) -> dict[str, Point]:
    places = se2.transform(frame, np.array([point[:2] for point in points.values()])).tolist()
    return {name: point._replace(x=x, y=y) for (name, point), (x, y) in zip(points.items(), places, strict=True)}


def _marker(marker: Marker, frame: Floats) -> Marker:
    x, y, yaw = se2.compose(frame, se2.pose(marker.x, marker.y, marker.yaw)).tolist()
    return marker._replace(x=x, y=y, yaw=yaw)


def _corners(layer: CornerMap, frame: Floats) -> CornerMap:
    """A zone's box stays along the axes, so it grows to hold the one that has been turned."""
    corners = {}
    for name, corner in layer.corners.items():
        x, y, facing = se2.compose(frame, se2.pose(corner.x, corner.y, corner.facing)).round(4).tolist()
        corners[name] = Corner(x=x, y=y, facing=facing, opening=corner.opening)
    zones = []
    for zone in layer.zones:
        box = se2.transform(frame, np.array(list(itertools.product(zone.box[::2], zone.box[1::2])))).round(3)
        zones.append(Zone(box=(*box.min(axis=0), *box.max(axis=0)), corners=zone.corners, pairs=zone.pairs))
    return CornerMap(corners=corners, zones=zones)


def _places(layer: PlaceLayer, frame: Floats) -> PlaceLayer:
    return replace(layer, poses=se2.compose_all(frame, layer.poses))


def _key_frames(layer: KeyFrameLayer, frame: Floats) -> KeyFrameLayer:
    turn = se2.rotation(frame[2])
    points = replace(
        layer.points,
        positions=_in_3d(frame, layer.points.positions),
        covariances=turn @ layer.points.covariances @ turn.T,
        axes=layer.points.axes @ turn.T,
        rays=layer.points.rays @ turn.T,
    )
    features = _in_3d(frame, layer.feature_positions)
    return replace(layer, points=points, index=_places(layer.index, frame), feature_positions=features)


def _geo(geo: Geo, frame: Floats) -> Geo:
    """North is not the same direction at the new origin, so the heading is measured anew there."""
    old = MapProjection(geo)
    origin, ahead = (
        old.to_globe(*point) for point in se2.transform(se2.inverse(frame), np.array([[0, 0], [100.0, 0]]))
    )
    east, north = MapProjection(Geo(latitude=origin[0], longitude=origin[1])).to_map(*ahead)
    return Geo(latitude=round(origin[0], 9), longitude=round(origin[1], 9), heading=round(math.atan2(north, east), 7))


def _cameras(cameras: dict[str, FixedCamera], frame: Floats) -> CameraFile:
    moved = {}
    for name, camera in cameras.items():
        points = np.array(camera.points)
        points[:, 2:] = se2.transform(frame, points[:, 2:]).round(4)
        moved[name] = FixedCamera(size=camera.size, height=camera.height, points=points.tolist())
    return CameraFile(cameras=moved)


def _cubes(cubes: Cubes, frame: Floats) -> Cubes:
    """Split each cube's distribution into 27 smaller ones, move those, and gather them into the new frame's cubes."""
    variances, axes = np.linalg.eigh(cubes.covariances)
    roots = axes * np.sqrt(variances.clip(min=0))[:, None, :]
    centres = cubes.places * cubes.size + cubes.means
    turn = se2.rotation(frame[2])
    # A third of an even spread has a ninth of its variance, and the thirds lie this many sigmas apart.
    spacing = 2 / math.sqrt(3)
    covariances = turn @ (cubes.covariances / 9) @ turn.T

    gathered: list[Cubes] = []
    for offset in itertools.product((-spacing, 0.0, spacing), repeat=3):
        means = _in_3d(frame, centres + roots @ offset)
        places = np.floor(means / cubes.size).astype(np.int64)
        part = Cubes(cubes.size, places, cubes.counts / 27, means - places * cubes.size, covariances)
        gathered = [joined([*gathered, part])]
    return gathered[0]
