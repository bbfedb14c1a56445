import resource

import pytest

from support.robot import edit
from wayfix import InputError
from wayfix.tools.dataflow.graph import Dataflow
from wayfix.tools.dataflow.preflight import form_worry, preflight, zero_copy_worry
from wayfix.tools.dataflow.scaffold import make_folder


@pytest.mark.parametrize(
    ("sensors", "nodes"),
    [
        ("lidar,wheels", "wheels lidar laser laser_odometry dlm arbiter keeper results"),
        ("lidar", "lidar laser laser_odometry dlm arbiter keeper results"),
        ("wheels", "wheels arbiter keeper results"),
        ("zed", "zed stereo_vo odometry_gate vertical_edges corner_refinement arbiter keeper results"),
        (
            "lidar,wheels,rgbd",
            "wheels lidar rgbd people sightings laser laser_odometry dlm landmark_mcl ndt places "
            "arbiter keeper results",
        ),
        ("wheels,gnss,ceiling", "wheels gnss ceiling gps overhead arbiter keeper results"),
        ("ros2", "ros2 laser laser_odometry dlm arbiter keeper results"),
    ],
)
def test_a_new_folder_passes_and_checking_changes_nothing(tmp_path, sensors, nodes):
    make_folder(tmp_path, sensors.split(","))
    before = set(tmp_path.iterdir())
    assert preflight(tmp_path / "dataflow.yml").keys() - {"devices"} == set(nodes.split())
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("sensors", "given", "taken"),
    [
        ("lidar", None, "laser_odometry"),
        ("lidar,gnss", None, "laser_odometry"),
        ("lidar,wheels", "wheels", "laser_odometry"),
        ("lidar,zed", "odometry_gate", "laser_odometry"),
        ("ros2", "ros2", "laser_odometry"),
        ("wheels,gnss", None, "wheels"),
    ],
)
def test_every_localizer_takes_the_best_odometry(tmp_path, sensors, given, taken):
    make_folder(tmp_path, sensors.split(","), extras=["recorder", "viewer"])
    preflight(tmp_path / "dataflow.yml")
    nodes = Dataflow(tmp_path / "dataflow.yml").nodes
    feeders = {node.id: node.sources["odometry"][0] for node in nodes if "odometry" in node.sources}
    assert feeders.pop("laser", None) == feeders.pop("laser_odometry", None) == given
    assert set(feeders.values()) == {taken}
    assert {node.id for node in nodes if {"estimate", "pose"} & set(node.kind.outputs)} <= feeders.keys()


def test_a_setting_that_laser_odometry_lacks_is_named(tmp_path, caplog):
    make_folder(tmp_path, ["lidar", "wheels"])
    preflight(tmp_path / "dataflow.yml")
    assert "give both the same" not in caplog.text
    edit(tmp_path / "dataflow.yml", "# turn_noise: 0.08", "turn_noise: 0.3")
    preflight(tmp_path / "dataflow.yml")
    assert "dlm has `turn_noise: 0.3` and laser_odometry has not" in caplog.text


def test_absent_devices_are_named(tmp_path, caplog):
    make_folder(tmp_path, ["lidar", "wheels"], extras=["recorder", "viewer"])
    edit(tmp_path / "dataflow.yml", "/dev/ttyACM0", tmp_path / "gone")
    assert preflight(tmp_path / "dataflow.yml")["viewer"] == "ok"
    assert f"lidar will wait for the laser on {tmp_path}/gone: there is no such device" in caplog.text


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("robot.yaml", "  lidar:", "  laser:", "robot.yaml: it has no mount for 'lidar'"),
        ("dataflow.yml", "maps/lab", "maps/gone", "no such map"),
        ("dataflow.yml", "# start: 1.2", "start: 120", "outside the map"),
        ("dataflow.yml", "port: /dev/ttyUSB0", "port: udp://x", "udp://HOST:PORT"),
    ],
)
def test_mistakes(tmp_path, file, old, new, message):
    make_folder(tmp_path, ["lidar", "wheels"])
    edit(tmp_path / file, old, new)
    with pytest.raises(InputError, match=message):
        preflight(tmp_path / "dataflow.yml")


@pytest.mark.parametrize(("limit", "worried"), [(8 << 20, True), (resource.RLIM_INFINITY, False)])
def test_an_ordinary_user_is_told_how_to_turn_zero_copy_on(tmp_path, monkeypatch, limit, worried):
    make_folder(tmp_path, ["zed"])
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (limit, limit))
    assert ("memlock unlimited" in (zero_copy_worry(Dataflow(tmp_path / "dataflow.yml")) or "")) is worried


@pytest.mark.parametrize(
    ("encoding", "old", "new", "worry"),
    [("utf-8", "", "", None), ("utf-16", "", "", "UTF-8"), ("utf-8", "nodes:", "Nodes:", "lower case")],
)
def test_a_form_that_only_a_replay_reads_is_named(tmp_path, encoding, old, new, worry):
    make_folder(tmp_path, ["lidar", "wheels"])
    path = tmp_path / "dataflow.yml"
    path.write_text(path.read_text().replace(old, new), encoding)
    found = form_worry(Dataflow(path))
    assert worry in found if worry else found is None


def test_a_new_folder_is_wired_for_the_vote_of_a_localizer_that_joins_later(tmp_path):
    make_folder(tmp_path, ["lidar", "wheels"])
    assert Dataflow(tmp_path / "dataflow.yml").node("results", "").sources["vote"] == ("arbiter", "vote")
