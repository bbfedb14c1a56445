"""Finding out what a node's script declares, without running a script that is not ours."""

import ast
from functools import cache
from pathlib import Path

from wayfix.graph.ancestry import builds_on_wayfix, parse
from wayfix.runtime.node import Node
from wayfix.runtime.scripts import import_script


@cache
def node_class(script: Path) -> type[Node] | None:
    """The script's `class Operator` if it builds on wayfix; None for any other Dora node."""
    tree = parse(script)
    # A plain Dora script would try to join a dataflow as soon as it was imported.
    if not any(isinstance(s, ast.ClassDef) and s.name == "Operator" and s.bases for s in tree.body):
        return None
    if not builds_on_wayfix(script, tree, "Operator"):
        return None
    kind: type = import_script(script).Operator
    return kind if issubclass(kind, Node) else None
