"""From a 3-D lidar's cloud to points in the base frame, and to the beams that a planar laser would give."""

import logging
import math

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams, PointCloud
from wayfix.core.robot import Mount
from wayfix.sensors.laser.beams import unmoved
from wayfix.sensors.laser.surfels import BEARINGS

log = logging.getLogger(__name__)

BELOW, ABOVE = 0.3, 0.5  # m from the lidar's own height: there it sees the farthest, and neither floor nor ceiling
CLEARANCE = 0.1  # m above the base, which may stand on the floor
DEPTH = 0.1  # m behind the nearest point of a bearing that are still the same surface


def cloud_points(cloud: PointCloud, mount: Mount, velocity: Floats) -> Floats:
    """In the base frame at the stamp. `velocity` is the base's [forward, left, turn] per second."""
    matrix = mount.matrix()
    points: Floats = cloud.points @ matrix[:3, :3].T + matrix[:3, 3]
    if len(cloud.delays) == len(points):
        points[:, :2] = unmoved(points[:, :2], cloud.delays, velocity)
    return points


def slice_cloud(
    cloud: PointCloud,
    mount: Mount,
    velocity: Floats,
    nearest: float = 0.0,
    farthest: float = math.inf,
    heights: tuple[float | None, float | None] = (None, None),
) -> Beams:
    """For each half degree, the nearest surface between two heights of the base frame."""
    low, high = _band(mount, *heights)
    level = cloud.points @ mount.matrix()[2, :3] + mount.z
    (index,) = np.nonzero((level >= low) & (level <= high))
    delays = cloud.delays[index] if len(cloud.delays) == len(level) else cloud.delays[:0]
    origin = np.array([mount.x, mount.y])
    x, y = (cloud_points(PointCloud(cloud.stamp, cloud.points[index], delays), mount, velocity)[:, :2] - origin).T
    ranges = np.hypot(x, y)
    valid = (ranges > nearest) & (ranges <= farthest) & np.isfinite(ranges)
    if not valid.any():
        log.warning(f"A cloud from {cloud.sensor} has no point {low:g} to {high:g} m high; such clouds are skipped.")
        return Beams(cloud.stamp, origin, np.empty((0, 2)))
    x, y, ranges = x[valid], y[valid], ranges[valid]
    bins = np.rint((np.arctan2(y, x) / math.tau + 0.5) * BEARINGS).astype(np.intp) % BEARINGS
    first = np.full(BEARINGS, np.inf)
    np.minimum.at(first, bins, ranges)
    on_surface = ranges <= first[bins] + DEPTH  # their mean, as the nearest of many noisy points reads short
    counts = np.bincount(bins, on_surface)

    def means(values: Floats) -> Floats:
        return np.bincount(bins, values * on_surface)[counts > 0] / counts[counts > 0]

    delays = means(delays[valid]).astype(np.float32) if len(delays) else delays
    return Beams(cloud.stamp, origin, origin + np.column_stack([means(x), means(y)]), delays=delays)


def _band(mount: Mount, low: float | None, high: float | None) -> tuple[float, float]:
    """A height that is not given keeps near the lidar's own, or else near the other."""
    if low is None:
        low = max(mount.z - BELOW, min(CLEARANCE, mount.z - CLEARANCE / 2))
        low = low if high is None else min(low, high - BELOW)
    return low, max(mount.z, low) + ABOVE if high is None else high
