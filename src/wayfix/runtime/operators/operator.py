"""The base class of operators."""

import math
import time
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from wayfix.core.messages import SECOND, Estimate, Message, Odometry, Reset
from wayfix.estimation.odometry.correction import Correction
from wayfix.estimation.odometry.track import CLOCK_RESET, OdometryTrack
from wayfix.runtime.dora.events import refuse_parameter
from wayfix.runtime.node import Node
from wayfix.runtime.pipeline import Pipeline
from wayfix.runtime.placement import ANY_PORT, BACK_EDGES
from wayfix.site.floors import FLOORS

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
    """In seconds."""
    _samples_images: ClassVar[bool] = False  # It wants only some of a camera's pictures, and misses no others.
    _wakes_at = math.inf
    _stamp = 0
    _read_at = -1  # the stamp of the last reading of any sensor
    _floor_set_at = -1  # and that stamp when the floor last changed

    def send(self, port: str, message: Message) -> None:
        if not isinstance(message, self.outputs[port]):
            raise TypeError(f"output {port} carries {self.outputs[port].__name__}, not {type(message).__name__}")
        self._outbox.append((port, message))

    def is_wired(self, port: str) -> bool:
        """`dora topic echo` counts as a listener, where the dataflow allows it."""
        is_inspected = port in self._placement.inspected and port not in self.inputs
        return is_inspected or super().is_wired(port)

    def on_other(self, port: str, message: Any) -> None:
        raise NotImplementedError(f"there is no method on_{port}")

    def settle(self, stamp: int) -> None:
        """Called when all that is to be had for a stamp has been handled."""

    def tick(self) -> None:
        """Called after each lot of messages and, on the robot, at least every `tick_period` seconds."""

    def wake_at(self, moment: float) -> None:
        """On the robot, ask for a `tick` at this time by `now`, and not only after `tick_period`."""
        self._wakes_at = moment

    def now(self) -> float:
        """Return the seconds by the host's clock, which runs on when a sensor stops, or in a replay the recording's."""
        return self._stamp / SECOND if self.replaying else time.monotonic()

    @classmethod
    def kind_of(cls, port: str) -> type[Message] | None:
        """Return the kind of message that an input takes, or None if there can be no such input."""
        return cls.inputs.get(port) or cls.inputs.get(ANY_PORT)

    @classmethod
    def required(cls) -> list[str]:
        """Return the inputs that must be wired."""
        return [port for port in cls.inputs if port not in (*cls.optional, *BACK_EDGES)]

    def on_event(self, event: dict[str, Any], send_output: Callable[..., None]) -> Any:
        """Take one event from Dora. This is its entry point under `operator: {python: ...}`."""
        from dora import DoraStatus

        refuse_parameter(event)
        goes_on = self._session.feed([event], send_output)
        self._beat(send_output)
        return DoraStatus.CONTINUE if goes_on else DoraStatus.STOP

    def _serve(self, dora: Any) -> None:
        from wayfix.runtime.dora.serving import open_session, serve  # this brings Arrow, which a check does not need

        session = open_session(Pipeline([self]), self._placement, copies=True)
        serve(dora, session, gives_way=self.can_wait, after_each_lot=self._beat)

    @cached_property
    def _session(self) -> "Session":
        """The session under `operator:`, where Dora may keep the arrays that it is given."""
        from wayfix.runtime.dora.serving import open_session

        return open_session(Pipeline([self]), self._placement, copies=False)

    def _handle(self, stamp: int, messages: list[tuple[str, Message]]) -> list[tuple[str, Message]]:
        """Run the operator on one stamp's messages, and return what it sent."""
        started = time.thread_time()
        self._stamp = stamp
        for track in self._own_tracks:
            track.now = stamp
        for port, message in messages:
            self._dispatch(port, message)
        self.settle(stamp)
        self._health.busy += time.thread_time() - started
        self._health.handled += len(messages)
        return self._collect()

    def _dispatch(self, port: str, message: Message) -> None:
        if port in self._corrections:
            message = self._corrections[port].apply(message)
        if isinstance(message, Reset):
            if message.is_start and self.replaying and self.shared.start:
                return
            if message.site_changed:
                self._read_site_again()
        if self._has_floors and not self._follow_floor(port, message):
            return
        if not self._is_for_handler(message):
            return
        handler = getattr(self, f"on_{port}", None) if port in self.inputs else None
        if handler:
            handler(message)
        else:
            self.on_other(port, message)

    def _is_for_handler(self, message: Message) -> bool:
        """Return whether the script is to see a message. If not, it was only for the base class."""
        return True

    @cached_property
    def floor(self) -> str:
        """The floor that the robot is on. It is empty while that is not known, and on a site with no floors."""
        if len(self._floor_names) == 1:
            return self._floor_names[0]
        return "" if self.restarts else self.shared.floor or ""  # After a restart the robot is elsewhere.

    @cached_property
    def _has_floors(self) -> bool:
        """Whether it works on a site's layers, and so has to change them with the floor."""
        return bool(self.layers and self._floor_names)

    @cached_property
    def _floor_names(self) -> list[str]:
        """The site's floors. A node that needs no layer may run on a machine that does not have the site."""
        return list(self.site.floors) if self.shared.map and (self.shared.map / FLOORS).is_dir() else []

    def _follow_floor(self, port: str, message: Message) -> bool:
        """Go to the floor that a hint or a reset names. Return whether the message is still to be handled."""
        if port not in BACK_EDGES or not isinstance(message, Estimate | Reset):
            self._read_at = message.stamp
            if message.stamp < self._floor_set_at - CLOCK_RESET:  # The clock has been set back.
                self._floor_set_at = message.stamp
            return isinstance(message, Odometry) or not self._is_off_floor()
        if isinstance(message, Estimate) and message.stamp <= self._floor_set_at:
            return False  # It is from before the last change.
        if message.floor and message.floor != self.floor and message.floor in self.site.floors:
            self._enter_floor(message.floor)
        return not (isinstance(message, Reset) and message.keeps_pose)

    def _is_off_floor(self) -> bool:
        """Return whether the layers that it has loaded are not known to be those of the robot's floor."""
        return self.floor != self.site.floor

    def _enter_floor(self, floor: str) -> None:
        """Set itself up anew with a floor's layers, if that has the ones it needs."""
        self._set_floor(floor)
        if floor != self.site.floor and self._can_work_on(floor):
            self.site = self._site_on(floor)
            self.setup()
            self._start_on_new_map()

    def _set_floor(self, floor: str) -> None:
        self.floor = floor
        self._floor_set_at = self._read_at

    def _read_site_again(self) -> None:
        if "site" in vars(self):
            self.site = self._site_on(self.site.floor or None)
        if self.layers:
            self._set_up_on_new_map()

    def _set_up_on_new_map(self) -> None:
        self.setup()
        self._start_on_new_map()

    def _start_on_new_map(self) -> None:
        """Called after it has been set up with another map."""

    def _collect(self) -> list[tuple[str, Message]]:
        """Return what it has sent since the last call."""
        sent = self._outbox.copy()
        self._outbox.clear()
        return sent

    @cached_property
    def _corrections(self) -> dict[str, Correction]:
        """The robot file's corrections for each input. A sink, such as the recorder, takes the data as it is."""
        is_sink = not self.outputs
        if is_sink or not (self.robot.wheels or self.robot.delays or self.robot.reversed_sweeps):
            return {}
        return {port: Correction(self.robot) for port in (*self.inputs, *self._placement.inputs)}

    @cached_property
    def _own_tracks(self) -> list[OdometryTrack]:
        """The tracks that the script has set up. They are told the time, so that a velocity expires unasked."""
        return [each for name, each in vars(self).items() if isinstance(each, OdometryTrack) and name[0] != "_"]

    @cached_property
    def _outbox(self) -> list[tuple[str, Message]]:
        return []
