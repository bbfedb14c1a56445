"""Small made-up worlds with exact scans."""

import numpy as np

from wayfix.core import se2
from wayfix.core.messages import SECOND, Beams
from wayfix.simulation.floor import Floor, cast_at_discs


def box(x0, y0, x1, y1):
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]


ROOM_WALLS = [box(0, 0, 10, 6), box(2, 4.5, 3.5, 6), box(7, 0, 8, 1), box(5.5, 4, 6, 4.5), box(9.3, 3, 10, 5)]
ROOM = Floor(ROOM_WALLS)
CORRIDOR = Floor([box(-10, 0, 60, 2)])


def look(floor, pose, stamp=0, people=(), reach=30.0, rng=None, sweep=np.pi):
    """The beams of a laser at the base's origin, among people given as complex numbers."""
    bearings = np.linspace(-sweep, sweep, 360, endpoint=False)
    origins, directions = np.full(360, complex(*pose[:2])), np.exp(1j * (pose[2] + bearings))
    ranges = np.minimum(floor.cast(origins, directions), cast_at_discs(origins, directions, np.array(people), 0.2))
    if rng is not None:
        ranges = ranges + rng.normal(0, 0.01, 360)
    ends = ranges[ranges < reach] * np.exp(1j * bearings[ranges < reach])
    return Beams(stamp, np.zeros(2), np.column_stack([ends.real, ends.imag]))


def drive(localizer, floor, truths, odometries=None, people=lambda pose: (), first=0, **laser):
    """Feed a localizer ten scans a second, and return its estimates."""
    rng = np.random.default_rng(first)
    pairs = zip(truths, truths if odometries is None else odometries, strict=True)
    return [
        localizer.step(odometry, look(floor, truth, i * SECOND // 10, people(truth), rng=rng, **laser))
        for i, (truth, odometry) in enumerate(pairs, first)
    ]


def line(start, step, count):
    poses = [se2.pose(*start)]
    while len(poses) < count:
        poses.append(se2.compose(poses[-1], se2.pose(*step)))
    return poses


def error(estimate, truth):
    return float(np.hypot(*(estimate.pose - truth)[:2]))


def flaser(stamp, ranges, robot=(0, 0, 0), laser=None):
    numbers = [f"{min(r, 81.9):.3f}" for r in ranges] + [f"{v:.6f}" for v in (*(laser or robot), *robot)]
    return f"FLASER {len(ranges)} {' '.join(numbers)} {stamp:.6f} host {stamp:.6f}\n"
