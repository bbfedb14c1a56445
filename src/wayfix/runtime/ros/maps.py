"""The map from ROS. It goes to the localizers as a file, which one that restarts can read again."""

import tempfile
from pathlib import Path

from wayfix.core.messages import NewMap
from wayfix.io.ros.reading import to_grid
from wayfix.runtime.ros.topics import Topic
from wayfix.site.grid import FREE, OCCUPIED
from wayfix.site.ros_map import write_ros_map
from wayfix.site.state import fingerprint


class Maps:
    def __init__(self, topic: Topic, first_only: bool) -> None:
        self.topic, self._first_only = topic, first_only
        self.current: NewMap | None = None
        self._refusal: str | None = None
        self._folder = tempfile.TemporaryDirectory(prefix="wayfix-map-")

    def take(self, stamp: int) -> bool:
        """Whether there is a new one."""
        messages = self.topic.take()
        if not messages or (self.current and self._first_only):
            return False
        try:
            grid, self._refusal = to_grid(messages[0 if self._first_only else -1]), None
            if not ((grid.cells == OCCUPIED).any() and (grid.cells == FREE).any()):
                raise ValueError("it needs both free and occupied cells")
        except ValueError as error:
            self._refusal = f"The map on {self.topic.name} cannot be used: {error}."
            return False
        name = fingerprint(grid.cells.tobytes(), grid.origin.tobytes())
        if self.current and self.current.fingerprint == name:
            return False
        kept = self.current and self.current.fingerprint  # a localizer may be reading it still
        for old in Path(self._folder.name).iterdir():
            if old.stem != kept:
                old.unlink()
        write_ros_map(path := Path(self._folder.name, f"{name}.yaml"), grid)
        self.current = NewMap(stamp, str(path), name)
        return True

    def fault(self) -> str | None:
        """A map that is refused counts even if there is an older one, which may be of another floor."""
        return self._refusal or (None if self.current else f"No map: {self.topic.silence()}")

    def close(self) -> None:
        self._folder.cleanup()
