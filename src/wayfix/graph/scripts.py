"""Finding out what a node's script declares, without running a script that is not a wayfix node."""

import ast
from functools import cache
from pathlib import Path

from wayfix.graph.ancestry import builds_on_wayfix, parse
from wayfix.runtime.node import Node
from wayfix.runtime.scripts import import_script


@cache
def node_class(script: Path) -> type[Node] | None:
    """Return a script's `class Operator` if it builds on wayfix, or None for any other Dora node.

    The source is read first, because a plain Dora script would try to join a dataflow as soon as it was imported.
    """
    tree = parse(script)
    if not any(_is_operator_subclass(statement) for statement in tree.body):
        return None
    if not builds_on_wayfix(script, tree, "Operator"):
        return None
    kind: type = import_script(script).Operator
    return kind if issubclass(kind, Node) else None


def _is_operator_subclass(statement: ast.stmt) -> bool:
    """Return whether a statement defines a class named Operator that has a base class."""
    return isinstance(statement, ast.ClassDef) and statement.name == "Operator" and bool(statement.bases)
