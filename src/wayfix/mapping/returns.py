"""The laser returns of a drive, kept until SLAM has found the poses to draw them at."""

from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.core.messages import Beams
from wayfix.mapping.motion import motion_between
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.surfels import PERSON, find_surfels

# The kinds of return. A SOLID one is from something flat and static, such as a wall. A GLINT is a lone echo between
# beams that go further, as glass gives where a beam meets it squarely. An OPEN one hit nothing, and
# ends where the sensor's sight does. Any other is PLAIN.
PLAIN = 0
SOLID = 1
GLINT = 2
OPEN = 3

# A scan is kept only after this much motion, in metres plus radians: five scans to a view fill it well enough.
MIN_SCAN_MOTION = 0.07
# A return counts as static if laser odometry finds that more likely than not.
MIN_STATIC_PROBABILITY = 0.5
# Metres by which the beams on both sides of a glint must go further: far more than range noise, or a rough wall.
GLINT_CLEARANCE = 0.3


class Returns(NamedTuple):
    """What is kept of one scan, in the base frame."""

    scan: int
    """Its number among all the scans."""
    origin: Floats
    ends: Floats
    kinds: Ints
    """The kind of each end."""


class ReturnsLog:
    """Gathers the returns of a drive in `all`, thinned to two a cell."""

    def __init__(self, resolution: float, range_sigma: float) -> None:
        self.resolution = resolution
        self.range_sigma = range_sigma
        self.all: list[Returns] = []
        self._scan_count = 0
        self._last_poses: dict[bytes, Floats] = {}  # of each laser's last kept scan

    def add(self, beams: Beams) -> None:
        """Take a scan that laser odometry has matched."""
        scan = self._scan_count
        self._scan_count += 1
        laser = beams.origin.tobytes()  # lasers are told apart by where they are mounted
        last_pose = self._last_poses.get(laser)
        if last_pose is not None and motion_between(last_pose, beams.pose) < MIN_SCAN_MOTION:
            return
        self._last_poses[laser] = beams.pose
        chosen = spaced(beams.ends, self.resolution / 2, len(beams.ends))
        ends = beams.ends[chosen].astype(np.float32)
        self.all.append(Returns(scan, beams.origin, ends, self._classify(beams, chosen)))

    def _classify(self, beams: Beams, chosen: Ints) -> Ints:
        """Return the kind of each chosen return."""
        surfels = find_surfels(beams.origin, beams.ends, chosen, self.range_sigma)
        is_flat = surfels[:, PERSON] == 0
        is_static = beams.standing[chosen] > MIN_STATIC_PROBABILITY
        kinds = np.full(len(chosen), PLAIN, np.uint8)
        kinds[_find_glints(beams)[chosen]] = GLINT
        kinds[is_flat & is_static] = SOLID
        return kinds


def _find_glints(beams: Beams) -> Bools:
    """Return for each beam whether, on each side of it, one of the next two beams goes clearly further."""
    dx, dy = (beams.ends - beams.origin).T
    ranges = np.hypot(dx, dy)
    padded = np.concatenate([[0, 0], ranges, [0, 0]])
    longest_before = np.maximum(padded[:-4], padded[1:-3])
    longest_after = np.maximum(padded[3:-1], padded[4:])
    return np.asarray(np.minimum(longest_before, longest_after) > ranges + GLINT_CLEARANCE)
