"""Finding out what a node's script declares, without running a script that is not ours."""

import ast
import importlib.util
import sys
from functools import cache
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.runtime.node import Node
from wayfix.tools.dataflow.ancestry import builds_on_wayfix, parse


@cache
def node_class(script: Path) -> type[Node] | None:
    """The script's `class Operator` if it builds on wayfix; None for any other Dora node."""
    tree = parse(script)
    # A plain Dora script would try to join a dataflow as soon as it was imported.
    if not any(isinstance(s, ast.ClassDef) and s.name == "Operator" and s.bases for s in tree.body):
        return None
    if not builds_on_wayfix(script, tree, "Operator"):
        return None
    name = f"_wayfix_script_{len(sys.modules)}"
    spec = importlib.util.spec_from_file_location(name, script)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(script.parent))
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(script, f"importing it failed ({type(error).__name__}: {error})", "Correct it.") from None
    finally:
        sys.path.remove(str(script.parent))
    return module.Operator if issubclass(module.Operator, Node) else None
