"""The base class of drivers, which reconnect and are watched from outside their blocking calls."""

import logging
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pydantic import Field

from wayfix.core.errors import DeviceError
from wayfix.core.messages import Message
from wayfix.core.settings import Settings
from wayfix.runtime.dora.events import drain
from wayfix.runtime.drivers.connection import Connection, Ended, Reading
from wayfix.runtime.node import Node
from wayfix.runtime.placement import HEALTH

log = logging.getLogger(__name__)

OPENING = 15.0  # s that a device may take over its first message
MOST_HUNG = 3  # calls that never returned, after which only a new process can free the device
POLL_PERIOD = 0.05  # s between looks at Dora's events and at silent devices
CLOSING = 0.5  # s that a reading thread is given to end

SendOutput = Callable[..., None]


class DriverSettings(Settings):
    timeout: float = Field(2.0, gt=0)
    """Seconds of silence after which the device is opened anew."""


class Driver(Node):
    brings_sensors = True
    settings: DriverSettings
    opening = OPENING
    """Seconds that the device may take over its very first message."""

    def device(self) -> str:
        """Return its name for people, such as 'the laser on /dev/ttyUSB0'."""
        raise NotImplementedError

    def obstacle(self) -> str | None:
        """Return what plainly stops the device from working, found without opening it."""
        return None

    def read(self) -> Iterator[tuple[str, Message] | None]:
        """Open the device and yield (output, message), or None for a sign of life.

        OSError or DeviceError makes it start again.
        """
        raise NotImplementedError

    def _serve(self, dora: Any) -> None:
        serve_drivers(dora, [self], after_each_lot=self._beat)


def serve_drivers(dora: Any, drivers: Sequence[Driver], after_each_lot: Callable[[SendOutput], None]) -> None:
    """Pass the devices' messages on to Dora, until it says STOP or every device has ended."""
    has_news = threading.Event()
    watches = [_Watch(driver, dora.send_output, has_news) for driver in drivers]
    while not any(event["type"] == "STOP" for event in drain(dora)):
        has_news.wait(POLL_PERIOD)
        has_news.clear()
        for watch in watches:
            watch.poll()
        after_each_lot(dora.send_output)
        if all(watch.ended for watch in watches) or any(watch.is_stuck() for watch in watches):
            break

    is_stuck = any(watch.is_stuck() for watch in watches)
    for watch in watches:
        watch.close()
    if any(watch.has_live_threads() for watch in watches):
        os._exit(1 if is_stuck else 0)  # the interpreter cannot shut down round a hung call


class _Watch:
    """Publishes what one driver reads, tells when its device comes and goes, and opens it anew if a call hangs."""

    def __init__(self, driver: Driver, send_output: SendOutput, has_news: threading.Event) -> None:
        from wayfix.runtime.dora.live import Publisher  # this brings Arrow, which a check does not need

        self.ended = False
        self._driver = driver
        self._health = driver._health
        self._send_output = send_output
        self._publisher = Publisher(frozenset(map(driver._dora_output, driver._placement.published)))
        self._has_news = has_news
        self._is_working = False
        self._hung: list[Connection] = []
        self._connection = Connection(self._read, has_news)

    def poll(self) -> None:
        self._health.begin_work()
        while self._connection.items:
            item = self._connection.items.popleft()
            if isinstance(item, tuple):
                self._publish(*item)
            elif isinstance(item, Ended):
                self.ended = True
            elif isinstance(item, OSError | DeviceError):
                self._tell_of_loss(item)
            elif item is not None:
                raise item
        longest_silence = self._driver.settings.timeout if self._is_working else self._driver.opening
        if not self.ended and self._connection.silent_seconds() > longest_silence:
            self._open_anew()

    def is_stuck(self) -> bool:
        return len(self._hung) > MOST_HUNG

    def has_live_threads(self) -> bool:
        return any(connection.is_alive() for connection in (self._connection, *self._hung))

    def close(self) -> None:
        self._health.begin_work()
        if self._connection.overflow:
            self._health.dropped["frames"] += self._connection.overflow
        self._connection.abandon()
        self._connection.join(CLOSING)
        self._driver.close()
        self._health.finish()

    def _read(self) -> Iterator[Reading]:
        self._health.begin_work()
        if obstacle := self._driver.obstacle():
            raise DeviceError(obstacle)
        return self._driver.read()

    def _publish(self, port: str, message: Message) -> None:
        if not self._is_working:
            self._is_working = True
            self._health.tell("note", text=f"Reading from {self._driver.device()}.")
            self._health.state = "ok"
            self._driver.opening = OPENING
        self._health.handled += 1
        self._publisher.publish([(self._driver._dora_output(port), message)], self._send_output)

    def _tell_of_loss(self, error: OSError | DeviceError) -> None:
        what = "Lost" if self._is_working else "Waiting for"
        why = getattr(error, "strerror", None) or error
        self._health.state = f"{what} {self._driver.device()}: {why}."
        # At the start, the node that listens to `health` names all the missing devices at once.
        if self._is_working or not self._driver.is_wired(HEALTH):
            log.warning(self._health.state)
        self._is_working = False

    def _open_anew(self) -> None:
        log.warning(f"A call to {self._driver.device()} hangs; opening it anew.")
        self._connection.abandon()
        self._hung = [connection for connection in (*self._hung, self._connection) if connection.is_alive()]
        self._is_working = False
        if not self.is_stuck():
            self._connection = Connection(self._read, self._has_news)
