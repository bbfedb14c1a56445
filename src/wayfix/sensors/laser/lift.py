"""Telling when the robot may have ridden a lift: it has stood shut in, or blind, for as long as a ride takes."""

import math
from dataclasses import replace

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Beams
from wayfix.sensors.laser.local_map import RECENT, SURFACE_POINT, SURFEL_SPACING

SHORTEST_RIDE = 6 * SECOND  # from the doors' closing to their opening
STILL_RADIUS = 0.3  # m within which the robot stays during a ride. It may turn.
CABIN_RADIUS = 3.5  # m: the diagonal of a lift for beds
MIN_SHARE_IN_CABIN = 0.95  # of the beams. The others may pass the gap of the doors, or be mirrored.


class LiftWatch:
    def __init__(self) -> None:
        self.is_riding = False
        self._shut_in_for = 0  # ns
        self._last_stamp: int | None = None
        self._rest_position: Floats = np.zeros(2)
        self._has_ridden = False  # since the robot came to rest at `_ridden_at`
        self._ridden_at: Floats = np.zeros(2)

    def add(self, odometry: Floats, beams: Beams, is_in_lift: bool | None) -> bool:
        """Take a scan, and return whether the floor may have changed since the last one.

        `is_in_lift` says whether the robot was in an area that is marked as a lift. It is None if none is marked.
        """
        elapsed = 0 if self._last_stamp is None else max(beams.stamp - self._last_stamp, 0)
        self._last_stamp = beams.stamp
        has_moved = math.dist(odometry[:2], self._rest_position) > STILL_RADIUS
        if has_moved:
            self._rest_position = odometry[:2].copy()

        is_shut_in = _is_shut_in(beams) and is_in_lift is not False
        may_ride = (is_shut_in or is_in_lift) and not has_moved
        self._shut_in_for = self._shut_in_for + elapsed if may_ride else 0
        self.is_riding = self._shut_in_for >= SHORTEST_RIDE
        was_blind = elapsed >= SHORTEST_RIDE and (has_moved or is_in_lift is not False)
        if self.is_riding or was_blind:
            self._has_ridden = True
            self._ridden_at = odometry[:2].copy()
        elif math.dist(odometry[:2], self._ridden_at) > RECENT:
            self._has_ridden = False
        return self.is_riding or was_blind

    def without_last_floor(self, beams: Beams) -> Beams:
        """Return the beams with only that part of the local map which is in view, if it still holds the last floor."""
        if not (self._has_ridden and len(beams.ends)):
            return beams
        distances = np.abs((beams.surfaces[:, SURFACE_POINT] @ [1, 1j])[:, None] - beams.ends @ [1, 1j])
        return replace(beams, surfaces=beams.surfaces[distances.min(axis=1) < 2 * SURFEL_SPACING])


def _is_shut_in(beams: Beams) -> bool:
    """Return whether a scan sees only near walls, or nothing at all."""
    ranges = np.linalg.norm(beams.ends - beams.origin, axis=1)
    return bool(np.count_nonzero(ranges < CABIN_RADIUS) >= MIN_SHARE_IN_CABIN * len(ranges))
