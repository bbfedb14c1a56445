"""The local map: the surfaces that the laser has seen over the last several metres, as surfels in the odom frame.

A surfel is confirmed by being seen in one place from viewpoints that lie apart, and removed when beams pass through it.
So a parked cart becomes a landmark, and a person who walks does not.
"""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.sensors.laser.range_image import quick_bearing_bin
from wayfix.sensors.laser.surfel_index import empty_index, nearest_surfel, rebuild_index
from wayfix.sensors.laser.surfels import NX, NY, PERSON, X, Y

# The columns of the table of surfels. The first four are X, Y, NX and NY, as in a scan.
FROM_X, FROM_Y = 4, 5  # where the laser was when it first saw the surfel
LAST_SEEN = 6  # the distance driven when it last saw it
HITS = 7  # the scans that have seen it
OCCUPANCY = 8  # a clamped log-odds count, as in an occupancy grid; at 0 the surfel is removed
MOBILITY = 9  # one of the three classes below
PERSON_SHARE = 10  # the share of its hits in which it looked like a person
MAP_COLUMNS = 11

# What is known of a surfel's motion. It only ever rises through these classes.
MAY_MOVE = 0  # It has been seen from one place only.
MAY_SLIDE = 1  # The robot has driven along it. It could still be the side of a cart that keeps pace.
STATIC = 2  # The robot has driven towards it or away, and it has stayed in place.

SURFEL_SPACING = 0.1  # m between surfels along a surface
MERGE_DISTANCE = SURFEL_SPACING * 0.75  # m along the surface. It is over half the spacing, so no point falls between.
MIN_BASELINE = 0.25  # m between two viewpoints that show a surfel to stand still: well above the matching tolerance
MIN_HITS = 3  # before a surfel can be confirmed, as two may coincide by chance
PERSON_THRESHOLD = 0.3  # the PERSON_SHARE from which a surfel may be a person, who looks round in only some views

HIT_GAIN = 1.0  # of OCCUPANCY, for a scan that sees the surfel
PIERCED_LOSS = 2.0  # for a scan that sees through it. It is the larger, so that a person's trail fades fast.
MAX_OCCUPANCY = 4.0  # so that two scans remove even a surfel that has stood for long
TOLERANCE_PER_METRE = 0.005  # m for each metre of range, for the error of a beam's bearing

CONFIRMED_LIFETIME = 10.0  # m driven since a surfel was last seen, after which odometry's drift would show
UNCONFIRMED_LIFETIME = CONFIRMED_LIFETIME / 10  # m, for one that may move
RECENT = CONFIRMED_LIFETIME / 2  # m driven, within which a surfel is part of what the robot sees now
CAPACITY = 4096  # surfels, or 400 m of wall
NEARLY_FULL = CAPACITY * 7 // 8  # surfels. Above this some are dropped, to leave room for the next scans.
SAMPLE_SIZE = 160  # surfels that represent the map in a message

# The columns of `Beams.surfaces`.
SURFACE_POINT = slice(0, 2)
SURFACE_VIEWPOINT = slice(2, 4)
SURFACE_WEIGHT = 4


class LocalMap:
    def __init__(self, tolerance: float, capacity: int = CAPACITY) -> None:
        """Start an empty map. A point within `tolerance` metres of a surfel's line lies on that surfel."""
        self.tolerance = tolerance
        self.travel = 0.0  # m driven since the map was started
        self.index = empty_index(capacity)
        self._table = np.zeros((capacity, MAP_COLUMNS))
        self._count = 0
        self._last_position: list[float] | None = None

    @classmethod
    def of(cls, surfels: Floats, tolerance: float, travel: float = 0.0) -> "LocalMap":
        """Return a map of just these surfels, to match against."""
        made = cls(tolerance, len(surfels))
        made.travel = travel
        made._table = surfels
        made._count = len(surfels)
        rebuild_index(surfels, made.index)
        return made

    @property
    def surfels(self) -> Floats:
        return self._table[: self._count]

    def add(self, scan: Floats, image: Floats, pose: Floats, origin: Floats) -> None:
        """Update the map with a scan's surfels and range image, taken by a laser at `origin` on a base at `pose`."""
        self.move_to(pose)
        laser = laser_pose(pose, origin)
        self._count = _add_scan(
            self._table, self._count, self.index, scan, image, pose, laser, self.travel, self.tolerance
        )

    def move_to(self, pose: Floats) -> None:
        """Count the way to a pose as driven, which ages the surfels."""
        position = pose.tolist()[:2]
        if self._last_position is not None:
            self.travel += math.dist(self._last_position, position)
        self._last_position = position

    def check_visibility(self, image: Floats, pose: Floats, origin: Floats) -> tuple[int, int]:
        """Return how many of the map's steady walls a range image taken at `pose` sees, and how many it pierces."""
        return _count_seen_and_pierced(self.surfels, image, laser_pose(pose, origin), self.tolerance)

    def standing(self, metres: float) -> "LocalMap":
        """Return a copy with only the surfels that stand still and were seen within the last `metres` of the drive."""
        surfels = self.surfels
        steady_wall = (surfels[:, OCCUPANCY] >= MAX_OCCUPANCY) & (surfels[:, PERSON_SHARE] < PERSON_THRESHOLD)
        confirmed = surfels[:, MOBILITY] != MAY_MOVE
        recent = surfels[:, LAST_SEEN] >= self.travel - metres

        return LocalMap.of(surfels[(steady_wall | confirmed) & recent], self.tolerance, self.travel)

    def surfaces(self, pose: Floats) -> Floats:
        """Return an even sample of what stands still, in the frame of a base at `pose`, as `Beams.surfaces` has it."""
        return _sample_surfaces(self.surfels, pose, self.travel)


def merged(maps: list[LocalMap]) -> LocalMap:
    """Return one map with the surfels of several, for `standing` and `surfaces`. A copy has no index to match by."""
    if len(maps) == 1:
        return maps[0]
    whole = LocalMap(maps[0].tolerance, capacity=0)
    whole.travel = max(each.travel for each in maps)
    whole._table = np.concatenate([each.surfels for each in maps])
    whole._table[:, LAST_SEEN] += np.repeat(
        [whole.travel - each.travel for each in maps], [each._count for each in maps]
    )
    whole._count = len(whole._table)
    return whole


def laser_pose(pose: Floats, origin: Floats) -> Floats:
    """Return the laser's position in the odom frame, with the base's heading."""
    x, y, yaw = pose.tolist()
    forward, left = origin.tolist()
    cos = math.cos(yaw)
    sin = math.sin(yaw)
    return se2.pose(x + cos * forward - sin * left, y + sin * forward + cos * left, yaw)


@kernel
def _add_scan(
    table: Floats,
    count: int,
    index: Ints,
    scan: Floats,
    image: Floats,
    pose: Floats,
    laser: Floats,
    travel: float,
    tolerance: float,
) -> int:
    """Update the first `count` rows of the table and their index with a scan, in place. Return the new count."""
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    for i in range(count):
        if _overshoot(table, i, image, laser, cos, sin, tolerance) > 1:
            table[i, OCCUPANCY] -= PIERCED_LOSS

    max_moved = 2 * tolerance  # A scan merges a few points into a surfel, and each moves it by under half a tolerance.
    for k in range(len(scan)):
        x = pose[0] + cos * scan[k, X] - sin * scan[k, Y]
        y = pose[1] + sin * scan[k, X] + cos * scan[k, Y]
        nx = cos * scan[k, NX] - sin * scan[k, NY]
        ny = sin * scan[k, NX] + cos * scan[k, NY]
        i = nearest_surfel(table, index, x, y, nx, ny, max_moved)
        across = table[i, NX] * (x - table[i, X]) + table[i, NY] * (y - table[i, Y])
        along = table[i, NX] * (y - table[i, Y]) - table[i, NY] * (x - table[i, X])
        if i >= 0 and abs(across) < tolerance and abs(along) < MERGE_DISTANCE:
            _merge(table, i, across, nx, ny)
            table[i, LAST_SEEN] = travel
            table[i, PERSON_SHARE] += (scan[k, PERSON] - table[i, PERSON_SHARE]) / table[i, HITS]
            table[i, MOBILITY] = max(table[i, MOBILITY], _mobility_seen_from(table, i, laser))
        elif count < len(table):
            _start_surfel(table[count], x, y, nx, ny, scan[k, PERSON], laser, travel)
            count += 1

    count = _prune(table, count, travel)
    rebuild_index(table[:count], index)
    return count


@kernel
def _start_surfel(
    surfel: Floats, x: float, y: float, nx: float, ny: float, person: float, laser: Floats, travel: float
) -> None:
    """Fill a row of the table with a surfel that is seen for the first time."""
    surfel[X] = x
    surfel[Y] = y
    surfel[NX] = nx
    surfel[NY] = ny
    surfel[FROM_X] = laser[0]
    surfel[FROM_Y] = laser[1]
    surfel[LAST_SEEN] = travel
    surfel[HITS] = 1
    surfel[OCCUPANCY] = HIT_GAIN
    surfel[MOBILITY] = MAY_MOVE
    surfel[PERSON_SHARE] = person


@kernel
def _merge(table: Floats, i: int, across: float, nx: float, ny: float) -> None:
    """Average a point into surfel `i`. The point lies `across` metres in front of it, and has the normal (nx, ny)."""
    table[i, HITS] += 1
    table[i, OCCUPANCY] = min(table[i, OCCUPANCY] + HIT_GAIN, MAX_OCCUPANCY)
    gain = 1 / table[i, HITS]
    table[i, X] += gain * across * table[i, NX]
    table[i, Y] += gain * across * table[i, NY]
    mean_nx = table[i, NX] + gain * (nx - table[i, NX])
    mean_ny = table[i, NY] + gain * (ny - table[i, NY])
    length = math.sqrt(mean_nx * mean_nx + mean_ny * mean_ny)
    table[i, NX] = mean_nx / length
    table[i, NY] = mean_ny / length


@kernel
def _mobility_seen_from(table: Floats, i: int, laser: Floats) -> int:
    """Return the class that surfel `i` earns by being seen again from this position of the laser."""
    dx = laser[0] - table[i, FROM_X]
    dy = laser[1] - table[i, FROM_Y]
    if dx * dx + dy * dy <= MIN_BASELINE**2 or table[i, HITS] < MIN_HITS:
        return MAY_MOVE
    if abs(table[i, NX] * dx + table[i, NY] * dy) > MIN_BASELINE:
        return STATIC
    return MAY_SLIDE if table[i, PERSON_SHARE] < PERSON_THRESHOLD else MAY_MOVE


@kernel
def _prune(table: Floats, count: int, travel: float) -> int:
    """Remove the surfels that were pierced or have expired, and return the new count.

    A table that is nearly full also loses the oldest of those that are unconfirmed or out of sight.
    """
    excess = count - NEARLY_FULL
    kept = 0
    for i in range(count):
        confirmed = table[i, MOBILITY] != MAY_MOVE
        lifetime = CONFIRMED_LIFETIME if confirmed else UNCONFIRMED_LIFETIME
        if excess > 0 and (not confirmed or table[i, LAST_SEEN] < travel - RECENT):
            excess -= 1
        elif table[i, OCCUPANCY] > 0 and travel - table[i, LAST_SEEN] < lifetime:
            for column in range(MAP_COLUMNS):
                table[kept, column] = table[i, column]
            kept += 1
    return kept


@kernel
def _count_seen_and_pierced(surfels: Floats, image: Floats, laser: Floats, tolerance: float) -> tuple[int, int]:
    seen = 0
    pierced = 0
    cos = math.cos(laser[2])
    sin = math.sin(laser[2])
    for i in range(len(surfels)):
        if surfels[i, OCCUPANCY] >= MAX_OCCUPANCY and surfels[i, PERSON_SHARE] < PERSON_THRESHOLD:
            overshoot = _overshoot(surfels, i, image, laser, cos, sin, tolerance)
            seen += abs(overshoot) <= 1
            pierced += overshoot > 1
    return seen, pierced


@kernel
def _overshoot(
    surfels: Floats, i: int, image: Floats, laser: Floats, cos: float, sin: float, tolerance: float
) -> float:
    """Return how far behind surfel `i` the beams ended, along its normal and in tolerances. NaN if none went that way.

    `cos` and `sin` are those of the laser's heading.
    """
    dx = surfels[i, X] - laser[0]
    dy = surfels[i, Y] - laser[1]
    surfel_range = math.sqrt(dx * dx + dy * dy)
    free_range = image[quick_bearing_bin(cos * dx + sin * dy, cos * dy - sin * dx)]
    if free_range == 0:
        return np.nan
    cos_incidence = abs(surfels[i, NX] * dx + surfels[i, NY] * dy) / surfel_range
    return float((free_range - surfel_range) * cos_incidence / (tolerance + TOLERANCE_PER_METRE * surfel_range))


@kernel
def _sample_surfaces(surfels: Floats, pose: Floats, travel: float) -> Floats:
    weights = np.empty(len(surfels))
    eligible = 0
    for i in range(len(surfels)):
        weights[i] = _surface_weight(surfels, i, travel)
        eligible += weights[i] > 0

    sample = np.empty((min(eligible, SAMPLE_SIZE), SURFACE_WEIGHT + 1))
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    passed = 0
    taken = 0
    for i in range(len(surfels)):
        passed += weights[i] > 0
        is_due = passed * len(sample) >= (taken + 1) * eligible  # which spreads the sample evenly over the table
        if is_due and taken < len(sample):
            for target, source in ((0, X), (2, FROM_X)):  # the point, and then its viewpoint
                dx = surfels[i, source] - pose[0]
                dy = surfels[i, source + 1] - pose[1]
                sample[taken, target] = cos * dx + sin * dy
                sample[taken, target + 1] = cos * dy - sin * dx
            sample[taken, SURFACE_WEIGHT] = weights[i]
            taken += 1
    return sample


@kernel
def _surface_weight(surfels: Floats, i: int, travel: float) -> float:
    """Return how surely surfel `i` is part of the building: 1 for a confirmed wall, 0.5 if in question, or else 0."""
    if travel - surfels[i, LAST_SEEN] >= RECENT:
        return 0.0
    is_flat = surfels[i, PERSON_SHARE] < PERSON_THRESHOLD
    if surfels[i, MOBILITY] != MAY_MOVE:
        return 1.0 if is_flat else 0.5
    if not is_flat:
        return 0.0
    if travel < MIN_BASELINE:  # Nothing can be confirmed before the robot has moved, so every flat surface counts.
        return 1.0
    return 0.5 if surfels[i, OCCUPANCY] >= MAX_OCCUPANCY else 0.0
