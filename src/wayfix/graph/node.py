"""One node of a dataflow, or one operator of a group."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wayfix.core.files.documents import Document
from wayfix.core.messages import Estimate, Message
from wayfix.graph.scripts import node_class
from wayfix.runtime.groups.members import OWN_KEYS
from wayfix.runtime.node import Node
from wayfix.runtime.operators.arbiter import Arbiter
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.placement import is_timer, source_of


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
        """The class that its script runs, if that builds on wayfix."""
        return node_class(Path(self.path)) if self.path and self.path.endswith(".py") else None

    @property
    def operator(self) -> type[Operator] | None:
        kind = self.kind
        return kind if kind and issubclass(kind, Operator) else None

    @property
    def script_name(self) -> str:
        return Path(self.path or "").stem

    @property
    def is_arbiter(self) -> bool:
        return bool(self.kind and issubclass(self.kind, Arbiter))

    @property
    def is_localizer(self) -> bool:
        """A node that is not ours is taken for one by its output's name."""
        if not self.kind:
            return "estimate" in self.outputs
        return Estimate in self.kind.outputs.values() and not self.is_arbiter

    @property
    def sources(self) -> dict[str, tuple[str, str]]:
        """For each input but timers: the node and the output that feed it."""
        wires = {port: source_of(wire).split("/") for port, wire in self.inputs.items() if not is_timer(wire)}
        return {port: (parts[0], parts[-1]) for port, parts in wires.items()}

    def env_with_groups(self) -> dict[str, Any]:
        """Return its `env`, with what it takes over from its group's."""
        of_group = self.group.env if self.group else {}
        return {key: value for key, value in of_group.items() if key not in OWN_KEYS} | self.env

    def takes(self, port: str) -> type[Message] | None:
        """Return the kind of message that an input takes, if that is known."""
        operator = self.operator
        return operator.kind_of(port) if operator else None

    def rewire(self, port: str, node_id: str, output: str, **options: Any) -> None:
        """Feed an input from this output. It keeps the options that it had, such as its queue's size."""
        kept = self.inputs[port] if isinstance(self.inputs.get(port), dict) else {}
        wire = kept | {"source": f"{node_id}/{output}"} | options
        self.inputs[port] = wire if len(wire) > 1 else wire["source"]

    def to_data(self, folder: Path | None = None) -> dict[str, Any]:
        """Return it as Dora's YAML has it. A script that lies in `folder` is named relative to that."""
        path = self.path
        if path and folder and Path(path).is_relative_to(folder):
            path = f"./{Path(path).relative_to(folder)}"
        ports = {key: value for key, value in (("inputs", self.inputs), ("outputs", self.outputs)) if value}
        body = {"operator": {"python": path} | ports} if self.in_runtime else {"path": path} | ports
        data = {"id": self.id} | body | self.other_keys | {"env": self.env}
        return {key: value for key, value in data.items() if value not in (None, {})}
