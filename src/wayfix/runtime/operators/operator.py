"""The base class of operators."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from wayfix.core.messages import SECOND, Message
from wayfix.estimation.odometry.correction import Correction
from wayfix.runtime.dora.placement import ANY_PORT, BACK_EDGES
from wayfix.runtime.node import Node

if TYPE_CHECKING:
    from wayfix.runtime.dora.session import Session


class Operator(Node):
    """Declare `inputs` and `outputs`, write `on_<port>(message)` for each input, and call `send`.

    An input named "*" stands for any other port, which goes to `on_other(port, message)`, as does one with no method.
    Messages with one stamp are handled in the order of `inputs`.
    An operator that has outputs gets its messages with the robot file's wheel scales and delays applied.
    """

    inputs: ClassVar[dict[str, type[Message]]] = {}
    optional: ClassVar[tuple[str, ...]] = ()
    """The inputs that may be left unwired."""
    needs_one_of: ClassVar[tuple[str, ...]] = ()
    """Optional inputs that may not all be left unwired."""
    passes_on: ClassVar[tuple[str, str] | None] = None
    """An input and an output: with that input alone there is nothing to do, and a replay saves the process."""
    refines: ClassVar[tuple[str, ...]] = ()
    """The outputs that only improve on the input of the same name, which takes their place under `--without`."""
    can_wait: ClassVar[bool] = False
    """On the robot it gives way to the nodes that the pose depends on."""
    tick_period: ClassVar[float] = 0.2
    _stamp, _serving = 0, False

    def send(self, port: str, message: Message) -> None:
        if not isinstance(message, self.outputs[port]):
            raise TypeError(f"output {port} carries {self.outputs[port].__name__}, not {type(message).__name__}")
        self._outbox.append((port, message))

    def on_other(self, port: str, message: Any) -> None:
        raise NotImplementedError(f"there is no method on_{port}")

    def settle(self, stamp: int) -> None:
        """Called when all that is to be had for a stamp has been handled."""

    def tick(self) -> None:
        """Called after each lot of messages and, on the robot, at least every `tick_period` seconds."""

    def now(self) -> float:
        """Seconds by the host's clock, which runs on when a sensor's stops. In a replay, by the recording's."""
        return self._stamp / SECOND if self.replaying else time.monotonic()

    @classmethod
    def kind_of(cls, port: str) -> type[Message] | None:
        return cls.inputs.get(port) or cls.inputs.get(ANY_PORT)

    @classmethod
    def required(cls) -> list[str]:
        return [port for port in cls.inputs if port not in (*cls.optional, *BACK_EDGES)]

    def on_event(self, event: dict[str, Any], send_output: Callable[..., None]) -> Any:
        """Dora's entry point under `operator: {python: ...}`."""
        from dora import DoraStatus

        return DoraStatus.CONTINUE if self._session.feed([event], send_output) else DoraStatus.STOP

    def _serve(self, dora: Any) -> None:
        self._serving = True
        for events in self._arrivals(dora, self.tick_period, self.can_wait):
            if not self._session.feed(events, dora.send_output):
                break
        self._session.finish()

    def _handle(self, stamp: int, messages: list[tuple[str, Message]]) -> list[tuple[str, Message]]:
        """Run the operator on one stamp's messages, and return what it sent."""
        started, self._stamp = time.process_time(), stamp
        for port, raw in messages:
            message = self._corrections[port].apply(raw) if port in self._corrections else raw
            if port in self.inputs and hasattr(self, f"on_{port}"):
                getattr(self, f"on_{port}")(message)
            else:
                self.on_other(port, message)
        self.settle(stamp)
        self._health.busy += time.process_time() - started
        self._health.handled += len(messages)
        return self._collect()

    def _collect(self) -> list[tuple[str, Message]]:
        sent, self._outbox[:] = self._outbox[:], []
        return sent

    @cached_property
    def _corrections(self) -> dict[str, Correction]:
        """For each input. A sink, such as the recorder, takes the sensors' data as it is."""
        if not (self.outputs and (self.robot.wheels or self.robot.delays)):
            return {}
        return {port: Correction(self.robot) for port in (*self.inputs, *self._placement.inputs)}

    @cached_property
    def _outbox(self) -> list[tuple[str, Message]]:
        return []

    @cached_property
    def _session(self) -> "Session":
        from wayfix.runtime.dora.live import LiveSession  # these bring Arrow, which a dataflow check does not need
        from wayfix.runtime.dora.lockstep import LockstepSession

        role = self._placement.lockstep
        return LockstepSession(self, role) if role else LiveSession(self)
