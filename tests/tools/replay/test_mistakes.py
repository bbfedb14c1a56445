"""Mistakes are found before any node starts."""

import sys

import pytest

from wayfix.core.errors import InputError
from wayfix.tools.cli import main
from wayfix.tools.dataflow.scaffold import make_folder
from wayfix.tools.replay import run


@pytest.fixture
def refusal(room, tmp_path, monkeypatch, capsys):
    def refuse(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(run, "run_dora", lambda *_: pytest.fail("Dora was started"))
        monkeypatch.setattr("wayfix.tools.cli.show_log", lambda: None)
        monkeypatch.setattr(sys, "argv", ["wayfix", *map(str, [*room.replay, "--out", "out", *arguments])])
        with pytest.raises(SystemExit) as ending:
            main()
        message = capsys.readouterr().err
        assert (ending.value.code, message.count("\n")) == (2, 1)
        return message

    return refuse


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--map nowhere.yaml", "nowhere.yaml: no such map"),
        ("--start 1,2", "--start: '1,2' is not valid: expected X,Y,YAW"),
        ("--start 1,2,nan", "finite"),
        ("--start 1,2,90", "radians"),
        ("--start -100,2,0", "outside the map"),
        ("--start=-100,2,0", "outside the map"),
        ("--set dlm.particle=5", "--set dlm.particle=5: unknown key. Did you mean 'particles'?"),
        ("--set dlm.particles=many", "--set dlm.particles=many: 'many' is not valid"),
        ("--set dml.particles=50", "no node 'dml'"),
        ("--set particles", "ID.KEY=VALUE"),
        ("--swap dlm=mlc", "no such operator"),
        ("--swap dlm=laser", "Rewire it|no such input|sends no"),
        ("--without nobody", "no node 'nobody'"),
        ("--without wheels --without lidar", "writes no pose"),
        ("--speed 0", "above 0"),
        ("--seed -1", "--seed"),
        ("--reference gone.tum", "gone.tum: no such file"),
        ("--robot gone.yaml", "gone.yaml: no such file"),
    ],
)
def test_flags(refusal, tmp_path, arguments, words):
    message = refusal(*arguments.split())
    assert any(choice in message for choice in words.split("|")), message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("penalty: 0.12", "penalty: 7", "arbiter.env.penalty: 7 is not valid"),
        ("drive: differential", "drvie: differential", "Did you mean 'drive'?"),
        ("operators/dlm.py #", "operators/gone.py #", "gone.py"),
        ("beams: laser/beams", "beams: lazer/beams", "Did you mean 'laser'?"),
        ("beams: laser/beams", "beams: arbiter/pose", "it takes Beams, and arbiter/pose is Estimate"),
        ("      beams: laser_odometry/beams\n", "", "beams is not wired"),
        ("  map: ", "  mpa: ", "Did you mean 'map'?"),
    ],
)
def test_dataflow_mistakes_name_their_line(refusal, tmp_path, old, new, words):
    make_folder(tmp_path / "robot", ["lidar", "wheels"])
    path = tmp_path / "robot" / "dataflow.yml"
    path.write_text(path.read_text().replace(old, new))
    message = refusal("--dataflow", path)
    assert words in message
    assert "dataflow.yml, line " in message


def test_a_robots_own_files_are_never_overwritten(refusal, tmp_path):
    make_folder(tmp_path / "out", ["wheels"])
    assert "would be overwritten" in refusal()
    with pytest.raises(InputError, match="exists already"):
        make_folder(tmp_path / "out", ["wheels"])
