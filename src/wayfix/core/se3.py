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
    result = motion.copy()
    rotation = motion[:3, :3]
    result[:3, :3] = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
    return result


def from_planar(pose: Floats) -> Floats:
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    return np.array([[cos, -sin, 0, pose[0]], [sin, cos, 0, pose[1]], [0, 0, 1, 0], [0, 0, 0, 1]])


def adjoint(motion: Floats) -> Floats:
    """The 6 x 6 matrix that takes a small (translation, rotation) into the outer frame."""
    rotation = motion[:3, :3]
    return np.block([[rotation, np.cross(motion[:3, 3], rotation.T).T], [np.zeros((3, 3)), rotation]])


@kernel
def nudged(motion: Floats, step: Floats) -> Floats:
    """Shifted by step[:3], and turned about its own origin by the small rotation vector step[3:]."""
    x = step[3] / 2
    y = step[4] / 2
    z = step[5] / 2
    result = motion.copy()
    scale = 2 / (1 + x * x + y * y + z * z)  # Cayley's form, which is a true rotation
    for axis in range(3):
        a = motion[0, axis]
        b = motion[1, axis]
        c = motion[2, axis]
        p = y * c - z * b
        q = z * a - x * c
        r = x * b - y * a
        result[0, axis] += scale * (p + y * r - z * q)
        result[1, axis] += scale * (q + z * p - x * r)
        result[2, axis] += scale * (r + x * q - y * p)
        result[axis, 3] += step[axis]
    return result


def to_planar(motion: Floats) -> Floats:
    return np.array([motion[0, 3], motion[1, 3], math.atan2(motion[1, 0], motion[0, 0])])


def exp(twist: Floats) -> Floats:
    """The motion of one second at a constant linear velocity twist[:3] and angular velocity twist[3:]."""
    chord = _chord_matrix(twist[3:])
    motion = np.eye(4)
    motion[:3, :3] += np.cross(np.eye(3), twist[3:]) @ chord
    motion[:3, 3] = chord @ twist[:3]
    return motion


def log(motion: Floats) -> Floats:
    """The twist whose `exp` is this motion, which must turn by less than half a circle."""
    axis_by_sine = (motion[[2, 0, 1], [1, 2, 0]] - motion[[1, 2, 0], [2, 0, 1]]) / 2
    angle = math.atan2(np.linalg.norm(axis_by_sine), (motion[:3, :3].trace() - 1) / 2)
    turn = axis_by_sine / np.sinc(angle / math.pi)
    return np.concatenate([np.linalg.solve(_chord_matrix(turn), motion[:3, 3]), turn])


def _chord_matrix(turn: Floats) -> Floats:
    """The matrix that takes the way along an arc to its chord, for an arc that turns by this rotation vector."""
    angle = max(float(np.linalg.norm(turn)), 1e-4)  # below which the two factors no longer change
    cross = np.cross(np.eye(3), turn)
    first = (1 - math.cos(angle)) / angle**2
    second = (angle - math.sin(angle)) / angle**3
    return np.asarray(np.eye(3) + first * cross + second * cross @ cross)


def off_plane(motion: Floats) -> Floats:
    """What `to_planar` leaves out: z, roll and pitch."""
    roll = math.atan2(motion[2, 1], motion[2, 2])
    pitch = math.atan2(-motion[2, 0], math.hypot(motion[2, 1], motion[2, 2]))
    return np.array([motion[2, 3], roll, pitch])


def lifted(pose: Floats, off_plane: Floats) -> Floats:
    """The motion that has this planar pose, and this z, roll and pitch."""
    z, roll, pitch = off_plane.tolist()
    motion = from_planar(pose) @ exp(np.array([0, 0, 0, 0, pitch, 0])) @ exp(np.array([0, 0, 0, roll, 0, 0]))
    motion[2, 3] = z
    return np.asarray(motion)


def fit_rigid(sources: Floats, targets: Floats, weights: Floats) -> Floats:
    """Return the motion that takes points nearest to their targets, by weighted least squares (Kabsch's method).

    The points are (..., n, 3), the weights (..., n) and the result (..., 4, 4), so many sets can be fitted at once.
    """
    shares = (weights / weights.sum(axis=-1, keepdims=True))[..., None]
    source_centre = np.sum(shares * sources, axis=-2, keepdims=True)
    target_centre = np.sum(shares * targets, axis=-2, keepdims=True)
    u, _, vt = np.linalg.svd((shares * (targets - target_centre)).mT @ (sources - source_centre))
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]  # a rotation, and not a reflection
    motions = np.tile(np.eye(4), (*u.shape[:-2], 1, 1))
    motions[..., :3, :3] = u @ vt
    motions[..., :3, 3] = (target_centre - source_centre @ motions[..., :3, :3].mT)[..., 0, :]
    return motions
