import pytest

from support.command import rows, wayfix

TRACE = "open(__file__ + '.ran', 'w').close()\n"
BODY = "    inputs = {}\nif __name__ == '__main__' and hasattr(Operator, 'run'):\n    Operator.run()\n"
BASE = "import wayfix\nclass Base(wayfix.Operator): ...\n"

# A script's head, its class's bases, and the modules beside it.
FOREIGN = {
    "abstract": ("import abc", "abc.ABC", {}),
    "builtin": ("", "object", {}),
    "uses_messages": ("import wayfix\nclass Base: ...", "Base", {}),
    "no_node": ("import wayfix", "wayfix.Settings", {}),
    "rebound": ("from wayfix import Operator as Base\nBase = dict", "Base", {}),
    "namesake": ("from theirs import Operator", "Operator", {"theirs.py": TRACE + "class Operator: ..."}),
    "neighbour": ("from mixed import Other", "Other", {"mixed.py": TRACE + BASE + "class Other: ..."}),
    "star": ("from wayfix import *\nfrom plain import *", "Plain", {"plain.py": TRACE + "class Plain: ..."}),
    "package": ("from kit.a import A", "A", {"kit/__init__.py": TRACE, "kit/a.py": TRACE + "class A: ..."}),
    "circle": ("from one import A", "A", {"one.py": "from two import A", "two.py": "from one import A"}),
    "spiral": ("import coil", "coil.a", {"coil.py": "import coil\na = coil.a.a"}),
    "absent": ("import elsewhere", "elsewhere.Base", {}),
}
OURS = {
    "module_alias": ("import wayfix as w", "w.Operator", {}),
    "class_alias": ("from wayfix import Operator as Base", "Base", {}),
    "same_name": ("from wayfix import Operator", "Operator", {}),
    "assigned": ("import wayfix\nA: type = wayfix.Operator\nB, C = A, dict", "B", {}),
    "star": ("from wayfix import *", "Operator", {}),
    "old_name": ("import wayfix.runtime.operator", "wayfix.runtime.operator.Operator", {}),
    "guarded": ("try:\n    from wayfix import Operator as B\nexcept ImportError:\n    B = object", "B", {}),
    "mixin": (BASE + "class Mixin: ...", "Mixin, Base", {}),
    "wrapped": ("import wayfix\ndef timed(kind): return kind", "timed(wayfix.Operator)", {}),
    "made": ("import wayfix\ndef make():\n    class B(wayfix.Operator): ...\n    return B", "make()", {}),
    "beside": ("import common", "common.Base", {"common.py": BASE}),
    "twice_removed": ("from near import *", "Base", {"near.py": "from far import Base", "far.py": BASE}),
    "package": ("from kit import Base", "Base", {"kit/__init__.py": "from .a import Base", "kit/a.py": BASE}),
    "submodule": ("from box import a", "a.Base", {"box/__init__.py": "from . import a", "box/a.py": BASE}),
    "namespace": ("import loose.inner.a", "loose.inner.a.Base", {"loose/inner/a.py": BASE}),
}


def add_nodes(folder, scripts):
    wayfix("init", folder, "--sensors", "lidar,wheels")
    for name, (head, bases, beside) in scripts.items():
        for file, text in (beside | {f"{name}_node.py": f"{TRACE}{head}\nclass Operator({bases}):\n{BODY}"}).items():
            (folder / "own" / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / "own" / file).write_text(text)
        with (folder / "dataflow.yml").open("a") as dataflow:
            dataflow.write(f"\n  - id: own_{name}\n    path: own/{name}_node.py\n")


def verdicts(done):
    lines = (line.split(maxsplit=1) for line in done.stdout.splitlines())
    return {line[0].removeprefix("own_"): line[1] for line in lines if line and line[0].startswith("own_")}


def test_check_runs_no_script_that_is_not_ours(tmp_path):
    add_nodes(tmp_path, FOREIGN)
    done = wayfix("check", tmp_path)
    assert verdicts(done) == dict.fromkeys(FOREIGN, "not a wayfix node")
    assert not list(tmp_path.rglob("*.ran"))
    assert "builds on elsewhere" in done.stderr


def test_a_replay_leaves_running_it_to_dora(room, tmp_path):
    add_nodes(tmp_path, {"theirs": ("import sys\nassert __name__ == '__main__'", "object", {})})
    wayfix(*room.replay, "--dataflow", tmp_path / "dataflow.yml", "--out", tmp_path / "out")
    assert rows(tmp_path / "out")


def test_an_operator_is_ours_however_it_comes_by_its_base(tmp_path):
    add_nodes(tmp_path, OURS)
    assert verdicts(wayfix("check", tmp_path)) == dict.fromkeys(OURS, "ok")


def test_a_base_may_come_from_an_installed_module(tmp_path, monkeypatch):
    add_nodes(tmp_path / "robot", {"fleet": ("from fleet import Base", "Base", {})})
    (tmp_path / "fleet.py").write_text(BASE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert verdicts(wayfix("check", tmp_path / "robot")) == {"fleet": "ok"}


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (("import wayfix", "wayfix.Operater", {}), "no attribute 'Operater'"),
        (("from common import Base", "Base", {"common.py": "class Base(:"}), "common.py, line 1"),
    ],
)
def test_a_mistake_in_the_base_is_named(tmp_path, script, message):
    add_nodes(tmp_path, {"wrong": script})
    assert message in wayfix("check", tmp_path, code=2).stderr
