"""What a scan says of one pose: which beams agree with the map, fall short of it or pierce it."""

import math
from dataclasses import dataclass

import numpy as np

from wayfix.core.arrays import Bytes, Floats, Ints, kernel
from wayfix.core.messages import Beams, Status
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.crowd import person_prior
from wayfix.sensors.laser.distance_field import UNIT, Walls, cast, stored_distance

MAPPED, SHORT, PIERCING = 0, 1, 2
SPACING = 0.12  # m between the beam ends that are counted
SURE = np.zeros((3, 3))
USUAL_CONFLICT = 0.2  # open doors, glass and moved furniture let some beams through at the true pose


@dataclass(frozen=True)
class Verdict:
    """Counts of spaced beam ends. A crowd makes `short` ones; only a wrong pose or map makes `piercing` ones."""

    mapped: int = 0
    short: int = 0
    piercing: int = 0
    blocked: float = 0.0
    """The share of all beams that fall short."""
    fit: float = 0.0
    """The mapped ends, each counted by how close to its wall it is and how unlike a person."""

    @property
    def total(self) -> int:
        return self.mapped + self.short + self.piercing

    @property
    def score(self) -> float:
        return self.fit - self.piercing

    @property
    def support(self) -> float:
        return self.mapped / max(self.total, 1)

    @property
    def conflict(self) -> float:
        """The piercing share of the beams that reach a wall, played down when they are few among many."""
        return self.piercing / (self.mapped + self.piercing + 5 + 0.2 * self.short)


class Suspicion:
    """Verdicts on one pose, gathered over time."""

    def __init__(self) -> None:
        self.doubt = 0.0  # a cumulative sum of conflict beyond what a true pose shows
        self.support, self.blocked = 1.0, 0.0
        self.lost, self._mapped = False, math.inf

    def add(self, verdict: Verdict, seconds: float) -> None:
        weight = min(seconds / 0.2, 1.0)  # scans closer in time repeat each other
        self.doubt = min(max(self.doubt + weight * (verdict.conflict - USUAL_CONFLICT), 0.0), 1.0)
        if self._mapped == math.inf:  # a start pose is believed no further than its first scan bears it out
            self.support = verdict.support
        self.support += 0.3 * weight * (verdict.support - self.support)
        self.blocked += 0.3 * weight * (verdict.blocked - self.blocked)
        self._mapped = verdict.mapped
        self.lost = self.doubt > (0.2 if self.lost else 0.6)

    def status(self) -> Status:
        if self.lost:
            return Status.LOST
        return (
            Status.DEGRADED
            if self.doubt > 0.05 or self.support < 0.5 or self.blocked > 0.45 or self._mapped < 15
            else Status.TRACKING
        )

    def covariance(self, resolution: float) -> Floats:
        """What the particles do not know of: the map's own error, and that the pose may be wrong."""
        position = (0.5 * resolution) ** 2 + (0.06 * (1 - self.support)) ** 2 + (2.0 * self.doubt**2) ** 2
        return np.diag([position, position, 0.01**2 + self.doubt**4])


def judge(walls: Walls, pose: Floats, beams: Beams) -> Verdict:
    chosen, person = spaced(beams.ends, SPACING, 100), person_prior(walls, pose, SURE, beams.origin, beams.ends)
    classes = classify(walls, pose, beams.origin, beams.ends[chosen])
    return Verdict(*_tally(walls.distance, walls.resolution, pose, beams.ends, chosen, classes, person))


def classify(walls: Walls, pose: Floats, origin: Floats, ends: Floats) -> Bytes:
    """MAPPED, SHORT or PIERCING for each beam."""
    return _classify(walls.distance, walls.resolution, pose, origin, ends)


@kernel
def _tally(
    distance: Bytes, resolution: float, pose: Floats, ends: Floats, chosen: Ints, classes: Bytes, person: Floats
) -> tuple[int, int, int, float, float]:
    mapped = short = blocked = 0
    fit, cos, sin = 0.0, math.cos(pose[2]), math.sin(pose[2])
    for k, i in enumerate(chosen):
        if classes[k] == SHORT:
            short, blocked = short + 1, blocked + (chosen[k + 1] if k + 1 < len(chosen) else len(ends)) - i
        elif classes[k] == MAPPED:
            x, y = pose[0] + cos * ends[i, 0] - sin * ends[i, 1], pose[1] + sin * ends[i, 0] + cos * ends[i, 1]
            gap = stored_distance(distance, resolution, x, y) * UNIT / (0.03 + resolution)
            mapped, fit = mapped + 1, fit + (1 - person[i]) * math.exp(-0.5 * gap**2)
    return mapped, short, len(chosen) - mapped - short, blocked / max(len(ends), 1), fit


@kernel
def _classify(distance: Bytes, resolution: float, pose: Floats, origin: Floats, ends: Floats) -> Bytes:
    classes = np.empty(len(ends), np.uint8)
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = pose[0] + cos * origin[0] - sin * origin[1], pose[1] + sin * origin[0] + cos * origin[1]
    for beam in range(len(ends)):
        end_x, end_y = ends[beam, 0], ends[beam, 1]
        end_x, end_y = pose[0] + cos * end_x - sin * end_y, pose[1] + sin * end_x + cos * end_y
        classes[beam] = classify_beam(distance, resolution, x, y, end_x, end_y)
    return classes


@kernel
def classify_beam(distance: Bytes, resolution: float, x: float, y: float, end_x: float, end_y: float) -> int:
    length = max(math.hypot(end_x - x, end_y - y), 1e-6)
    dx, dy = (end_x - x) / length, (end_y - y) / length
    on_wall = stored_distance(distance, resolution, end_x, end_y) * UNIT <= 0.06 + resolution + 0.005 * length
    # A beam pierces only if its neighbours to both sides do: grazing a corner or a table leg is no proof.
    limit = length - (0.5 if on_wall else 0.0)
    for side in (0.0, -0.02 - resolution, 0.02 + resolution):
        if cast(distance, resolution, x - side * dy, y + side * dx, dx, dy, limit) >= limit:
            return MAPPED if on_wall else SHORT
    return PIERCING
