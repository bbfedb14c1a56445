"""What a live run leaves behind: its recording, its events and its incidents, and what can be made of them."""

import itertools
import shutil
import time

import numpy as np

from support.command import wayfix
from support.console import Run
from support.robot import wait_for
from wayfix.io.recordings.formats import open_recording
from wayfix.io.results.events import read_events
from wayfix.io.results.poses import read_poses
from wayfix.site.layers import Site


def changes(folder, kind):
    return [event.what for event in read_events(folder / "events.csv") if event.kind == kind]


def compare(live_folder, replay_folder):
    """Return the distance between two runs' poses at each stamp that they share, and whether the statuses agree."""
    live = read_poses(live_folder / "poses.csv")
    replayed = read_poses(replay_folder / "poses.csv")
    _, ours, theirs = np.intersect1d(live["t"], replayed["t"], return_indices=True)
    assert len(ours) > 0.6 * len(live)
    gaps = np.hypot(live["x"][ours] - replayed["x"][theirs], live["y"][ours] - replayed["y"][theirs])
    return gaps, live["status"][ours] == replayed["status"][theirs]


def test_a_run_with_two_resets_replays_as_it_went_and_is_reported(tmp_path):
    with Run(tmp_path, "--record") as robot:
        robot.edit("port: ", "ring_minutes: 0.2\n      port: ")
        robot.start()
        robot.wait_for_status("tracking")
        for wrong in "8,5.5,3", "3,1.3,1.5":
            time.sleep(4)
            found = len(robot.events("relocalized"))
            wayfix("pose", wrong, cwd=tmp_path)
            wait_for(lambda found=found: len(robot.events("relocalized")) > found)
        wait_for(lambda: len(robot.events("incident")) >= 2)
        asked = tmp_path / wait_for(lambda: robot.ask("POST", "/api/incident")[1].get("folder"))
        wait_for(asked.exists)
        robot.stop()

    (live,) = tmp_path.glob("results/*")
    (recording,) = tmp_path.glob("recordings/*.mcap")
    wayfix("replay", recording, "--map", "site", "--out", "replay", cwd=tmp_path)
    gaps, agrees = compare(live, tmp_path / "replay")
    assert changes(tmp_path / "replay", "reset") == changes(live, "reset")
    live_statuses = changes(live, "status")
    since_start = live_statuses[live_statuses.index("tracking") :]  # The first scan may beat the first row, or not.
    assert changes(tmp_path / "replay", "status")[-len(since_start) :] == since_start
    assert agrees.mean() > 0.95
    assert np.percentile(gaps, 95) < 0.05

    wayfix("replay", recording, "--map", "site", "--without", "reset", "--out", "untold", cwd=tmp_path)
    assert not changes(tmp_path / "untold", "reset")

    # The ring no longer reaches back to the start, and an incident still replays from where the robot was.
    assert not (asked / ".live.json").exists()
    assert 10 < np.ptp(read_poses(asked / "poses.csv")["t"]) < 16
    wayfix("replay", asked, "--map", "site", "--out", "incident", cwd=tmp_path)
    assert np.median(compare(asked, tmp_path / "incident")[0]) < 0.05

    wayfix("report", "results", "incidents", "replay", cwd=tmp_path)
    page = (tmp_path / "report.html").read_text()
    lost_at = next(event.t for event in read_events(live / "events.csv") if event.kind == "relocalized")
    assert time.strftime("%Y-%m-%d %H:%M:%S relocalized", time.localtime(lost_at)) in page
    assert "<image" in page


def test_a_crash_in_mid_drive_loses_nothing_and_a_token_guards_the_network(tmp_path):
    with Run(tmp_path) as robot:
        shutil.rmtree(tmp_path / "site")
        robot.edit("map: site", "# map: site", "# speed: 1.0", "speed: 3.0", "start: ", "# start: ")
        robot.start()
        wait_for(lambda: len(robot.get("/api/map")["trail"]) > 18)
        assert robot.ask("POST", "/api/pose", {"search": True})[0] == 409
        robot.kill()

        robot.edit("port: ", "token: sixteen-letters-long\n      port: ")
        robot.start()
        assert robot.ask("GET", "/api/pose")[0] == robot.ask("GET", "/?token=wrong")[0] == 401
        assert robot.ask("GET", "/?token=sixteen-letters-long")[0] == 200
        assert "initializing" in wayfix("pose", cwd=tmp_path).stdout
        assert f"{robot.url}/?token=sixteen-letters-long" in robot.log()
        robot.headers = {"Authorization": "Bearer sixteen-letters-long"}
        wait_for(lambda: len(robot.get("/api/map")["trail"]) > 25 and "hidden" not in robot.get("/api/state")["note"])
        robot.post("/api/save")
        robot.wait_for_status("tracking")
        robot.stop()

    first, second, *_ = sorted(tmp_path.glob("recordings/mapping-*.mcap"))
    stamps = np.loadtxt(tmp_path / "site" / "trajectory.tum")[:, 0]
    for drive in first, second:
        _, message = next(itertools.islice(open_recording(drive).messages(), 100, None))
        assert np.abs(stamps - message.stamp / 1e9).min() < 0.2

    wayfix("map", "site", first, second, "--robot", "robot.yaml", "--out", "by-hand", cwd=tmp_path)
    assert np.array_equal(Site(tmp_path / "site").grid.cells, Site(tmp_path / "by-hand").grid.cells)
