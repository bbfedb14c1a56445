"""What a scan says of one pose: which beams agree with the map, fall short of it or pierce it."""

import math
from dataclasses import dataclass

import numpy as np

from wayfix.arrays import Bytes, Floats, kernel
from wayfix.laser.beams import spaced
from wayfix.laser.walls import UNIT, Walls, cast, stored_distance
from wayfix.messages import Beams, Status

MAPPED, SHORT, PIERCING = 0, 1, 2
SPACING = 0.12  # m between the beam ends that are counted
USUAL_CONFLICT = 0.2  # open doors, glass and moved furniture let some beams through at the true pose


@dataclass(frozen=True)
class Verdict:
    """Counts of spaced beam ends. A crowd makes `short` ones; only a wrong pose or map makes `piercing` ones."""

    mapped: int = 0
    short: int = 0
    piercing: int = 0
    blocked: float = 0.0
    """The share of all beams that fall short."""

    @property
    def total(self) -> int:
        return self.mapped + self.short + self.piercing

    @property
    def score(self) -> int:
        return self.mapped - 2 * self.piercing

    @property
    def support(self) -> float:
        return self.mapped / max(self.total, 1)

    @property
    def conflict(self) -> float:
        """The piercing share of the beams that reach a wall, played down when they are few."""
        return self.piercing / (self.mapped + self.piercing + 5)


class Suspicion:
    """Verdicts on one pose, gathered over time."""

    def __init__(self) -> None:
        self.doubt = 0.0  # a cumulative sum of conflict beyond what a true pose shows
        self.support, self.blocked = 1.0, 0.0
        self.lost = False

    def add(self, verdict: Verdict, seconds: float) -> None:
        weight = min(seconds / 0.2, 1.0)  # scans closer in time repeat each other
        self.doubt = min(max(self.doubt + weight * (verdict.conflict - USUAL_CONFLICT), 0.0), 1.0)
        self.support += 0.3 * weight * (verdict.support - self.support)
        self.blocked += 0.3 * weight * (verdict.blocked - self.blocked)
        self.lost = self.doubt > (0.2 if self.lost else 0.6)

    def status(self) -> Status:
        if self.lost:
            return Status.LOST
        return Status.DEGRADED if self.doubt > 0.05 or self.support < 0.5 or self.blocked > 0.45 else Status.TRACKING

    def covariance(self, resolution: float) -> Floats:
        """What the particles do not know of: the map's own error, and that the pose may be wrong."""
        position = (0.5 * resolution) ** 2 + (0.06 * (1 - self.support)) ** 2 + (2.0 * self.doubt**2) ** 2
        return np.diag([position, position, 0.01**2 + self.doubt**4])


def judge(walls: Walls, pose: Floats, beams: Beams) -> Verdict:
    chosen = spaced(beams.ends, SPACING, 100)
    classes = classify(walls, pose, beams.origin, beams.ends[chosen])
    stands_for = np.append(chosen[1:], len(beams.ends))[: len(chosen)] - chosen
    mapped, short, piercing = np.bincount(classes, minlength=3).tolist()
    return Verdict(mapped, short, piercing, float(stands_for @ (classes == SHORT)) / max(len(beams.ends), 1))


def classify(walls: Walls, pose: Floats, origin: Floats, ends: Floats) -> Bytes:
    """MAPPED, SHORT or PIERCING for each beam."""
    return _classify(walls.distance, walls.resolution, pose, origin, ends)


@kernel
def _classify(distance: Bytes, resolution: float, pose: Floats, origin: Floats, ends: Floats) -> Bytes:
    classes = np.empty(len(ends), np.uint8)
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = pose[0] + cos * origin[0] - sin * origin[1], pose[1] + sin * origin[0] + cos * origin[1]
    for beam in range(len(ends)):
        ahead, left = ends[beam, 0] - origin[0], ends[beam, 1] - origin[1]
        length = max(math.hypot(ahead, left), 1e-6)
        dx, dy = (cos * ahead - sin * left) / length, (sin * ahead + cos * left) / length
        tolerance = 0.06 + resolution + 0.005 * length
        on_wall = stored_distance(distance, resolution, x + length * dx, y + length * dy) * UNIT <= tolerance
        # A beam pierces only if its neighbours to both sides do: grazing a corner or a table leg is no proof.
        limit = length - (0.5 if on_wall else 0.0)
        pierces = True
        for side in (0.0, -0.02 - resolution, 0.02 + resolution):
            pierces = pierces and cast(distance, resolution, x - side * dy, y + side * dx, dx, dy, limit) < limit
        classes[beam] = PIERCING if pierces else MAPPED if on_wall else SHORT
    return classes
