import os
import re
import subprocess

import numpy as np
import pytest

from wayfix import Estimate, Status
from wayfix.core.errors import InputError
from wayfix.core.files.tum import read_tum
from wayfix.graph.dataflow import find_command
from wayfix.io.results.poses import PoseWriter
from wayfix.tools.report.metrics import evaluate


def test_evo_reads_the_trajectory_and_agrees(room, room_result, tmp_path):
    command = [find_command("evo_ape"), "tum", room.truth, room_result / "trajectory.tum"]
    said = subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | {"HOME": str(tmp_path)})
    ours = evaluate(room_result, room.truth)
    for key in ("median", "mean", "rmse", "max"):
        assert float(re.search(rf"{key}\s+([\d.]+)", said.stdout)[1]) == pytest.approx(ours[key], abs=2e-6)


def test_a_reference_pose_without_an_estimate_counts_as_lost(tmp_path):
    (tmp_path / "ours").write_text("1 0 0.3 0 0 0 0 1\n2 9 0 0 0 0 0 1\n")
    (tmp_path / "truth").write_text("".join(f"{t} 0 0 0 0 0 0 1\n" for t in (1.05, 2, 3, 4)))
    figures = evaluate(tmp_path / "ours", tmp_path / "truth")
    assert (figures["paired"], figures["lost"], figures["mean"]) == (2, 0.75, pytest.approx(4.65))


def test_the_status_is_scored_both_ways(tmp_path):
    said = [(0.05, "tracking"), (0.05, "degraded"), (0.05, "lost"), (0.3, "degraded"), (0.6, "tracking")]
    writer = PoseWriter(tmp_path)
    for second, (error, status) in enumerate(said):
        writer.add(Estimate(second * 10**9, np.array([error, 0, 0]), np.eye(3), 0.5, Status(status)))
    writer.close()
    (tmp_path / "truth").write_text("".join(f"{second} 0 0 0 0 0 0 1\n" for second in range(5)))
    figures = evaluate(tmp_path, tmp_path / "truth")
    assert (figures["wrong_but_sure"], figures["right_but_unsure"], figures["false_alarm"]) == (0.2, 0.4, 0.2)


@pytest.mark.parametrize(
    "text",
    ["# t x y\n1.5 2 3 0 0 0 0 1\n", "t,x,y\n\n1.5,2,3,0,0,0,0,1", "1,5;2;3;0;0;0;0;1", "1.5, 2, 3, 0, 0, 0, 0, 1"],
)
def test_tum_files_as_people_save_them(tmp_path, text):
    (tmp_path / "t").write_text(text, encoding="utf-16")
    assert read_tum(tmp_path / "t").tolist() == [[1.5, 2, 3, 0]]


def test_a_bad_line_is_named(tmp_path):
    (tmp_path / "t").write_text("1 0 0 0 0 0 0 1\n2 0 0\n")
    with pytest.raises(InputError, match="line 2"):
        read_tum(tmp_path / "t")
