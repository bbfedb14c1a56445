"""In a replay: nothing is dropped, and the result does not depend on timing.

The source sends steps in batches, and every node answers each batch with one message on each output, empty if it has
nothing to say. So a node knows when it has all of a batch. Feedback takes effect LAG steps after the step that made
it, whatever the batches' sizes, which lets the nodes work on different batches at once.

Images go through shared memory, where Dora may drop them. The source sends those again.
"""

from collections import defaultdict, deque
from dataclasses import dataclass

from wayfix.core.messages import Image, Message
from wayfix.runtime.dora.codec import pack, unpack
from wayfix.runtime.dora.session import Event, SendOutput, Session
from wayfix.runtime.pipeline import Pipeline, Sent
from wayfix.runtime.placement import Placement
from wayfix.runtime.stage import LAG as LAG, Input

BATCH = 20  # steps at most; a Dora message costs as much as a localizer's update
WINDOW = 4  # batches in flight
ACK = "ack"  # the output on which the last nodes answer the source

Rows = dict[str, list[tuple[int, Message]]]  # for each port, its messages after their steps


@dataclass(frozen=True)
class Batch:
    number: int
    first: int
    """The number of its first step."""
    stamps: list[int]
    """Of each step."""
    last: bool

    @property
    def end(self) -> int:
        """The number of the step that follows it."""
        return self.first + len(self.stamps)

    def send(self, ports: frozenset[str], rows: Rows, send_output: SendOutput) -> None:
        """Send one Dora message on each of these ports."""
        header = {"batch": self.number, "first": self.first, "stamps": self.stamps, "last": self.last}
        for port in sorted(ports):
            steps = [step for step, _ in rows.get(port, ())]
            messages = [message for _, message in rows.get(port, ())]
            array, metadata = pack(messages)
            send_output(port, array, metadata | header | {"steps": steps})


@dataclass
class _Progress:
    """How far an input of the Dora node has come."""

    delay: int
    """The steps by which it may be behind the step that is run."""
    batches: int = 0
    steps: int = 0


class LockstepSession(Session):
    def __init__(self, pipeline: Pipeline, placement: Placement) -> None:
        super().__init__(pipeline, placement)
        in_step: set[Input] = set()
        for stage in pipeline.stages:
            role = stage.operator._placement.lockstep
            in_step.update(each for each in stage.inputs if role and each.port in role.inputs)
        self._progress = {
            port: _Progress(min(each.delay for each in inputs))
            for port, inputs in self._routes.items()
            if in_step.intersection(inputs)
        }
        self._batches: deque[Batch] = deque()  # those that have been heard of, and are still to run
        self._batches_heard_of = 0

    def _receive(self, event: Event, inputs: list[Input]) -> None:
        progress = self._progress.get(event["id"])
        if progress is None:  # it is from a node that does not keep step, and is taken as it comes
            for each in inputs:
                for message in unpack(each.kind, event):
                    each.put(message, -each.delay)
            return

        metadata = event["metadata"]
        batch = Batch(metadata["batch"], metadata["first"], metadata["stamps"], metadata["last"])
        if batch.number != progress.batches:
            if issubclass(inputs[0].kind, Image):
                return  # a repeat, or early after a loss: the source sends again until it is acknowledged
            raise RuntimeError(f"Dora lost steps {progress.steps} to {batch.first} of input {event['id']}")
        progress.batches += 1
        progress.steps = batch.end
        if batch.number == self._batches_heard_of:
            self._batches_heard_of += 1
            self._batches.append(batch)
        for each in inputs:
            for step, message in zip(metadata["steps"], unpack(each.kind, event), strict=True):
                each.put(message, step)

    def _run(self, send_output: SendOutput) -> None:
        while self._batches and self._has_all_for(self._batches[0]):
            batch = self._batches.popleft()
            rows: Rows = defaultdict(list)
            sent_at_each = self.pipeline.run_steps([(stamp, ()) for stamp in batch.stamps])
            for step, sent in enumerate(sent_at_each, batch.first):
                self._add_rows(rows, step, sent)
            if batch.last:
                # This comes before the acknowledgement, which tells the source that the results are on disk.
                self._add_rows(rows, batch.end, self.pipeline.close())
                self.finish()
            batch.send(self.placement.outputs, rows, send_output)

    def _has_all_for(self, batch: Batch) -> bool:
        for progress in self._progress.values():
            if progress.delay == 0 and progress.batches <= batch.number:
                return False
            if progress.steps + progress.delay < batch.end:
                return False
        return True

    def _add_rows(self, rows: Rows, step: int, sent: Sent) -> None:
        for source, message in sent:
            rows[self._output_for(source)].append((step, message))
