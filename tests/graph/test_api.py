import dataclasses
import subprocess
import sys

import numpy as np
import pytest

import wayfix
from support import ROOT, real_data, slow
from wayfix import InputError, Odometry, Reset, Scan
from wayfix.core import messages
from wayfix.core.files.tum import read_tum
from wayfix.io.recordings.formats import open_recording
from wayfix.tools.dataflow.scaffold import make_folder

SCAN = Scan(0, np.ones(10), 0.0, 0.1, 0.0, 30.0)


def pushed(room, pipeline, count=600):
    recorded = list(open_recording(room.log).messages())[:count]
    return [pipeline.push(stream, message) for stream, message in recorded]


def test_pushed_messages_give_a_pose_each(room):
    estimates = pushed(room, wayfix.Pipeline(map=room.map, sensors=["lidar", "wheels"], start=(4, 1, 0)))
    assert estimates[-1].status == "tracking"
    assert np.abs(np.array([each.pose[:2] for each in estimates[1::2]]) - read_tum(room.truth)[:, 1:3]).max() < 0.08


def test_there_is_no_pose_until_the_robot_is_found_or_told(room):
    pipeline = wayfix.Pipeline(map=room.map)
    assert pipeline.push("wheels", Odometry(1, (0, 0, 0))) is None
    told = pipeline.push("reset", Reset(2, (4, 1, 0), 0.01 * np.eye(3)))
    assert told.pose == pytest.approx([4, 1, 0])
    assert pipeline.push("wheels", Odometry(10**8, [0.05, 0, 0])).pose == pytest.approx([4.05, 1, 0], abs=1e-3)


def test_with_no_map_it_gives_odometry_and_a_result_may_be_changed():
    with wayfix.Pipeline(sensors="wheels", start=(1, 2, 0)) as pipeline:
        pipeline.push("wheels", Odometry(0, (5, 5, 0))).pose[:] = 99
        assert pipeline.push("wheels", Odometry(10**8, (5.1, 5, 0))).pose == pytest.approx([1.1, 2, 0])
    with pytest.raises(InputError, match="closed"):
        pipeline.push("wheels", Odometry(2 * 10**8, (5.2, 5, 0)))


def test_settings_and_the_users_dataflow_reach_the_operators(room, tmp_path):
    make_folder(tmp_path, ["lidar", "wheels"])
    path = tmp_path / "dataflow.yml"
    path.write_text(path.read_text().replace("operators/dlm.py", "operators/mcl.py"))
    pipeline = wayfix.Pipeline(room.map, start=(4, 1, 0), dataflow=path, settings={"laser.max_range": 7.5})
    assert pipeline.operators["laser"].settings.max_range == 7.5
    assert pipeline.operators["laser"].robot.mount("lidar").x == 0.12
    assert type(pipeline.operators["dlm"].method).__name__ == "Mcl"
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("stream", "message", "words"),
    [
        ("wheel", Odometry(0, (0, 0, 0)), "no such stream. Did you mean 'wheels'"),
        ("gnss", SCAN, "Add it to `sensors`"),
        ("wheels", SCAN, "takes Odometry, not Scan. Push it to 'lidar'"),
        ("wheels", (0, 0, 0), "Give a wayfix.Odometry"),
        ("wheels", Odometry(0.5, (0, 0, 0)), "integer nanoseconds"),
        ("wheels", Odometry(0, (0, 0)), "wrong type or shape"),
        ("lidar", dataclasses.replace(SCAN, angle_min=None), "wrong type or shape"),
    ],
)
def test_a_wrong_message_is_refused_and_the_pipeline_goes_on(stream, message, words):
    pipeline = wayfix.Pipeline(start=(0, 0, 0))
    with pytest.raises(InputError, match=words):
        pipeline.push(stream, message)
    assert pipeline.push("wheels", Odometry(0, (0, 0, 0))).status == "degraded"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"map": "nowhere"}, "nowhere: no such map"),
        ({"map": 3}, "map: it is a int, not a path"),
        ({"robot": "nowhere.yaml"}, "nowhere.yaml: no such file"),
        ({"dataflow": "nowhere.yml"}, "nowhere.yml: no such file"),
        ({"sensors": ["lydar"]}, "Did you mean 'lidar'"),
        ({"sensors": ["gnss"]}, "Give `map` a site folder with geo.yaml"),
        ({"start": (1, 2)}, r"Give \(x, y, yaw\)"),
        ({"start": (1, 2, 90)}, "`start`: .*radians"),
        ({"start": (1, 2, float("nan"))}, "finite"),
        ({"seed": -1}, "`seed`"),
        ({"settings": {"particles": 5}}, "Write ID.KEY"),
        ({"settings": {"dml.particles": 5}}, r"settings\['dml.particles'\]: the dataflow has no node"),
        ({"settings": {"laser.max_rang": 5}}, r"settings\['laser.max_rang'\].*Did you mean 'max_range'"),
    ],
)
def test_a_wrong_argument_is_named_as_python_has_it(arguments, words):
    with pytest.raises(InputError, match=words) as raised:
        wayfix.Pipeline(**arguments)
    assert "--" not in str(raised.value)


def test_a_wrong_recording_is_refused_before_the_first_pose_is_asked_for(tmp_path):
    with pytest.raises(InputError, match="no such recording"):
        wayfix.localize(tmp_path / "drive.bag")


def test_a_node_that_needs_dora_is_refused(room, tmp_path):
    make_folder(tmp_path, ["lidar", "wheels"])
    (tmp_path / "theirs.py").write_text("import dora")
    path = tmp_path / "dataflow.yml"
    theirs = "nodes:\n  - {id: theirs, path: theirs.py, inputs: {in: laser/beams}, outputs: [beams]}\n"
    path.write_text(path.read_text().replace("beams: laser/beams", "beams: theirs/beams").replace("nodes:\n", theirs))
    with pytest.raises(InputError, match=r"theirs\.path: only wayfix's operators.*`wayfix replay`"):
        wayfix.localize(room.log, room.map, dataflow=path)


def test_localizing_loads_no_dora_and_leaves_the_process_as_it_was(room):
    slow()
    code = f"""
import logging, os, sys, wayfix
state = lambda: (dict(os.environ), os.getcwd(), list(sys.path), logging.getLogger("wayfix").handlers[:])
before = state()
assert len(list(wayfix.localize({str(room.log)!r}, {str(room.map)!r}, (4, 1, 0)))) == 300
os.environ.pop("LD_LIBRARY_PATH", None), before[0].pop("LD_LIBRARY_PATH", None)  # which OpenCV sets
assert state() == before and not {{"dora", "pyarrow"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_message_in_the_manual_can_be_imported():
    kinds = [kind for kind in vars(messages).values() if isinstance(kind, type) and issubclass(kind, messages.Message)]
    manual = (ROOT / "docs" / "operators.md").read_text()
    assert sum(f"| {kind.__name__} |" in manual for kind in kinds) > 20
    assert all(getattr(wayfix, kind.__name__) is kind and kind.__name__ in wayfix.__all__ for kind in kinds)


def test_a_bags_own_map_is_used():
    start = real_data("laser/fr079/start.txt").read_text()
    estimates = list(wayfix.localize(real_data("bags/forms/map-inside"), start=start))
    assert (estimates[-1].source, estimates[-1].status) == ("dlm", "tracking")


def test_a_damaged_line_is_named_when_it_is_reached(room, tmp_path):
    lines = room.log.read_text().splitlines(keepends=True)
    (tmp_path / "log.clf").write_text("".join([*lines[:200], lines[200].replace(".", "x", 1), *lines[201:]]))
    with pytest.raises(InputError, match="line 201: bad FLASER line"):
        list(wayfix.localize(tmp_path / "log.clf"))
