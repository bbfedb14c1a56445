"""The topics of our own recordings that hold what the robot was told: its resets, and the maps that it was sent."""

import logging
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from wayfix.core.messages import Message, NewMap, Reset
from wayfix.io.recordings.bag_contents import Contents, decoded
from wayfix.io.recordings.bag_files import Raw
from wayfix.io.recordings.mcap_writer import MAP_TOPIC, RESET_TOPIC
from wayfix.io.recordings.recording import Stream
from wayfix.io.recordings.transcript import MAPS, RESETS
from wayfix.io.ros import types
from wayfix.io.ros.reading import stamp_of, to_grid
from wayfix.site.ros_map import write_ros_map
from wayfix.site.state import fingerprint

log = logging.getLogger(__name__)


class ToldTopics:
    def __init__(self, contents: Contents, *, is_ours: bool) -> None:
        """Another recorder's maps are not played: they may be those of a SLAM, which nothing localized on."""
        self.streams: dict[str, Stream] = {}
        """By their topics."""
        if count := contents.counts[RESET_TOPIC, types.RESET]:
            self.streams[RESET_TOPIC] = Stream(RESETS, Reset, count, topic=RESET_TOPIC)
        count = contents.counts[MAP_TOPIC, types.GRID]
        if is_ours and count > 1:
            self.streams[MAP_TOPIC] = Stream(MAPS, NewMap, count, topic=MAP_TOPIC)

    def convert(self, raw: Raw) -> Iterator[tuple[str, Message]]:
        """Yield the message for one of these topics, unless it is damaged."""
        message = decoded(raw) if raw.type in (types.RESET, types.GRID) else None
        if message is None:
            return
        stamp = stamp_of(message, raw.received)
        try:
            converted = _to_reset(message, stamp) if raw.type == types.RESET else self._to_new_map(message, stamp)
        except ValueError as error:
            log.warning(f"A message on {raw.topic} is skipped: {error}.")
            return
        yield self.streams[raw.topic].name, converted

    def _to_new_map(self, message: Any, stamp: int) -> NewMap:
        grid = to_grid(message)
        if not grid.has_walls():
            raise ValueError("it has no occupied cell")
        name = fingerprint(grid.cells.tobytes(), grid.origin.tobytes())
        path = Path(self._folder.name, f"{name}.yaml")
        if not path.exists():
            write_ros_map(path, grid)
        return NewMap(stamp, str(path), name)

    @cached_property
    def _folder(self) -> TemporaryDirectory[str]:
        """Where the localizers read the maps from. It lasts as long as the recording is open."""
        return TemporaryDirectory(prefix="wayfix-map-")


def _to_reset(message: Any, stamp: int) -> Reset:
    pose = np.array(message.pose, float)
    covariance = np.array(message.covariance, float).reshape(3, 3)
    if not (np.isfinite(pose).all() and np.isfinite(covariance).all()):
        raise ValueError("its pose is not finite")
    names = "search", "floor", "keeps_pose", "why", "is_start", "site_changed"
    return Reset(stamp, pose, covariance, **{name: getattr(message, name) for name in names})
