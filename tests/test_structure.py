import ast
import importlib
import os
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

import wayfix
from support import ROOT
from wayfix import compat, library

SOURCE = ROOT / "src" / "wayfix"
ORDER = ["core", "site", "estimation", "sensors", "io", "runtime", "graph", "mapping", "console", "simulation", "tools"]
PUBLIC = {"wayfix": wayfix.__all__, "wayfix.library": library.__all__}
MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}
ONLY_FOR_OLD_SCRIPTS = {"fingerprint", "McapWriter", "open_camera", "DeviceError"}
SCRIPTS = [path for folder in ("nodes", "operators") for path in (ROOT / folder).glob("*.py")]


def imported(path):
    """Dotted names, with those that are imported inside functions or only for type checking."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def needs(module):
    names = [name for name in imported(MODULES[module]) if name.partition(".")[0] == "wayfix"]
    return {name if name in MODULES else name.rpartition(".")[0] for name in names}


def test_only_the_runtime_knows_dora_and_arrow():
    paths = [*MODULES.values(), *SCRIPTS]
    knowing = [path for path in paths if {name.partition(".")[0] for name in imported(path)} & {"dora", "pyarrow"}]
    assert knowing
    assert all(path.is_relative_to(SOURCE / "runtime") for path in knowing)


def test_importing_every_algorithm_loads_neither_and_no_compiler():
    modules = [name for name in MODULES if name.split(".")[1:2] in (["site"], ["estimation"], ["sensors"])]
    code = f"import sys, {', '.join(modules)}; sys.exit(bool({{'dora', 'pyarrow', 'numba'}} & set(sys.modules)))"
    assert len(modules) > 50
    subprocess.run([sys.executable, "-c", code], check=True)


def test_each_package_imports_only_those_above_it():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(ORDER)
    for rank, package in enumerate(ORDER):
        for module in (name for name in MODULES if name.split(".")[1:2] == [package]):
            assert {other.partition(".")[2].partition(".")[0] for other in needs(module)} <= set(ORDER[: rank + 1])


@pytest.mark.parametrize("depth", [3, 9], ids=["packages", "modules"])
def test_there_is_no_circle(depth):
    def unit(name):
        return ".".join(name.split(".")[:depth])

    graph = {}
    for module in MODULES:
        graph.setdefault(unit(module), set()).update({unit(other) for other in needs(module)} - {unit(module)})
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_the_scripts_import_only_the_public_modules_and_all_that_the_library_lists():
    used = {name for path in SCRIPTS for name in imported(path) if name.startswith("wayfix.")}
    assert used <= {f"{module}.{name}" for module, names in PUBLIC.items() for name in names}
    assert {f"wayfix.library.{name}" for name in library.__all__ if name not in ONLY_FOR_OLD_SCRIPTS} <= used


def test_importing_changes_neither_the_environment_nor_the_collector():
    state = "(dict(os.environ), gc.get_threshold())"
    code = f"import gc, os; before = {state}; import wayfix; assert before == {state}"
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"DORA_NODE_CONFIG": "{}"})


def test_an_old_name_gives_the_same_module_as_the_new_one():
    from wayfix import se2
    from wayfix.cli import main
    from wayfix.laser import verdict

    assert (se2.__name__, verdict.__name__) == ("wayfix.core.se2", "wayfix.sensors.laser.scan_fit")
    assert main is importlib.import_module("wayfix.tools.cli").main
    for old, new in compat.MOVED.items():
        module = importlib.import_module(f"wayfix.{old}")
        assert hasattr(module, "__path__") or module is sys.modules[f"wayfix.{new}"]
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("wayfix.laser.no_such_module")


def test_a_renamed_function_or_class_keeps_its_old_name():
    from wayfix.laser.verdict import judge
    from wayfix.sensors.laser.scan_fit import fit_scan

    assert judge is fit_scan
    for name, members in compat.RENAMED.items():
        module = importlib.import_module(f"wayfix.{name}")
        for old, new in members.items():
            assert getattr(module, old).__name__ == new.rpartition(".")[2]
        assert not hasattr(module, "no_such_name")
