import errno
import gc
import itertools
import shutil
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from support import ROOT, SAMPLES, slow
from support.command import rows, wayfix
from wayfix import Estimate, Odometry, Status, Vote
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.graph.scripts import node_class
from wayfix.io.results.events import read_events
from wayfix.io.results.votes import read_votes
from wayfix.runtime.dora.codec import pack
from wayfix.runtime.placement import Placement

CAP = 300_000  # bytes


def start(folder, script=ROOT / "nodes" / "results.py", **settings):
    kind = node_class(script)
    if "max_megabytes" in kind.settings_model().model_fields:
        settings = {"max_megabytes": CAP / 1e6} | settings
    return kind(Placement("results", {"folder": str(folder)} | settings, {port: f"a/{port}" for port in kind.inputs}))


def drive(node, first, last):
    """A pose each second; odometry and a vote every ten."""
    for begin in range(first, last, 10):
        stamps = [t * SECOND for t in range(begin, begin + 10)]
        ports = {
            "odometry": [Odometry(stamps[0], se2.pose())],
            "pose": [Estimate(stamp, se2.pose(1, 2), np.eye(3), 0.9, Status.TRACKING, "dlm") for stamp in stamps],
            "vote": [Vote(stamps[-1], ("dlm", "gps"), ("active", "silent"), np.ones(2), np.ones(4))],
        }
        for port, messages in ports.items():
            value, metadata = pack(messages)
            node.on_event({"type": "INPUT", "id": port, "value": value, "metadata": metadata}, None)


def run(folder, seconds, **options):
    node = start(folder, **options)
    drive(node, 0, seconds)
    stop(node)


def stop(node):
    node.on_event({"type": "STOP"}, None)


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def times(folder):
    return [float(row["t"]) for part in sorted(folder.iterdir()) for row in rows(part)]


def test_a_day_stays_under_the_cap_in_flat_memory(tmp_path):
    slow()
    node, blocks, files = start(tmp_path, max_megabytes=1), [], []
    for hour in range(24):
        drive(node, 3600 * hour, 3600 * (hour + 1))
        assert size(tmp_path) <= 1e6
        gc.collect()
        blocks.append(sys.getallocatedblocks())
        files.append(psutil.Process().num_fds())
    stop(node)
    assert max(blocks[2:]) - blocks[2] < 500
    assert max(files) == files[0]
    assert size(tmp_path) > 0.6e6
    kept = times(tmp_path)
    assert kept == list(range(86400 - len(kept), 86400))


def test_each_folder_is_a_whole_result(tmp_path):
    run(tmp_path, 1000)
    parts = sorted(tmp_path.iterdir())
    assert len(parts) > 3
    for part in parts:
        stamps = [line.split()[0] for line in (part / "trajectory.tum").read_text().splitlines()]
        assert stamps == [row["t"] for row in rows(part)]
    for part in parts[:-1]:
        assert [event.what for event in read_events(part / "events.csv") if event.kind == "odometry"] == ["wheels"]
        assert read_votes(part / "votes.csv")
    wayfix("eval", parts[1], parts[1] / "trajectory.tum")


@pytest.mark.parametrize("seconds", [0, 100])
def test_the_cap_holds_across_starts(tmp_path, seconds):
    for _ in range(60):
        run(tmp_path, seconds)
    assert size(tmp_path) <= CAP
    assert 1 < len(list(tmp_path.iterdir())) < 20


def test_the_oldest_goes_first_though_the_clock_runs_backwards(tmp_path, monkeypatch):
    names = (f"{year}-01-01T00-00-00.000000Z" for year in itertools.count(2900, -1))
    monkeypatch.setattr("wayfix.io.results.folders.time_name", lambda: next(names))
    run(tmp_path, 5000)
    kept = sorted(times(tmp_path))
    assert kept == list(range(5000 - len(kept), 5000))


def test_nothing_else_is_deleted(room, tmp_path):
    results = tmp_path / "results"
    for _ in range(5):
        run(results, 10)
    annotated, renamed, replayed, linked, plain = sorted(results.iterdir())
    renamed = renamed.rename(results / "good run")
    linked.symlink_to(linked.rename(tmp_path / "archive"))
    wayfix(*room.replay, "--out", replayed)
    unmarked = shutil.copytree(SAMPLES / "v1" / "result", results / "2020-01-01T00-00-00.000000Z")
    others = [annotated / "notes.txt", annotated / "drive.mcap", results / "2020-01-01T00-00-00.000000Z.mcap"]
    for path in others:
        path.write_bytes(bytes(CAP))
    others += [path for folder in (renamed, replayed, linked, unmarked) for path in folder.iterdir() if path.is_file()]
    before = [path.read_bytes() for path in others]
    run(results, 3000)
    assert [path.read_bytes() for path in others] == before
    assert not plain.exists()
    assert not (annotated / "poses.csv").exists()


def test_a_folder_that_another_node_is_writing_stays(tmp_path):
    slow = start(tmp_path)
    (own,) = tmp_path.iterdir()
    run(tmp_path, 3000)
    drive(slow, 0, 10)
    stop(slow)
    assert len(rows(own)) == 10


def test_writing_goes_on_after_a_full_disk(tmp_path, monkeypatch, caplog):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    node = start(tmp_path)
    drive(node, 0, 10)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", full)
        drive(node, 10, 500)
    drive(node, 500, 510)
    stop(node)
    assert "Results are not being written" in caplog.text
    assert len(list(tmp_path.iterdir())) == 2
    assert times(tmp_path)[-10:] == list(range(500, 510))


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_an_old_copy_of_the_script_has_the_default_cap(tmp_path, monkeypatch, release):
    shutil.unpack_archive(SAMPLES / "v1" / f"robot-folder-{release}.tar.xz", tmp_path, filter="data")
    monkeypatch.setattr("wayfix.io.results.folders.LiveFolder.MEGABYTES", CAP / 1e6)
    for _ in range(2):
        run(tmp_path / "results", 3000, script=tmp_path / "nodes" / "results.py")
    assert size(tmp_path / "results") <= CAP
    kept = times(tmp_path / "results")
    assert kept == list(range(3000 - len(kept), 3000))


def test_a_replay_is_not_rotated(room, room_result, tmp_path):
    out = tmp_path / "2020-01-01T00-00-00.000000Z"
    wayfix(*room.replay, "--set", "results.max_megabytes=0.1", "--out", out)
    assert (out / "poses.csv").read_bytes() == (room_result / "poses.csv").read_bytes()
    assert list(tmp_path.iterdir()) == [out]
