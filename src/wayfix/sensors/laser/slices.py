"""From a 3-D lidar's cloud to points in the base frame, and to the beams that a planar laser would give."""

import logging
import math

import numpy as np

from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.core.messages import Beams, PointCloud
from wayfix.core.robot import Mount
from wayfix.sensors.laser.beams import deskew_points
from wayfix.sensors.laser.range_image import BEARINGS

log = logging.getLogger(__name__)

# The default band of heights is about the lidar's own, where it sees the farthest, and neither floor nor ceiling.
BAND_BELOW = 0.3  # m below the lidar
BAND_ABOVE = 0.5  # m above it
FLOOR_CLEARANCE = 0.1  # m above the base, whose origin may be on the floor
SURFACE_DEPTH = 0.1  # m behind the nearest point of a bearing, within which points are on the same surface


def cloud_points(cloud: PointCloud, mount: Mount, velocity: Floats) -> Floats:
    """Return a cloud's points in the base frame at its stamp. `velocity` is as for `to_beams`."""
    matrix = mount.matrix()
    points: Floats = cloud.points @ matrix[:3, :3].T + matrix[:3, 3]
    if len(cloud.delays) == len(points):
        points[:, :2] = deskew_points(points[:, :2], cloud.delays, velocity)
    return points


def slice_cloud(
    cloud: PointCloud,
    mount: Mount,
    velocity: Floats,
    nearest: float = 0.0,
    farthest: float = math.inf,
    heights: tuple[float | None, float | None] = (None, None),
) -> Beams:
    """Return a beam for each half degree, to the nearest surface between two heights of the base frame.

    A beam ends at the mean of that surface's points, since the nearest of many noisy points reads short.
    """
    low, high = _height_band(mount, *heights)
    band = _points_between(cloud, mount, low, high)
    origin = np.array([mount.x, mount.y])
    x, y = (cloud_points(band, mount, velocity)[:, :2] - origin).T
    ranges = np.hypot(x, y)

    valid = (ranges > nearest) & (ranges <= farthest) & np.isfinite(ranges)
    if not valid.any():
        log.warning(f"A cloud from {cloud.sensor} has no point {low:g} to {high:g} m high; such clouds are skipped.")
        return Beams(cloud.stamp, origin, np.empty((0, 2)), sensor=cloud.sensor)
    x = x[valid]
    y = y[valid]

    bins = np.rint((np.arctan2(y, x) / math.tau + 0.5) * BEARINGS).astype(np.intp) % BEARINGS
    in_front = _on_nearest_surface(bins, ranges[valid])
    counts = np.bincount(bins, in_front)

    def mean_by_bearing(values: Floats) -> Floats:
        return np.bincount(bins, values * in_front)[counts > 0] / counts[counts > 0]

    ends = origin + np.column_stack([mean_by_bearing(x), mean_by_bearing(y)])
    if not len(band.delays):
        return Beams(cloud.stamp, origin, ends, sensor=cloud.sensor)
    return Beams(
        cloud.stamp, origin, ends, delays=mean_by_bearing(band.delays[valid]).astype(np.float32), sensor=cloud.sensor
    )


def _height_band(mount: Mount, low: float | None, high: float | None) -> tuple[float, float]:
    """Fill in the limits that are not given: near the lidar's own height, and clear of the other limit."""
    if low is None:
        above_floor = min(FLOOR_CLEARANCE, mount.z - FLOOR_CLEARANCE / 2)  # a very low lidar keeps its own plane
        low = max(mount.z - BAND_BELOW, above_floor)
        if high is not None:
            low = min(low, high - BAND_BELOW)
    if high is None:
        high = max(mount.z, low) + BAND_ABOVE
    return low, high


def _points_between(cloud: PointCloud, mount: Mount, low: float, high: float) -> PointCloud:
    """Return the part of a cloud that lies between two heights of the base frame, still in the lidar's frame."""
    heights = cloud.points @ mount.matrix()[2, :3] + mount.z
    inside = np.flatnonzero((heights >= low) & (heights <= high))
    if len(cloud.delays) != len(cloud.points):
        return PointCloud(cloud.stamp, cloud.points[inside])
    return PointCloud(cloud.stamp, cloud.points[inside], cloud.delays[inside])


def _on_nearest_surface(bins: Ints, ranges: Floats) -> Bools:
    """Return which points lie on the nearest surface of their bin of bearing."""
    nearest = np.full(BEARINGS, np.inf)
    np.minimum.at(nearest, bins, ranges)
    return np.asarray(ranges <= nearest[bins] + SURFACE_DEPTH)
