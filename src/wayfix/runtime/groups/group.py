"""A Dora node whose pipeline has several operators. `wayfix pack` writes these."""

from dataclasses import replace
from typing import Any

from wayfix.core.messages import Health
from wayfix.core.settings import Settings
from wayfix.runtime.dora.serving import open_session, serve
from wayfix.runtime.dora.session import SendOutput
from wayfix.runtime.groups.last_pose import GuardedPipeline
from wayfix.runtime.groups.members import make_members
from wayfix.runtime.node import Node
from wayfix.runtime.pipeline import Pipeline


class GroupSettings(Settings):
    operators: str
    """A YAML list as text: each operator's `id`, `path`, `inputs` and `env`, as for a node of its own."""


class Group(Node):
    settings: GroupSettings

    def open(self) -> None:
        self._members = make_members(self._placement, self.settings.operators)

    def _serve(self, dora: Any) -> None:
        pipeline = Pipeline(self._members) if self.replaying else GuardedPipeline(self._members, self._placement)
        session = open_session(pipeline, self._placement, copies=True)
        gives_way = all(member.can_wait for member in self._members)
        serve(dora, session, gives_way=gives_way, after_each_lot=self._beat)
        if self.replaying:
            self._health.finish()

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
