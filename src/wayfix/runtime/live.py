"""On the robot: handle what has arrived, never wait for what has not, and count what was lost."""

import itertools
from collections import defaultdict
from collections.abc import Iterable

from wayfix.messages import Message
from wayfix.runtime.arrow import WrongMessageError, decode, encode
from wayfix.runtime.operator import Operator
from wayfix.runtime.session import Event, SendOutput, Session


class Publisher:
    """Numbers each output's messages, so that receivers can tell when Dora has dropped some."""

    def __init__(self, heard: frozenset[str]) -> None:
        self._heard = heard
        self._serials: dict[str, itertools.count[int]] = defaultdict(itertools.count)

    def publish(self, messages: Iterable[tuple[str, Message]], send_output: SendOutput) -> None:
        for port, message in messages:
            if port in self._heard:
                send_output(port, encode(type(message), [message]), {"serial": next(self._serials[port])})


class LiveSession(Session):
    def __init__(self, operator: Operator) -> None:
        super().__init__(operator)
        self._publisher = Publisher(self.placement.outputs)
        self._serials: dict[str, int] = {}

    def receive(self, events: list[Event], send_output: SendOutput) -> None:
        queues: dict[str, list[Message]] = {port: [] for port in self.kinds}
        for event in events:
            self._count_gap(event["id"], event["metadata"].get("serial"))
            try:
                queues[event["id"]] += decode(self.kinds[event["id"]], event["value"])
            except WrongMessageError as error:
                self.health.drop(event["id"], 1, str(error))
        # Dora keeps order within an input only, so the inputs are merged by stamp.
        while waiting := [port for port, queue in queues.items() if queue]:
            port = min(waiting, key=lambda port: queues[port][0].stamp)
            message = queues[port].pop(0)
            self._publisher.publish(self.operator._handle(message.stamp, [(port, message)]), send_output)

    def _count_gap(self, port: str, serial: object) -> None:
        if isinstance(serial, int):
            missed = serial - self._serials.get(port, serial - 1) - 1
            self._serials[port] = serial
            if missed > 0:
                self.health.drop(port, missed, "they came faster than they were handled")
