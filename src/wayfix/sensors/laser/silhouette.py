"""The edges at which things stand out from what is behind them. Before a flat front, only they tell left from right."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.core.messages import Beams
from wayfix.site.taught import BEGINS, ENDS

MIN_JUMP = 0.15  # m from one beam's range to the next
MAX_SLOPE = 6.0  # of range over arc. A surface that is seen at under 10 degrees makes such jumps too.
SUDDEN = 3.0  # times the step in range before it. Along a wall the steps grow little by little.
RUN = 3  # beams on an edge's near side that must lie on one surface


class Edges(NamedTuple):
    points: Floats
    """At the near side's range, and half way between the two beams."""
    kinds: Ints
    beams: Ints
    """The index of the near side's beam."""
    sigmas: Floats
    """Across the line of sight."""


def edges_in(beams: Beams) -> Edges:
    """Return the edges between two beams that both have a return. Where one has none, the surface may be only dark."""
    rays = (beams.ends - beams.origin) @ np.array([1, 1j])
    if len(rays) < 2 * RUN + 2:
        return Edges(np.empty((0, 2)), np.empty(0, int), np.empty(0, int), np.empty(0))
    ranges = np.abs(rays)
    turns = np.angle(rays[1:] / rays[:-1])
    step = float(np.median(turns))
    are_neighbours = np.abs(turns) < 1.5 * abs(step)
    rises = np.diff(ranges)
    is_jump = np.abs(rises) > MIN_JUMP + MAX_SLOPE * abs(step) * np.minimum(ranges[1:], ranges[:-1])
    is_smooth = np.pad(are_neighbours & ~is_jump, RUN)

    gaps = np.flatnonzero(is_jump & are_neighbours)
    inwards = np.where(rises[gaps] > 0, -1, 1)  # the way along the scan from the gap into the near surface
    is_solid = is_smooth[RUN + gaps[:, None] + np.outer(inwards, range(1, RUN)).astype(int)].all(axis=1)
    is_sudden = np.abs(rises[gaps]) > SUDDEN * np.abs(np.pad(rises, 1)[1 + gaps + inwards])
    gaps = gaps[is_solid & is_sudden]
    inwards = inwards[is_solid & is_sudden]
    near = gaps + (inwards > 0)
    places = rays[near] * np.exp(-0.5j * inwards * step)
    points = beams.origin + np.column_stack([places.real, places.imag])
    return Edges(points, np.where(inwards * step > 0, BEGINS, ENDS), near, ranges[near] * abs(step) / math.sqrt(12))
