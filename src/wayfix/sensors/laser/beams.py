"""From a raw scan to beams in the base frame."""

import dataclasses
import logging
import math
from functools import lru_cache

import numpy as np

from wayfix.core.arrays import Bools, Floats, Ints, kernel
from wayfix.core.messages import MAX_BEAMS, Beams, Scan
from wayfix.core.robot import Mount

log = logging.getLogger(__name__)

MAX_SWEEP_TIME = 1.0  # s. No laser is slower, so a header that claims more is wrong.

# Drivers report a miss as zero or infinity. These limits exclude both, whatever limits the scan itself states.
SMALLEST_RANGE = float(np.finfo(np.float32).tiny)
LARGEST_RANGE = float(np.finfo(np.float32).max)


def to_beams(scan: Scan, mount: Mount, velocity: Floats, nearest: float = 0.0, farthest: float = math.inf) -> Beams:
    """Drop a scan's invalid ranges, apply the mount, and undo the base's motion during the sweep.

    `velocity` is the base's [forward, left, turn] per second. Only ranges from `nearest` to `farthest` metres count.
    """
    origin = np.array([mount.x, mount.y])
    count = len(scan.ranges)
    if count > MAX_BEAMS:
        log.warning(f"A scan from {scan.sensor} has over {MAX_BEAMS:,} beams; such scans are skipped.")
        return Beams(scan.stamp, origin, np.empty((0, 2)), sensor=scan.sensor)

    valid = _valid_beams(scan, nearest, farthest)
    if not len(valid):
        log.warning(f"A scan from {scan.sensor} has no valid range; such scans are skipped.")
        return Beams(scan.stamp, origin, np.empty((0, 2)), sensor=scan.sensor)

    directions = _beam_directions(scan.angle_min, scan.angle_increment, count, mount.roll, mount.pitch, mount.yaw)
    ends = _as_points(complex(mount.x, mount.y) + scan.ranges[valid] * directions[valid])

    sweep_time = abs(scan.time_increment) * count
    if not 0 < sweep_time < MAX_SWEEP_TIME:
        return Beams(scan.stamp, origin, ends, sensor=scan.sensor)
    delays = (valid * scan.time_increment).astype(np.float32)
    return Beams(scan.stamp, origin, deskew_points(ends, delays, velocity), delays=delays, sensor=scan.sensor)


def _valid_beams(scan: Scan, nearest: float, farthest: float) -> Ints:
    """Return the indices of the beams whose range is within both the scan's limits and the caller's."""
    if not math.isfinite(scan.angle_min + scan.angle_increment + scan.time_increment):
        return np.empty(0, np.intp)
    low = max(nearest, scan.range_min, SMALLEST_RANGE)
    high = min(farthest, scan.range_max, LARGEST_RANGE)
    return ((scan.ranges >= low) & (scan.ranges <= high)).nonzero()[0]


@lru_cache(maxsize=8)  # a laser sends the same geometry with every scan
def _beam_directions(first: float, increment: float, count: int, roll: float, pitch: float, yaw: float) -> Floats:
    """Return each beam's direction in the base frame, projected onto the floor, as a complex number x + iy.

    The laser's own axes are projected, so a tilted mount shortens the beams and an upside-down one mirrors them.
    """
    rotation = Mount(roll=roll, pitch=pitch, yaw=yaw).matrix()
    x_axis = complex(rotation[0, 0], rotation[1, 0])
    y_axis = complex(rotation[0, 1], rotation[1, 1])
    bearings = first + np.arange(count) * increment
    return np.asarray(x_axis * np.cos(bearings) + y_axis * np.sin(bearings))


def selected(beams: Beams, is_kept: Bools) -> Beams:
    """Return only some of the beams of a scan that has not been through laser odometry yet."""
    person = beams.person[is_kept] if len(beams.person) else beams.person
    delays = beams.delays[is_kept] if len(beams.delays) else beams.delays
    return dataclasses.replace(beams, ends=beams.ends[is_kept], person=person, delays=delays)


def deskewed(beams: Beams, velocity: Floats) -> Beams:
    """Return the beams with a further `velocity` of the base during the sweep undone."""
    return dataclasses.replace(beams, ends=deskew_points(beams.ends, beams.delays, velocity))


def deskew_points(points: Floats, delays: Floats, velocity: Floats) -> Floats:
    """Move points that were measured `delays` seconds after the stamp into the base frame at the stamp.

    The base's arc is taken as half of its turn, a straight line, and the other half.
    """
    delays = delays.astype(np.float64)
    half_turn = np.exp(0.5j * velocity[2] * delays)
    shift = complex(velocity[0], velocity[1]) * delays
    return _as_points(half_turn * (half_turn * (points @ [1, 1j]) + shift))


def _as_points(numbers: Floats) -> Floats:
    """View complex numbers as rows of (x, y)."""
    return numbers.view(np.float64).reshape(-1, 2)


@kernel
def spaced(ends: Floats, min_gap: float, max_count: int) -> Ints:
    """Return the indices of beam ends at least `min_gap` metres apart along the sweep, thinned evenly to `max_count`.

    A person next to the laser takes dozens of beams, and a far wall one a metre. Spacing the ends lets each count by
    its size.
    """
    kept = np.empty(len(ends), np.int64)
    count = 0
    last_x = np.inf
    last_y = np.inf
    for i in range(len(ends)):
        if (ends[i, 0] - last_x) ** 2 + (ends[i, 1] - last_y) ** 2 >= min_gap * min_gap:
            kept[count] = i
            count += 1
            last_x = ends[i, 0]
            last_y = ends[i, 1]
    if count > max_count:
        for k in range(max_count):
            kept[k] = kept[(2 * k + 1) * count // (2 * max_count)]  # the middle of the k-th of equal parts
    return kept[: min(count, max_count)]
