"""Where the building differs from its map, as scans from well-known poses show it."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats, kernel
from wayfix.core.messages import Beams
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.distance_field import Walls, cast
from wayfix.sensors.laser.scan_fit import MAPPED, PIERCING, classify_beam

CELL = 0.25  # m
HITS, PASSES, STRAYS = range(3)  # beams that ended on a cell's wall, went through it, or met something else there
OFTEN, MOST = 3, 60  # beams that make a finding, and after which the older ones count half


class ChangeGrid:
    def __init__(self, walls: Walls) -> None:
        self.walls, self.cell = walls, max(CELL, walls.resolution)
        shape = np.array(walls.free.shape) * walls.resolution // self.cell + 1
        self.counts: Bytes = np.zeros((*shape.astype(int), 3), np.uint8)

    def add(self, pose: Floats, beams: Beams) -> None:
        chosen, walls = spaced(beams.ends, self.cell / 2, 100), self.walls
        ends, standing = beams.ends[chosen], beams.standing[chosen] > 0.5
        _count(self.counts, self.cell, walls.distance, walls.resolution, pose, beams.origin, ends, standing)

    def seen_through(self, pose: Floats, origins: Floats, ends: Floats) -> Bools:
        """Which rays, from one origin or from one each, pass a wall that is glass or gone."""
        walls = self.walls
        return _through(self.counts, self.cell, walls.distance, walls.resolution, pose, origins.reshape(-1, 2), ends)

    def found(self) -> dict[str, Floats]:
        """For each kind of change, the centres of its cells on the map."""
        hits, passes, strays = self.counts.transpose(2, 0, 1).astype(int)
        open_wall = passes >= np.maximum(2 * OFTEN, hits)
        kinds = {
            "new": strays >= np.maximum(2 * OFTEN, 2 * hits),
            "gone": open_wall & (hits < OFTEN),
            "see-through": open_wall & (hits >= OFTEN),
        }
        centres = {kind: (np.argwhere(cells)[:, ::-1] + 0.5) * self.cell for kind, cells in kinds.items()}
        return {kind: se2.transform(self.walls.frame, points) for kind, points in centres.items()}


@kernel
def _count(
    counts: Bytes,
    cell: float,
    distance: Bytes,
    resolution: float,
    pose: Floats,
    origin: Floats,
    ends: Floats,
    standing: Bools,
) -> None:
    for beam in range(len(ends)):
        x, y, dx, dy, length = _ray(pose, origin[0], origin[1], ends[beam, 0], ends[beam, 1])
        kind = classify_beam(distance, resolution, x, y, x + length * dx, y + length * dy)
        if kind == PIERCING:
            length = cast(distance, resolution, x, y, dx, dy, length)
        elif kind != MAPPED and not standing[beam]:
            continue
        own = _cell_at(counts, cell, x + length * dx, y + length * dy)
        own[HITS if kind == MAPPED else PASSES if kind == PIERCING else STRAYS] += 1
        if max(own[HITS], own[PASSES], own[STRAYS]) > MOST:
            for column in range(3):
                own[column] //= 2


@kernel
def _through(
    counts: Bytes, cell: float, distance: Bytes, resolution: float, pose: Floats, origins: Floats, ends: Floats
) -> Bools:
    through = np.zeros(len(ends), np.bool_)
    for beam in range(len(ends)):
        origin = origins[min(beam, len(origins) - 1)]
        x, y, dx, dy, length = _ray(pose, origin[0], origin[1], ends[beam, 0], ends[beam, 1])
        run = cast(distance, resolution, x, y, dx, dy, length - 2 * cell)
        if run < length - 2 * cell:
            own = _cell_at(counts, cell, x + run * dx, y + run * dy)
            through[beam] = own[PASSES] >= max(OFTEN, own[HITS])
    return through


@kernel
def _ray(pose: Floats, x: float, y: float, end_x: float, end_y: float) -> tuple[float, float, float, float, float]:
    """On the map: its start, its unit direction and its length."""
    cos, sin, length = math.cos(pose[2]), math.sin(pose[2]), max(math.hypot(end_x - x, end_y - y), 1e-6)
    dx, dy = (end_x - x) / length, (end_y - y) / length
    return pose[0] + cos * x - sin * y, pose[1] + sin * x + cos * y, cos * dx - sin * dy, sin * dx + cos * dy, length


@kernel
def _cell_at(counts: Bytes, cell: float, x: float, y: float) -> Bytes:
    row, column = min(max(int(y / cell), 0), counts.shape[0] - 1), min(max(int(x / cell), 0), counts.shape[1] - 1)
    own: Bytes = counts[row, column]
    return own
