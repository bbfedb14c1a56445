"""Subscriptions that know how long they have been silent, and why."""

import logging
import os
import time
from collections.abc import Sequence
from typing import Any

from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND
from wayfix.io.ros.diagnostics import why_silent
from wayfix.runtime.dora.ros2 import Ros2Bridge, Subscription
from wayfix.runtime.ros.rclpy_link import Inbox, RclpyLink, find_python
from wayfix.runtime.ros.settings import Ros2Settings

log = logging.getLogger(__name__)

Transport = RclpyLink | Ros2Bridge
PATIENCE = 3.0  # s that discovery may take


def connect(settings: Ros2Settings) -> Transport:
    names = settings.names()
    try:
        python = None if settings.transport == "bridge" else find_python(settings.python)
    except InputError as error:
        if settings.transport == "rclpy" or settings.python:
            raise
        log.warning(str(error))
        python = None
    if python:
        arguments = [word for flag in settings.flags() if flag[0] != "--remap" for word in flag]
        link = RclpyLink(python, names, settings.domain, arguments)
        log.info(f"This is {names.full}, on {link.middleware} through {python}.")
        return link
    if settings.transport == "rclpy":
        raise InputError(
            "transport: rclpy", "no python3 on PATH has rclpy", "Source ROS's setup.bash, or set `python`."
        )
    log.info(f"This is {names.full}, on Dora's own DDS bridge, which has no services. With ROS sourced, rclpy is used.")
    if variable := confinement():
        log.warning(f"Dora's bridge cannot honour {variable}: it speaks on every interface.")
    return Ros2Bridge(names.node, settings.domain, names.namespace)


def confinement() -> str | None:
    """The variable that keeps ROS from the network, if one does."""
    if os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return "ROS_LOCALHOST_ONLY"
    confined = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").upper() in ("LOCALHOST", "OFF")
    return "ROS_AUTOMATIC_DISCOVERY_RANGE" if confined else None


class Clock:
    """ROS's time: the host's, until a simulator's is heard."""

    def __init__(self) -> None:
        self.elapsed = 0.0  # s, which never step back
        self.simulated: int | None = None
        self._moved_at = time.monotonic()

    def advance(self, messages: Sequence[Any]) -> None:
        before, now = self.simulated, time.monotonic()
        for message in messages:
            self.simulated = message.clock.sec * SECOND + message.clock.nanosec
        if before is None or self.simulated is None:
            self.elapsed, self._moved_at = self.elapsed + now - self._moved_at, now
        elif self.simulated != before:
            self.elapsed, self._moved_at = self.elapsed + max(self.simulated - before, 0) / SECOND, now

    @property
    def stamp(self) -> int:
        return time.time_ns() if self.simulated is None else self.simulated

    @property
    def standing(self) -> float:
        """Seconds of the host's for which it has stood still."""
        return time.monotonic() - self._moved_at


class Topic:
    """Given several types, it subscribes once it has seen which one is published."""

    def __init__(self, ros: Transport, clock: Clock, name: str, *types: str, latched: bool = False) -> None:
        self.name, self.types, self.type = name, types, ""
        self._ros, self._clock, self._latched = ros, clock, latched
        self._inbox: Inbox | Subscription | None = None
        self.heard_at: float | None = None

    def take(self) -> list[Any]:
        if not self._inbox:
            survey = self._ros.survey if len(self.types) > 1 else None
            offered = self.types if survey is None else [each.type for each in survey.get(self.name, ())]
            self.type = next((each for each in offered if each in self.types), "")
            if not self.type:
                return []
            self._inbox = self._ros.subscribe(self.name, self.type, self._latched, self._latched)
        messages = self._inbox.take()
        self.heard_at = self._clock.elapsed if messages else self.heard_at
        return messages

    def silence(self, timeout: float = float("inf")) -> str | None:
        """What is wrong, if it has never spoken or not for so many seconds."""
        if self.heard_at is not None and self._clock.elapsed - self.heard_at <= timeout:
            return None
        state = f"Nothing has come on {self.name}." if self.heard_at is None else f"{self.name} has gone silent."
        return f"{state} {why_silent(self.name, self.types, self._latched, self._ros.survey)}".strip()
