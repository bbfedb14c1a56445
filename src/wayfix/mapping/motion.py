"""How far the robot has moved, and where it was at a given time."""

from collections.abc import Sequence

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.estimation.odometry.noise import OdometryNoise

# The noise of a step by the wheels, and by a camera, which does not slip.
WHEEL_NOISE = OdometryNoise()
VISION_NOISE = OdometryNoise(distance_noise=0.03, turn_noise=0.02, drift_noise=0.01)

# What x, y and yaw count for in a change of view. A turn of 1 rad moves a scene 2 m away by 2 m.
VIEW_CHANGE_WEIGHTS = (1, 1, 2)


def motion_between(first: Floats, second: Floats) -> float:
    """Return the size of the motion between two poses, in metres plus radians."""
    x, y, yaw = se2.between(first, second).tolist()
    return float(abs(x) + abs(y) + abs(yaw))


def view_change(first: Floats, second: Floats) -> float:
    """Return how much a camera's view changes between two poses, in metres plus twice the radians."""
    return float(np.abs(se2.between(first, second)) @ VIEW_CHANGE_WEIGHTS)


def motion_of_steps(poses: Floats) -> Floats:
    """Return the size of each step along a trajectory, in metres plus radians."""
    return np.asarray(np.abs(se2.difference(poses[1:], poses[:-1])).sum(axis=1))


def distances_driven(poses: Floats) -> Floats:
    """Return the metres driven up to each pose. Only the first two columns, x and y, are read."""
    dx, dy = np.diff(poses[:, :2], axis=0).T
    return np.concatenate([[0], np.hypot(dx, dy).cumsum()])


def interpolate_columns(wanted: Sequence[int] | Ints, stamps: Ints, rows: Floats) -> Floats:
    """Interpolate each column at the wanted stamps. `stamps` ascend, and have a row each."""
    # A float cannot hold a whole stamp to the nanosecond, so time is counted from the first one.
    wanted_times = np.array(wanted, np.int64) - stamps[0]
    times = stamps - stamps[0]
    return np.column_stack([np.interp(wanted_times, times, column) for column in rows.T])


def poses_at(wanted: Sequence[int] | Ints, stamps: Ints, poses: Floats) -> Floats:
    """Interpolate a trajectory at the wanted stamps. The headings that it returns are not wrapped."""
    unwrapped = np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])])
    return interpolate_columns(wanted, stamps, unwrapped)
