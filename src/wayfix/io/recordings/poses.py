"""The known poses that go with a recording, looked up by stamp."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from wayfix.core.arrays import Floats, Ints
from wayfix.core.errors import InputError
from wayfix.core.files.tum import read_tum_3d
from wayfix.core.messages import SECOND

LONGEST_GAP = 1.0  # s between given poses that is bridged


class Poses:
    """Given poses, from rows of `t x y z qx qy qz qw`: the base's if all are upright, and else the optical frame's."""

    def __init__(self, rows: Floats) -> None:
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        rows = np.vstack([rows[0] - np.eye(8)[0] * 0.02, rows, rows[-1] + np.eye(8)[0] * 0.02])
        rotations = Rotation.from_quat(rows[:, 4:])
        self._rows = rows
        self._turn = Slerp(rows[:, 0], rotations)
        self.of_base = bool(np.all(rotations.as_matrix()[:, 2, 2] > 0.97))
        self.is_planar = not rows[:, 3:6].any()  # they give no height and no tilt

    @classmethod
    def from_planar(cls, stamps: Ints, poses: Floats) -> "Poses":
        x, y, yaw = poses.T
        zero = np.zeros(len(poses))
        return cls(np.column_stack([stamps / SECOND, x, y, zero, zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)]))

    def at(self, stamp: int) -> Floats | None:
        """4 x 4."""
        times = self._rows[:, 0]
        t = stamp / SECOND
        i = int(np.searchsorted(times, t))
        if not 0 < i < len(times) or (
            times[i] - times[i - 1] > LONGEST_GAP and min(abs(times[i - 1 : i + 1] - t)) > 0.02
        ):
            return None
        matrix = np.eye(4)
        matrix[:3, :3] = self._turn(t).as_matrix()
        matrix[:3, 3] = [np.interp(t, times[i - 1 : i + 1], self._rows[i - 1 : i + 1, k]) for k in (1, 2, 3)]
        return matrix


def read_known_poses(path: Path) -> Poses:
    rows = read_tum_3d(path)
    if np.any(np.abs(np.linalg.norm(rows[:, 4:], axis=1) - 1) > 0.1):
        raise InputError(path, "a quaternion is not of length 1", "Write `t x y z qx qy qz qw`.")
    return Poses(rows)
