import dataclasses
import errno
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

from support import ROOT
from support.command import wayfix
from wayfix import InputError, Odometry
from wayfix.core import se2
from wayfix.core.robot import Robot
from wayfix.graph.scripts import node_class
from wayfix.io.recordings import mcap_writer
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.mcap_writer import McapWriter
from wayfix.io.recordings.recording import recordable
from wayfix.runtime.placement import Placement
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.tools.report.metrics import evaluate


def test_replaying_what_a_replay_recorded_gives_the_same_trajectory(room, room_result, tmp_path):
    wayfix(*room.replay, "--record", "--out", tmp_path / "first")
    wayfix("replay", tmp_path / "first" / "recording.mcap", *room.replay[2:], "--out", tmp_path / "second")
    assert len({(folder / "trajectory.tum").read_bytes() for folder in (room_result, *tmp_path.iterdir())}) == 1


def test_every_stream_comes_back_exactly_and_other_tools_read_it(tmp_path):
    simulation = Simulation(
        load_scenario("lab").model_copy(update={"stereo": load_scenario("corridor-loop").stereo}), 0
    )
    sent = [(name, recordable(message)) for name, message in islice(simulation.messages(), 12)]
    writer = McapWriter(tmp_path / "r.mcap", simulation.robot())
    for name, message in sent:
        writer.add(name, message)
    writer.close()
    recording = open_recording(tmp_path / "r.mcap")
    np.testing.assert_equal(*([(n, dataclasses.astuple(m)) for n, m in ms] for ms in (recording.messages(), sent)))
    assert recording.robot() == simulation.robot()
    with (tmp_path / "r.mcap").open("rb") as file:
        assert make_reader(file).get_header().profile == "ros2"
    with AnyReader([tmp_path / "r.mcap"]) as reader:  # by the file's own definitions
        decoded = {c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}
    assert len(decoded["/tf_static"].transforms) == 3
    assert decoded["/stereo/right/camera_info"].p[3] < 0 < len(decoded["/scan"].ranges)


def test_a_later_version_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(mcap_writer, "VERSION", 2)
        McapWriter(tmp_path / "r.mcap", Robot()).close()
    with pytest.raises(InputError, match="newer wayfix"):
        open_recording(tmp_path / "r.mcap")


@pytest.mark.parametrize("how", ["a write fails", "too little is free"])
def test_a_full_disk_stops_the_recording_and_not_the_node(tmp_path, caplog, monkeypatch, how):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("wayfix.io.recordings.live.FLUSH_PERIOD", 0.0)
    recorder = node_class(ROOT / "nodes" / "recorder.py")(
        Placement("recorder", {"folder": str(tmp_path), "keep_free": 1})
    )
    for stamp in range(1, 5):
        if stamp == 3 and how == "a write fails":
            monkeypatch.setattr(McapWriter, "flush", full)
        elif stamp == 2 and how != "a write fails":
            monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=900_000))
        recorder.on_other("wheels", Odometry(stamp, se2.pose()))
        recorder.tick()
    recorder.close()
    assert caplog.text.count("has stopped") == 1
    assert [message.stamp for _, message in open_recording(recorder.recording.path).messages()] == [1, 2]


def test_a_simulation_replays_and_can_be_viewed(tmp_path):
    text = (ROOT / "maps" / "lab" / "scenario.yaml").read_text()
    (tmp_path / "s.yaml").write_text(text.replace("points: [[1.2", "points: [[1.2, 1.2], [6, 1.4]] # "))
    wayfix("simulate", "s.yaml", "--out", "sim", cwd=tmp_path)
    options = "--map", "sim/site", "--robot", "sim/robot.yaml", "--start", (tmp_path / "sim" / "start.txt").read_text()
    viewing = "--view", "--set", "viewer.file=view.rrd"
    wayfix("replay", "sim/recording.mcap", *options, *viewing, "--out", "out", cwd=tmp_path)
    assert evaluate(tmp_path / "out", tmp_path / "sim" / "reference.tum")["p95"] < 0.05
    drawn = (tmp_path / "view.rrd").read_bytes()
    for path in ("map/walls", "map/robot", "map/particles", "map/beams", "map/people", "reliability/dlm"):
        assert path.encode() in drawn
