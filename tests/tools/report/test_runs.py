"""`wayfix report`."""

import shutil

import numpy as np
import pytest

from support import SAMPLES
from support.command import wayfix
from support.worlds import ROOM
from wayfix import Estimate, Status
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.io.results.events import EventWriter
from wayfix.io.results.poses import PoseWriter
from wayfix.tools.report.runs import read_runs
from wayfix.tools.report.weak_places import place_for_a_tag, weak_places

NOON = 1_800_014_400  # 2027-01-15 12:00 UTC


def write_run(folder, first, weak, status=Status.DEGRADED, cause="view is blocked"):
    """The robot goes 20 m along x at 0.5 m/s. While it is lost, its pose is 50 m off."""
    poses = PoseWriter(folder)
    events = EventWriter(folder)
    for tenth in range(400):
        x = tenth / 20
        is_weak = weak[0] <= x < weak[1] or x < 1
        y = 51 if is_weak and status is Status.LOST else 1
        stamp = first * SECOND + tenth * SECOND // 10
        pose = Estimate(stamp, se2.pose(x, y), np.eye(3) / 1e4, 1, status if is_weak else Status.TRACKING, cause=cause)
        poses.add(pose)
        events.add_estimate(pose)
    poses.close()
    events.close()


def test_the_place_that_fails_in_most_runs_comes_first_and_a_loss_counts_where_it_began(tmp_path):
    write_run(tmp_path / "a", NOON, (6, 7))
    write_run(tmp_path / "b", NOON + 600, (6, 8))
    write_run(tmp_path / "c", NOON + 1200, (13, 19), Status.LOST, "map contradicts the pose")
    places = weak_places([run.poses for run in read_runs([tmp_path])])
    assert [(each.x, each.y, each.weak_runs, each.runs, each.main_cause) for each in places] == [
        (7, 1, 2, 3, "view is blocked"),
        (13, 1, 1, 3, "map contradicts the pose"),
    ]
    assert [each.weak_seconds for each in places] == pytest.approx([6, 12])


def test_a_tag_is_suggested_on_the_wall_ahead_and_faces_into_the_room():
    grid = ROOM.grid(0.05, (1, 1))
    x, y, facing = place_for_a_tag(se2.pose(4, 1, -np.pi / 2), grid)
    assert (x, y) == pytest.approx((4, 0), abs=0.25)
    assert facing == pytest.approx(np.pi / 2, abs=0.1)
    assert place_for_a_tag(se2.pose(100, 100), grid) is None


def test_a_run_that_is_cut_off_is_reported_by_the_clock_and_its_words_stay_text(tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Etc/GMT-2")
    write_run(tmp_path / "<i>", NOON, (6, 8), Status.LOST, "<script>")
    for table in "poses.csv", "events.csv":
        with (tmp_path / "<i>" / table).open("a") as file:
            file.write("18000144")
    assert "times lost" in wayfix("report", tmp_path / "<i>").stdout
    page = (tmp_path / "<i>" / "report.html").read_text()
    assert "2027-01-15 14:00:12 status: lost (&lt;script&gt;)" in page
    assert ">14:00:20<" in page
    assert page.count('class="weak"') == 1
    assert f"{tmp_path}/<i>" not in page


def test_a_replays_own_report_is_not_overwritten_and_old_results_open(room_result, tmp_path):
    shutil.copytree(room_result, tmp_path / "replay")
    own = (tmp_path / "replay" / "report.html").read_text()
    for _ in range(2):
        assert "report-2.html" in wayfix("report", tmp_path / "replay").stdout
    assert (tmp_path / "replay" / "report.html").read_text() == own
    assert "<image" in (tmp_path / "replay" / "report-2.html").read_text()
    wayfix("report", SAMPLES / "v1" / "result", SAMPLES / "v3" / "result", "--out", tmp_path / "old.html")


def test_what_is_no_result_is_named(tmp_path):
    assert "it has no poses.csv" in wayfix("report", tmp_path, code=2).stderr
    assert "no such result" in wayfix("report", tmp_path / "gone", code=2).stderr
