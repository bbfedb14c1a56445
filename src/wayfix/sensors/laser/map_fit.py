"""How well the site's map explains the local map, at one pose."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Bools, Bytes, Floats, kernel
from wayfix.core.messages import Beams
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.changes import ChangeGrid
from wayfix.sensors.laser.distance_field import UNIT, Walls, stored_distance
from wayfix.sensors.laser.local_map import SAMPLE, SPACING
from wayfix.sensors.laser.scan_fit import PIERCING, classify_beam

BY_CHANCE = 0.3  # the share of surfaces that a wrong pose, or a changed room, puts on walls
FURNITURE, THROUGH = 0.5, 1.5  # how much a surface in free space, and one behind a wall, counts against a pose
AROUND = 0.3 * np.exp(1j * (np.arange(8) + 0.5) * math.tau / 8)  # m: the places about a surface that are looked at
NATS = 0.25  # the share of surfaces that are independent evidence


class MapFit(NamedTuple):
    """Weighted counts of surfaces. Those where the map knows nothing count for nothing."""

    mapped: float = 0.0
    new: float = 0.0
    piercing: float = 0.0
    unmapped: float = 0.0

    @property
    def tested(self) -> float:
        return self.mapped + FURNITURE * self.new + THROUGH * self.piercing

    @property
    def known(self) -> float:
        """The share that lies where the map has something to say."""
        return 1 - self.unmapped / max(sum(self), 1.0)

    @property
    def balance(self) -> float:
        return self.mapped - self.piercing

    @property
    def share(self) -> float:
        return self.mapped / max(self.tested, 1.0)

    @property
    def evidence(self) -> float:
        """Nats for this pose over chance. A poor fit gives none against it: the room may have changed."""
        return evidence_of(self.share, self.tested)

    @property
    def contradiction(self) -> float:
        """Nats for the robot being somewhere else, if walls do not vanish. Things in the way say nothing of that."""
        return evidence_of(THROUGH * self.piercing / max(self.tested, 1.0), self.tested)


def evidence_of(share: float, count: float) -> float:
    """The log likelihood ratio of a binomial at its own rate, against the rate of chance."""
    if share <= BY_CHANCE:
        return 0.0
    rest = max(1 - share, 1e-9)
    return NATS * count * (share * math.log(share / BY_CHANCE) + rest * math.log(rest / (1 - BY_CHANCE)))


def surfaces_of(beams: Beams) -> Floats:
    """The local map, or the scan where none has come with it."""
    return beams.surfaces if len(beams.pose) else scan_surfaces(beams)


def scan_surfaces(beams: Beams) -> Floats:
    ends = beams.ends[spaced(beams.ends, SPACING, SAMPLE)]
    return np.column_stack([ends, np.tile([*beams.origin, 1.0], (len(ends), 1))])


def fit_to_map(walls: Walls, pose: Floats, surfaces: Floats, changes: ChangeGrid | None = None) -> MapFit:
    """With `changes`, what was seen through a wall that is glass or gone is left out."""
    mapped, new, unmapped, piercing = _count(walls.distance, walls.free, walls.resolution, pose, surfaces)
    behind = surfaces[piercing]
    if changes and len(behind):
        behind = behind[~changes.seen_through(pose, behind[:, 2:4].copy(), behind[:, :2].copy())]
    return MapFit(mapped, new, float(behind[:, 4].sum()), unmapped)


@kernel
def _count(
    distance: Bytes, free: Bools, resolution: float, pose: Floats, surfaces: Floats
) -> tuple[float, float, float, Bools]:
    mapped = new = unmapped = 0.0
    piercing = np.zeros(len(surfaces), np.bool_)
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(surfaces)):
        ahead, left, from_ahead, from_left, weight = surfaces[i]
        x, y = pose[0] + cos * ahead - sin * left, pose[1] + sin * ahead + cos * left
        from_x, from_y = pose[0] + cos * from_ahead - sin * from_left, pose[1] + sin * from_ahead + cos * from_left
        sigma = 0.04 + resolution + 0.005 * math.hypot(ahead, left)
        on_wall = math.exp(-0.5 * (stored_distance(distance, resolution, x, y) * UNIT / sigma) ** 4)
        row = min(max(int(y / resolution), 0), free.shape[0] - 1)
        if classify_beam(distance, resolution, from_x, from_y, x, y) == PIERCING:
            piercing[i] = True
        elif free[row, min(max(int(x / resolution), 0), free.shape[1] - 1)]:
            mapped, new = mapped + weight * on_wall, new + weight * (1 - on_wall)
        else:
            mapped, unmapped = mapped + weight * on_wall, unmapped + weight * (1 - on_wall)
    return mapped, new, unmapped, piercing


def within_map(walls: Walls, pose: Floats, surfaces: Floats) -> Bools:
    """Those with free space half the way round. Where the map ends, its walls only seem to."""
    return _within(walls.free, walls.resolution, pose, surfaces)


@kernel
def _within(free: Bools, resolution: float, pose: Floats, surfaces: Floats) -> Bools:
    cos, sin, within = math.cos(pose[2]), math.sin(pose[2]), np.zeros(len(surfaces), np.bool_)
    for i in range(len(surfaces)):
        x = pose[0] + cos * surfaces[i, 0] - sin * surfaces[i, 1]
        y = pose[1] + sin * surfaces[i, 0] + cos * surfaces[i, 1]
        known = 0
        for offset in AROUND:
            row, column = int((y + offset.imag) / resolution), int((x + offset.real) / resolution)
            known += free[min(max(row, 0), free.shape[0] - 1), min(max(column, 0), free.shape[1] - 1)]
        within[i] = 2 * known >= len(AROUND)
    return within
