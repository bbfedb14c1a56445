"""The tf tree, as far as mounts need it."""

from typing import Any

import numpy as np

from wayfix.core.arrays import Floats


def frame_name(name: str) -> str:
    return name.lstrip("/")


class FrameTree:
    def __init__(self) -> None:
        self.links: dict[str, tuple[str, Floats]] = {}  # for each child: its parent, and its pose there

    def add(self, message: Any, replace: bool = False) -> None:
        """Take a TFMessage."""
        for link in message.transforms:
            child = frame_name(link.child_frame_id)
            if (replace or child not in self.links) and np.abs(pose := _matrix(link.transform)).max() < 1e9:
                self.links[child] = frame_name(link.header.frame_id), pose

    def base(self) -> str:
        """The robot's own frame by its usual names, in any namespace."""
        frames = sorted({*self.links, *(parent for parent, _ in self.links.values())}, key=lambda f: (len(f), f))
        usual = (f for name in ("base_link", "base_footprint") for f in frames if f.rpartition("/")[2] == name)
        return next(usual, "base_link")

    def pose_of(self, frame: str, base: str) -> Floats | None:
        """The 4 x 4 pose of a frame in another; None if they are not joined."""
        above_base = self._ancestors(frame_name(base))
        for name, pose in self._ancestors(frame_name(frame)).items():
            if name in above_base:
                return np.asarray(np.linalg.inv(above_base[name]) @ pose)
        return None

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        poses: dict[str, Floats] = {frame: np.eye(4)}
        while frame in self.links and self.links[frame][0] not in poses:
            parent, pose = self.links[frame]
            poses[parent] = pose @ poses[frame]
            frame = parent
        return poses


@np.errstate(all="ignore")
def _matrix(transform: Any) -> Floats:
    q = transform.rotation
    t = transform.translation
    matrix = np.eye(4)
    x, y, z, w = np.array([q.x, q.y, q.z, q.w]) / (np.linalg.norm([q.x, q.y, q.z, q.w]) or 1.0)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    matrix[:3, :3] += 2 * w * cross + 2 * cross @ cross
    matrix[:3, 3] = t.x, t.y, t.z
    return matrix
