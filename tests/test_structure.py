import ast

from support import ROOT


def test_only_the_runtime_knows_dora_and_arrow():
    knowing = set()
    for path in (path for folder in ("src", "nodes", "operators") for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            names = (
                [a.name for a in node.names] if isinstance(node, ast.Import) else [getattr(node, "module", "") or ""]
            )
            if {name.partition(".")[0] for name in names} & {"dora", "pyarrow"}:
                knowing.add(path.parent.name)
    assert knowing == {"runtime"}
