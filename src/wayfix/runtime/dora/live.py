"""On the robot: handle what has arrived, never wait for what has not, and count what was lost."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from wayfix.core.messages import Image, Message
from wayfix.runtime.dora.arrow import ReusingEncoder, WrongMessageError
from wayfix.runtime.dora.codec import pack, unpack
from wayfix.runtime.dora.session import Event, SendOutput, Session
from wayfix.runtime.pipeline import Pipeline
from wayfix.runtime.placement import Placement
from wayfix.runtime.stage import TOO_FAST, Input


class Publisher:
    """Sends messages to Dora, and numbers those of each output, so that a receiver can tell when some were dropped."""

    def __init__(self, heard: frozenset[str], copies: bool = True) -> None:
        """`copies` says that `send_output` keeps nothing of the array that it is given, so arrays can be reused."""
        self._heard = heard
        self._reuses_arrays = copies
        self._encoders: dict[str, ReusingEncoder] = defaultdict(ReusingEncoder)
        self._serials: dict[str, itertools.count[int]] = defaultdict(itertools.count)

    def publish(self, messages: Iterable[tuple[str, Message]], send_output: SendOutput) -> None:
        for port, message in messages:
            if port not in self._heard:
                continue
            metadata: dict[str, Any] = {}
            if self._reuses_arrays and not isinstance(message, Image):
                array = self._encoders[port].encode_one(message)
            else:
                array, metadata = pack([message])
            metadata["serial"] = next(self._serials[port])
            send_output(port, array, metadata)


class LiveSession(Session):
    def __init__(self, pipeline: Pipeline, placement: Placement, *, copies: bool) -> None:
        """`copies` is as for the `Publisher`."""
        super().__init__(pipeline, placement)
        self._publisher = Publisher(placement.published, copies)
        self._health_of = {each: stage.health for stage in pipeline.stages for each in stage.inputs}
        self._last_serials: dict[str, int] = {}

    def _receive(self, event: Event, inputs: list[Input]) -> None:
        missed = self._count_missed(event)
        for each in inputs:
            if missed > 0:
                self._health_of[each].drop(each.port, missed, TOO_FAST)
            try:
                for message in unpack(each.kind, event):
                    each.put(message)
            except WrongMessageError as error:
                self._health_of[each].drop(each.port, 1, str(error))

    def _run(self, send_output: SendOutput) -> None:
        for sent in self.pipeline.run_waiting():
            messages = [(self._output_for(source), message) for source, message in sent]
            self._publisher.publish(messages, send_output)

    def _count_missed(self, event: Event) -> int:
        """Return how many messages Dora dropped before this one. Other makers' nodes do not number theirs."""
        serial = event["metadata"].get("serial")
        if not isinstance(serial, int):
            return 0
        previous = self._last_serials.get(event["id"], serial - 1)
        self._last_serials[event["id"]] = serial
        return serial - previous - 1
