"""A recording that is written while the robot runs. Trouble with the disk stops only the recording."""

import logging
import shutil
import time
from pathlib import Path

from wayfix.core.messages import Message, StereoImage
from wayfix.core.robot import Robot
from wayfix.io.recordings.mcap_writer import McapWriter
from wayfix.sensors.cameras.calibration import Rectifier

log = logging.getLogger(__name__)

FLUSH_PERIOD = 0.4  # s


class LiveRecording:
    def __init__(self, path: Path, robot: Robot, keep_free: float) -> None:
        """`keep_free` is the megabytes of the disk that are left for others."""
        self.path = path
        self.trouble = ""
        """Why it has stopped, if it has."""
        self._keep_free = keep_free
        self._rectifier = Rectifier(robot)
        self._flushed_at = 0.0
        self._writer: McapWriter | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._writer = McapWriter(path, robot)
        except OSError as error:
            self._give_up(error)

    def add(self, stream: str, message: Message) -> None:
        if not self._writer:
            return
        usable = self._rectifier.rectified(message) if isinstance(message, StereoImage) else message
        try:
            if usable:
                self._writer.add(stream, usable)
        except OSError as error:
            self._give_up(error)

    def flush(self) -> None:
        """Hand what has come to the disk, if that is due. Call it often."""
        if not self._writer or time.monotonic() - self._flushed_at < FLUSH_PERIOD:
            return
        self._flushed_at = time.monotonic()
        try:
            self._writer.flush()
            if shutil.disk_usage(self.path).free < self._keep_free * 1e6:
                self.close()
                self._tell("the disk is nearly full.")
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        try:
            if self._writer:
                self._writer.close()
            self._writer = None
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self._tell(f"{error.strerror}. What was written can be replayed.")
        if self._writer:
            self._writer.abandon()
        self._writer = None

    def _tell(self, why: str) -> None:
        self.trouble = f"The recording {self.path} has stopped: {why}"
        log.warning(self.trouble)
