import ast
import subprocess
import sys

from support import ROOT

SOURCE = ROOT / "src" / "wayfix"
BASICS = "errors arrays se2 se3 matrices evidence messages reliability numerals settings files robot bundle"
ALGORITHMS = (
    "site cameras odometry particles laser stereo corners people landmarks gnss places ndt overhead fusion arbiters"
)
OUTER = "devices ros recordings mapping simulation results viewing describe runtime dataflow replay cli __main__"
ORDER = f"{BASICS} {ALGORITHMS} {OUTER}".split()


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_only_the_runtime_knows_dora_and_arrow():
    paths = [path for folder in ("src", "nodes", "operators") for path in (ROOT / folder).rglob("*.py")]
    knowing = [path for path in paths if {name.partition(".")[0] for name in imported(path)} & {"dora", "pyarrow"}]
    assert {path.parent.name for path in knowing} == {"runtime"}


def test_importing_every_algorithm_loads_neither_and_no_compiler():
    modules = [
        f"wayfix.{p.parent.name}.{p.stem}" for name in ALGORITHMS.split() for p in (SOURCE / name).glob("[a-z]*.py")
    ]
    code = f"import sys, {', '.join(modules)}; sys.exit(bool({{'dora', 'pyarrow', 'numba'}} & set(sys.modules)))"
    assert len(modules) > 50
    subprocess.run([sys.executable, "-c", code], check=True)


def test_imports_run_one_way():
    upward = set()
    for path in set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}:
        own = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        others = {name.split(".")[1] for name in imported(path) if name.startswith("wayfix.")}
        upward |= {(path.name, other) for other in others if ORDER.index(other) > ORDER.index(own)}
    assert not upward
