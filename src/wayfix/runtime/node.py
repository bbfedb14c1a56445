"""What operators and sources share: declared ports, settings, the site, the robot and a way to run."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_type_hints

import numpy as np

from wayfix.core import messages
from wayfix.core.errors import InputError
from wayfix.core.messages import Message
from wayfix.core.robot import Robot, read_robot
from wayfix.core.settings import Settings
from wayfix.runtime.dora import process
from wayfix.runtime.dora.health import Health
from wayfix.runtime.dora.placement import ANY_PORT, HEALTH, Placement, Shared

if TYPE_CHECKING:
    from wayfix.site.layers import Site

GIVE_WAY = 0.015  # s: what woke a sink has also set the pose on its way, which needs the cores more


class Node:
    outputs: ClassVar[dict[str, type[Message]]] = {}
    layers: ClassVar[tuple[str, ...]] = ()
    """The site's layers that it cannot work without. One may read "this or that"."""
    on_robot_only: ClassVar[bool] = False
    """A replay leaves it out."""
    brings_sensors: ClassVar[bool] = False
    """A replay puts its player in this node's place."""
    settings: Settings
    """Annotate this with a Settings class of your own, and it is filled from the node's `env`."""

    def __init__(self, placement: Placement | None = None, *, opened: bool = True) -> None:
        self._placement = placement or Placement.from_dora()
        self._health = Health(self._placement.node_id)
        if placement is None:
            process.before_setup()
            self._health.listen()
        self.shared = self._placement.read(Shared)
        self.settings = self._placement.read(self.settings_model())
        self.rng = np.random.default_rng(self.shared.seed)
        self.replaying = self._placement.lockstep is not None
        self.restarts, self._beaten = self._placement.restarts, 0.0
        if opened and not self.replaying:
            process.before_warming_up()
        self.setup()
        if opened:
            self.open()

    def setup(self) -> None:
        """Called once, to read files and make state. `wayfix check` calls it too, so it changes nothing."""

    def open(self) -> None:
        """Called after `setup` when the node really runs: the place to write files, listen, or warm up."""

    def close(self) -> None:
        """Called once, after the last message."""

    def is_wired(self, port: str) -> bool:
        """Whether anything feeds this input, or listens to this output."""
        if port == ANY_PORT:
            return any(name not in getattr(self, "inputs", ()) for name in self._placement.inputs)
        return port in self._placement.inputs or port in self._placement.outputs

    def wired_inputs(self) -> list[str]:
        return list(self._placement.inputs)

    @cached_property
    def site(self) -> "Site":
        from wayfix.site.layers import Site  # brings OpenCV, which most nodes can do without

        if self.shared.map is None:
            raise InputError("the dataflow", "no map is given", "Set `map` under `env`.", self._placement.node_id)
        return Site(self.shared.map)

    @cached_property
    def robot(self) -> Robot:
        robot = self.shared.robot
        return robot if isinstance(robot, Robot) else read_robot(robot) if robot else Robot()

    @classmethod
    def inspect(cls, placement: Placement) -> Self:
        """Set up, but not opened."""
        return cls(placement, opened=False)

    @classmethod
    def settings_model(cls) -> type[Settings]:
        model: type[Settings] = get_type_hints(cls)["settings"]
        return model

    @classmethod
    def run(cls) -> None:
        """Run as a Dora `path:` node until the dataflow ends."""
        from dora import Node as DoraNode

        process.before_setup()
        health = Health("")
        try:
            placement = Placement.from_dora()
            health = Health(placement.node_id)
            if placement.beats and not (placement.lockstep or placement.restarts):
                from wayfix.runtime.dora.joining import join

                node, dora = join(cls)
            else:
                node, dora = cls(), DoraNode()
            process.before_messages()
            node._serve(dora)
        except InputError as error:
            (Health.listening() or health).tell("mistake", text=str(error))
            sys.exit(2)
        except Exception as error:
            (Health.listening() or health).tell("error", text=f"{type(error).__name__}: {error}")
            traceback.print_exc()
            sys.exit(1)

    def _beat(self, send_output: Callable[..., None]) -> None:
        """Once a second from the main loop, so that Dora can tell a hung node from an idle one."""
        if self._placement.beats and not self.replaying and time.monotonic() - self._beaten >= 1:
            from wayfix.runtime.dora.codec import pack

            health, self._beaten = self._health, time.monotonic()
            beat = messages.Health(time.time_ns(), health.state, health.handled, health.dropped.total(), health.busy)
            send_output(HEALTH, *pack([beat]))

    def _arrivals(self, dora: Any, period: float, can_wait: bool) -> Iterator[list[dict[str, Any]]]:
        """Each lot of events. On the robot there is one at least every `period` seconds."""
        if yields := can_wait and not self.replaying:
            os.nice(5)
        while (event := dora.next() if self.replaying else dora.next(period)) is not None:
            if yields:
                time.sleep(GIVE_WAY)
            yield [event, *self._drain(dora)]

    @staticmethod
    def _drain(dora: Any) -> list[dict[str, Any]]:
        """The events that have arrived, without waiting."""
        try:
            return list(dora.drain())
        except RuntimeError:  # every input has closed
            return [{"type": "STOP"}]

    def _serve(self, dora: Any) -> None:
        raise NotImplementedError
