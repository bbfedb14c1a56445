"""An operator's dealings with Dora, as far as they are the same live and in replay."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Protocol

from wayfix.core.errors import InputError, choose_from
from wayfix.core.messages import Message
from wayfix.runtime.dora.health import Health
from wayfix.runtime.dora.placement import BACK_EDGES, Placement, source_of

Event = dict[str, Any]
SendOutput = Callable[..., None]


class Parcel(NamedTuple):
    """What goes out on one port at once."""

    port: str
    messages: list[Message]
    metadata: dict[str, Any]


class Handler(Protocol):
    """What a session needs of the operator that it serves."""

    inputs: ClassVar[dict[str, type[Message]]]
    _health: Health
    _placement: Placement
    _serving: bool

    def kind_of(self, port: str) -> type[Message] | None: ...

    def tick(self) -> None: ...

    def close(self) -> None: ...

    def _handle(self, stamp: int, messages: list[tuple[str, Message]]) -> list[tuple[str, Message]]: ...

    def _collect(self) -> list[tuple[str, Message]]: ...

    def _beat(self, send_output: SendOutput) -> None: ...


class Session:
    def __init__(self, operator: Handler) -> None:
        self.operator, self.health, self.placement = operator, operator._health, operator._placement
        wires = {p: wire for p, wire in self.placement.inputs.items() if not source_of(wire).startswith("dora/")}
        declared = list(operator.inputs)
        self.kinds: dict[str, type[Message]] = {}  # in the order that they are handled in
        for port in sorted(wires, key=lambda p: (declared.index(p) if p in declared else len(declared), p)):
            kind = operator.kind_of(port)
            if kind is None:
                place = f"{self.placement.node_id}.inputs.{port}"
                raise InputError("the dataflow", "no such input", choose_from(port, declared), place)
            self.kinds[port] = kind
        self._open = {port for port in wires if port not in BACK_EDGES}
        # Dora also closes an input that has timed out, and may open it again.
        self._may_reopen = {p for p, wire in wires.items() if isinstance(wire, dict) and wire.get("input_timeout")}
        self.finished = self.ended = False

    def feed(self, events: list[Event], send_output: SendOutput) -> bool:
        """Take the events that have arrived. Returns whether to go on."""
        for parcel in self.take(events):
            self.post(parcel, send_output)
        self.operator._beat(send_output)
        return not self.ended

    def take(self, events: list[Event]) -> Iterator[Parcel]:
        """Run the operator on the events, and give what it sends as soon as it has."""
        yield from self.receive([e for e in events if e["type"] == "INPUT" and e["id"] in self.kinds])
        self._open -= {e["id"] for e in events if e["type"] == "INPUT_CLOSED"} - self._may_reopen
        # STOP can overtake data, which the caller has drained by now.
        if not self._open or any(event["type"] == "STOP" for event in events):
            self.ended = True
            self.finish()

    def receive(self, events: list[Event]) -> Iterator[Parcel]:
        raise NotImplementedError

    def post(self, parcel: Parcel, send_output: SendOutput) -> None:
        """Hand a parcel to Dora."""
        raise NotImplementedError

    def finish(self) -> None:
        if not self.finished:
            self.finished = True
            self.operator.close()
            self.health.finish()
