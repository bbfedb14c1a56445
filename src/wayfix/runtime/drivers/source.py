"""The base class of nodes that play a recording or a simulation into the dataflow."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import Field

from wayfix.core.messages import SECOND
from wayfix.core.settings import Settings
from wayfix.io.recordings.recording import Recording
from wayfix.runtime.dora.events import Event, drain
from wayfix.runtime.node import Node
from wayfix.runtime.placement import LockstepRole
from wayfix.runtime.steps import Step, steps_of as steps_of
from wayfix.sensors.cameras.calibration import CAMERA

if TYPE_CHECKING:
    from wayfix.runtime.dora.lockstep import Batch, Rows

RESEND_AFTER = 0.5  # s without an answer, after which images are sent again
CLOCK_SET_BACK = 5 * SECOND  # a stamp that is this much older than the newest starts the schedule anew
LONGEST_SLEEP = 0.05  # s, so that Dora's STOP is heard
PROGRESS_PERIOD = 1.0  # s between signs of life during a gap in the recording


class SourceSettings(Settings):
    speed: float = Field(1.0, ge=0)
    """Times real time. 0 is as fast as the operators go, which only a replay can do without loss."""


class _InFlight(NamedTuple):
    """A batch that has not been acknowledged yet."""

    batch: "Batch"
    rows: "Rows"
    messages_read: int


class Source(Node):
    """Each of the recording's streams goes to the output of the same name."""

    brings_sensors = True
    settings: SourceSettings

    def recording(self) -> Recording:
        raise NotImplementedError

    def _serve(self, dora: Any) -> None:
        self._dora = dora
        self._recording = self.recording()  # It is kept to the end, as others may read files that it has made.
        # Many a laser's bag has a camera that no node takes. A user's own source may give any object with messages.
        if isinstance(self._recording, Recording):
            self._recording.skip({CAMERA} - self._placement.published)
        self._stopped = False
        self._role = self._placement.lockstep or LockstepRole()
        self._acknowledged = dict.fromkeys(self._placement.inputs, 0) if self.replaying else {}  # batches, by input
        self._batches_sent = 0
        self._steps_sent = 0
        self._in_flight: deque[_InFlight] = deque()
        if self.replaying:
            self._play_in_lockstep()
        else:
            self._play_live()
        self.close()
        self._health.finish()

    def _play_live(self) -> None:
        """Send each message when it is due, stamped as if it were happening now."""
        from wayfix.runtime.dora.live import Publisher

        publisher = Publisher(self._placement.published)
        offset = None
        for due, step in self._schedule():
            self._wait_until(due)
            if self._stopped:
                return
            offset = offset or time.time_ns() - step.stamp
            messages = [(port, replace(message, stamp=message.stamp + offset)) for port, message in step.messages]
            publisher.publish(messages, self._dora.send_output)

    def _play_in_lockstep(self) -> None:
        """Send the steps in batches. A batch ends when it is full, holds an image, or would have to wait."""
        from wayfix.runtime.dora.lockstep import BATCH

        steps: list[Step] = []
        for due, step in self._schedule():
            if due > time.monotonic():
                if steps:
                    self._send_batch(steps)
                    steps = []
                self._wait_until(due)
            if self._stopped:
                return
            steps.append(step)
            if len(steps) == BATCH or step.image_streams():
                self._send_batch(steps)
                steps = []
        self._send_batch(steps, last=True)
        if not self._stopped:
            self._health.tell("complete")

    def _send_batch(self, steps: list[Step], last: bool = False) -> None:
        """Send a batch, and return when there is room for another."""
        from wayfix.runtime.dora.lockstep import WINDOW, Batch

        batch = Batch(self._batches_sent, self._steps_sent, [step.stamp for step in steps], last)
        self._batches_sent += 1
        self._steps_sent = batch.end
        rows: Rows = defaultdict(list)
        for number, step in enumerate(steps, batch.first):
            for port, message in step.messages:
                rows[port].append((number, message))
        batch.send(self._placement.outputs, rows, self._dora.send_output)

        self._in_flight.append(_InFlight(batch, rows, self._health.handled))
        allowed = 0 if last else WINDOW - 1
        while len(self._in_flight) > allowed and not self._stopped:
            self._await_acknowledgement(self._in_flight[0].batch)
            self._health.tell("progress", messages=self._in_flight.popleft().messages_read)

    def _await_acknowledgement(self, batch: "Batch") -> None:
        image_ports = frozenset(self._role.resent)
        timeout = RESEND_AFTER
        while min(self._acknowledged.values(), default=math.inf) <= batch.number and not self._stopped:
            event = self._dora.next(timeout if image_ports else None)
            if event and event["type"] == "ERROR":  # which is how Dora tells of a time-out
                timeout *= 2
                for unanswered in self._in_flight:
                    unanswered.batch.send(image_ports, unanswered.rows, self._dora.send_output)
            self._take(event)

    def _schedule(self) -> Iterator[tuple[float, Step]]:
        """Yield each step, after the time on the host's clock at which it is due."""
        due = time.monotonic()
        newest = None
        reading_began = time.process_time()
        for step in steps_of(self._recording):
            if newest is None or step.stamp < newest - CLOCK_SET_BACK:
                due = time.monotonic()
                newest = step.stamp
            if self.settings.speed and step.stamp > newest:
                due += (step.stamp - newest) / SECOND / self.settings.speed
            newest = max(newest, step.stamp)
            self._health.handled += len(step.messages)
            self._health.busy += time.process_time() - reading_began
            yield due, step
            reading_began = time.process_time()

    def _wait_until(self, due: float) -> None:
        """Sleep until a time, or until Dora says STOP."""
        last_told = time.monotonic()
        while True:
            for event in drain(self._dora):
                self._take(event)
            self._beat(self._dora.send_output)
            now = time.monotonic()
            if now >= due or self._stopped:
                return
            if now > last_told + PROGRESS_PERIOD:
                last_told = now
                self._health.tell("progress")  # a gap in the recording is not a stall
            time.sleep(min(due - now, LONGEST_SLEEP))
            if time.monotonic() >= due:
                return

    def _take(self, event: Event | None) -> None:
        kind = event["type"] if event else "STOP"
        node_has_died = kind == "INPUT_CLOSED" and self.replaying
        if kind == "STOP" or node_has_died:
            self._stopped = True
        elif event and kind == "INPUT" and event["id"] in self._acknowledged:
            self._acknowledged[event["id"]] += 1
