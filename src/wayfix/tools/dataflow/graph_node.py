"""One node of a dataflow, or one operator of a group."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wayfix.core.files.documents import Document
from wayfix.runtime.dora.placement import source_of
from wayfix.runtime.node import Node
from wayfix.runtime.operators.operator import Operator
from wayfix.tools.dataflow.scripts import node_class


@dataclass(eq=False)
class GraphNode:
    id: str
    path: str | None
    inputs: dict[str, Any] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)
    env: dict[str, Any] = field(default_factory=dict)
    other_keys: dict[str, Any] = field(default_factory=dict)
    in_runtime: bool = False  # written as `operator: {python: ...}`
    index: int | None = None  # in its document
    document: Document | None = None  # the file, or its group's list
    group: "GraphNode | None" = None  # the Dora node that it runs in
    origins: dict[str, str] = field(default_factory=dict)  # the flag that gave a setting, if one did

    @property
    def kind(self) -> type[Node] | None:
        return node_class(Path(self.path)) if self.path and self.path.endswith(".py") else None

    @property
    def operator(self) -> type[Operator] | None:
        kind = self.kind
        return kind if kind and issubclass(kind, Operator) else None

    @property
    def sources(self) -> dict[str, tuple[str, str]]:
        """For each input but timers: the node and the output that feed it."""
        wires = {port: source_of(wire).split("/") for port, wire in self.inputs.items()}
        return {port: (wire[0], wire[-1]) for port, wire in wires.items() if wire[0] != "dora"}

    def rewire(self, port: str, node_id: str, output: str, **options: Any) -> None:
        kept = self.inputs[port] if isinstance(self.inputs.get(port), dict) else {}
        wire = kept | {"source": f"{node_id}/{output}"} | options
        self.inputs[port] = wire if len(wire) > 1 else wire["source"]

    def to_data(self) -> dict[str, Any]:
        ports = {key: value for key, value in (("inputs", self.inputs), ("outputs", self.outputs)) if value}
        body = {"operator": {"python": self.path} | ports} if self.in_runtime else {"path": self.path} | ports
        data = {"id": self.id} | body | self.other_keys | {"env": self.env}
        return {key: value for key, value in data.items() if value not in (None, {})}
