"""What operators, drivers and sources share: declared ports, settings, the site, the robot and a way to run."""

import sys
import time
import traceback
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_type_hints

import numpy as np

from wayfix.core.errors import InputError, StartRefusedError
from wayfix.core.messages import Health, Message
from wayfix.core.robot import Robot, read_robot
from wayfix.core.settings import Settings
from wayfix.runtime.dora import process
from wayfix.runtime.dora.folder_lock import claim_folder
from wayfix.runtime.health import NodeHealth, node_at_work, take_over_logging
from wayfix.runtime.placement import ANY_PORT, HEALTH, Placement, Shared

if TYPE_CHECKING:
    from wayfix.site.layers import Site

HEARTBEAT_PERIOD = 1.0  # s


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
        """With no placement, it is a Dora node and has the process to itself."""
        if placement is None:
            placement = Placement.from_dora()
            placement.enter_folder()
            process.before_setup()
            take_over_logging()
        self._placement = placement
        self._health = NodeHealth(placement.node_id, f"{placement.node_id}: " if placement.in_group else "")
        self._health.begin_work()
        self._last_beat = 0.0
        self.shared = placement.read(Shared)
        self.settings = placement.read(self.settings_model())
        self.rng = np.random.default_rng(self.shared.seed)
        self.replaying = placement.lockstep is not None
        self.restarts = placement.restarts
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
        """Return whether anything feeds this input, or listens to this output."""
        if port == ANY_PORT:
            declared = getattr(self, "inputs", ())
            return any(name not in declared for name in self._placement.inputs)
        return port in self._placement.inputs or port in self._placement.outputs

    def wired_inputs(self) -> list[str]:
        return list(self._placement.inputs)

    @cached_property
    def site(self) -> "Site":
        """The site or, if that has floors, the floor that this node works on. Before mapping it has no layers."""
        site = self._site_on(self.shared.floor)
        if self._lacks_layers(site):
            return next((self._site_on(floor) for floor in site.floors if self._can_work_on(floor)), site)
        return site

    def is_idle(self) -> bool:
        """Return whether the site lacks a layer that this node needs. On the robot it then runs, and is silent."""
        return bool(self.layers) and self._lacks_layers(self.site)

    def _site_on(self, floor: str | None) -> "Site":
        from wayfix.site import layers  # most nodes can do without what this imports

        if self.shared.map is None and self.replaying:
            raise InputError("the dataflow", "no map is given", "Set `map` under `env`.", self._placement.node_id)
        path = self.shared.map or layers.FIRST_SITE
        if not self.replaying and layers.is_unmapped(path):
            return layers.UnmappedSite(path)
        site = layers.Site(path, floor)
        if self.shared.unless_layer in site.files:  # Without its own layers, it is idle.
            site.files = {
                layer: path for layer, path in site.files.items() if layer not in " ".join(self.layers).split()
            }
        return site

    def _lacks_layers(self, site: "Site") -> bool:
        return any(site.files.keys().isdisjoint(need.split(" or ")) for need in self.layers)

    def _can_work_on(self, floor: str) -> bool:
        return not self._lacks_layers(self._site_on(floor))

    @cached_property
    def robot(self) -> Robot:
        robot = self.shared.robot
        if isinstance(robot, Path):
            return read_robot(robot)
        return robot or Robot()

    @classmethod
    def inspect(cls, placement: Placement) -> Self:
        """Return a node that is set up, but not opened."""
        return cls(placement, opened=False)

    @classmethod
    def settings_model(cls) -> type[Settings]:
        model: type[Settings] = get_type_hints(cls)["settings"]
        return model

    @classmethod
    def run(cls) -> None:
        """Run as a Dora `path:` node until the dataflow ends."""
        process.before_setup()
        try:
            node, dora = cls._start()
            process.before_messages()
            node._serve(dora)
        except StartRefusedError as error:
            node_at_work().tell("mistake", text=str(error))
            sys.exit(0)  # after any other code, Dora would restart the node without end
        except InputError as error:
            node_at_work().tell("mistake", text=str(error))
            sys.exit(2)
        except Exception as error:
            node_at_work().tell("error", text=f"{type(error).__name__}: {error}")
            traceback.print_exc()
            sys.exit(1)

    @classmethod
    def _start(cls) -> tuple[Self, Any]:
        """Set the node up and join the dataflow. Returns the node, and its connection to Dora."""
        from dora import Node as DoraNode

        placement = Placement.from_dora()
        NodeHealth(placement.node_id).begin_work()
        if placement.lockstep:
            return cls(), DoraNode()
        placement.enter_folder()
        claim_folder(Path.cwd(), placement.dataflow_id)
        if placement.restarts or not placement.beats:
            return cls(), DoraNode()
        from wayfix.runtime.dora.joining import join

        return join(cls)

    def _serve(self, dora: Any) -> None:
        raise NotImplementedError

    def _beat(self, send_output: Callable[..., None]) -> None:
        """Send `health` when it is due. It comes from the main loop, so Dora can tell a hung node from an idle one."""
        now = time.monotonic()
        if self.replaying or not self._placement.beats or now - self._last_beat < HEARTBEAT_PERIOD:
            return
        from wayfix.runtime.dora.codec import pack

        self._last_beat = now
        send_output(self._dora_output(HEALTH), *pack([self._heartbeat()]))

    def _heartbeat(self) -> Health:
        health = self._health
        return Health(time.time_ns(), health.state, health.handled, health.dropped.total(), health.busy)

    def _dora_output(self, port: str) -> str:
        """Return Dora's name for one of its outputs."""
        return f"{self._placement.node_id}/{port}" if self._placement.in_group else port
