"""Rigid motions in space, as 4 x 4 matrices."""

import math

import numpy as np

from wayfix.arrays import Floats, kernel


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
