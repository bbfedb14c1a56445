"""The base class of nodes that play a recording or a simulation into the dataflow."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pydantic import Field

from wayfix.core.messages import SECOND, Image, Imu, Message
from wayfix.core.settings import Settings
from wayfix.io.recordings.recording import Recording, recordable
from wayfix.runtime.dora.placement import LockstepRole
from wayfix.runtime.node import Node

if TYPE_CHECKING:
    from wayfix.runtime.dora.lockstep import Batch, Rows

RESEND_AFTER = 0.5  # s
GYRO_WAITS = SECOND // 2
Step = tuple[int, list[tuple[str, Message]]]


def _images(step: Step) -> list[str]:
    """The streams that have an image in a step. A Dora message holds one, so it ends its batch."""
    return [port for port, message in step[1] if isinstance(message, Image)]


def steps_of(recording: Recording) -> Iterator[Step]:
    """A gyro's readings wait for the next step, if that comes soon: they are many, and none calls for a pose."""
    step: Step = 0, []
    for port, message in recording.messages():
        waits = all(isinstance(m, Imu) and abs(message.stamp - m.stamp) < GYRO_WAITS for _, m in step[1])
        if not waits and (message.stamp != step[0] or port in _images(step)):
            yield step
            step = 0, []
        step = message.stamp, [*step[1], (port, recordable(message))]
    if step[1]:
        yield step


class SourceSettings(Settings):
    speed: float = Field(1.0, ge=0)
    """Times real time. 0 is as fast as the operators go, which only a replay can do without loss."""


class Source(Node):
    """Each of the recording's streams goes to the output of the same name."""

    brings_sensors = True
    settings: SourceSettings

    def recording(self) -> Recording:
        raise NotImplementedError

    def _serve(self, dora: Any) -> None:
        self._dora, self._stopped = dora, False
        self._acknowledged = dict.fromkeys(self._placement.inputs, 0) if self.replaying else {}
        self._role = self._placement.lockstep or LockstepRole()
        self._sent: Batch | None = None
        self._in_flight: deque[tuple[Batch, Rows, int]] = deque()  # with the count of messages read by then
        (self._play_in_lockstep if self.replaying else self._play_live)()
        self.close()
        self._health.finish()

    def _play_live(self) -> None:
        from wayfix.runtime.dora.live import Publisher

        publisher = Publisher(self._placement.outputs)
        offset = None
        for due, (stamp, messages) in self._schedule():
            self._wait_until(due)
            if self._stopped:
                return
            offset = offset or time.time_ns() - stamp  # as if it were happening now
            publisher.publish([(p, replace(m, stamp=m.stamp + offset)) for p, m in messages], self._dora.send_output)

    def _play_in_lockstep(self) -> None:
        from wayfix.runtime.dora.lockstep import BATCH

        steps: list[Step] = []
        for due, step in self._schedule():
            if steps and due > time.monotonic():
                self._send_batch(steps)
                steps = []
            self._wait_until(due)
            if self._stopped:
                return
            steps.append(step)
            if len(steps) == BATCH or _images(step):
                self._send_batch(steps)
                steps = []
        self._send_batch(steps, last=True)
        if not self._stopped:
            self._health.tell("complete")

    def _send_batch(self, steps: list[Step], last: bool = False) -> None:
        """Returns when there is room for another."""
        from wayfix.runtime.dora.lockstep import WINDOW, Batch

        before = self._sent
        self._sent = Batch(before.number + 1 if before else 0, before.end if before else 0, [s for s, _ in steps], last)
        rows: Rows = defaultdict(list)
        for step, (_, messages) in enumerate(steps, self._sent.first):
            for port, message in messages:
                rows[port].append((step, message))
        self._sent.send(self._placement.outputs, rows, self._dora.send_output)
        self._in_flight.append((self._sent, rows, self._health.handled))
        while len(self._in_flight) >= (1 if last else WINDOW) and not self._stopped:
            self._await(self._in_flight[0][0])
            self._health.tell("progress", messages=self._in_flight.popleft()[2])

    def _await(self, batch: "Batch") -> None:
        lossy, patience = frozenset(self._role.resent), RESEND_AFTER
        while min(self._acknowledged.values(), default=math.inf) <= batch.number and not self._stopped:
            event = self._dora.next(patience) if lossy else self._dora.next()
            if event and event["type"] == "ERROR":  # which is how Dora tells of a time-out
                patience *= 2
                for unanswered, rows, _ in self._in_flight:
                    unanswered.send(lossy, rows, self._dora.send_output)
            self._take(event)

    def _schedule(self) -> Iterator[tuple[float, Step]]:
        """Each step, with the time on the host's clock that it is due at."""
        due, latest, started = time.monotonic(), None, time.process_time()
        for stamp, messages in steps_of(self.recording()):
            if latest is None or stamp < latest - 5 * SECOND:
                due, latest = time.monotonic(), stamp
            if self.settings.speed and stamp > latest:
                due += (stamp - latest) / SECOND / self.settings.speed
            latest = max(latest, stamp)
            self._health.handled += len(messages)
            self._health.busy += time.process_time() - started
            yield due, (stamp, messages)
            started = time.process_time()

    def _wait_until(self, due: float) -> None:
        """Sleep, but keep an ear open for Dora's STOP."""
        told = time.monotonic()
        while True:
            for event in self._drain(self._dora):
                self._take(event)
            now = time.monotonic()
            self._beat(self._dora.send_output)
            if now >= due or self._stopped:
                return
            if now > told + 1:
                told = now
                self._health.tell("progress")  # a gap in the recording is not a stall
            time.sleep(min(due - now, 0.05))
            if time.monotonic() >= due:
                return

    def _take(self, event: dict[str, Any] | None) -> None:
        if event is None or event["type"] == "STOP" or (event["type"] == "INPUT_CLOSED" and self.replaying):
            self._stopped = True
        elif event["type"] == "INPUT" and event["id"] in self._acknowledged:
            self._acknowledged[event["id"]] += 1
