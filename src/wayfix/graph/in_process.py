"""Running a dataflow's operators in this process, in recorded time, with the results that a replay would give."""

from collections.abc import Collection, Iterator

from wayfix.graph.dataflow import Dataflow
from wayfix.graph.loops import feedback_wires, in_flow_order
from wayfix.graph.node import GraphNode
from wayfix.graph.options import Options
from wayfix.graph.plan import Feed, plan_graph
from wayfix.io.recordings.recording import Recording
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.pipeline import Pipeline, Sent
from wayfix.runtime.placement import HINT, LOCKSTEP, LockstepRole, Placement
from wayfix.runtime.stage import LAG
from wayfix.runtime.steps import Step, batches_of, steps_of
from wayfix.sensors.cameras.calibration import CAMERA


class GraphPipeline(Pipeline):
    """The pipeline of a planned dataflow, whose first node stands for the sensors. Its sinks are not run."""

    def __init__(self, dataflow: Dataflow) -> None:
        self.dataflow = dataflow
        self.source_id = dataflow.nodes[0].id
        self.operators = _make_operators(dataflow)
        """By their ids."""
        super().__init__(list(self.operators.values()))

    def play_step(self, step: Step) -> Sent:
        """Run one step of the sensors' streams, and return what the operators sent."""
        return self.step(step.stamp, self._arrivals(step))

    def play(self, recording: Recording, *, ahead: bool = False) -> Iterator[tuple[Step, Sent]]:
        """Yield each step of a recording, with what the operators sent. They are closed at the end.

        With `ahead` it is faster, but the operators may be some steps beyond the one that is yielded.
        """
        recording.skip({CAMERA} - {output for _, _, output in self.dataflow.listeners(self.dataflow.nodes[0])})
        try:
            for batch in batches_of(steps_of(recording), LAG if ahead else 1):
                sent = self.run_steps([(step.stamp, self._arrivals(step)) for step in batch])
                yield from zip(batch, sent, strict=True)
        finally:
            self.close()

    def _arrivals(self, step: Step) -> Sent:
        return [(f"{self.source_id}/{stream}", message) for stream, message in step.messages]


def pipeline_up_to(names: Collection[str], feed: Feed, options: Options) -> GraphPipeline:
    """Return the pipeline of the named operators and all that feed them, from the dataflow that a replay would use.

    A name is an id or a script's name. One that the dataflow lacks, or that has nothing to work with, is left out.
    No hints are given, unless the arbiter is among them.
    """

    def named(dataflow: Dataflow) -> list[GraphNode]:
        return [node for name in names if (node := dataflow.find(name))]

    source = GraphNode("sensors", None)
    dataflow = plan_graph(feed, options, source, named).dataflow
    if source not in dataflow.nodes:  # nothing listens to any stream, so the pipeline will be empty
        dataflow.nodes.insert(0, source)
    keep_only_feeders(dataflow, named(dataflow))
    return GraphPipeline(dataflow)


def keep_only_feeders(dataflow: Dataflow, wanted: Collection[GraphNode]) -> None:
    """Remove each node but the source, the wanted ones, and those that feed them other than by a hint."""
    kept = {dataflow.nodes[0].id, *(node.id for node in wanted)}
    while True:
        wires = [(port, sender) for n in dataflow.nodes if n.id in kept for port, (sender, _) in n.sources.items()]
        senders = {sender for port, sender in wires if port != HINT}
        if senders <= kept:
            break
        kept |= senders
    for node in list(dataflow.nodes):
        if node.id not in kept:
            dataflow.remove(node)


def _make_operators(dataflow: Dataflow) -> dict[str, Operator]:
    source = dataflow.nodes[0]
    nodes = [node for node in in_flow_order(dataflow) if node is not source and not _is_sink(dataflow, node)]
    feedback = feedback_wires(dataflow)
    operators = {}
    for node in nodes:
        if not node.operator:
            remedy = "Run this dataflow with `wayfix replay`, which starts Dora."
            raise dataflow.mistake(node, ["path"], "only wayfix's operators can run in this process", remedy)
        role = LockstepRole(delayed=tuple(port for listener, port in feedback if listener is node))
        env = dataflow.env | node.env | {LOCKSTEP: role.model_dump_json()}
        heard = frozenset(output for listener, _, output in dataflow.listeners(node) if listener in nodes)
        operators[node.id] = node.operator(Placement(node.id, env, node.inputs, heard))
    return operators


def _is_sink(dataflow: Dataflow, node: GraphNode) -> bool:
    return not node.kind.outputs if node.kind else not dataflow.listeners(node)
