"""The map from ROS. It goes to the localizers as a file, so that one that restarts can read it again."""

import tempfile
from pathlib import Path
from typing import Any

from wayfix.core.messages import NewMap
from wayfix.io.ros.reading import to_grid
from wayfix.runtime.ros.topics import Topic
from wayfix.site.grid import FREE, OCCUPIED, Grid
from wayfix.site.ros_map import write_ros_map
from wayfix.site.state import fingerprint


class Maps:
    """Follows a topic of occupancy grids, and keeps the one in use in a temporary folder."""

    def __init__(self, topic: Topic, first_only: bool) -> None:
        self.topic = topic
        self.current: NewMap | None = None
        self._first_only = first_only
        self._rejection: str | None = None  # why the last map could not be used
        self._folder = tempfile.TemporaryDirectory(prefix="wayfix-map-")

    def take(self, stamp: int) -> bool:
        """Read the topic, and return whether `current` has become another map."""
        messages = self.topic.take()
        if not messages or (self.current and self._first_only):
            return False
        message = messages[0] if self._first_only else messages[-1]
        try:
            grid = _usable_grid(message)
        except ValueError as error:
            self._rejection = f"The map on {self.topic.name} cannot be used: {error}."
            return False
        self._rejection = None

        new_fingerprint = fingerprint(grid.cells.tobytes(), grid.origin.tobytes())
        if self.current and self.current.fingerprint == new_fingerprint:
            return False
        self._delete_old_files()
        path = Path(self._folder.name, f"{new_fingerprint}.yaml")
        write_ros_map(path, grid)
        self.current = NewMap(stamp, str(path), new_fingerprint)
        return True

    def fault(self) -> str | None:
        """Return why there is no map to localize in, or None.

        A rejected map is a fault even if there is an older one, which may be of another floor.
        """
        if self._rejection:
            return self._rejection
        if not self.current:
            return f"No map: {self.topic.silence()}"
        return None

    def close(self) -> None:
        self._folder.cleanup()

    def _delete_old_files(self) -> None:
        """Delete the files of every map but the current one, which a localizer may still be reading."""
        in_use = self.current.fingerprint if self.current else None
        for file in Path(self._folder.name).iterdir():
            if file.stem != in_use:
                file.unlink()


def _usable_grid(message: Any) -> Grid:
    """Convert an OccupancyGrid. Raises ValueError if it is malformed, or if no robot could localize in it."""
    grid = to_grid(message)
    has_occupied = (grid.cells == OCCUPIED).any()
    has_free = (grid.cells == FREE).any()
    if not (has_occupied and has_free):
        raise ValueError("it needs both free and occupied cells")
    return grid
