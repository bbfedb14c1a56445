"""For each beam, the prior that it hit a person, from the scan and the predicted pose alone."""

import math

import numpy as np

from wayfix.arrays import Bytes, Floats, kernel
from wayfix.laser.walls import UNIT, Walls, stored_distance

FLOOR, CEILING = 0.05, 0.98
BODY = 0.7  # m: a segment narrower than this could be one person, or their legs
SMALL_AND_IN_FRONT = (FLOOR, 0.25, 0.4)  # for such a segment that hides 0, 1 or 2 of its neighbours
ARM = 0.4  # m: beam ends this close on one segment are likely on one thing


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
