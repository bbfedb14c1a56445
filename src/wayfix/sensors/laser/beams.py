"""From a raw scan to beams in the base frame."""

import dataclasses
import logging
import math

import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.core.messages import MAX_BEAMS, Beams, Scan
from wayfix.core.robot import Mount

log = logging.getLogger(__name__)

LONGEST_SWEEP = 1.0  # s: a header that claims more is wrong


def to_beams(scan: Scan, mount: Mount, velocity: Floats, nearest: float = 0.0, farthest: float = math.inf) -> Beams:
    """Drop invalid ranges, apply the mount, and undo the base's motion during the sweep.

    `velocity` is the base's [forward, left, turn] per second.
    """
    if len(ranges := scan.ranges) > MAX_BEAMS:
        log.warning(f"A scan from {scan.sensor} has over {MAX_BEAMS:,} beams; such scans are skipped.")
        return Beams(scan.stamp, np.array([mount.x, mount.y]), np.empty((0, 2)))
    low, high = max(nearest, scan.range_min), min(farthest, scan.range_max)
    (index,) = np.nonzero((ranges > 0) & (ranges >= low) & (ranges <= high) & np.isfinite(ranges))
    if not math.isfinite(scan.angle_min + scan.angle_increment + scan.time_increment):
        index = index[:0]
    if not len(index):
        log.warning(f"A scan from {scan.sensor} has no valid range; such scans are skipped.")
    matrix = mount.matrix()
    # Complex numbers are points of the plane here. An upside-down mount mirrors through its y axis.
    x_axis, y_axis, origin = (complex(*matrix[:2, column]) for column in (0, 1, 3))
    bearings = scan.angle_min + index * scan.angle_increment
    ends = origin + ranges[index] * (x_axis * np.cos(bearings) + y_axis * np.sin(bearings))
    beams = Beams(scan.stamp, matrix[:2, 3].copy(), ends.view(np.float64).reshape(-1, 2))
    if not 0 < abs(scan.time_increment) * len(ranges) < LONGEST_SWEEP:
        return beams
    return deskewed(dataclasses.replace(beams, delays=(index * scan.time_increment).astype(np.float32)), velocity)


def deskewed(beams: Beams, velocity: Floats) -> Beams:
    """With this much more of the base's motion during the sweep undone."""
    return dataclasses.replace(beams, ends=unmoved(beams.ends, beams.delays, velocity))


def unmoved(points: Floats, delays: Floats, velocity: Floats) -> Floats:
    """Points that were each taken so many seconds later, as the base would have seen them at once."""
    delays = delays.astype(np.float64)
    half_turn = np.exp(0.5j * velocity[2] * delays)
    ends = half_turn * (half_turn * (points @ [1, 1j]) + complex(velocity[0], velocity[1]) * delays)
    return np.asarray(ends.view(np.float64).reshape(-1, 2))


@kernel
def spaced(ends: Floats, gap: float, most: int) -> Ints:
    """Indices of beam ends at least a gap apart along the sweep, evenly thinned to at most so many.

    A person next to the laser takes dozens of beams and a far wall one a metre: spacing the ends
    lets each count by its size.
    """
    kept, count = np.empty(len(ends), np.int64), 0
    x = y = np.inf
    for i in range(len(ends)):
        if (ends[i, 0] - x) ** 2 + (ends[i, 1] - y) ** 2 >= gap * gap:
            kept[count], count = i, count + 1
            x, y = ends[i, 0], ends[i, 1]
    if count > most:
        for k in range(most):
            kept[k] = kept[(2 * k + 1) * count // (2 * most)]
    return kept[: min(count, most)]
