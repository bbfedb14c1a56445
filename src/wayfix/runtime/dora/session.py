"""The shell between Dora and a pipeline, as far as it is the same on the robot and in a replay."""

from collections.abc import Callable

from wayfix.runtime.dora.events import Event as Event
from wayfix.runtime.pipeline import Pipeline
from wayfix.runtime.placement import Placement, source_of
from wayfix.runtime.stage import Input

SendOutput = Callable[..., None]


class Session:
    """Turns Dora's events into a pipeline's messages, and what that sends into Dora's outputs."""

    def __init__(self, pipeline: Pipeline, placement: Placement) -> None:
        """`placement` is the Dora node's: that of the pipeline's one operator, or of the group that they are in."""
        self.pipeline = pipeline
        self.placement = placement
        self.ended = False
        self.finished = False
        self._is_group = all(stage.id != placement.node_id for stage in pipeline.stages)
        self._routes = self._find_routes()
        self._open_ports = {port for port, inputs in self._routes.items() if not all(i.is_feedback for i in inputs)}

    def feed(self, events: list[Event], send_output: SendOutput) -> bool:
        """Run the pipeline on the events that have arrived. Returns whether to go on."""
        for event in events:
            if event["type"] == "INPUT" and event["id"] in self._routes:
                self._receive(event, self._routes[event["id"]])
        self._run(send_output)
        # STOP can overtake data, so it is looked at last.
        if self._is_the_end(events):
            self.ended = True
            self.finish()
        return not self.ended

    def finish(self) -> None:
        """Close the operators, and tell what work they did."""
        if self.finished:
            return
        self.finished = True
        self.pipeline.close()
        for stage in self.pipeline.stages:
            stage.health.finish()

    def _receive(self, event: Event, inputs: list[Input]) -> None:
        """Decode an event's messages, and put them at these inputs."""
        raise NotImplementedError

    def _run(self, send_output: SendOutput) -> None:
        raise NotImplementedError

    def _output_for(self, source: str) -> str:
        """Return Dora's name for an operator's output. That of a group has the operator's id before it."""
        return source if self._is_group else source.partition("/")[2]

    def _find_routes(self) -> dict[str, list[Input]]:
        """Return, for each input of the Dora node, the operators' inputs that it feeds."""
        outer = self.pipeline.outer_inputs()
        if not self._is_group:
            return {each.port: [each] for each in outer}
        port_of_source = {source_of(wire): port for port, wire in self.placement.inputs.items()}
        routes: dict[str, list[Input]] = {}
        for each in outer:
            routes.setdefault(port_of_source[each.source], []).append(each)
        return routes

    def _is_the_end(self, events: list[Event]) -> bool:
        for event in events:
            if event["type"] == "STOP":
                return True
            if event["type"] == "INPUT_CLOSED" and not self._may_reopen(event["id"]):
                self._open_ports.discard(event["id"])
        return not self._open_ports

    def _may_reopen(self, port: str) -> bool:
        """Dora also closes an input that has timed out, and opens it again when data comes."""
        wire = self.placement.inputs.get(port)
        return isinstance(wire, dict) and bool(wire.get("input_timeout"))
