"""Finding the beams that meet the floor, when the robot pitches or rolls.

A tilted laser's plane cuts the floor in a straight line, and no beam ends beyond that line. In one scan it looks just
like a wall. But it appears in space that the laser has just seen to be free, and from then on it moves with the robot.
"""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats, Ints, borrowing_kernel, kernel
from wayfix.core.matrices import norm
from wayfix.core.messages import Beams
from wayfix.sensors.laser.beams import selected
from wayfix.sensors.laser.range_image import quick_bearing_bin

# A line is a row of numbers, relative to the laser but along the base's axes.
NORMAL_X, NORMAL_Y = 0, 1  # the unit normal, which points away from the laser
DISTANCE = 2  # m from the laser
LINE_COLUMNS = 3

MIN_DISTANCE = 0.5  # m. To meet the floor nearer than this, even a low laser must tilt by over 10 degrees.
MIN_LENGTH = 0.6  # m, which is wider than a person
MIN_EDGE = MIN_LENGTH / 3  # m. Noise breaks the hull along a line into several edges.
MIN_RUN = 0.8  # m of a new line that must be in view in one piece, since a row of people has gaps
MIN_BEAMS = 8  # on a line. Fewer may line up by chance.
ROUGHNESS = 0.02  # of the distance, by which a line may waver: the beams graze the floor, so each bump shifts them far
MAX_BEYOND = 0.02  # of the beams may end beyond a line, as stray reflections do

# A line's tilt is its normal over its distance, which is the laser's slope over its height.
MAX_TILT_CHANGE = 0.2  # 1/m from one scan to the next: 3 degrees for a laser that is 0.25 m high

KEY_SCAN_SPACING = 0.25  # m plus rad between the scans that show where space was free
WALL_BASELINE = 4.0  # m plus rad. A changing tilt can hold the line in one place for a while, but not for so long.
MEMORY = 1.0  # m plus rad for which a line that is out of view may come back


class _KeyScan(NamedTuple):
    image: Floats
    laser: Floats
    """The laser's position in the odom frame, with the base's heading."""


class FloorLine:
    """The line in which one laser meets the floor. Call `follow` before a scan is matched, and then `update`."""

    def __init__(self, tolerance: float) -> None:
        """A beam within `tolerance` metres of a line ends on it."""
        self.tolerance = tolerance
        self.line: Floats | None = None
        self._candidates: Floats = np.empty((0, LINE_COLUMNS))  # the bounding lines of the latest scan
        self._in_view: Floats | None = None  # its first and last end on the floor, relative to the laser
        self._anchor: Floats | None = None  # those two in the odom frame, from when the line last moved
        self._moved_at = se2.pose()  # where the laser was then
        self._seen_at = se2.pose()  # and when the line was last in view
        self._key: _KeyScan | None = None

    def follow(self, beams: Beams) -> Beams:
        """Return a scan without the beams on the line that is being followed."""
        self._candidates = bounding_lines(beams.origin, beams.ends, self.tolerance)
        self._in_view = None
        if self.line is None or not len(self._candidates):
            return beams
        changes = np.linalg.norm(_tilt(self._candidates) - _tilt(self.line), axis=1)
        if changes.min() > MAX_TILT_CHANGE:
            return beams
        return self._take(self._candidates[changes.argmin()], beams)

    def update(self, beams: Beams, image: Floats, laser: Floats) -> Beams:
        """Return the same scan without the beams on a line that has just appeared, now that its pose is known.

        `image` is its range image, and `laser` the laser's position in the odom frame, with the base's heading.
        """
        if self._key is None:
            self._key = _KeyScan(image, laser)
        step = se2.between(self._key.laser, laser)
        if self._in_view is None and len(self._candidates):
            found = _line_in_free_space(
                self._candidates, beams.origin, beams.ends, self._key.image, step, self.tolerance
            )
            if found >= 0:
                beams = self._take(self._candidates[found], beams)
                self._moved_at = laser
        if se2.amount_of_motion(step) > KEY_SCAN_SPACING:
            self._key = _KeyScan(image, laser)
        if self.line is not None:
            self._drop_unless_moving(self.line, laser)
        return beams

    def forget_free_space(self) -> None:
        """Do without the earlier scans, as the motion since then is not known."""
        self._key = None

    def _take(self, line: Floats, beams: Beams) -> Beams:
        """Take a line for the floor, and return the beams that are not on it."""
        is_floor = _on_line(line, beams.origin, beams.ends, self.tolerance)
        self.line = line
        self._in_view = beams.ends[is_floor][[0, -1]] - beams.origin
        return selected(beams, ~is_floor)

    def _drop_unless_moving(self, line: Floats, laser: Floats) -> None:
        """Give up a line that has long stayed in one place, as a wall does, or has long been out of view."""
        if self._in_view is None:
            self._anchor = None
        else:
            self._seen_at = laser
            if self._anchor is None:
                self._anchor = se2.transform(laser, self._in_view)
            offsets = se2.transform(se2.inverse(laser), self._anchor) @ line[:DISTANCE] - line[DISTANCE]
            if abs(offsets).max() > _band(line.item(DISTANCE), self.tolerance):
                self._anchor = se2.transform(laser, self._in_view)
                self._moved_at = laser

        is_wall = se2.amount_of_motion(se2.between(self._moved_at, laser)) > WALL_BASELINE
        is_gone = se2.amount_of_motion(se2.between(self._seen_at, laser)) > MEMORY
        if is_wall or is_gone:
            self.line = None
            self._anchor = None


def _tilt(lines: Floats) -> Floats:
    return lines[..., :DISTANCE] / lines[..., DISTANCE:]


@kernel
def bounding_lines(origin: Floats, ends: Floats, tolerance: float) -> Floats:
    """Return the lines on which many beams end, and beyond which none do. They lie along the scan's convex hull."""
    hull = _convex_hull(origin, ends)
    lines = np.empty((len(hull), LINE_COLUMNS))
    count = 0
    for k in range(len(hull) - 1):
        along_x = ends[hull[k + 1], 0] - ends[hull[k], 0]
        along_y = ends[hull[k + 1], 1] - ends[hull[k], 1]
        length = norm(along_x, along_y)
        if length < MIN_EDGE or hull[k + 1] == hull[k] + 1:
            continue
        if count and _offset(lines[count - 1], origin, ends, hull[k + 1]) > -tolerance:  # the same line goes on
            continue
        line = lines[count]
        _set_line(line, ends[hull[k], 0] - origin[0], ends[hull[k], 1] - origin[1], along_x / length, along_y / length)
        line[DISTANCE] -= tolerance / 2  # The hull rests on the beams that noise has made the longest.
        _fit_to_beams(line, origin, ends, tolerance)
        if line[DISTANCE] > MIN_DISTANCE and _is_bounding(line, origin, ends, tolerance):
            count += 1
    return lines[:count]


@kernel
def _convex_hull(origin: Floats, ends: Floats) -> Ints:
    """Return the indices of the ends on the convex hull, by Graham's scan. A sweep is in the order that this needs."""
    swept = 0.0
    for i in range(len(ends) - 1):
        swept += _cross(origin[0], origin[1], ends, i, i + 1)

    hull = np.empty(len(ends), np.int64)
    count = 0
    for i in range(len(ends)):
        while (
            count > 1
            and swept * _cross(ends[hull[count - 2], 0], ends[hull[count - 2], 1], ends, hull[count - 1], i) <= 0
        ):
            count -= 1
        hull[count] = i
        count += 1
    return hull[:count]


@borrowing_kernel
def _cross(x: float, y: float, ends: Floats, i: int, j: int) -> float:
    """Return twice the signed area of the triangle of the point (x, y), end `i` and end `j`."""
    return float((ends[i, 0] - x) * (ends[j, 1] - y) - (ends[i, 1] - y) * (ends[j, 0] - x))


@borrowing_kernel
def _set_line(line: Floats, x: float, y: float, along_x: float, along_y: float) -> None:
    """Fill in the line that runs through (x, y) along a unit vector."""
    distance = along_y * x - along_x * y
    sign = math.copysign(1.0, distance)
    line[NORMAL_X] = sign * along_y
    line[NORMAL_Y] = -sign * along_x
    line[DISTANCE] = abs(distance)


@borrowing_kernel
def _fit_to_beams(line: Floats, origin: Floats, ends: Floats, tolerance: float) -> None:
    """Fit a line to the ends that are near it, in place."""
    band = _band(line[DISTANCE], tolerance)
    count = 0
    sum_x = sum_y = xx = xy = yy = 0.0
    for i in range(len(ends)):
        if abs(_offset(line, origin, ends, i)) <= band:
            x = ends[i, 0] - origin[0]
            y = ends[i, 1] - origin[1]
            count += 1
            sum_x += x
            sum_y += y
            xx += x * x
            xy += x * y
            yy += y * y
    x = sum_x / count
    y = sum_y / count
    direction = 0.5 * math.atan2(2 * (xy - sum_x * y), xx - sum_x * x - yy + sum_y * y)
    _set_line(line, x, y, math.cos(direction), math.sin(direction))


@borrowing_kernel
def _is_bounding(line: Floats, origin: Floats, ends: Floats, tolerance: float) -> bool:
    """Return whether enough beams end on a line, and hardly any beyond it."""
    band = _band(line[DISTANCE], tolerance)
    count = beyond = 0
    covered = 0.0  # m of the line, between neighbouring beams that both end on it
    was_on_line = False
    for i in range(len(ends)):
        offset = _offset(line, origin, ends, i)
        is_on_line = abs(offset) <= band
        count += is_on_line
        beyond += offset > band
        if is_on_line and was_on_line:
            covered += norm(ends[i, 0] - ends[i - 1, 0], ends[i, 1] - ends[i - 1, 1])
        was_on_line = is_on_line
    return count >= MIN_BEAMS and covered >= MIN_LENGTH and beyond <= MAX_BEYOND * len(ends)


@kernel
def _band(distance: float, tolerance: float) -> float:
    """Return how near a line at this distance a beam must end, to be on it."""
    return tolerance + ROUGHNESS * distance


@borrowing_kernel
def _offset(line: Floats, origin: Floats, ends: Floats, i: int) -> float:
    """Return how far beyond a line end `i` lies."""
    return float(line[NORMAL_X] * (ends[i, 0] - origin[0]) + line[NORMAL_Y] * (ends[i, 1] - origin[1]) - line[DISTANCE])


@kernel
def _on_line(line: Floats, origin: Floats, ends: Floats, tolerance: float) -> Bools:
    band = _band(line[DISTANCE], tolerance)
    is_on_line = np.empty(len(ends), np.bool_)
    for i in range(len(ends)):
        is_on_line[i] = _offset(line, origin, ends, i) > -band
    return is_on_line


@kernel
def _line_in_free_space(
    lines: Floats, origin: Floats, ends: Floats, image: Floats, step: Floats, tolerance: float
) -> int:
    """Return the row of the first line that an earlier scan mostly saw through, or -1.

    `image` is that scan's range image, and `step` the laser's motion since.
    """
    cos = math.cos(step[2])
    sin = math.sin(step[2])
    for k in range(len(lines)):
        line = lines[k]
        band = _band(line[DISTANCE], tolerance)
        if _longest_run(line, origin, ends, band) < MIN_RUN:
            continue
        normal_x = cos * line[NORMAL_X] - sin * line[NORMAL_Y]
        normal_y = sin * line[NORMAL_X] + cos * line[NORMAL_Y]
        seen = pierced = 0
        for i in range(len(ends)):
            if abs(_offset(line, origin, ends, i)) > band:
                continue
            x = step[0] + cos * (ends[i, 0] - origin[0]) - sin * (ends[i, 1] - origin[1])
            y = step[1] + sin * (ends[i, 0] - origin[0]) + cos * (ends[i, 1] - origin[1])
            overshoot = (image[quick_bearing_bin(x, y)] / norm(x, y) - 1) * abs(normal_x * x + normal_y * y)
            seen += abs(overshoot) <= band
            pierced += overshoot > band
        if pierced >= MIN_BEAMS and pierced > seen:
            return k
    return -1


@borrowing_kernel
def _longest_run(line: Floats, origin: Floats, ends: Floats, band: float) -> float:
    """Return the metres along a line that are covered by the longest run of at least MIN_BEAMS ends on it."""
    longest = 0.0
    first = 0
    for i in range(len(ends)):
        if abs(_offset(line, origin, ends, i)) > band:
            first = i + 1
        elif i + 1 - first >= MIN_BEAMS:
            along = line[NORMAL_X] * (ends[i, 1] - ends[first, 1]) - line[NORMAL_Y] * (ends[i, 0] - ends[first, 0])
            longest = max(longest, abs(along))
    return longest
