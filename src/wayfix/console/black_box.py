"""The black box: a ring of the last minutes, which is saved as an incident when the robot is lost or the user asks."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from wayfix.console.child import Child
from wayfix.console.requests import RefusedError
from wayfix.console.ring import Ring
from wayfix.console.settings import ConsoleSettings
from wayfix.core.files.writing import time_name
from wayfix.core.messages import Estimate, Message, Notice, Status
from wayfix.core.robot import Robot
from wayfix.io.results.journal import RELOCALIZED, STATUS
from wayfix.io.results.poses import OnePerStamp

AFTERMATH = 2.0  # s that an incident goes on after the loss, so that a replay of it gets as far
MIN_INTERVAL = 60.0  # s between the incidents that it saves by itself. A loss in that time is in the next one.
CLOSING = 1.5  # s that an incident is given to be written when the dataflow stops
POSES = "pose"
EVENTS = "event"


class Order(NamedTuple):
    """All that it takes to write an incident."""

    folder: Path
    blocks: list[bytes]
    robot: Robot
    keep_free: float
    """In megabytes."""
    cap: float | None
    """The megabytes for all the incidents that may be deleted. It is None if this one is to stay."""


class BlackBox:
    def __init__(self, settings: ConsoleSettings, robot: Robot) -> None:
        self._settings = settings
        self._robot = robot
        self._ring = Ring(60 * settings.ring_minutes, settings.ring_megabytes, robot) if settings.ring_minutes else None
        self._rows = OnePerStamp()
        self._loss: tuple[float, str] | None = None  # when the next incident is due, and why
        self._last_saved_at = -math.inf
        self._writer: Child | None = None
        self._writing = Path(), ""  # the folder, and why

    def add(self, stream: str, message: Message) -> None:
        if self._ring:
            self._ring.add(stream, message, time.monotonic())

    def add_pose(self, pose: Estimate) -> None:
        for row in self._rows.add(pose):
            self.add(POSES, replace(row, evidence=None))

    def add_event(self, notice: Notice, *, has_map: bool) -> None:
        """Keep an event. A relocalization is a loss too, which was over before the status could say so."""
        self.add(EVENTS, notice)
        is_loss = notice.kind == RELOCALIZED or (notice.kind, notice.what) == (STATUS, Status.LOST)
        if is_loss and has_map and self._ring and not self._loss:
            interval = min(MIN_INTERVAL, 60 * self._settings.ring_minutes / 2)
            due = max(time.monotonic() + AFTERMATH, self._last_saved_at + interval)
            self._loss = due, f"the robot was lost: {notice.why}"

    def save_on_request(self, why: str) -> Path:
        """Begin to save an incident that is never deleted, and return its folder."""
        if not self._ring:
            raise RefusedError(409, "The black box is switched off: `ring_minutes` is 0.")
        if self._writer:
            raise RefusedError(429, "An incident is being saved. Ask again in a few seconds.")
        return self._save(why, cap=None)

    def tick(self) -> list[tuple[str, str]]:
        """Save an incident if one is due. Return what has come of the last one, and why, once that is known."""
        if self._loss and not self._writer and time.monotonic() > self._loss[0]:
            self._save_loss()
        if not self._writer or self._writer.is_alive():
            return []
        trouble = next(iter(self._writer.receive()), "its writer has died")
        self._writer.close()
        self._writer = None
        folder, why = self._writing
        return [("not saved", trouble) if trouble else (f"saved in {folder}", why)]

    def close(self) -> None:
        if self._loss and not self._writer:
            self._save_loss()
        if self._writer:
            self._writer.close(patience=CLOSING)

    def _save_loss(self) -> None:
        assert self._loss
        _, why = self._loss
        self._loss = None
        self._last_saved_at = time.monotonic()
        self._save(why, cap=self._settings.incidents_megabytes)

    def _save(self, why: str, cap: float | None) -> Path:
        assert self._ring
        folder = self._settings.incidents / time_name()
        self._writing = folder, why
        self._writer = Child("wayfix.console.incident")
        self._writer.send(Order(folder, self._ring.blocks(), self._robot, self._settings.keep_free, cap))
        return folder
