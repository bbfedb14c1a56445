"""Finding the corners of an occupancy grid, at the bends in the outline of its free space.

Places and directions are complex numbers here, in cells. An outline runs with the free space on its left.
"""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.site.corners import Corner
from wayfix.site.grid import FREE, OCCUPIED, Grid

MIN_SHORT_SIDE = 0.28  # m of wall beside a corner, as a pilaster's depth
MIN_LONG_SIDE = 0.48  # m on its other side
MAX_PILLAR_OUTLINE = 4.0  # m round a thing that stands free. Both sides of its corners may be short.
FITTED_LENGTH = 1.0  # m of each side that a line is fitted to
MIN_FITTED_CELLS = 4
MIN_WALL_SHARE = 0.85  # of a side's cells that have an occupied cell behind them

# The radians by which an outline turns at a corner: a right angle, give or take a third.
MIN_TURN = 0.9
MAX_TURN = 2.2
MIN_SHADOW_TURN = 0.5  # round the end of a wall, into what it hides


class Roughness(NamedTuple):
    """How exactly a grid has its walls."""

    bend: float
    """Metres by which an outline may leave a straight line before that counts as a bend."""
    scatter: float
    """The standard deviation of a straight wall's cells about their line, in metres."""
    has_shadows: bool
    """Whether many faces were never seen. The end of a wall that the free space wraps round is then a corner too."""


EXACT = Roughness(bend=0.07, scatter=0.015, has_shadows=False)  # a floor plan, or a laser's map
FROM_CAMERA = Roughness(bend=0.11, scatter=0.04, has_shadows=True)


class _Side(NamedTuple):
    """The line along a run of an outline, through the faces of the cells on its right."""

    point: complex
    direction: complex
    is_wall: bool
    is_shadow: bool


def find_corners(grid: Grid, roughness: Roughness) -> list[Corner]:
    room = cv2.morphologyEx((grid.cells == FREE).view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    outlines, _ = cv2.findContours(room, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    return [corner for outline in outlines for corner in _corners_of(outline[::-1], grid, roughness)]


def _corners_of(outline: Ints, grid: Grid, roughness: Roughness) -> Iterator[Corner]:
    cells = _centres(outline)
    vertices = _centres(cv2.approxPolyDP(outline, max(roughness.bend / grid.resolution, 1.4), True))
    bends = sorted({int(np.abs(cells - vertex).argmin()) for vertex in vertices})
    runs_clockwise = cv2.contourArea(outline, oriented=True) < 0
    is_pillar = runs_clockwise and len(cells) * grid.resolution < MAX_PILLAR_OUTLINE
    longest = round(FITTED_LENGTH / grid.resolution)

    for before, at, after in zip(np.roll(bends, 1), bends, np.roll(bends, -1), strict=True):
        back = min((at - before) % len(cells), longest)
        forth = min((after - at) % len(cells), longest)
        shorter, longer = np.sort([back + 1, forth + 1]) * grid.resolution
        is_too_short = shorter < MIN_SHORT_SIDE or (longer < MIN_LONG_SIDE and not is_pillar)
        if is_too_short or min(back, forth) < MIN_FITTED_CELLS:
            continue
        incoming = _side(cells.take(range(at - back + 1, at), mode="wrap"), grid, roughness)
        outgoing = _side(cells.take(range(at + 1, at + forth), mode="wrap"), grid, roughness)
        corner = _corner_between(incoming, outgoing, grid)
        if not corner and roughness.has_shadows:
            corner = _end_of_wall(incoming, outgoing, cells[at], grid)
        if corner:
            yield corner


def _corner_between(incoming: _Side, outgoing: _Side, grid: Grid) -> Corner | None:
    """Return the corner where two walls cross."""
    turn = cmath.phase(outgoing.direction / incoming.direction)
    if not (incoming.is_wall and outgoing.is_wall and MIN_TURN < abs(turn) < MAX_TURN):
        return None
    gap = (outgoing.point - incoming.point) / outgoing.direction
    crossing = incoming.point + incoming.direction * gap.imag / (incoming.direction / outgoing.direction).imag
    return _corner(crossing, incoming.direction, outgoing.direction, grid)


def _end_of_wall(incoming: _Side, outgoing: _Side, bend: complex, grid: Grid) -> Corner | None:
    """Return the corner where a wall ends and its shadow begins. Its hidden face is taken to be at a right angle."""
    if not -MAX_TURN < cmath.phase(outgoing.direction / incoming.direction) < -MIN_SHADOW_TURN:
        return None
    if incoming.is_wall and outgoing.is_shadow:
        return _corner(_foot(bend, incoming), incoming.direction, -1j * incoming.direction, grid)
    if incoming.is_shadow and outgoing.is_wall:
        return _corner(_foot(bend, outgoing), 1j * outgoing.direction, outgoing.direction, grid)
    return None


def _corner(place: complex, incoming: complex, outgoing: complex, grid: Grid) -> Corner:
    x, y = grid.to_map(np.array([[place.real, place.imag]]))[0].round(3)
    facing = math.remainder(cmath.phase(1j * (incoming + outgoing)) + grid.origin[2], math.tau)
    opening = math.pi - cmath.phase(outgoing / incoming)
    return Corner(x=x, y=y, facing=round(facing, 2), opening=round(opening, 2))


def _side(cells: Floats, grid: Grid, roughness: Roughness) -> _Side:
    """Fit a line to a run of free cells, and look at what lies to its right."""
    axis = cmath.sqrt(np.sum((cells - cells.mean()) ** 2)) or 1
    direction = axis / abs(axis) * math.copysign(1, ((cells[-1] - cells[0]) / axis).real)
    to_the_right = -1j * direction
    behind = cells[:, None] + to_the_right * np.arange(1, 3)
    height, width = grid.cells.shape
    states = grid.cells[behind.imag.astype(int).clip(0, height - 1), behind.real.astype(int).clip(0, width - 1)]
    wall_share = float(np.mean((states == OCCUPIED).any(axis=1)))
    is_straight = float(np.std((cells / direction).imag)) <= max(0.4, roughness.scatter / grid.resolution)
    point = cells.mean() + to_the_right * max(abs(direction.real), abs(direction.imag))
    return _Side(point, direction, is_wall=is_straight and wall_share >= MIN_WALL_SHARE, is_shadow=wall_share < 0.5)


def _foot(place: complex, side: _Side) -> complex:
    """Return the point of a side's line that is nearest to a place."""
    return side.point + side.direction * ((place - side.point) / side.direction).real


def _centres(contour: Ints) -> Floats:
    return np.asarray(contour[:, 0] @ [1, 1j] + (0.5 + 0.5j))
