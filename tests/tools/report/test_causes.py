import json

import numpy as np

from support import SAMPLES
from support.command import rows, wayfix
from wayfix import Estimate, Status
from wayfix.core import se2
from wayfix.core.causes import REMEDIES, Cause
from wayfix.io.results.poses import PoseWriter, read_poses
from wayfix.io.ros.diagnostics import ERROR, diagnose, report
from wayfix.tools.report.causes import cause_section, cause_shares, closing_lines


def estimate(stamp, status, cause=""):
    return Estimate(stamp, se2.pose(), np.eye(3), 0.0, status, "mine", cause=cause)


def test_the_share_is_of_the_time_and_not_of_the_rows():
    shares = cause_shares(read_poses(SAMPLES / "v2" / "result" / "poses.csv"))
    assert shares == {Cause.UNCONFIRMED: {"share": 0.25, "remedy": REMEDIES[Cause.UNCONFIRMED]}}


def test_a_localizer_may_name_its_own_cause_or_none(tmp_path):
    writer = PoseWriter(tmp_path)
    writer.add(estimate(0, Status.DEGRADED, "<b>fog, thick"))
    writer.add(estimate(1, Status.LOST))
    writer.add(estimate(2, Status.TRACKING, "stale"))
    writer.close()
    poses = read_poses(tmp_path / "poses.csv")
    assert list(poses["cause"]) == ["<b>fog, thick", Cause.CONTRADICTED, ""]
    assert "&lt;b&gt;fog" in cause_section(cause_shares(poses))


def test_a_run_that_was_mostly_tracking_ends_without_causes():
    assert not closing_lines({"status": {"tracking": 0.95}, "causes": {"fog": {"share": 0.05, "remedy": ""}}})


def test_a_replay_says_why_it_was_not_tracking(tmp_path):
    (tmp_path / "odometry.csv").write_text("t,x,y,yaw\n" + "".join(f"{k / 10},{k / 10},0,0\n" for k in range(200)))
    out = tmp_path / "out"
    printed = wayfix("replay", tmp_path, "--out", out).stdout
    cause = rows(out)[-1]["cause"]
    assert json.loads((out / "summary.json").read_text())["causes"][cause]["share"] > 0.5
    assert f"{cause}. {REMEDIES[cause]}" in printed
    assert REMEDIES[cause].replace("'", "&#x27;") in (out / "report.html").read_text()


def test_ros_is_told_the_cause_and_the_remedy():
    lost = estimate(0, Status.LOST, Cause.AMBIGUOUS)
    (status,) = report(0, "/wayfix", diagnose(lost, []), lost)["status"]
    assert (status["level"], status["message"]) == (ERROR, f"Lost: places look alike. {REMEDIES[Cause.AMBIGUOUS]}")
    assert {"key": "cause", "value": "places look alike"} in status["values"]
