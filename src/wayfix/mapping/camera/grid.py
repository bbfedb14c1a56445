"""An occupancy grid from a camera's depth. Each key frame becomes the scan of a laser in its place."""

import math
from dataclasses import replace

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.messages import SECOND, DepthImage
from wayfix.mapping.camera.slam import CameraMap
from wayfix.mapping.occupancy import Occupancy, draw
from wayfix.mapping.returns import OPEN, PLAIN, SOLID, Returns
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.sensors.corners.extraction import extract_corners
from wayfix.sensors.corners.outlines import FROM_CAMERA
from wayfix.site.corners import CornerMap
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

# What is between these heights is an obstacle, in metres. The floor is taken to rise with the range, as its noise does.
MIN_HEIGHT = 0.08
FLOOR_SLOPE = 0.03
MAX_HEIGHT = 1.8
MIN_OBSTACLE_HEIGHT = 0.2  # m of upright surface that a beam must meet. Less may be a speckle of the depth.

MAX_RANGE_SIGMA = 0.09  # m of one pixel's noise, which grows with the square of the depth and so sets the range
MIN_RANGE = 0.3  # m
BEAM_WIDTH = math.radians(0.5)
RANGE_STEPS = 100  # in which a beam looks for its first obstacle. They are even in the logarithm: about 2.5 % each.
SURFACE_STEPS = 2  # to each side, over which one surface's depths scatter
FLOOR_SPECKLES = 10  # pixels of a beam
MAX_COLUMNS = 340  # of a depth image that are used
PLACE_SIDE = 0.1  # m
PASSING_TIME = 0.6  # s in which someone who walks leaves such a place
ROBOT_RADIUS = 0.15  # m. Where the robot has been is free, though its camera looks ahead.

# Between these heights, in metres, there are walls and pillars, but neither furniture nor the ceiling.
MIN_WALL_HEIGHT = 2.0
MAX_WALL_HEIGHT = 2.3
MAX_WALL_RANGE = 4.5  # m. A low camera sees so high only from afar.
MIN_WALL_VIEWS = 2
WALL_REACH = 0.1  # m by which the top of a wall may be placed beside its foot
MIN_TALL_SHARE = 0.3  # of the occupied cells


def draw_from_depth(camera_map: CameraMap, resolution: float, frame: Floats) -> Occupancy:
    """Draw what a camera saw. The cells line up with those of a grid whose origin is `frame`."""
    max_depth = math.sqrt(MAX_RANGE_SIGMA / camera_map.views[0].inverse_depth_sigma)
    poses = camera_map.poses
    scans = [
        _scan_of(depth, camera_pose, poses[number], max_depth)._replace(scan=number)
        for number, (depth, camera_pose) in enumerate(camera_map.depth_images())
    ]
    stamps = np.array([frame.stamp for frame in camera_map.views.frames])
    occupancy = draw(_with_static_hits(scans, poses, stamps), poses, resolution, frame)
    route = occupancy.grid.to_cells(poses[:, :2]).astype(np.int32)
    cv2.polylines(occupancy.grid.cells, [route], False, (FREE,), max(round(2 * ROBOT_RADIUS / resolution), 1))
    return occupancy


def corners_from_depth(grid: Grid, camera_map: CameraMap) -> CornerMap:
    """Return the corners of the walls and pillars in a grid that a camera has drawn."""
    return extract_corners(_without_furniture(grid, camera_map), FROM_CAMERA)


def _without_furniture(grid: Grid, camera_map: CameraMap) -> Grid:
    """Return a grid in which only what is taller than furniture and people is occupied, since that is never moved.

    If the camera has seen too little so high up, it is returned as it is.
    """
    views = np.zeros(grid.cells.shape, np.int32)
    for depth, camera_pose in camera_map.depth_images():
        places, heights, _ = _points_of(depth, camera_pose, se2.pose())
        places = places[(heights > MIN_WALL_HEIGHT) & (heights < MAX_WALL_HEIGHT) & (np.abs(places) < MAX_WALL_RANGE)]
        cells = grid.to_cells(np.column_stack([places.real, places.imag]) + camera_pose[:2, 3]).astype(int)
        columns, rows = cells[np.all((cells >= 0) & (cells < views.shape[::-1]), axis=1)].T
        views[rows, columns] += 1  # NumPy adds once to a cell that is named many times.

    reach = 2 * round(WALL_REACH / grid.resolution) + 1
    is_tall = cv2.dilate((views >= MIN_WALL_VIEWS).view(np.uint8), np.ones((reach, reach), np.uint8)) > 0
    is_occupied = grid.cells == OCCUPIED
    if is_tall[is_occupied].mean() < MIN_TALL_SHARE:
        return grid
    return replace(grid, cells=np.where(is_occupied & ~is_tall, UNKNOWN, grid.cells).astype(np.uint8))


def _with_static_hits(scans: list[Returns], poses: Floats, stamps: Ints) -> list[Returns]:
    """Mark as SOLID the hits on things that stayed in one place for longer than someone who walks by does."""
    counts = [len(scan.ends) for scan in scans]
    ends = np.concatenate([se2.transform(pose, scan.ends) for scan, pose in zip(scans, poses, strict=True)])
    kinds = np.concatenate([scan.kinds for scan in scans])
    is_hit = kinds == PLAIN
    seconds = np.repeat((stamps - stamps[0]) / SECOND, counts)[is_hit]
    places, of_hit = np.unique(ends[is_hit] // PLACE_SIDE, axis=0, return_inverse=True)
    first = np.full(len(places), np.inf)
    last = np.full(len(places), -np.inf)
    np.minimum.at(first, of_hit, seconds)
    np.maximum.at(last, of_hit, seconds)
    kinds[is_hit] = np.where((last - first)[of_hit] > PASSING_TIME, SOLID, PLAIN)
    return [scan._replace(kinds=own) for scan, own in zip(scans, np.split(kinds, np.cumsum(counts)[:-1]), strict=True)]


def _scan_of(depth: DepthImage, camera_pose: Floats, base: Floats, max_range: float) -> Returns:
    """Return the nearest obstacle along each bearing or, where there is none, how far the floor was seen."""
    places, heights, sizes = _points_of(depth, camera_pose, base)
    origin = se2.transform(se2.inverse(base), camera_pose[None, :2, 3])[0]
    ranges = np.abs(places)
    is_used = (ranges > MIN_RANGE) & (heights < MAX_HEIGHT)
    beams = (np.angle(places[is_used]) // BEAM_WIDTH).astype(int)
    if not len(beams):
        return Returns(0, origin, np.empty((0, 2), np.float32), np.empty(0, np.uint8))
    first_beam = beams.min()
    beams -= first_beam
    ranges = ranges[is_used]
    is_obstacle = heights[is_used] > MIN_HEIGHT + FLOOR_SLOPE * ranges

    # An upright surface shows as many pixels at one range. Each covers a share of its beam's width, and some height.
    covered = (sizes[is_used] ** 2 / (ranges * BEAM_WIDTH)) * is_obstacle
    hits = _first_surfaces(beams, ranges, covered, max_range)
    is_floor = np.abs(heights[is_used]) < MIN_HEIGHT
    sights = _floor_sights(beams[is_floor], ranges[is_floor], len(hits)).clip(max=max_range)

    lengths = np.where(hits > 0, hits, sights)
    ends = lengths * np.exp(1j * (first_beam + np.arange(len(hits)) + 0.5) * BEAM_WIDTH)
    kinds = np.where(hits > 0, PLAIN, OPEN).astype(np.uint8)
    ends_in_base = (origin + np.column_stack([ends.real, ends.imag])).astype(np.float32)
    return Returns(0, origin, ends_in_base[lengths > 0], kinds[lengths > 0])


def _points_of(depth: DepthImage, camera_pose: Floats, base: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each pixel's place from the camera (complex, along the base's axes), its height and its side."""
    stride = math.ceil(depth.pixels.shape[1] / MAX_COLUMNS)
    rows, columns = (stride * indices for indices in np.nonzero(depth.pixels[::stride, ::stride]))
    depths = depth.pixels[rows, columns] / 1000
    rays = Pinhole.of(depth).points(columns, rows, depths) @ (se2.rotation(-base[2]) @ camera_pose[:3, :3]).T
    return rays[:, 0] + 1j * rays[:, 1], rays[:, 2] + camera_pose[2, 3], depths * stride / depth.fx


def _first_surfaces(beams: Ints, ranges: Floats, covered: Floats, max_range: float) -> Floats:
    """Return for each beam the range of the first surface that is high enough, or 0."""
    steps = (RANGE_STEPS * np.log(ranges / MIN_RANGE) / math.log(max_range / MIN_RANGE)).astype(int)
    width = RANGE_STEPS + 4 * SURFACE_STEPS
    cells = beams * width + np.minimum(steps, width - 1)
    shape = (beams.max() + 1, width)

    def summed(weights: Floats) -> Floats:
        """Sum for each beam and step, over the steps of one surface about it."""
        table = np.bincount(cells, weights * (steps < width), shape[0] * shape[1]).reshape(shape)
        return cv2.boxFilter(table, -1, (2 * SURFACE_STEPS + 1, 1), normalize=False, borderType=cv2.BORDER_CONSTANT)

    heights = summed(covered)
    is_peak = (heights[:, :-1] >= MIN_OBSTACLE_HEIGHT) & (heights[:, :-1] >= heights[:, 1:])
    first = np.arange(shape[0]), is_peak.argmax(axis=1)
    mean_ranges = summed(covered * ranges)[first] / np.maximum(heights[first], MIN_OBSTACLE_HEIGHT)
    return np.where(is_peak.any(axis=1) & (mean_ranges < max_range), mean_ranges, 0.0)


def _floor_sights(beams: Ints, ranges: Floats, beam_count: int) -> Floats:
    """Return for each beam how far it saw the floor, leaving out its farthest few pixels, which may be speckles."""
    order = np.lexsort((ranges, beams))
    counts = np.bincount(beams, minlength=beam_count)
    has_floor = counts > FLOOR_SPECKLES
    sights = np.zeros(beam_count)
    sights[has_floor] = ranges[order][(counts.cumsum() - 1 - FLOOR_SPECKLES)[has_floor]]
    return sights
