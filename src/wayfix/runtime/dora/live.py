"""On the robot: handle what has arrived, never wait for what has not, and count what was lost."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator

from wayfix.core.messages import Image, Message
from wayfix.runtime.dora.arrow import Moulds, WrongMessageError
from wayfix.runtime.dora.codec import pack, unpack
from wayfix.runtime.dora.session import Event, Handler, Parcel, SendOutput, Session

TOO_FAST = "they came faster than they were handled"


class Publisher:
    """Numbers each output's messages, so that receivers can tell when Dora has dropped some."""

    def __init__(self, heard: frozenset[str], copies: bool = True) -> None:
        """`copies` says that `send_output` keeps nothing of the array that it is given, as Dora's does not."""
        self._heard, self._moulds = heard, defaultdict[str, Moulds](Moulds) if copies else None
        self._serials: dict[str, itertools.count[int]] = defaultdict(itertools.count)

    def publish(self, messages: Iterable[tuple[str, Message]], send_output: SendOutput) -> None:
        for port, message in messages:
            if port in self._heard:
                if self._moulds is None or isinstance(message, Image):
                    array, metadata = pack([message])
                else:
                    array, metadata = self._moulds[port].encode_one(message), dict[str, object]()
                send_output(port, array, metadata | {"serial": next(self._serials[port])})


class LiveSession(Session):
    def __init__(self, operator: Handler) -> None:
        super().__init__(operator)
        self._publisher = Publisher(self.placement.outputs, copies=operator._serving)
        self._serials: dict[str, int] = {}

    def post(self, parcel: Parcel, send_output: SendOutput) -> None:
        self._publisher.publish([(parcel.port, message) for message in parcel.messages], send_output)

    def receive(self, events: list[Event]) -> Iterator[Parcel]:
        queues: dict[str, list[Message]] = {port: [] for port in self.kinds}
        for event in events:
            self._count_gap(event["id"], event["metadata"].get("serial"))
            try:
                queues[event["id"]] += unpack(self.kinds[event["id"]], event)
            except WrongMessageError as error:
                self.health.drop(event["id"], 1, str(error))
        for port, queue in queues.items():
            if len(queue) > 2 and isinstance(queue[0], Image):  # a slow operator must not fall ever further behind
                self.health.drop(port, len(queue) - 1, TOO_FAST)
                del queue[:-1]
        # Dora keeps order within an input only, so the inputs are merged by stamp.
        while waiting := [port for port, queue in queues.items() if queue]:
            stamp, due = min(queues[port][0].stamp for port in waiting), []
            for port in waiting:
                if queues[port][0].stamp == stamp:
                    due.append((port, queues[port].pop(0)))
            yield from (Parcel(out, [sent], {}) for out, sent in self.operator._handle(stamp, due))
        self.operator.tick()
        yield from (Parcel(out, [sent], {}) for out, sent in self.operator._collect())

    def _count_gap(self, port: str, serial: object) -> None:
        if isinstance(serial, int):
            missed = serial - self._serials.get(port, serial - 1) - 1
            self._serials[port] = serial
            if missed > 0:
                self.health.drop(port, missed, TOO_FAST)
