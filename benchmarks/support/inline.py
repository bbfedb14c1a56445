"""Operators of a planned replay, called in one process. It gives the poses that Dora would, without the messaging,
so that hours of simulation and many arbiters side by side are affordable. A test holds the two equal."""

from collections import deque
from collections.abc import Iterator
from graphlib import TopologicalSorter

from wayfix.core.messages import Message
from wayfix.io.recordings.recording import Recording
from wayfix.runtime.dora.lockstep import LAG
from wayfix.runtime.dora.placement import HINT, Placement
from wayfix.runtime.drivers.source import steps_of
from wayfix.tools.dataflow.graph import Dataflow


def run_inline(dataflow: Dataflow, recording: Recording) -> Iterator[tuple[int, dict[tuple[str, str], list[Message]]]]:
    """For each step its stamp, and what each (node, output) sent. Sinks are not run."""
    source, *others = dataflow.nodes
    nodes = {node.id: node for node in others if node.operator and node.operator.outputs}
    feeds = {name: [wire[0] for port, wire in node.sources.items() if port != HINT] for name, node in nodes.items()}
    running = []
    for node in (nodes[name] for name in TopologicalSorter(feeds).static_order() if name in nodes):
        heard = frozenset(output for _, _, output in dataflow.listeners(node))
        assert node.operator
        operator = node.operator(Placement(node.id, dataflow.env | node.env, node.inputs, heard))
        running.append((node.id, operator, [(port, node.sources[port]) for port in operator._session.kinds]))
    past: deque[dict[tuple[str, str], list[Message]]] = deque([{}] * LAG, LAG)
    for stamp, messages in steps_of(recording):
        sent: dict[tuple[str, str], list[Message]] = {}
        for stream, message in messages:
            sent.setdefault((source.id, stream), []).append(message)
        for name, operator, wires in running:
            due = [(port, m) for port, wire in wires for m in (past[0] if port == HINT else sent).get(wire, ())]
            for port, message in operator._handle(stamp, due):
                sent.setdefault((name, port), []).append(message)
        past.append({wire: hints for wire, hints in sent.items() if wire[1] == HINT})
        yield stamp, sent
