"""How well the site's map explains the local map at one pose, as log-odds against chance."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Bools, Bytes, Floats, kernel
from wayfix.core.matrices import norm
from wayfix.core.messages import Beams
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.changes import ChangeGrid
from wayfix.sensors.laser.distance_field import UNIT, Walls, cell_at, stored_distance
from wayfix.sensors.laser.local_map import SAMPLE_SIZE, SURFACE_POINT, SURFACE_VIEWPOINT, SURFACE_WEIGHT, SURFEL_SPACING
from wayfix.sensors.laser.ray_casting import ON_WALL_MARGIN_PER_METRE, PIERCING, RAY_COLUMNS, classify_rays, set_ray

CHANCE_SHARE = 0.3  # the share of surfaces that a wrong pose, or a changed room, still puts on walls
INDEPENDENT_SURFACE_SHARE = 0.25  # Neighbouring surfaces fit or fail together, so about one in four counts.

# How much a surface that is not on a wall counts against a pose, where one on a wall counts 1 for it.
NEW_WEIGHT = 0.5  # in free space: furniture is often moved
PIERCING_WEIGHT = 1.5  # behind a wall: walls seldom are

ON_WALL_WIDTH = 0.04  # m beyond one cell, at which a surface begins to count as off its wall: two range sigmas

# Eight offsets on a circle of 0.3 m, which is wider than a wall is drawn, at which the map is sampled about a surface.
SURROUNDINGS = 0.3 * np.exp(1j * (np.arange(8) + 0.5) * math.tau / 8)


class MapFit(NamedTuple):
    """The summed weights of the local map's surfaces, by where they fall on the site's map."""

    mapped: float = 0.0
    """On a wall."""
    new: float = 0.0
    """In free space."""
    piercing: float = 0.0
    """Behind a wall, as seen from their viewpoint."""
    unmapped: float = 0.0
    """Where the map knows nothing. These count neither for a pose nor against it."""

    @property
    def tested(self) -> float:
        """The weight of all that counts for the pose or against it."""
        return self.mapped + NEW_WEIGHT * self.new + PIERCING_WEIGHT * self.piercing

    @property
    def mapped_share(self) -> float:
        """The share of that weight which lies on walls."""
        return self.mapped / max(self.tested, 1.0)

    @property
    def known_share(self) -> float:
        """The share of all surfaces that lies where the map is known."""
        return 1 - self.unmapped / max(sum(self), 1.0)

    @property
    def balance(self) -> float:
        """The weight on walls less that behind them. People change neither."""
        return self.mapped - self.piercing

    @property
    def log_odds(self) -> float:
        """The log-odds of this pose against chance. They are never negative, since the room may have changed."""
        return log_odds_over_chance(self.mapped_share, self.tested)

    @property
    def log_odds_elsewhere(self) -> float:
        """The log-odds that the robot is somewhere else, from the walls that are pierced, if walls do not vanish."""
        tested = self.tested
        return log_odds_over_chance(PIERCING_WEIGHT * self.piercing / max(tested, 1.0), tested)


def log_odds_over_chance(share: float, count: float, chance: float = CHANCE_SHARE) -> float:
    """Return the log-likelihood ratio of a `share` of successes in `count` trials, at that rate against chance."""
    if share <= chance:
        return 0.0
    rest = max(1 - share, 1e-9)
    divergence = share * math.log(share / chance) + rest * math.log(rest / (1 - chance))
    return INDEPENDENT_SURFACE_SHARE * count * divergence


def surfaces_of(beams: Beams) -> Floats:
    """Return the local map that laser odometry added to the beams, or the scan itself if there is none."""
    return beams.surfaces if len(beams.pose) else scan_surfaces(beams)


def scan_surfaces(beams: Beams) -> Floats:
    """Return an even sample of a scan in the form of `Beams.surfaces`, with every weight 1."""
    ends = beams.ends[spaced(beams.ends, SURFEL_SPACING, SAMPLE_SIZE)]
    surfaces = np.ones((len(ends), SURFACE_WEIGHT + 1))
    surfaces[:, SURFACE_POINT] = ends
    surfaces[:, SURFACE_VIEWPOINT] = beams.origin
    return surfaces


def fit_to_map(walls: Walls, pose: Floats, surfaces: Floats, changes: ChangeGrid | None = None) -> MapFit:
    """Sort the surfaces by where they fall on the map, from a base at `pose`.

    With `changes`, those that were seen through a wall that is known to be glass or gone are left out.
    """
    mapped, new, unmapped, is_piercing = _weigh_surfaces(walls.distance, walls.free, walls.resolution, pose, surfaces)
    piercing = surfaces.compress(is_piercing, axis=0)
    if not len(piercing):
        return MapFit(mapped, new, 0.0, unmapped)
    weights = piercing[:, SURFACE_WEIGHT]
    if changes:
        excused = changes.seen_through(pose, piercing[:, SURFACE_VIEWPOINT].copy(), piercing[:, SURFACE_POINT].copy())
        weights = weights[~excused]
    return MapFit(mapped, new, float(weights.sum()), unmapped)


@kernel
def _weigh_surfaces(
    distance: Bytes, free: Bools, resolution: float, pose: Floats, surfaces: Floats
) -> tuple[float, float, float, Bools]:
    """Return the mapped, new and unmapped weights, and which surfaces are piercing."""
    classes = classify_rays(distance, resolution, _lines_of_sight(pose, surfaces))
    is_piercing = np.zeros(len(surfaces), np.bool_)
    mapped = new = unmapped = 0.0
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    for i in range(len(surfaces)):
        if classes[i] == PIERCING:
            is_piercing[i] = True
            continue
        forward = surfaces[i, 0]
        left = surfaces[i, 1]
        weight = surfaces[i, SURFACE_WEIGHT]
        x = pose[0] + cos * forward - sin * left
        y = pose[1] + sin * forward + cos * left
        width = ON_WALL_WIDTH + resolution + ON_WALL_MARGIN_PER_METRE * norm(forward, left)
        # The fourth power makes a soft step, so that a small error of the pose costs nothing.
        on_wall = math.exp(-0.5 * (stored_distance(distance, resolution, x, y) * UNIT / width) ** 4)
        mapped += weight * on_wall
        if free[cell_at(free, resolution, x, y)]:
            new += weight * (1 - on_wall)
        else:
            unmapped += weight * (1 - on_wall)
    return mapped, new, unmapped, is_piercing


@kernel
def _lines_of_sight(pose: Floats, surfaces: Floats) -> Floats:
    """Return the table of rays from each surface's viewpoint to the surface, for a base at `pose`."""
    rays = np.empty((len(surfaces), RAY_COLUMNS))
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    for i in range(len(surfaces)):
        forward, left, from_forward, from_left, _ = surfaces[i]
        # Both points, relative to the base but along the map's axes.
        x = cos * forward - sin * left
        y = sin * forward + cos * left
        from_x = cos * from_forward - sin * from_left
        from_y = sin * from_forward + cos * from_left
        set_ray(rays, i, pose[0] + from_x, pose[1] + from_y, x - from_x, y - from_y)
    return rays


def within_map(walls: Walls, pose: Floats, surfaces: Floats) -> Bools:
    """Return which surfaces have free space at least half the way round. Where the map ends, its walls only seem to."""
    return _within_map(walls.free, walls.resolution, pose, surfaces)


@kernel
def _within_map(free: Bools, resolution: float, pose: Floats, surfaces: Floats) -> Bools:
    within = np.zeros(len(surfaces), np.bool_)
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    for i in range(len(surfaces)):
        x = pose[0] + cos * surfaces[i, 0] - sin * surfaces[i, 1]
        y = pose[1] + sin * surfaces[i, 0] + cos * surfaces[i, 1]
        free_count = 0
        for offset in SURROUNDINGS:
            free_count += free[cell_at(free, resolution, x + offset.real, y + offset.imag)]
        within[i] = 2 * free_count >= len(SURROUNDINGS)
    return within
