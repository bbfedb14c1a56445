"""Writing a graph as a dataflow.yml for people to read and edit.

Each node keeps the block that it has in the bundled dataflow.yml or catalogue.yml, comments and all. Only its inputs
are written anew, and so is the picture of the graph at the top. In those two files, a blank line ends a block.
"""

import re
import textwrap
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from wayfix.graph.catalogue import CATALOGUE, CORE
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.loops import feedback_wires, feeders, in_flow_order
from wayfix.graph.node import GraphNode

NODES = "nodes:\n"
HEADING = "  # ---- "
PICTURE = re.compile(r"(?m)(?:^#   .*\n)+")
INPUTS = re.compile(r"(?m)^    inputs:\n(?:      .*\n)+")
COMMENTED_INPUT = re.compile(r"(?m)^      (\w+): .*?( # .*)")
WIDTH = 120  # characters


@dataclass(frozen=True)
class _Block:
    node_id: str
    heading: str
    text: str


def commented_text(dataflow: Dataflow, own_blocks: Mapping[str, str], switched_off: Collection[str]) -> str:
    """Return a part of the whole graph as text.

    `own_blocks` has the text of each source that neither file has. The nodes that are `switched_off` are written as
    comments.
    """
    head, _, core = CORE.read_text(encoding="utf-8").partition(NODES)
    _, _, catalogue = CATALOGUE.read_text(encoding="utf-8").partition(NODES)
    blocks = [*_blocks_in(core), *_blocks_in(catalogue)]

    sections: dict[str, list[str]] = {block.heading: [] for block in blocks}
    sections[blocks[0].heading] += own_blocks.values()
    for node in dataflow.nodes:
        if node.id in own_blocks:
            continue
        own, *more_wires = (block for block in blocks if block.node_id == node.id)
        text = _with_inputs(node, own, more_wires)
        if node.id in switched_off:
            text = re.sub(r"(?m)^  ", "  # ", text)
        sections[own.heading].append(text)

    picture = _picture(dataflow, switched_off)
    body = "\n".join(heading + "\n".join(texts) for heading, texts in sections.items() if texts)
    return PICTURE.sub(lambda _: picture, head, count=1) + NODES + body


def _blocks_in(text: str) -> list[_Block]:
    blocks = []
    heading = ""
    for paragraph in text.strip("\n").split("\n\n"):
        lines = f"{paragraph}\n".splitlines(keepends=True)
        if lines[0].startswith(HEADING):
            heading = lines.pop(0)
        if node_id := re.search(r"(?m)^  - id: (\S+)", paragraph):
            blocks.append(_Block(node_id[1], heading, "".join(lines)))
    return blocks


def _with_inputs(node: GraphNode, own: _Block, more_wires: list[_Block]) -> str:
    """Return a node's block with the inputs that the node has. Each keeps its comment."""
    comments: dict[str, str] = {}
    for block in (own, *more_wires):
        for inputs in INPUTS.findall(block.text):
            comments.update(COMMENTED_INPUT.findall(inputs))
    lines = [f"      {port}: {_wire_text(wire)}{comments.get(port, '')}\n" for port, wire in node.inputs.items()]
    return INPUTS.sub(lambda _: "    inputs:\n" + "".join(lines), own.text)


def _wire_text(wire: Any) -> str:
    if not isinstance(wire, dict):
        return str(wire)
    return "{ " + ", ".join(f"{key}: {value}" for key, value in wire.items()) + " }"


def _picture(dataflow: Dataflow, switched_off: Collection[str]) -> str:
    """Return the order in which the data flows, as comment lines such as `wheels, lidar -> laser -> dlm`."""
    sources = feeders(dataflow, feedback_wires(dataflow))
    depths: dict[GraphNode, int] = {}
    for node in in_flow_order(dataflow):
        depths[node] = max((depths[source] + 1 for source in sources[node]), default=0)

    columns = defaultdict(list)
    for node, depth in depths.items():
        is_sink = node.operator is not None and node.operator.can_wait
        if node.id not in switched_off:
            columns[len(depths) if is_sink else depth].append(node.id)
    order = " -> ".join(", ".join(columns[depth]) for depth in sorted(columns))
    return textwrap.fill(order, WIDTH, initial_indent="#   ", subsequent_indent="#     ", break_on_hyphens=False) + "\n"
