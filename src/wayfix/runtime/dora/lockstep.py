"""In replay: nothing is dropped, and the result does not depend on timing.

A step is the recorded messages that share a stamp. The source sends steps in batches, and every
operator answers each batch with one message on each output, empty if it has nothing to say. So an
operator knows when it has all of a batch. A hint takes effect LAG steps after the step that made
it, whatever the batches' sizes, which lets the nodes work on different batches at once.

Images go through shared memory, where Dora may drop them. The source sends those again.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass

from wayfix.core.messages import Image, Message
from wayfix.runtime.dora.codec import pack, unpack
from wayfix.runtime.dora.placement import HINT, LockstepRole
from wayfix.runtime.dora.session import Event, Handler, Parcel, SendOutput, Session

LAG = 64  # steps
BATCH = 20  # steps at most; a Dora message costs as much as a localizer's update
WINDOW = 4  # batches in flight
ACK = "ack"

Rows = dict[str, list[tuple[int, Message]]]  # for each port, (step, message)


@dataclass(frozen=True)
class Batch:
    number: int
    first: int  # step
    stamps: list[int]  # of each step
    last: bool

    @property
    def end(self) -> int:
        return self.first + len(self.stamps)

    def parcels(self, ports: frozenset[str], rows: Rows) -> Iterator[Parcel]:
        metadata = {"batch": self.number, "first": self.first, "stamps": self.stamps, "last": self.last}
        for port in sorted(ports):
            own = rows.get(port, [])
            yield Parcel(port, [message for _, message in own], metadata | {"steps": [step for step, _ in own]})

    def send(self, ports: frozenset[str], rows: Rows, send_output: SendOutput) -> None:
        for parcel in self.parcels(ports, rows):
            _post(parcel, send_output)


def _post(parcel: Parcel, send_output: SendOutput) -> None:
    array, metadata = pack(parcel.messages)
    send_output(parcel.port, array, metadata | parcel.metadata)


class LockstepSession(Session):
    def __init__(self, operator: Handler, role: LockstepRole) -> None:
        super().__init__(operator)
        self._rows: dict[str, deque[tuple[int, Message]]] = {port: deque() for port in self.kinds}
        self._reached = dict.fromkeys(role.inputs, 0)  # the step that each input has told all up to
        self._expected = dict.fromkeys(role.inputs, 0)
        self._batches: dict[str, deque[Batch]] = {port: deque() for port in role.inputs if port != HINT}

    def post(self, parcel: Parcel, send_output: SendOutput) -> None:
        _post(parcel, send_output)

    def receive(self, events: list[Event]) -> Iterator[Parcel]:
        for event in events:
            self._queue(event["id"], event)
        while all(self._batches.values()):
            batch = next(iter(self._batches.values()))[0]
            if self._reached.get(HINT, batch.end) + LAG < batch.end:
                return
            for queue in self._batches.values():
                queue.popleft()
            yield from batch.parcels(self.placement.outputs, self._run(batch))

    def _queue(self, port: str, event: Event) -> None:
        metadata, messages = event["metadata"], unpack(self.kinds[port], event)
        if port not in self._reached:  # from a node that does not keep step: taken as it comes
            self._rows[port].extend((0, message) for message in messages)
            return
        batch = Batch(metadata["batch"], metadata["first"], metadata["stamps"], metadata["last"])
        if batch.number != self._expected[port]:
            if issubclass(self.kinds[port], Image):
                return  # a repeat, or early after a loss: the source sends again until it is acknowledged
            raise RuntimeError(f"Dora lost steps {self._reached[port]} to {batch.first} of input {port}")
        self._reached[port], self._expected[port] = batch.end, batch.number + 1
        delay = LAG if port == HINT else 0
        self._rows[port].extend((s + delay, m) for s, m in zip(metadata["steps"], messages, strict=True))
        if port != HINT:
            self._batches[port].append(batch)

    def _run(self, batch: Batch) -> Rows:
        sent: Rows = defaultdict(list)
        for step, stamp in enumerate(batch.stamps, batch.first):
            due = []
            for port, rows in self._rows.items():
                while rows and rows[0][0] <= step:
                    due.append((port, rows.popleft()[1]))
            for port, message in self.operator._handle(stamp, due):
                sent[port].append((step, message))
        self.operator.tick()
        if batch.last:
            for port, message in self._close():
                sent[port].append((batch.end, message))
        return sent

    def _close(self) -> list[tuple[str, Message]]:
        """What operators send as they close makes one more step. It comes before the acknowledgement, which tells
        the source that results are on disk.
        """
        due = [(port, message) for port, rows in self._rows.items() if port != HINT for _, message in rows]
        sent = self.operator._handle(due[0][1].stamp, due) if due else []
        self.finish()
        return sent + self.operator._collect()
