"""Where an upright tag's corners appear in a camera that is a little off what is said of it."""

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.sensors.cameras.pinhole import optical_to_base
from wayfix.sensors.markers.cameras import Camera, TagView

# A camera's errors: its height, its turn about the base's x, y and z, and the share by which its focal length is off.
HEIGHT, ROLL, PITCH, YAW, FOCAL = range(5)
CAMERA_SIGMAS = np.array([0.05, 0.05, 0.06, 0.015, 0.01])  # m and rad
UNKNOWN_MOUNT_SIGMAS = np.array([2.0, 0.1, 0.2, 0.015, 0.01])
# From one picture to the next, a robot rocks on its wheels, and in a turn its stamps and encoders jitter.
ROCKING_SIGMAS = np.array([0.003, 0.01, 0.01, 0.005, 0.0])

# The corners of a tag of size 1, to the right and up as it is seen.
RIGHT = np.array([-0.5, 0.5, 0.5, -0.5])
UP = np.array([-0.5, -0.5, 0.5, 0.5])
MIN_DEPTH = 0.01  # m, so that a guess which puts a tag behind the camera is merely a bad one


def sigmas_of(camera: Camera) -> Floats:
    return CAMERA_SIGMAS if camera.is_mount_known else UNKNOWN_MOUNT_SIGMAS


def project(poses: Floats, tags: Floats, errors: Floats, camera: Camera) -> Floats:
    """Return corners as `TagView` has them, (..., 4, 2). The leading axes of the arguments are broadcast.

    `poses` are the base's, `tags` are rows of x, y, z, yaw and size, and `errors` are the camera's.
    """
    x, y, z, facing, size = (tags[..., column, None] for column in range(5))
    base_x, base_y, heading = (poses[..., column, None] for column in range(3))
    on_map = x + 1j * y + 1j * np.exp(1j * facing) * size * RIGHT
    in_base = (on_map - base_x - 1j * base_y) * np.exp(-1j * heading)

    to_base = optical_to_base(camera.mount)
    lift, roll, pitch, yaw, focal = (errors[..., column, None] for column in range(5))
    level = (in_base - complex(*to_base[:2, 3])) * np.exp(-1j * yaw)
    tilted = (level.real + 1j * (z + size * UP - to_base[2, 3] - lift)) * np.exp(1j * pitch)
    rolled = (level.imag + 1j * tilted.imag) * np.exp(-1j * roll)
    points = np.stack(np.broadcast_arrays(tilted.real, rolled.real, rolled.imag), axis=-1) @ to_base[:3, :3]
    return np.asarray(points[..., :2] / np.maximum(points[..., 2:], MIN_DEPTH) * (1 + focal[..., None]))


def first_guess(view: TagView, size: float, camera: Camera) -> tuple[Floats, float]:
    """Return a tag's centre in the base frame, and by how much it is turned from facing the camera, either way.

    An upright tag's height in the picture gives its distance, and its width the angle.
    """
    to_base = optical_to_base(camera.mount)
    rays = np.column_stack([view.corners, np.ones(4)]) @ to_base[:3, :3].T
    rays /= np.hypot(rays[:, :1], rays[:, 1:2])
    distance = 2 * size / max(rays[2:, 2].sum() - rays[:2, 2].sum(), 1e-6)
    width = distance * np.linalg.norm((rays[1] + rays[2] - rays[0] - rays[3])[:2]) / 2
    return to_base[:3, 3] + distance * rays.mean(axis=0), float(np.arccos(min(width / size, 1.0)))
