"""Planar poses, as arrays [x, y, yaw] in metres and radians."""

import math
from typing import TypeVar, cast

import numpy as np

from wayfix.core.arrays import Floats

Angle = TypeVar("Angle", float, Floats)

# These two are shared, so copy them before writing to them.
ORIGIN = np.zeros(3)  # the pose, or a step of nothing
IDENTITY = np.eye(3)  # the matrix


def pose(x: float = 0.0, y: float = 0.0, yaw: float = 0.0) -> Floats:
    return np.array((x, y, yaw), float)


def wrap(angle: Angle) -> Angle:
    """The same direction in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def compose(a: Floats, b: Floats) -> Floats:
    """The pose b, given in a's frame, in the frame that a is given in."""
    ax, ay, a_yaw = a.tolist()
    bx, by, b_yaw = b.tolist()
    cos = math.cos(a_yaw)
    sin = math.sin(a_yaw)
    return np.array((ax + cos * bx - sin * by, ay + sin * bx + cos * by, wrap(a_yaw + b_yaw)))


def between(a: Floats, b: Floats) -> Floats:
    """The pose b as seen from a, so that compose(a, between(a, b)) is b."""
    ax, ay, a_yaw = a.tolist()
    bx, by, b_yaw = b.tolist()
    cos = math.cos(a_yaw)
    sin = math.sin(a_yaw)
    dx = bx - ax
    dy = by - ay
    return np.array((cos * dx + sin * dy, cos * dy - sin * dx, wrap(b_yaw - a_yaw)))


def compose_all(a: Floats, b: Floats) -> Floats:
    """`compose` for rows of poses. Either may be a single pose."""
    a, b = np.atleast_2d(a, b)
    positions = a[:, 0] + 1j * a[:, 1] + np.exp(1j * a[:, 2]) * (b[:, 0] + 1j * b[:, 1])
    return np.column_stack([positions.real, positions.imag, wrap(a[:, 2] + b[:, 2])])


def rigid_fit(points: Floats, targets: Floats) -> Floats:
    """The frame whose `transform` takes points (n, 2) to their targets with the least squared error."""
    ours = points @ [1, 1j]
    theirs = targets @ [1, 1j]
    yaw = np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean()))
    shift = theirs.mean() - np.exp(1j * yaw) * ours.mean()
    return pose(shift.real, shift.imag, yaw)


def inverse(a: Floats) -> Floats:
    return between(a, pose())


def difference(a: Floats, b: Floats) -> Floats:
    """a - b along the axes of their common frame, with the heading wrapped. Either may be (n, 3)."""
    delta = a - b
    if delta.ndim == 1:  # a plain float is several times faster
        delta[2] = wrap(delta.item(2))
    else:
        delta[..., 2] = wrap(delta[..., 2])
    return delta


def amount_of_motion(step: Floats) -> float:
    """The metres that a step drives plus the radians that it turns."""
    forward, left, turn = step.tolist()
    return float(math.hypot(forward, left) + abs(turn))


def interpolate(a: Floats, b: Floats, fraction: float) -> Floats:
    """From a (0) to b (1) by the shorter turn; other fractions extrapolate."""
    x, y, yaw = a + fraction * difference(b, a)
    return pose(x, y, wrap(yaw))


def rotation(yaw: float) -> Floats:
    """The 3 x 3 matrix that turns a step or a pose's error by this heading."""
    cos = math.cos(yaw)
    sin = math.sin(yaw)
    return np.array((cos, -sin, 0.0, sin, cos, 0.0, 0.0, 0.0, 1.0)).reshape(3, 3)


def diagonal(x: float, y: float, yaw: float) -> Floats:
    """The 3 x 3 matrix with this diagonal. It takes a fraction of the time of `np.diag`."""
    return np.array((x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, yaw)).reshape(3, 3)


def transform(frame: Floats, points: Floats) -> Floats:
    """Points (n, 2), given in a frame, in the frame that its pose is given in."""
    cos = math.cos(frame[2])
    sin = math.sin(frame[2])
    return cast(Floats, points @ np.array((cos, sin, -sin, cos)).reshape(2, 2) + frame[:2])


def propagate(start: Floats, covariance: Floats, step: Floats, step_covariance: Floats) -> Floats:
    """The covariance of compose(start, step), to first order."""
    forward, left = step.tolist()[:2]
    yaw = start.item(2)
    cos = math.cos(yaw)
    sin = math.sin(yaw)
    by_start = IDENTITY.copy()
    by_start[0, 2] = -(sin * forward + cos * left)
    by_start[1, 2] = cos * forward - sin * left
    by_step = rotation(yaw)
    return cast(Floats, by_start.dot(covariance).dot(by_start.T) + by_step.dot(step_covariance).dot(by_step.T))
