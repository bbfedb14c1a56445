"""Planar poses, as arrays [x, y, yaw] in metres and radians."""

import math
from typing import TypeVar, cast

import numpy as np

from wayfix.core.arrays import Floats

Angle = TypeVar("Angle", float, Floats)


def pose(x: float = 0.0, y: float = 0.0, yaw: float = 0.0) -> Floats:
    return np.array([x, y, yaw], dtype=np.float64)


def wrap(angle: Angle) -> Angle:
    """The same direction in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def compose(a: Floats, b: Floats) -> Floats:
    """The pose b, given in a's frame, in the frame that a is given in."""
    (ax, ay, a_yaw), (bx, by, b_yaw) = a.tolist(), b.tolist()
    cos, sin = math.cos(a_yaw), math.sin(a_yaw)
    return pose(ax + cos * bx - sin * by, ay + sin * bx + cos * by, wrap(a_yaw + b_yaw))


def between(a: Floats, b: Floats) -> Floats:
    """The pose b as seen from a, so that compose(a, between(a, b)) is b."""
    (ax, ay, a_yaw), (bx, by, b_yaw) = a.tolist(), b.tolist()
    cos, sin, dx, dy = math.cos(a_yaw), math.sin(a_yaw), bx - ax, by - ay
    return pose(cos * dx + sin * dy, cos * dy - sin * dx, wrap(b_yaw - a_yaw))


def inverse(a: Floats) -> Floats:
    return between(a, pose())


def difference(a: Floats, b: Floats) -> Floats:
    """a - b along the axes of their common frame, with the heading wrapped. Either may be (n, 3)."""
    delta = a - b
    delta[..., 2] = wrap(delta[..., 2])
    return delta


def interpolate(a: Floats, b: Floats, fraction: float) -> Floats:
    """From a (0) to b (1) by the shorter turn; other fractions extrapolate."""
    x, y, yaw = a + fraction * difference(b, a)
    return pose(x, y, wrap(yaw))


def rotation(yaw: float) -> Floats:
    """The 3 x 3 matrix that turns a step or a pose's error by this heading."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def transform(frame: Floats, points: Floats) -> Floats:
    """Points (n, 2), given in a frame, in the frame that its pose is given in."""
    cos, sin = math.cos(frame[2]), math.sin(frame[2])
    return cast(Floats, points @ np.array([[cos, sin], [-sin, cos]]) + frame[:2])


def propagate(start: Floats, covariance: Floats, step: Floats, step_covariance: Floats) -> Floats:
    """The covariance of compose(start, step), to first order."""
    cos, sin = math.cos(start[2]), math.sin(start[2])
    dx, dy = cos * step[0] - sin * step[1], sin * step[0] + cos * step[1]
    by_start = np.array([[1.0, 0.0, -dy], [0.0, 1.0, dx], [0.0, 0.0, 1.0]])
    by_step = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    return cast(Floats, by_start @ covariance @ by_start.T + by_step @ step_covariance @ by_step.T)
