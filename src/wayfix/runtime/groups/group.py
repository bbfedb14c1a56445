"""A Dora node that runs several operators, or several drivers. `wayfix pack` writes these."""

from dataclasses import replace
from typing import Any

from wayfix.core.messages import Health
from wayfix.core.settings import Settings
from wayfix.runtime.dora.serving import open_session, serve
from wayfix.runtime.dora.session import SendOutput
from wayfix.runtime.drivers.driver import Driver, serve_drivers
from wayfix.runtime.groups.last_pose import GuardedPipeline
from wayfix.runtime.groups.members import make_members
from wayfix.runtime.node import Node
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.pipeline import Pipeline


class GroupSettings(Settings):
    operators: str
    """A YAML list as text: each operator's `id`, `path`, `inputs` and `env`, as for a node of its own."""
    sinks_in_threads: bool = False
    """On the robot, give each operator that can wait a thread, so that it never holds up the others."""


class Group(Node):
    settings: GroupSettings

    def open(self) -> None:
        self._members = make_members(self._placement, self.settings.operators)

    def _serve(self, dora: Any) -> None:
        drivers = [member for member in self._members if isinstance(member, Driver)]
        operators = [member for member in self._members if isinstance(member, Operator)]
        if drivers:
            serve_drivers(dora, drivers, after_each_lot=self._beat)
            return
        session = open_session(self._pipeline_of(operators), self._placement, copies=True)
        gives_way = all(operator.can_wait for operator in operators)
        serve(dora, session, gives_way=gives_way, after_each_lot=self._beat)
        if self.replaying:
            self._health.finish()

    def _pipeline_of(self, operators: list[Operator]) -> Pipeline:
        if self.replaying:
            return Pipeline(operators)
        sinks = [operator for operator in operators if operator.can_wait and self.settings.sinks_in_threads]
        others = [operator for operator in operators if operator not in sinks]
        return GuardedPipeline(others, sinks, self._placement)

    def _beat(self, send_output: SendOutput) -> None:
        for member in self._members:
            member._beat(send_output)
        super()._beat(send_output)

    def _heartbeat(self) -> Health:
        """Return the sum of the members' work."""
        beats = [member._heartbeat() for member in self._members]
        return replace(
            super()._heartbeat(),
            handled=sum(beat.handled for beat in beats),
            dropped=sum(beat.dropped for beat in beats),
            seconds=sum(beat.seconds for beat in beats),
        )
