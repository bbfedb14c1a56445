"""The connection to ROS 2, its clock, and subscriptions that know how long they have been silent, and why."""

import logging
import math
import os
import time
from collections.abc import Sequence
from typing import Any

from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND
from wayfix.io.ros.diagnostics import why_silent
from wayfix.io.ros.names import Names
from wayfix.runtime.dora.ros2 import Ros2Bridge, Subscription
from wayfix.runtime.ros.rclpy_link import Inbox, RclpyLink, find_python
from wayfix.runtime.ros.settings import Ros2Settings

log = logging.getLogger(__name__)

DISCOVERY_TIME = 3.0  # s that DDS may take to match a publisher; a shorter silence proves nothing

Transport = RclpyLink | Ros2Bridge


def connect(settings: Ros2Settings) -> Transport:
    """Join ROS 2 through rclpy if it is installed, or else through Dora's bridge, as far as the settings allow."""
    names = settings.names()
    if python := _python_with_rclpy(settings):
        return _connect_through_rclpy(python, names, settings)
    if settings.transport == "rclpy":
        remedy = "Source ROS's setup.bash, or set `python`."
        raise InputError("transport: rclpy", "no python3 on PATH has rclpy", remedy)
    log.info(f"This is {names.full}, on Dora's own DDS bridge, which has no services. With ROS sourced, rclpy is used.")
    if variable := confinement():
        log.warning(f"Dora's bridge cannot honour {variable}: it speaks on every interface.")
    return Ros2Bridge(names.node, settings.domain, names.namespace)


def confinement() -> str | None:
    """Return the name of the environment variable that confines ROS to this host, if one does."""
    if os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return "ROS_LOCALHOST_ONLY"
    if os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").upper() in ("LOCALHOST", "OFF"):
        return "ROS_AUTOMATIC_DISCOVERY_RANGE"
    return None


def _python_with_rclpy(settings: Ros2Settings) -> str | None:
    """Return ROS's Python, or None. A broken rclpy is an error if the settings ask for it, and else a warning."""
    if settings.transport == "bridge":
        return None
    try:
        return find_python(settings.python)
    except InputError as error:
        if settings.transport == "rclpy" or settings.python:
            raise
        log.warning(str(error))
        return None


def _connect_through_rclpy(python: str, names: Names, settings: Ros2Settings) -> RclpyLink:
    arguments: list[str] = []
    for flag in settings.flags():
        if flag[0] != "--remap":  # `names` applies these, and rclpy must not apply them again
            arguments += flag
    link = RclpyLink(python, names, settings.domain, arguments)
    log.info(f"This is {names.full}, on {link.middleware} through {python}.")
    return link


class Clock:
    """ROS's time. It is the host's until a simulator's /clock is heard, and the simulator's from then on."""

    def __init__(self) -> None:
        self.elapsed = 0.0
        """Seconds of ROS's time since the start, for timeouts. They do not step back when a simulator does."""
        self.simulated: int | None = None
        """The simulator's latest time, in nanoseconds."""
        self._advanced_at = time.monotonic()

    def advance(self, messages: Sequence[Any]) -> None:
        """Bring the clock up to date, given the messages that have come on /clock since the last call."""
        now = time.monotonic()
        previous = self.simulated
        if messages:
            latest = messages[-1].clock
            self.simulated = latest.sec * SECOND + latest.nanosec
        if previous is None or self.simulated is None:
            self.elapsed += now - self._advanced_at
            self._advanced_at = now
        elif self.simulated != previous:
            self.elapsed += max(self.simulated - previous, 0) / SECOND
            self._advanced_at = now

    @property
    def stamp(self) -> int:
        """The time to put in a message, in nanoseconds."""
        return time.time_ns() if self.simulated is None else self.simulated

    @property
    def standing(self) -> float:
        """The seconds, by the host's clock, for which this one has stood still, as when a simulator is paused."""
        return time.monotonic() - self._advanced_at


class Topic:
    """A subscription that is made at the first `take`. Given several types, it waits to see which is published."""

    def __init__(self, ros: Transport, clock: Clock, name: str, *types: str, latched: bool = False) -> None:
        self.name = name
        self.types = types
        self.type = ""
        """The one of `types` that it has subscribed with."""
        self.heard_at: float | None = None
        """The clock's `elapsed` when the last message came."""
        self._ros = ros
        self._clock = clock
        self._latched = latched
        self._subscription: Inbox | Subscription | None = None

    def take(self) -> list[Any]:
        """Return the messages that have arrived since the last call."""
        if not self._subscription:
            self.type = self._choose_type()
            if not self.type:
                return []
            # A latched message is sent again only to a reliable subscriber.
            self._subscription = self._ros.subscribe(
                self.name, self.type, reliable=self._latched, latched=self._latched
            )
        messages = self._subscription.take()
        if messages:
            self.heard_at = self._clock.elapsed
        return messages

    def silence(self, timeout: float = math.inf) -> str | None:
        """Explain why nothing has come, ever or in the last `timeout` seconds. Returns None if something has."""
        if self.heard_at is None:
            symptom = f"Nothing has come on {self.name}."
        elif self._clock.elapsed - self.heard_at > timeout:
            symptom = f"{self.name} has gone silent."
        else:
            return None
        cause = why_silent(self.name, self.types, self._latched, self._ros.survey)
        return f"{symptom} {cause}".strip()

    def _choose_type(self) -> str:
        """Return the type to subscribe with, or "" until one is published. Dora's bridge cannot see that."""
        survey = self._ros.survey
        if len(self.types) == 1 or survey is None:
            return self.types[0]
        for publisher in survey.get(self.name, ()):
            if publisher.type in self.types:
                return publisher.type
        return ""
