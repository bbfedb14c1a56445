"""Through the real command and real Dora."""

import json
import re
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

from support import ROOT, real_data, slow
from support.command import WAYFIX, processes_in, rows, wayfix
from support.robot import edit, wait_for
from support.worlds import ROOM
from wayfix import localize
from wayfix.core.errors import NodeFailedError
from wayfix.core.files.documents import dump_document
from wayfix.core.files.tum import read_tum
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.options import Options
from wayfix.io.results.poses import PoseWriter
from wayfix.site.grid import Grid
from wayfix.site.ros_map import write_ros_map
from wayfix.tools.replay.engine import run_dora
from wayfix.tools.replay.run import replay
from wayfix.tools.report.metrics import evaluate

FAULTY_LASER = f"""
import os, random, runpy, time, wayfix

class Operator(runpy.run_path({str(ROOT / "operators" / "laser.py")!r})["Operator"], wayfix.Operator):
    def on_scan(self, scan):
        FAULT
        super().on_scan(scan)

if __name__ == "__main__":
    Operator.run()
"""


def faulty_laser(folder, fault):
    (folder / "faulty.py").write_text(FAULTY_LASER.replace("FAULT", fault))
    return ["--swap", f"laser={folder / 'faulty.py'}"]


def trajectory(folder):
    return (folder / "trajectory.tum").read_bytes()


def test_a_replay_gives_a_row_for_each_stamp_and_drops_nothing(room_result):
    summary = json.loads((room_result / "summary.json").read_text())
    assert len(rows(room_result)) == summary["poses"] == 300
    assert summary["error"]["p95"] < 0.05
    assert summary["nodes"]["laser"]["handled"] == 600
    assert sorted(path.name for path in room_result.iterdir()) == summary["files"]
    assert not processes_in(room_result)


def test_the_result_does_not_depend_on_speed(room, room_result, tmp_path):
    done = wayfix(*room.replay, "--out", tmp_path, "--speed", 15)
    (line,) = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert line.startswith("Using wheels, lidar with laser, laser_odometry, dlm, arbiter. Not used: ")
    assert "Left out gps: it gets no gnss." in (tmp_path / "report.html").read_text()
    assert trajectory(tmp_path) == trajectory(room_result)


def test_the_result_does_not_depend_on_a_slow_operator(room, room_result, tmp_path):
    wayfix(*room.replay, "--out", tmp_path / "out", *faulty_laser(tmp_path, "time.sleep(random.random() / 100)"))
    assert trajectory(tmp_path / "out") == trajectory(room_result)


def test_the_result_is_the_same_with_a_process_for_each_operator(room, room_result, tmp_path, monkeypatch):
    monkeypatch.setattr("wayfix.tools.replay.plan.pack_for_replay", lambda dataflow: None)
    replay(room.log, {}, tmp_path, Options(map=room.map, start="4,1,0"), lambda share: None)
    assert "group.py" not in (tmp_path / "dataflow.yml").read_text()
    assert "group.py" in (room_result / "dataflow.yml").read_text()
    for name in ("poses.csv", "events.csv", "changes.csv"):
        assert (tmp_path / name).read_bytes() == (room_result / name).read_bytes()


def test_the_result_is_the_same_from_a_packed_dataflow(room, room_result, tmp_path):
    wayfix("init", tmp_path)
    wayfix("pack", tmp_path, "--out", tmp_path / "packed.yml")
    wayfix(*room.replay, "--out", tmp_path / "out", "--dataflow", tmp_path / "packed.yml")
    assert (tmp_path / "out" / "poses.csv").read_bytes() == (room_result / "poses.csv").read_bytes()


def test_the_result_is_the_same_in_the_users_own_process(room, room_result, tmp_path):
    writer = PoseWriter(tmp_path)
    estimates = list(localize(room.log, map=room.map, start=(4, 1, 0)))
    for estimate in estimates:
        writer.add(estimate)
    writer.close()
    assert len(estimates) == 300
    assert (tmp_path / "poses.csv").read_bytes() == (room_result / "poses.csv").read_bytes()


FLOORS = """
import wayfix

class Operator(wayfix.Operator):
    inputs = {"pose": wayfix.Estimate}
    outputs = {"map": wayfix.NewMap}

    def on_pose(self, pose):
        if pose.stamp > 110e9:
            self.send("map", wayfix.NewMap(pose.stamp, MAP, "upstairs"))

if __name__ == "__main__":
    Operator.run()
"""
FLOORS_NODE = "  - {id: floors, path: floors.py, inputs: {pose: arbiter/pose}, outputs: [map]}\n"


def test_a_loop_from_the_pose_to_the_map_is_checked_and_replayed_repeatably(room, tmp_path):
    wayfix("init", tmp_path)
    grid = ROOM.grid(0.05, (1, 1))
    write_ros_map(tmp_path / "upstairs.yaml", Grid(grid.cells, grid.resolution, grid.origin + np.array([0.15, 0, 0])))
    (tmp_path / "floors.py").write_text(FLOORS.replace("MAP", repr(str(tmp_path / "upstairs.yaml"))))
    path = tmp_path / "dataflow.yml"
    edit(path, "nodes:\n", f"nodes:\n{FLOORS_NODE}", "      hint:", "      map: floors/map\n      hint:")
    wayfix("check", path)
    wayfix(*room.replay, "--out", tmp_path / "out", "--dataflow", path)
    replayed = [float(row["x"]) for row in rows(tmp_path / "out")]
    in_process = [estimate.pose[0] for estimate in localize(room.log, room.map, (4, 1, 0), dataflow=path)]
    assert replayed == pytest.approx(in_process, abs=1e-6)
    off = np.abs(replayed - read_tum(room.truth)[:, 1])
    assert off[:160].max() < 0.06  # the new map comes 64 steps after the hundredth
    assert off[-30:] == pytest.approx(0.15, abs=0.06)


def test_a_cut_log_gives_the_same_poses_up_to_the_cut(room, room_result, tmp_path):
    (tmp_path / "cut.clf").write_bytes(room.log.read_bytes()[:400_000])
    done = wayfix("replay", tmp_path / "cut.clf", *room.replay[2:], "--out", tmp_path / "out")
    assert done.stderr.count("cut off") == 1
    assert len(rows(tmp_path / "out")) > 150
    assert trajectory(room_result).startswith(trajectory(tmp_path / "out"))


def test_swapping_by_flag_or_by_one_line_is_the_same_and_operators_load_in_either_form(room, tmp_path):
    wayfix(*room.replay, "--out", tmp_path / "flag", "--swap", "dlm=mcl")
    wayfix("init", tmp_path / "robot")
    edit(path := tmp_path / "robot" / "dataflow.yml", "path: operators/dlm.py", "path: operators/mcl.py")
    dataflow = Dataflow(path)
    laser = dataflow.node("laser", "")
    laser.in_runtime = True
    path.write_text(dump_document(dataflow.to_data()))
    wayfix(*room.replay, "--out", tmp_path / "line", "--dataflow", path)
    assert "python: " in (tmp_path / "line" / "dataflow.yml").read_text()
    assert {row["source"] for row in rows(tmp_path / "flag")} == {"mcl"}
    assert trajectory(tmp_path / "flag") == trajectory(tmp_path / "line")
    assert evaluate(tmp_path / "flag", room.truth)["p95"] < 0.06


def test_with_no_map_it_gives_odometry_from_the_origin(room, tmp_path):
    done = wayfix("replay", room.log, "--out", tmp_path, "--without", "laser_odometry", "--verbose")
    assert "Leaving out dlm: there is no map" in done.stderr
    assert [(row["x"], row["source"]) for row in rows(tmp_path)[:2]] == [
        ("0.000000", "odometry"),
        ("0.041000", "odometry"),
    ]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise ValueError('out of cheese')", "Node laser failed.*out of cheese"),
        ("os.kill(os.getpid(), 9)", "(?s)odometry.*SIGKILL"),
    ],
)
def test_a_dying_node_fails_the_replay_and_spares_the_earlier_result(room, room_result, tmp_path, fault, message):
    out = shutil.copytree(room_result, tmp_path / "out")
    swap = faulty_laser(tmp_path, f"if scan.stamp > 110e9: {fault}")
    done = wayfix(*room.replay, "--out", out, *swap, code=1)
    assert re.search(message, done.stderr)
    assert trajectory(out) == trajectory(room_result)
    assert not processes_in(tmp_path)


def test_a_hung_node_ends_the_replay(tmp_path):
    slow()
    (tmp_path / "hung.py").write_text("import time\ntime.sleep(100)\n")
    (tmp_path / "dataflow.yml").write_text("nodes: [{id: hung, path: hung.py}]")
    with pytest.raises(NodeFailedError, match="hangs"):
        run_dora(tmp_path / "dataflow.yml", print, stall=1.0)
    assert not processes_in(tmp_path)


def test_ctrl_c_leaves_the_results_so_far_and_no_process(room, room_result, tmp_path):
    with subprocess.Popen([*WAYFIX, *map(str, room.replay), "--out", tmp_path, "--speed", "1"]) as process:
        while process.poll() is None and sum(path.stat().st_size for path in tmp_path.glob(".*/*.tum")) < 500:
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert 5 < len(rows(tmp_path)) < 300
    assert trajectory(room_result).startswith(trajectory(tmp_path))
    assert (tmp_path / "report.html").exists()
    assert not processes_in(tmp_path)


def test_no_process_outlives_a_replay_that_is_killed(room, tmp_path):
    slow()
    with subprocess.Popen([*WAYFIX, *map(str, room.replay), "--out", tmp_path, "--speed", "0.1"]) as process:
        wait_for(lambda: any(path.stat().st_size for path in tmp_path.glob(".*/*.tum")), 120)
        assert processes_in(tmp_path)
        process.kill()
    wait_for(lambda: not processes_in(tmp_path), 20)


def test_a_real_bags_poses_can_be_had_in_order_with_none_lost(tmp_path):
    bag = real_data("bags/olin/macfirst_floor_take_2")
    for name, flags in ("as they came", []), ("sorted", ["--in-order"]):
        wayfix("replay", bag, "--to", "10", "--out", tmp_path / name, *flags)
    mixed, ordered = (trajectory(tmp_path / name).splitlines() for name in ("as they came", "sorted"))
    assert mixed != ordered
    assert sorted(mixed, key=lambda line: float(line.split()[0])) == ordered
    assert [float(row["t"]) for row in rows(tmp_path / "sorted")] == [float(line.split()[0]) for line in ordered]


def test_the_demo(tmp_path):
    wayfix("demo", "--people", 8, cwd=tmp_path)
    out = tmp_path / "results" / "demo"
    assert json.loads(wayfix("eval", out, out / "reference.tum", "--json").stdout)["mean"] < 0.05
