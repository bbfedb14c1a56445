"""Laser odometry in the graph, through the real command and real Dora."""

import csv
import json
import math

import numpy as np
import pytest

from support import real_data
from support.command import rows, wayfix
from support.worlds import ROOM, box, flaser, line, look
from wayfix.core.files.tum import write_tum
from wayfix.graph.dataflow import Dataflow
from wayfix.simulation.floor import Floor
from wayfix.site.ros_map import write_ros_map
from wayfix.tools.report.metrics import evaluate


def write_drive(folder, floor, truths, reach=30.0):
    """A log with exact odometry, and its truth."""
    rng = np.random.default_rng(0)
    with (folder / "log.clf").open("w") as log:
        for i, truth in enumerate(truths):
            ranges = np.hypot(*look(floor, truth, sweep=np.pi / 2, reach=math.inf, rng=rng).ends.T)
            log.write(flaser(100 + i / 10, np.where(ranges < reach, ranges, 81.9), tuple(truth)))
    write_tum(folder / "truth.tum", [(10**11 + i * 10**8, truth) for i, truth in enumerate(truths)])
    return folder / "log.clf"


def nodes_of(out):
    return {node.id: node.to_data() for node in Dataflow(out / "dataflow.yml").nodes}


def test_with_no_map_it_is_nearer_than_the_wheels_and_knows_it(room, tmp_path):
    figures = {}
    for name, more in {"laser": [], "wheels": ["--without", "laser_odometry"]}.items():
        wayfix("replay", room.log, "--start", "4,1,0", "--out", tmp_path / name, *more)
        assert json.loads((tmp_path / name / "summary.json").read_text())["odometry"] == {name: 1.0}
        figures[name] = evaluate(tmp_path / name, room.truth)
    assert figures["laser"]["max"] < 0.05 < 0.2 < figures["wheels"]["max"]
    assert figures["laser"]["sigma"] < figures["wheels"]["sigma"]
    assert figures["laser"]["outside_99"] == 0
    assert float(rows(tmp_path / "laser")[-1]["cov_yaw"]) > float(rows(tmp_path / "laser")[0]["cov_yaw"])


def test_without_it_dlm_runs_its_own(room, tmp_path):
    wayfix(*room.replay, "--out", tmp_path, "--without", "laser_odometry")
    assert nodes_of(tmp_path)["dlm"]["inputs"]["beams"] == "laser/beams"
    assert evaluate(tmp_path, room.truth)["p95"] < 0.05


@pytest.mark.parametrize("localizer", ["dlm", "mcl"])
def test_with_no_wheels(room, tmp_path, localizer):
    wayfix(*room.replay, "--out", tmp_path, "--without", "wheels", "--swap", f"dlm={localizer}")
    assert "odometry" not in nodes_of(tmp_path)["laser_odometry"]["inputs"]
    assert evaluate(tmp_path, room.truth)["p95"] < 0.06
    assert (tmp_path / "changes.csv").exists() == (localizer == "dlm")


@pytest.mark.parametrize("form", ["no-odometry", "twist-only"])
def test_real_bags_with_no_pose_from_the_wheels(tmp_path, form):
    site, bags = real_data("laser/fr079"), real_data("bags/forms")
    start = ",".join((site / "start.txt").read_text().split())
    wayfix("replay", bags / form, "--map", site / "map.yaml", f"--start={start}", "--out", tmp_path)
    figures = evaluate(tmp_path, bags / "reference.tum")
    assert figures["median"] <= 0.04
    assert figures["lost"] <= 0.01


def test_it_hears_what_dlm_is_told_of_the_wheels_unless_it_is_told_itself(room, tmp_path):
    flags = "laser_odometry.turn_noise=0.1", "dlm.turn_noise=0.2", "dlm.drive=omnidirectional", "dlm.particles=100"
    wayfix(*room.replay, "--out", tmp_path, *(f"--set={flag}" for flag in flags))
    env = nodes_of(tmp_path)["laser_odometry"]["env"]
    assert (env["drive"], env["turn_noise"].strip('"'), "particles" in env) == ("omnidirectional", "0.1", False)


def test_exact_odometry_is_believed_along_a_bare_corridor(tmp_path):
    corridor = Floor([box(-10, 0, 30, 2)])
    write_ros_map(tmp_path / "map.yaml", corridor.grid(0.05, (1, 1)))
    log = write_drive(tmp_path, corridor, line((0, 1, 0), (0.05, 0, 0), 400), reach=8.0)
    wayfix("replay", log, "--map", tmp_path / "map.yaml", "--start", "0,1,0", "--out", tmp_path / "out")
    assert evaluate(tmp_path / "out", tmp_path / "truth.tum")["max"] < 0.1


def test_the_report_shows_what_is_new_and_what_is_gone(tmp_path):
    kept = [box(0, 0, 10, 6), box(2, 4.5, 3.5, 6), box(7, 0, 8, 1), box(9.3, 3, 10, 5)]
    write_ros_map(tmp_path / "map.yaml", ROOM.grid(0.05, (1, 1)))
    log = write_drive(tmp_path, Floor([*kept, box(1, 1.5, 1.5, 2.5)]), line((4, 1, 0), (0.04, 0, 0.035), 280))
    wayfix("replay", log, "--map", tmp_path / "map.yaml", "--start", "4,1,0", "--out", tmp_path / "out")
    cells = list(csv.DictReader((tmp_path / "out" / "changes.csv").read_text().splitlines()))
    for kind, centre in {"new": (1.25, 2), "gone": (5.75, 4.25)}.items():
        gaps = [math.dist((float(cell["x"]), float(cell["y"])), centre) for cell in cells if cell["kind"] == kind]
        assert len(gaps) >= 2
        assert max(gaps) < 0.9
        assert f'<path id="{kind}"' in (tmp_path / "out" / "report.html").read_text()
