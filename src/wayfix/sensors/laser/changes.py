"""Where the building differs from its map, as scans from well-known poses show it."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats, kernel
from wayfix.core.matrices import norm
from wayfix.core.messages import Beams
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.distance_field import Walls, cell_at
from wayfix.sensors.laser.ray_casting import (
    DIRECTION_X,
    DIRECTION_Y,
    LENGTH,
    MAPPED,
    MIN_RAY_LENGTH,
    PIERCING,
    RAY_COLUMNS,
    START_X,
    START_Y,
    cast,
    cast_rays,
    classify_rays,
    point_on_ray,
    set_ray,
)

# What each cell counts.
WALL_HITS = 0  # beams that ended on its wall
WALL_PASSES = 1  # beams that went through its wall
OBSTACLE_HITS = 2  # beams that ended there on something that stands still and is not on the map

CHANGE_CELL = 0.25  # m: well above the pose's error, and well below the width of a door
MAX_BEAMS_COUNTED = 100  # of a scan
MIN_COUNT = 3  # beams before the localizer acts on a cell, as one or two may be stray
MIN_REPORTED_COUNT = 2 * MIN_COUNT  # beams before a change is reported to the user
MAX_COUNT = 60  # Above this a cell's counts are halved, so that it follows later changes.
END_MARGIN = 2  # cells at the end of a ray, in which a wall is the one that the ray hit


class ChangeGrid:
    """A coarse grid over the map, which counts for each cell how beams agreed with it."""

    def __init__(self, walls: Walls) -> None:
        self.walls = walls
        self.cell = max(CHANGE_CELL, walls.resolution)
        shape = np.array(walls.free.shape) * walls.resolution // self.cell + 1
        self.counts: Bytes = np.zeros((*shape.astype(int), 3), np.uint8)

    def add(self, pose: Floats, beams: Beams) -> None:
        """Count a scan's beams, from a base at `pose`."""
        walls = self.walls
        chosen = spaced(beams.ends, self.cell / 2, MAX_BEAMS_COUNTED)
        ends = beams.ends.take(chosen, axis=0)
        standing = beams.standing[chosen] > 0.5
        _count_beams(self.counts, self.cell, walls.distance, walls.resolution, pose, beams.origin, ends, standing)

    def seen_through(self, pose: Floats, origins: Floats, ends: Floats) -> Bools:
        """Return which beams pass a wall that is known to be glass or gone. They have one origin, or one each."""
        walls = self.walls
        origins = origins.reshape(-1, 2)
        return _pass_open_walls(self.counts, self.cell, walls.distance, walls.resolution, pose, origins, ends)

    def found(self) -> dict[str, Floats]:
        """Return the centres of the changed cells in the map frame, under "new", "gone" and "see-through"."""
        hits, passes, obstacle_hits = self.counts.transpose(2, 0, 1).astype(int)
        is_open = passes >= np.maximum(MIN_REPORTED_COUNT, hits)
        return {
            "new": self._centres(obstacle_hits >= np.maximum(MIN_REPORTED_COUNT, 2 * hits)),
            "gone": self._centres(is_open & (hits < MIN_COUNT)),
            "see-through": self._centres(is_open & (hits >= MIN_COUNT)),  # Glass returns some beams.
        }

    def _centres(self, cells: Bools) -> Floats:
        columns_and_rows = np.argwhere(cells)[:, ::-1]
        return se2.transform(self.walls.frame, (columns_and_rows + 0.5) * self.cell)


@kernel
def _count_beams(
    counts: Bytes,
    cell: float,
    distance: Bytes,
    resolution: float,
    pose: Floats,
    origin: Floats,
    ends: Floats,
    standing: Bools,
) -> None:
    rays = _beams_as_rays(pose, origin.reshape(1, 2), ends)
    classes = classify_rays(distance, resolution, rays)
    for i in range(len(rays)):
        run = rays[i, LENGTH]
        if classes[i] == MAPPED:
            counter = WALL_HITS
        elif classes[i] == PIERCING:
            counter = WALL_PASSES
            run = cast(
                distance,
                resolution,
                rays[i, START_X],
                rays[i, START_Y],
                rays[i, DIRECTION_X],
                rays[i, DIRECTION_Y],
                run,
            )
        elif standing[i]:
            counter = OBSTACLE_HITS
        else:
            continue
        x, y = point_on_ray(rays, i, run)
        row, column = cell_at(counts, cell, x, y)
        counts[row, column, counter] += 1
        if counts[row, column, counter] > MAX_COUNT:
            for each in range(3):
                counts[row, column, each] //= 2


@kernel
def _pass_open_walls(
    counts: Bytes, cell: float, distance: Bytes, resolution: float, pose: Floats, origins: Floats, ends: Floats
) -> Bools:
    rays = _beams_as_rays(pose, origins, ends)
    for i in range(len(rays)):
        rays[i, LENGTH] -= END_MARGIN * cell
    runs = cast_rays(distance, resolution, rays)

    passes = np.zeros(len(rays), np.bool_)
    for i in range(len(rays)):
        if runs[i] < rays[i, LENGTH]:
            x, y = point_on_ray(rays, i, runs[i])
            row, column = cell_at(counts, cell, x, y)
            passes[i] = counts[row, column, WALL_PASSES] >= max(MIN_COUNT, counts[row, column, WALL_HITS])
    return passes


@kernel
def _beams_as_rays(pose: Floats, origins: Floats, ends: Floats) -> Floats:
    """Return the table of rays for beams in the frame of a base at `pose`. `origins` has one row, or one for each."""
    rays = np.empty((len(ends), RAY_COLUMNS))
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    for i in range(len(ends)):
        origin = origins[min(i, len(origins) - 1)]
        length = max(norm(ends[i, 0] - origin[0], ends[i, 1] - origin[1]), MIN_RAY_LENGTH)
        forward = (ends[i, 0] - origin[0]) / length
        left = (ends[i, 1] - origin[1]) / length
        x = pose[0] + cos * origin[0] - sin * origin[1]
        y = pose[1] + sin * origin[0] + cos * origin[1]
        set_ray(rays, i, x, y, length * (cos * forward - sin * left), length * (sin * forward + cos * left))
    return rays
