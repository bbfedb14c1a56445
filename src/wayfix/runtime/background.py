"""A sink that works in a thread of its own, so that a disk which stalls never delays the pose."""

import threading
import time
from collections import deque

from wayfix.core.messages import Message
from wayfix.runtime.stage import TOO_FAST, Messages, Runnable, Stage

PERIOD = 0.05  # s between looks at its inputs
MOST_WAITING = 1000  # messages at an input; older ones are dropped
CLOSING = 1.0  # s that the thread is given to end


class BackgroundStage(Stage):
    """A stage on the robot that runs itself. The pipeline only fills its inputs, and collects what it has sent."""

    is_urgent = False

    def __init__(self, operator: Runnable) -> None:
        super().__init__(operator)
        self._sent: deque[tuple[str, Message]] = deque()
        self._error: Exception | None = None
        self._taking = threading.Lock()  # held by whoever takes messages from the inputs
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def has_work(self) -> bool:
        is_overfull = any(len(each.waiting) > MOST_WAITING for each in self.inputs)
        return bool(self._sent or self._error or is_overfull)

    def run_waiting(self) -> Messages:
        """Return what the thread has sent since the last call. An error in the thread is raised here."""
        if self._error:
            self.health.begin_work()
            raise self._error
        with self._taking:
            for each in self.inputs:
                while len(each.waiting) > MOST_WAITING:
                    each.waiting.popleft()
                    self.health.drop(each.port, 1, TOO_FAST)
        return [self._sent.popleft() for _ in range(len(self._sent))]

    def close(self) -> Messages:
        self._closing.set()
        self._thread.join(CLOSING)
        if self._thread.is_alive():  # it is stalled, and closing its files would stall too
            return []
        return super().run_waiting() + super().close()

    def _take_next(self) -> Messages:
        with self._taking:
            return super()._take_next()

    def _work(self) -> None:
        try:
            while not self._closing.wait(min(max(self.operator._wakes_at - time.monotonic(), 0), PERIOD)):
                if Stage.has_work(self):
                    self._sent.extend(Stage.run_waiting(self))
        except Exception as error:
            self._error = error
