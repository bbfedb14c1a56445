"""Rigid motions in space, as 4 x 4 matrices."""

import math

import numpy as np

from wayfix.core.arrays import Floats, kernel


@kernel
def inverse(motion: Floats) -> Floats:
    result = np.eye(4)
    for a in range(3):
        for b in range(3):
            result[a, b] = motion[b, a]
            result[a, 3] -= motion[b, a] * motion[b, 3]
    return result


def rigid(motion: Floats) -> Floats:
    """The nearest true rotation, as rounding errors grow when a motion is predicted from predictions."""
    result, rotation = motion.copy(), motion[:3, :3]
    result[:3, :3] = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
    return result


def from_planar(pose: Floats) -> Floats:
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return np.array([[cos, -sin, 0, pose[0]], [sin, cos, 0, pose[1]], [0, 0, 1, 0], [0, 0, 0, 1]])


def adjoint(motion: Floats) -> Floats:
    """The 6 x 6 matrix that takes a small (translation, rotation) into the outer frame."""
    rotation = motion[:3, :3]
    return np.block([[rotation, np.cross(motion[:3, 3], rotation.T).T], [np.zeros((3, 3)), rotation]])


@kernel
def nudged(motion: Floats, step: Floats) -> Floats:
    """Shifted by step[:3], and turned about its own origin by the small rotation vector step[3:]."""
    x, y, z = step[3] / 2, step[4] / 2, step[5] / 2
    result, scale = motion.copy(), 2 / (1 + x * x + y * y + z * z)  # Cayley's form, which is a true rotation
    for axis in range(3):
        a, b, c = motion[0, axis], motion[1, axis], motion[2, axis]
        p, q, r = y * c - z * b, z * a - x * c, x * b - y * a
        result[0, axis] += scale * (p + y * r - z * q)
        result[1, axis] += scale * (q + z * p - x * r)
        result[2, axis] += scale * (r + x * q - y * p)
        result[axis, 3] += step[axis]
    return result


def to_planar(motion: Floats) -> Floats:
    return np.array([motion[0, 3], motion[1, 3], math.atan2(motion[1, 0], motion[0, 0])])
