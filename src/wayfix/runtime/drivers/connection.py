"""Reading a device in a thread of its own, so that a call which hangs can be seen from outside."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from wayfix.core.messages import Message

RETRY_PERIOD = 0.5  # s between attempts to connect
MOST_WAITING = 64  # messages; more are dropped


class Ended:
    """The device has nothing more to give, as at the end of a file."""


Reading = tuple[str, Message] | None  # an output and its message, or just a sign of life
Item = Reading | Exception | Ended


class Connection(threading.Thread):
    """Calls `read` again after each error, until it ends or is abandoned. What comes of it waits in `items`."""

    def __init__(self, read: Callable[[], Iterator[Reading]], has_news: threading.Event) -> None:
        """`has_news` is set whenever an item is added."""
        super().__init__(daemon=True)
        self.items: deque[Item] = deque()
        self.overflow = 0  # items that were dropped
        self._read = read
        self._has_news = has_news
        self._abandoned = threading.Event()
        self._last_heard = time.monotonic()
        self.start()

    def run(self) -> None:
        while not self._abandoned.is_set():
            try:
                for reading in self._read():
                    if self._abandoned.is_set():
                        return
                    self._put(reading)
                self._put(Ended())
                return
            except Exception as error:  # the main thread decides which ones are the device's fault
                self._put(error)
                self._abandoned.wait(RETRY_PERIOD)

    def silent_seconds(self) -> float:
        return time.monotonic() - self._last_heard

    def abandon(self) -> None:
        """Have the thread end as soon as its call returns."""
        self._abandoned.set()

    def _put(self, item: Item) -> None:
        self._last_heard = time.monotonic()
        if len(self.items) >= MOST_WAITING and not isinstance(item, Ended):
            self.overflow += 1
            return
        self.items.append(item)
        self._has_news.set()
