"""A listener to live tf: the sensors' mounts, and odometry as AMCL takes it."""

from typing import Any

from wayfix.core.arrays import Floats
from wayfix.core.messages import Odometry
from wayfix.core.robot import Mount
from wayfix.io.ros.frames import FrameTree, frame_name
from wayfix.io.ros.reading import stamp_of


class TfListener:
    def __init__(self, odom: str, base: str) -> None:
        self.odom = frame_name(odom)
        self.base = frame_name(base)
        self.tree = FrameTree()
        self._stamps: dict[str, int] = {}  # for each frame that moves: when it last did
        self._mounts: dict[str, Floats] = {}

    def add(self, message: Any, static: bool) -> Odometry | None:
        """Take a TFMessage. Gives odometry if the base has moved in it."""
        self.tree.add(message, replace=True)
        moved = {} if static else {frame_name(link.child_frame_id): stamp_of(link) for link in message.transforms}
        self._stamps |= moved
        rider = self._rider()
        return self._odometry(moved[rider]) if rider in moved else None

    def standing_odometry(self, stamp: int) -> Odometry | None:
        """A robot with no wheel odometry ties its base to odom by a static transform."""
        return None if self._rider() in self._stamps else self._odometry(stamp)

    def mount(self, frame: str) -> Floats | None:
        """4 x 4, in the base's frame. Where the way there leads over moving links, they must be of one moment."""
        frame = frame_name(frame)
        between = set(self._way_up(frame)) ^ set(self._way_up(self.base))
        at_once = len({self._stamps[each] for each in between if each in self._stamps}) < 2
        if (at_once or frame not in self._mounts) and (pose := self.tree.pose_of(frame, self.base)) is not None:
            self._mounts[frame] = pose
        return self._mounts.get(frame)

    def frames(self) -> list[str]:
        return sorted({*self.tree.links, *(parent for parent, _ in self.tree.links.values())})

    def _rider(self) -> str:
        """The child of odom that carries the base."""
        return next((frame for frame in self._way_up(self.base) if self.tree.links[frame][0] == self.odom), "")

    def _way_up(self, frame: str) -> list[str]:
        way: list[str] = []
        while frame in self.tree.links and frame not in way:
            way.append(frame)
            frame = self.tree.links[frame][0]
        return way

    def _odometry(self, stamp: int) -> Odometry | None:
        pose = self.tree.pose_of(self.base, self.odom) if self._rider() else None
        return None if pose is None else Odometry(stamp, Mount.from_matrix(pose).planar())
