"""A file of ours, however damaged, gives data or one InputError, in bounded time and memory."""

import io
import resource
import shutil
import signal
import zipfile
from contextlib import contextmanager, suppress

import psutil
import pytest
from hypothesis import given, settings, strategies as st
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer

from support import ROOT, SAMPLES
from wayfix import InputError
from wayfix.core.files.tum import read_tum
from wayfix.graph.dataflow import Dataflow
from wayfix.io.recordings.formats import open_recording
from wayfix.io.results.changes import read_changes
from wayfix.io.results.events import read_events
from wayfix.io.results.poses import read_poses
from wayfix.io.results.votes import read_votes
from wayfix.simulation.scenario import load_scenario
from wayfix.site.layers import LAYER_FILES, Site
from wayfix.site.state import read_pose_file
from wayfix.site.taught import read_taught
from wayfix.tools.describe import describe

V1, LAB = SAMPLES / "v1", ROOT / "maps" / "lab"
WORDS = b"nan", b"-1", b"0", b"1e999", b"9" * 30, b"\xff" * 8, b"\0" * 4, b"\n", b",", b"[", b"{", b": ", b'"', b"&a"
DAMAGE = st.lists(
    st.tuples(
        st.integers(0, 999).map(lambda n: n / 1000),
        st.sampled_from([0, 1, 1, 4, 8, 10**9]),
        st.binary(max_size=4) | st.sampled_from(WORDS),
    ),
    min_size=1,
    max_size=3,
)


def play(path):
    describe(path)
    recording = open_recording(path)
    return recording.survey(), recording.robot(), list(recording.messages())


def layer(name):
    return lambda path: getattr(Site(path.parent), name)


def tables(path):
    return play(path.parent)


FILES = {
    **{n: (V1 / "site" / n, layer(key)) for key, n in LAYER_FILES.items() if (V1 / "site" / n).exists()},
    "taught.npz": (V1 / "site" / "taught.npz", read_taught),
    "corners.yaml": (V1 / "corners.yaml", describe),
    "map.yaml": (LAB / "map.yaml", layer("grid")),
    "map.png": (LAB / "map.png", layer("grid")),
    "robot.yaml": (SAMPLES / "v2" / "robot.yaml", describe),
    "scenario.yaml": (V1 / "scenario.yaml", lambda path: load_scenario(str(path))),
    "dataflow.yml": (b"env: {map: a}\nnodes:\n  - id: a\n    inputs: {b: c/d}\n    env: {e: 1}\n", Dataflow),
    "pose.json": (V1 / "pose.json", read_pose_file),
    "recording.mcap": (V1 / "recording.mcap", play),
    "poses.csv": (V1 / "result" / "poses.csv", read_poses),
    "votes.csv": (V1 / "result" / "votes.csv", read_votes),
    "trajectory.tum": (V1 / "result" / "trajectory.tum", read_tum),
    "events.csv": (b"t,kind,what,why\n1.5,odometry,laser,no wheels\n2,people,3,\n", read_events),
    "changes.csv": (b"kind,x,y,size\nnew,1,2,0.1\ngone,3,4,0.1\n", read_changes),
    "odometry.csv": (b"t,x,y,yaw,gyro\n1,0,0,0,0.1\n2,1,0,0,0.2\n3,2,0,0,\n", tables),
    "sightings.csv": (b"t,landmark,range,bearing\n1,a,2,0\n1,b,3,1\n2,a,2,0\n", tables),
}


def damaged(data, damage):
    for share, length, wrong in damage:
        at = int(share * len(data))
        data = data[:at] + wrong + data[at + min(length, max(len(wrong), 1) if length < 99 else length) :]
    return data


def damaged_inside(name, data, damage):
    """A container's checksums and compression would hide the damage from the code that reads its content."""
    result = io.BytesIO()
    if name.endswith(".npz"):
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(result, "w") as new:
            for i, member in enumerate(names := old.namelist()):
                own = [(share * len(names) % 1, *rest) for share, *rest in damage if int(share * len(names)) == i]
                new.writestr(member, damaged(old.read(member)[:400], own) + old.read(member)[400:])
    elif name.endswith(".mcap"):
        old, new, channels = make_reader(io.BytesIO(data)), Writer(result, compression=CompressionType.NONE), {}
        new.start()
        for schema, channel, message in old.iter_messages():
            if channel.id not in channels:
                channels[channel.id] = new.register_channel(
                    channel.topic, "cdr", new.register_schema(schema.name, "", b"")
                )
            new.add_message(
                channels[channel.id], message.log_time, damaged(message.data[:400], damage) + message.data[400:], 0
            )
        new.finish()
    return result.getvalue() or damaged(data, damage)


@contextmanager
def bounded(seconds=10, size=1 << 30):
    def too_long(*_):
        pytest.fail(f"it took over {seconds} s of processor time")

    limits, handler = resource.getrlimit(resource.RLIMIT_DATA), signal.signal(signal.SIGVTALRM, too_long)
    resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + size, limits[1]))
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)
        resource.setrlimit(resource.RLIMIT_DATA, limits)


@pytest.mark.filterwarnings("ignore:Reading `.npy`")
@pytest.mark.parametrize("name", FILES)
def test_data_or_a_clear_error(tmp_path, name):
    (sample, read), path = FILES[name], tmp_path / name
    for other in {"features.npz": [V1 / "site" / "landmarks.csv"]}.get(
        name, LAB.glob("map.*") if "map." in name else []
    ):
        shutil.copyfile(other, tmp_path / other.name)
    path.write_bytes(whole := sample if isinstance(sample, bytes) else sample.read_bytes())
    assert read(path) is not None

    @settings(max_examples=100)
    @given(DAMAGE, st.booleans())
    def check(damage, inside):
        path.write_bytes(damaged_inside(name, whole, damage) if inside else damaged(whole, damage))
        with bounded(), suppress(InputError):
            read(path)

    check()
