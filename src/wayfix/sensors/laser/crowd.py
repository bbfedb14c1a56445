"""For each beam, the prior probability that it hit a person: from a detector, from the scan, and from the last scan."""

import dataclasses
import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats, Ints, borrowing_kernel, kernel
from wayfix.core.messages import SECOND, Beams, People
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.distance_field import UNIT, Walls, stored_distance

# The prior is never 0 or 1, so that the measured range can always overrule it.
MIN_PRIOR = 0.05
MAX_PRIOR = 0.98

# From a detector.
MAX_DETECTION_AGE = 0.5  # s, after which a person may be anywhere
WALKING_SPEED = 1.0  # m/s, by which an older detection is widened
DETECTION_MARGIN = 0.05  # m that are added to a person's radius, for the detector's error
DETECTION_DEPTH = 0.2  # m behind a person, beyond which a beam has passed them
MIN_DETECTION_RANGE = 1e-3  # m, to keep from dividing by zero

# From the scan. It is cut into segments wherever successive ends lie far apart.
SEGMENT_GAP = 0.1  # m
SEGMENT_GAP_PER_METRE = 0.03  # m for each metre of range, as beams fan out
MAX_BODY_WIDTH = 0.7  # m. A narrower segment could be one person, or their legs.
MIN_BODY_BEAMS = 3  # Fewer have no shape.
NARROW_SEGMENT_PRIORS = (MIN_PRIOR, 0.25, 0.4)  # for such a segment that is in front of 0, 1 or 2 of its neighbours
OFF_WALL_MARGIN = 0.05  # m beyond one cell from the nearest wall, for range noise
OFF_WALL_SIGMAS = 1.5  # and so many sigmas of the pose's error, beyond which an end is not on a wall
SAME_BODY_RADIUS = 0.4  # m. Ends of one segment that lie this close are likely on one thing.
OFF_WALL_GAIN = 3  # so that a thing with a third of its ends off the walls is a person

# From the last scan.
MAX_STRIDE = 0.25  # m that a person moves between scans
MEMORY_DECAY = 0.97  # for each scan, so that a memory falls below one half in about twenty
MEMORY_SPACING = 0.05  # m between the ends that are remembered
MAX_REMEMBERED = 200  # ends


def mark_people(beams: Beams, people: People, moved: Floats) -> Beams:
    """Return the beams with `person` set from a detector's people.

    `moved` is the base's pose when they were seen, in its frame now. Each person gives a Gaussian bump over the
    bearings that they cover. A beam that goes on well past someone, as between their legs, is not theirs.
    """
    age = abs(beams.stamp - people.stamp) / SECOND
    if age > MAX_DETECTION_AGE or not len(people.places):
        return beams

    # Positions are complex numbers, relative to the laser. There is a row for each person, and a column for each beam.
    ends = (beams.ends - beams.origin) @ [1, 1j]
    centres = (se2.transform(moved, people.places) - beams.origin) @ [1, 1j]
    centres = np.where(np.abs(centres) > MIN_DETECTION_RANGE, centres, MIN_DETECTION_RANGE)[:, None]
    radii = (people.sizes[:, 0] / 2 + DETECTION_MARGIN + WALKING_SPEED * age)[:, None]

    half_angles = np.arctan2(radii, np.abs(centres))
    bumps = np.exp(-0.5 * (np.angle(ends / centres) / half_angles) ** 2)
    stops_there = np.abs(ends) < np.abs(centres) + radii + DETECTION_DEPTH
    peaks = 0.5 + 0.5 * people.confidences[:, None]  # Whatever was detected is at least as likely a person as not.
    bumps *= stops_there * peaks

    hit_anyone = 1 - np.prod(1 - bumps, axis=0)
    return dataclasses.replace(beams, person=np.minimum(hit_anyone, MAX_PRIOR).astype(np.float32))


def person_prior(walls: Walls, pose: Floats, covariance: Floats, origin: Floats, ends: Floats) -> Floats:
    """Return each beam's prior of a person, from the shape of its segment and from how much of that is off the walls.

    Someone who brushes a wall has a few beam ends on it, but the rest of their segment gives them away.
    """
    return _person_prior(walls.distance, walls.resolution, pose, covariance, origin, ends)


@kernel
def _person_prior(
    distance: Bytes, resolution: float, pose: Floats, covariance: Floats, origin: Floats, ends: Floats
) -> Floats:
    ranges = np.empty(len(ends))
    for i in range(len(ends)):
        ranges[i] = math.sqrt((ends[i, 0] - origin[0]) ** 2 + (ends[i, 1] - origin[1]) ** 2)
    off_wall_before = _count_off_wall(distance, resolution, pose, covariance, ends, ranges)

    prior = np.empty(len(ends))
    first = 0
    for last in range(len(ends)):
        if not _ends_segment(ends, ranges, last):
            continue
        shape_prior = _shape_prior(ends, ranges, first, last)
        # The window from `low` up to `high` slides along the segment, and holds the ends near end `i`.
        low = first
        high = first
        for i in range(first, last + 1):
            while _squared_gap(ends, i, low) > SAME_BODY_RADIUS**2:
                low += 1
            while high <= i or (high <= last and _squared_gap(ends, i, high) <= SAME_BODY_RADIUS**2):
                high += 1
            off_wall = off_wall_before[high] - off_wall_before[low]
            prior[i] = min(max(OFF_WALL_GAIN * off_wall / (high - low), shape_prior), MAX_PRIOR)
        first = last + 1
    return prior


@kernel
def _count_off_wall(
    distance: Bytes, resolution: float, pose: Floats, covariance: Floats, ends: Floats, ranges: Floats
) -> Floats:
    """Return for each index how many ends before it lie further from a wall than the pose's error can explain."""
    counts = np.zeros(len(ends) + 1)
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    for i in range(len(ends)):
        x = pose[0] + cos * ends[i, 0] - sin * ends[i, 1]
        y = pose[1] + sin * ends[i, 0] + cos * ends[i, 1]
        sigma = math.sqrt(covariance[0, 0] + covariance[1, 1] + covariance[2, 2] * ranges[i] ** 2)
        margin = OFF_WALL_MARGIN + resolution + OFF_WALL_SIGMAS * sigma
        counts[i + 1] = counts[i] + (stored_distance(distance, resolution, x, y) * UNIT > margin)
    return counts


@kernel
def _ends_segment(ends: Floats, ranges: Floats, i: int) -> bool:
    """Return whether end `i` is the last of its segment."""
    if i + 1 == len(ends):
        return True
    return bool(math.sqrt(_squared_gap(ends, i, i + 1)) >= SEGMENT_GAP + SEGMENT_GAP_PER_METRE * ranges[i])


@kernel
def _shape_prior(ends: Floats, ranges: Floats, first: int, last: int) -> float:
    """Return the prior that a segment is a person, from its width and from whether it stands in front."""
    if last + 1 - first < MIN_BODY_BEAMS or _squared_gap(ends, first, last) >= MAX_BODY_WIDTH**2:
        return MIN_PRIOR
    in_front_of_previous = first == 0 or ranges[first - 1] > ranges[first]
    in_front_of_next = last + 1 == len(ends) or ranges[last + 1] > ranges[last]
    return NARROW_SEGMENT_PRIORS[int(in_front_of_previous) + int(in_front_of_next)]


@kernel
def _squared_gap(ends: Floats, i: int, j: int) -> float:
    return float((ends[i, 0] - ends[j, 0]) ** 2 + (ends[i, 1] - ends[j, 1]) ** 2)


class CrowdMemory:
    """Carries each beam's prior of a person over to the next scan.

    Those who were plainly people while the pose was sure then stay people while it is not. Otherwise a growing
    covariance would let them pass for walls, just when no wall is in view.
    """

    def __init__(self) -> None:
        self._ends: Floats = np.empty((0, 2))
        self._person: Floats = np.empty(0)
        self._moved = se2.pose()  # the base, since the last scan

    def move(self, step: Floats) -> None:
        self._moved = se2.compose(self._moved, step)

    def recall(self, ends: Floats) -> Floats:
        """Return the prior that each end inherits from the last scan."""
        return _inherit_from_nearest(self._moved, ends, self._ends, self._person)

    def remember(self, ends: Floats, person: Floats) -> None:
        """Keep a scan's ends and their priors, in place of the last scan's."""
        kept = spaced(ends, MEMORY_SPACING, MAX_REMEMBERED)
        self._ends = ends.take(kept, axis=0)
        self._person = person[kept]
        self._moved = se2.pose()


@kernel
def _inherit_from_nearest(step: Floats, ends: Floats, earlier: Floats, person: Floats) -> Floats:
    """Return for each end the decayed prior of the nearest earlier end if that was on a person, and else 0."""
    on_people = np.flatnonzero(person > 0.5)
    on_other_things = np.flatnonzero(person <= 0.5)
    inherited = np.zeros(len(ends))
    cos = math.cos(step[2])
    sin = math.sin(step[2])
    for i in range(len(ends)):
        x = step[0] + cos * ends[i, 0] - sin * ends[i, 1]
        y = step[1] + sin * ends[i, 0] + cos * ends[i, 1]
        nearest, squared_gap = _nearest_of(earlier, on_people, x, y)
        if nearest >= 0 and squared_gap < _nearest_of(earlier, on_other_things, x, y)[1]:
            inherited[i] = MEMORY_DECAY * person[nearest]
    return inherited


@borrowing_kernel
def _nearest_of(points: Floats, candidates: Ints, x: float, y: float) -> tuple[int, float]:
    """Return which of the candidate points is nearest to (x, y), or -1 beyond MAX_STRIDE, and its squared distance."""
    nearest = -1
    least = MAX_STRIDE**2
    for j in candidates:
        squared = (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2
        if squared < least:
            nearest = j
            least = squared
    return nearest, least
