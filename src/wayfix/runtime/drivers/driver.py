"""The base class of drivers, which reconnect and are watched from outside their blocking calls."""

import logging
import os
import queue
import threading
import time
from collections.abc import Iterator
from typing import Any

from pydantic import Field

from wayfix.core.errors import DeviceError
from wayfix.core.messages import Message
from wayfix.core.settings import Settings
from wayfix.runtime.dora.events import drain
from wayfix.runtime.node import Node
from wayfix.runtime.placement import HEALTH

log = logging.getLogger(__name__)

RETRY = 0.5  # s between attempts to connect
OPENING = 15.0  # s that a device may take over its first message
MOST_HUNG = 3  # calls that never returned, after which only a new process can free the device
ENDED = object()


class DriverSettings(Settings):
    timeout: float = Field(2.0, gt=0)
    """Seconds of silence after which the device is opened anew."""


class Driver(Node):
    brings_sensors = True
    settings: DriverSettings
    opening = OPENING
    """Seconds that the device may take over its very first message."""

    def device(self) -> str:
        """Its name for people, such as 'the laser on /dev/ttyUSB0'."""
        raise NotImplementedError

    def obstacle(self) -> str | None:
        """What plainly stops the device from working, found without opening it."""
        return None

    def read(self) -> Iterator[tuple[str, Message] | None]:
        """Open the device and yield (output, message), or None for a sign of life.

        OSError or DeviceError makes it start again.
        """
        raise NotImplementedError

    def _serve(self, dora: Any) -> None:
        from wayfix.runtime.dora.live import Publisher

        publisher, hung = Publisher(self._placement.published), list[_Connection]()
        connection, working = _Connection(self), False
        while not any(event["type"] == "STOP" for event in drain(dora)):
            item = connection.take()
            self._beat(dora.send_output)
            if isinstance(item, tuple):
                if not working:
                    self._health.tell("note", text=f"Reading from {self.device()}.")
                    self._health.state, self.opening = "ok", OPENING
                working, self._health.handled = True, self._health.handled + 1
                publisher.publish([item], dora.send_output)
            elif item is ENDED:
                break
            elif isinstance(item, OSError | DeviceError):
                why = getattr(item, "strerror", None) or item
                self._health.state = f"{'Lost' if working else 'Waiting for'} {self.device()}: {why}."
                if working or not self.is_wired(HEALTH):  # or `devices` names all that are missing, at once
                    log.warning(self._health.state)
                working = False
            elif isinstance(item, Exception):
                raise item
            elif connection.silence() > (self.settings.timeout if working else self.opening):
                log.warning(f"A call to {self.device()} hangs; opening it anew.")
                hung = [old for old in (*hung, connection.abandon()) if old.is_alive()]
                if len(hung) > MOST_HUNG:
                    break
                connection, working = _Connection(self), False
        self._health.dropped.update({"frames": connection.overflow} if connection.overflow else {})
        connection.abandon().join(0.5)
        self.close()
        self._health.finish()
        if connection.is_alive() or any(old.is_alive() for old in hung):
            os._exit(int(len(hung) > MOST_HUNG))  # the interpreter cannot shut down round a hung call


class _Connection(threading.Thread):
    def __init__(self, driver: Driver) -> None:
        super().__init__(daemon=True)
        self.driver, self.overflow = driver, 0
        self._items: queue.Queue[object] = queue.Queue(64)
        self._abandoned, self._heard = threading.Event(), time.monotonic()
        self.start()

    def run(self) -> None:
        while not self._abandoned.is_set():
            try:
                if obstacle := self.driver.obstacle():
                    raise DeviceError(obstacle)
                for item in self.driver.read():
                    if self._abandoned.is_set():
                        return
                    self._put(item)
                self._items.put(ENDED)
                return
            except Exception as error:  # the main thread decides which ones are the device's fault
                self._put(error)
                self._abandoned.wait(RETRY)

    def take(self) -> object:
        try:
            return self._items.get(timeout=0.05)
        except queue.Empty:
            return None

    def silence(self) -> float:
        return time.monotonic() - self._heard

    def abandon(self) -> "_Connection":
        self._abandoned.set()
        return self

    def _put(self, item: object) -> None:
        self._heard = time.monotonic()
        try:
            self._items.put_nowait(item)
        except queue.Full:
            self.overflow += 1
