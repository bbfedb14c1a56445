"""Drives through made-up floors, and scoring the maps that are made of them."""

import math

import numpy as np

from support.worlds import box, flaser, line
from wayfix.core import se2
from wayfix.core.files.tum import read_tum
from wayfix.simulation.floor import Floor, cast_at_discs
from wayfix.site.ros_map import read_ros_map
from wayfix.tools.report.metrics import pair

CIRCLE = line((4, 1, 0), (0.04, 0, 0.035), 400)
BEARINGS = np.radians(np.arange(-90, 91))


def record(path, floor, truths, people=lambda i: (), glass=None, reach=30.0, wheels=(1.02, 1, 1.03), first=0.0):
    rng, odometry, lines = np.random.default_rng(0), se2.pose(), []
    for i, truth in enumerate(truths):
        odometry = se2.compose(odometry, se2.between(truths[max(i - 1, 0)], truth) * wheels)
        rays = np.full(181, complex(*truth[:2])), np.exp(1j * (truth[2] + BEARINGS))
        ranges = np.minimum(floor.cast(*rays), cast_at_discs(*rays, np.array(people(i)), 0.2))
        if glass:
            ranges = np.where(rng.random(181) < 0.15, np.minimum(ranges, glass.cast(*rays)), ranges)
        lines.append(flaser(first + i / 10, np.where(ranges < reach, ranges + rng.normal(0, 0.01, 181), 99), odometry))
    path.write_text("".join(lines))
    return path


def walls(site):
    return read_ros_map(site / "map.yaml").wall_points() @ [1, 1j]


def errors(site, truths):
    return np.hypot(*(read_tum(site / "trajectory.tum")[:, 1:3] - np.array(truths)[:, :2]).T)


def aligned_errors(site, reference):
    """For each reference pose, after the best rigid fit. One that the map has no pose for is infinitely far off."""
    made = read_tum(site / "trajectory.tum")
    truth = read_tum(reference)
    ours, theirs = pair(made[:, 0], truth[:, 0])
    moved = se2.transform(se2.rigid_fit(made[ours, 1:3], truth[theirs, 1:3]), made[ours, 1:3])
    gaps = np.full(len(truth), np.inf)
    gaps[theirs] = np.linalg.norm(moved - truth[theirs, 1:3], axis=1)
    return gaps


def route(*places):
    """Poses along straight legs between places, with turns on the spot."""
    poses = [se2.pose(*places[0], math.atan2(places[1][1] - places[0][1], places[1][0] - places[0][0]))]
    for x, y in places[1:]:
        turn = se2.wrap(math.atan2(y - poses[-1][1], x - poses[-1][0]) - poses[-1][2])
        for size, axis, step in (turn, 2, 0.08), (math.dist(poses[-1][:2], (x, y)), 0, 0.1):
            count = math.ceil(abs(size) / step - 1e-6)
            poses += line(poses[-1], np.eye(3)[axis] * size / max(count, 1), count + 1)[1:]
    return poses


def ring(*more):
    """A corridor of 72 m round a block, with cupboards that make each place distinct."""
    rng = np.random.default_rng(1)
    cupboards = []
    for x in np.cumsum(rng.uniform(1.8, 4, 7)):
        cupboards += [box(x, 0, x + rng.uniform(0.4, 1.2), 0.5), box(25 - x, 14.6, 25 - x + rng.uniform(0.4, 1.2), 15)]
    for y in np.cumsum(rng.uniform(1.8, 3.5, 4)):
        cupboards += [box(0, y, 0.45, y + rng.uniform(0.4, 1.2)), box(26.5, 14 - y, 27, 14 - y + rng.uniform(0.4, 1))]
    return Floor([box(0, 0, 27, 15), box(3, 3, 24, 12), *cupboards, *more])


LAP = [(1.5, 1.5), (25.5, 1.5), (25.5, 13.5), (1.5, 13.5), (1.5, 1.5)]
