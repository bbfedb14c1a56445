import re
import resource
import shutil
from pathlib import Path

import pytest

from support import ROOT
from support.robot import edit
from wayfix import InputError
from wayfix.graph.catalogue import whole_graph
from wayfix.graph.dataflow import Dataflow
from wayfix.tools.dataflow.preflight import form_worry, preflight, zero_copy_worry
from wayfix.tools.dataflow.scaffold import make_folder


def unpack_folder_of(release, folder):
    shutil.unpack_archive(ROOT / "tests" / "samples" / "v1" / f"robot-folder-{release}.tar.xz", folder, filter="data")
    shutil.copytree(ROOT / "maps", folder / "maps")


@pytest.mark.parametrize(
    ("sensors", "nodes"),
    [
        ("lidar,wheels", "wheels lidar laser laser_odometry dlm arbiter keeper results"),
        ("lidar", "lidar laser laser_odometry dlm arbiter keeper results"),
        ("wheels", "wheels arbiter keeper results"),
        (
            "zed",
            "zed stereo_vo odometry_gate vertical_edges corner_refinement visual_map markers arbiter keeper results",
        ),
        (
            "lidar,wheels,rgbd",
            "wheels lidar rgbd people sightings laser laser_odometry dlm landmark_mcl ndt places "
            "visual_map markers arbiter keeper results",
        ),
        ("wheels,gnss,ceiling", "wheels gnss ceiling gps overhead arbiter keeper results"),
        ("ros2", "ros2 laser laser_odometry dlm arbiter keeper results"),
    ],
)
def test_a_new_folder_passes_and_checking_changes_nothing(tmp_path, sensors, nodes):
    make_folder(tmp_path, sensors.split(","))
    before = set(tmp_path.iterdir())
    assert preflight(tmp_path / "dataflow.yml").keys() - {"devices", "console", "smoother"} == set(nodes.split())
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
    edit(tmp_path / "dataflow.yml", "map: site", "map: maps/lab")
    edit(tmp_path / file, old, new)
    with pytest.raises(InputError, match=message):
        preflight(tmp_path / "dataflow.yml")


@pytest.mark.parametrize("line", ["map: site", "# map: site", "map: empty"])
def test_a_robot_with_no_map_will_make_one(tmp_path, line):
    make_folder(tmp_path, ["lidar", "wheels"])
    (tmp_path / "empty").mkdir()
    edit(tmp_path / "dataflow.yml", "map: site", line)
    verdicts = preflight(tmp_path / "dataflow.yml")
    assert verdicts["dlm"] == "idle until the first map is saved"
    assert verdicts["console"].startswith("will make the first map")


@pytest.mark.parametrize(("line", "message"), [("map: site", "no such map"), ("", "no map is given")])
def test_a_robot_with_no_console_needs_a_map(tmp_path, line, message):
    unpack_folder_of("0.3", tmp_path)
    edit(tmp_path / "dataflow.yml", "map: maps/lab", line)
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


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("      scan: lidar/scan\n", "", "laser.inputs.scan: lidar/scan does not reach the group"),
        (" arbiter/vote,", "", "sinks.inputs.vote: arbiter/vote does not leave its group"),
        ("   pose: localization/arbiter/pose", "   pose: arbiter/pose", "Write localization/arbiter/pose"),
        ("path: nodes/devices.py", "path: nodes/devices.py\n          restart_policy: always", "unknown key"),
        ("- id: keeper", "- id: localization", "two nodes have this id"),
    ],
)
def test_a_mistake_in_a_group_is_named_with_its_line(tmp_path, old, new, message):
    unpack_folder_of("0.3", tmp_path)
    edit(tmp_path / "dataflow.yml", old, new)
    with pytest.raises(InputError, match=rf"line \d+.*{message}"):
        preflight(tmp_path / "dataflow.yml")


def test_the_lines_of_a_group_keep_their_numbers(tmp_path):
    unpack_folder_of("0.3", tmp_path)
    edit(path := tmp_path / "dataflow.yml", "penalty: 0.12", "penalty: 7")
    line = path.read_text().partition("penalty: 7")[0].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}, arbiter.env.penalty"):
        preflight(path)


@pytest.mark.parametrize(("release", "file"), [("0.2", "dataflow.yml"), ("0.3", "every-sensor.yml")])
def test_every_id_of_an_earlier_release_names_the_same_script(tmp_path, release, file):
    unpack_folder_of(release, tmp_path)
    now = whole_graph()
    for node in Dataflow(tmp_path / file).nodes:
        assert Path(now.node(node.id, "").path).name == Path(node.path).name.replace("keeper", "pose_store")
    assert now.node("switch", "").id == "arbiter"


def test_the_whole_graph_has_the_wires_and_settings_of_0_3(tmp_path):
    unpack_folder_of("0.3", tmp_path)
    now, old = whole_graph(), Dataflow(tmp_path / "every-sensor.yml")
    for node in old.nodes:
        assert node.sources.items() <= now.node(node.id, "").sources.items()
        assert node.env.items() <= now.node(node.id, "").env.items()


def test_the_root_dataflow_is_short_and_plain():
    text = (ROOT / "dataflow.yml").read_text()
    assert len(text.splitlines()) <= 200
    assert not Dataflow(ROOT / "dataflow.yml").groups


@pytest.mark.parametrize("sensors", ["wheels", "lidar", "zed", "ros2", "wheels,gnss", "lidar,wheels,imu,rgbd,beacons"])
def test_the_comments_of_a_new_dataflow_name_only_nodes_that_it_has(tmp_path, sensors):
    make_folder(tmp_path, sensors.split(","))
    own = {node.id for node in Dataflow(tmp_path / "dataflow.yml").nodes}
    absent = {node.id for node in whole_graph().nodes} - own - {"wheels", "lidar", "laser", "camera"}  # also words
    comments = " ".join(re.findall("#.*", (tmp_path / "dataflow.yml").read_text()))
    assert not absent & set(re.findall(r"\w+", comments))
    picture = " ".join(re.findall(r"(?m)^#   .*", (tmp_path / "dataflow.yml").read_text()))
    assert set(re.findall(r"\w+", picture)) == own


def test_a_loop_of_sensor_data_is_refused(tmp_path):
    make_folder(tmp_path, ["lidar", "wheels"])
    edit(tmp_path / "dataflow.yml", "beams: laser/beams", "beams: laser_odometry/beams")
    with pytest.raises(InputError, match="laser_odometry -> laser_odometry is a loop"):
        preflight(tmp_path / "dataflow.yml")


@pytest.mark.parametrize("sensors", ["lidar", "wheels,zed", "wheels,beacons", "lidar,wheels,rgbd"])
def test_a_simulated_folder_has_the_same_operators(tmp_path, sensors):
    names = sensors.split(",")
    make_folder(tmp_path / "real", names)
    make_folder(tmp_path / "simulated", names, simulate=True)
    real = {node.id for node in Dataflow(tmp_path / "real" / "dataflow.yml").nodes}
    assert preflight(tmp_path / "simulated" / "dataflow.yml").keys() ^ real == {*names, "devices", "simulator"}


def test_a_sensor_that_is_not_simulated_is_refused(tmp_path):
    with pytest.raises(InputError, match="no scenario has ros2"):
        make_folder(tmp_path, ["ros2"], simulate=True)
    assert not list(tmp_path.iterdir())


def test_a_home_and_a_state_folder_that_cannot_be_written_are_named(tmp_path, monkeypatch, caplog):
    make_folder(tmp_path, ["lidar", "wheels"])
    preflight(tmp_path / "dataflow.yml")
    assert "cannot be written" not in caplog.text
    for name in "state", "home":
        (tmp_path / name).write_text("")  # Not even root can write in a file.
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    preflight(tmp_path / "dataflow.yml")
    assert "state cannot be written: the last pose will not be saved" in caplog.text
    assert "home/.cache cannot be written" in caplog.text
