"""For each beam, the prior that it hit a person: from a detector's boxes, and from the scan itself."""

import dataclasses
import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.core.messages import SECOND, Beams, People
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.distance_field import UNIT, Walls, stored_distance

STALE, WALKING = 0.5, 1.0  # s after which a detection says nothing; m/s
FLOOR, CEILING = 0.05, 0.98
BODY = 0.7  # m: a segment narrower than this could be one person, or their legs
SMALL_AND_IN_FRONT = (FLOOR, 0.25, 0.4)  # for such a segment that hides 0, 1 or 2 of its neighbours
STRIDE, FADING = 0.25, 0.97  # m that a person moves between scans; what is left of a memory after one
ARM = 0.4  # m: beam ends this close on one segment are likely on one thing


def mark_people(beams: Beams, people: People, moved: Floats) -> Beams:
    """Each person's interval of bearings gets a Gaussian bump, and overlapping bumps merge.

    `moved` is the base's pose when they were seen, in its frame now. A beam that goes on well past
    someone, as between their legs, is not theirs.
    """
    age = abs(beams.stamp - people.stamp) / SECOND
    if age > STALE or not len(people.places):
        return beams
    rays, towards = (
        (beams.ends - beams.origin) @ [1, 1j],
        (se2.transform(moved, people.places) - beams.origin) @ [1, 1j],
    )
    radii = (people.sizes[:, 0] / 2 + 0.05 + WALKING * age)[:, None]
    towards = np.where(np.abs(towards) > 1e-3, towards, 1e-3)[:, None]
    bumps = np.exp(-0.5 * (np.angle(rays / towards) / np.arctan2(radii, np.abs(towards))) ** 2)
    bumps *= (np.abs(rays) < np.abs(towards) + radii + 0.2) * (0.5 + 0.5 * people.confidences[:, None])
    return dataclasses.replace(beams, person=np.minimum(1 - np.prod(1 - bumps, axis=0), CEILING).astype(np.float32))


class CrowdMemory:
    """Those who were plainly people while the pose was sure stay people while it is not.

    Otherwise a growing uncertainty would let them pass for walls, just when no wall is in view.
    """

    def __init__(self) -> None:
        self._ends: Floats = np.empty((0, 2))
        self._person: Floats = np.empty(0)

    def recall(self, step: Floats, ends: Floats) -> Floats:
        """Each end inherits from the nearest one of the last scan. `step` is the motion since."""
        return _inherit(se2.transform(step, ends), self._ends, self._person)

    def remember(self, ends: Floats, person: Floats) -> None:
        kept = spaced(ends, 0.05, 200)
        self._ends, self._person = ends[kept], person[kept]


@kernel
def _inherit(ends: Floats, earlier: Floats, person: Floats) -> Floats:
    inherited = np.zeros(len(ends))
    for i in range(len(ends)):
        to_person = to_other = STRIDE**2
        for j in range(len(earlier)):
            gap = (earlier[j, 0] - ends[i, 0]) ** 2 + (earlier[j, 1] - ends[i, 1]) ** 2
            if person[j] <= 0.5:
                to_other = min(to_other, gap)
            elif gap < to_person:
                to_person, inherited[i] = gap, FADING * person[j]
        inherited[i] *= to_person < to_other
    return inherited


def person_prior(walls: Walls, pose: Floats, covariance: Floats, origin: Floats, ends: Floats) -> Floats:
    """Someone who brushes a wall has a few beam ends on it, and the rest of their segment betrays them."""
    return _prior(walls.distance, walls.resolution, pose, covariance, origin, ends)


@kernel
def _prior(
    distance: Bytes, resolution: float, pose: Floats, covariance: Floats, origin: Floats, ends: Floats
) -> Floats:
    count, cos, sin = len(ends), math.cos(pose[2]), math.sin(pose[2])
    ranges, arc = np.empty(count), np.zeros(count + 1)
    strays = np.zeros(count + 1)  # running count of ends too far from any wall for the pose's error to explain
    for i in range(count):
        ahead, left = ends[i, 0], ends[i, 1]
        ranges[i] = math.sqrt((ahead - origin[0]) ** 2 + (left - origin[1]) ** 2)
        if i + 1 < count:
            arc[i + 1] = arc[i] + math.sqrt((ends[i + 1, 0] - ahead) ** 2 + (ends[i + 1, 1] - left) ** 2)
        x, y = pose[0] + cos * ahead - sin * left, pose[1] + sin * ahead + cos * left
        sigma = math.sqrt(covariance[0, 0] + covariance[1, 1] + covariance[2, 2] * ranges[i] ** 2)
        stray = stored_distance(distance, resolution, x, y) * UNIT > 0.05 + resolution + 1.5 * sigma
        strays[i + 1] = strays[i] + stray
    prior, first = np.empty(count), 0
    for last in range(count):
        if last + 1 < count and arc[last + 1] - arc[last] < 0.1 + 0.03 * ranges[last]:
            continue
        hides = int(first == 0 or ranges[first - 1] > ranges[first])
        hides += int(last + 1 == count or ranges[last + 1] > ranges[last])
        width = math.hypot(ends[last, 0] - ends[first, 0], ends[last, 1] - ends[first, 1])
        least = SMALL_AND_IN_FRONT[hides] if width < BODY and last > first + 1 else FLOOR
        low = high = first
        for i in range(first, last + 1):
            while (ends[i, 0] - ends[low, 0]) ** 2 + (ends[i, 1] - ends[low, 1]) ** 2 > ARM**2:
                low += 1
            while high <= i or (
                high <= last and (ends[i, 0] - ends[high, 0]) ** 2 + (ends[i, 1] - ends[high, 1]) ** 2 <= ARM**2
            ):
                high += 1
            prior[i] = min(max(3 * (strays[high] - strays[low]) / (high - low), least), CEILING)
        first = last + 1
    return prior
