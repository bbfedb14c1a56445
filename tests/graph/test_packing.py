import shutil
from graphlib import TopologicalSorter

import pytest

from support import ROOT, SAMPLES
from support.robot import edit
from wayfix import InputError
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.options import Options
from wayfix.graph.plan import Feed
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.tools.dataflow.packed import write_packed
from wayfix.tools.dataflow.preflight import preflight
from wayfix.tools.dataflow.scaffold import make_folder
from wayfix.tools.replay.plan import make_plan

CHAIN = ["laser", "laser_odometry", "dlm", "arbiter", "smoother", "devices", "console", "keeper", "results"]


@pytest.fixture
def path(tmp_path):
    make_folder(tmp_path, ["lidar", "wheels"])
    return tmp_path / "dataflow.yml"


def processes(path):
    return write_packed(path, path.with_name("packed.yml"))


def test_a_laser_robot_takes_two_processes(path):
    assert processes(path) == {"sensors": ["wheels", "lidar"], "localization": CHAIN}


def test_packing_keeps_every_wire_and_setting_and_packing_again_changes_nothing(tmp_path):
    make_folder(tmp_path, ["lidar", "wheels", "imu", "zed", "rgbd", "beacons", "gnss", "ceiling"], ["recorder"])
    found = processes(tmp_path / "dataflow.yml")
    assert found["stereo_vision"] == ["stereo_vo", "stereo_depth", "vertical_edges", "visual_map", "markers", "console"]
    assert found["depth_vision"] == ["people", "sightings", "ndt", "places"]
    assert {name for name, nodes in found.items() if nodes == [name]} == {*("zed", "ceiling", "overhead", "recorder")}
    flat, packed = Dataflow(tmp_path / "dataflow.yml"), Dataflow(tmp_path / "packed.yml")
    assert {n.id: (n.path, n.sources, n.env) for n in flat.nodes} == {
        n.id: (n.path, n.sources, n.env) for n in packed.nodes
    }
    assert preflight(tmp_path / "packed.yml") == preflight(tmp_path / "dataflow.yml")
    write_packed(tmp_path / "packed.yml", tmp_path / "again.yml")
    assert (tmp_path / "again.yml").read_text() == (tmp_path / "packed.yml").read_text()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("operators/laser.py", "operators/mine.py"),
        ("max_range: 30.0", "OMP_NUM_THREADS: 2"),
        ("    path: operators/laser.py\n", "    path: operators/laser.py\n    args: --quick\n"),
        ("    path: operators/laser.py\n", "    path: operators/laser.py\n    max_restarts: 3\n"),
    ],
    ids=["the user's own", "a variable", "arguments", "other restarts"],
)
def test_an_operator_that_may_not_suit_the_others_keeps_its_process(path, old, new):
    (path.parent / "operators" / "mine.py").write_text((path.parent / "operators" / "laser.py").read_text())
    edit(path, old, new)
    assert processes(path)["laser"] == ["laser"]


def test_the_packed_file_names_no_path_of_this_folder_and_leaves_variables_to_dora(path, monkeypatch):
    monkeypatch.setenv("LASER_PORT", "/dev/here")
    edit(path, "/dev/ttyACM0", "${LASER_PORT:-/dev/ttyACM0}")
    processes(path)
    text = path.with_name("packed.yml").read_text()
    assert "${LASER_PORT:-/dev/ttyACM0}" in text
    assert str(path.parent) not in text


def test_a_sink_that_does_not_say_it_can_wait_keeps_its_process(path):
    edit(path.parent / "nodes" / "results.py", "can_wait = True", "can_wait = False")
    assert processes(path)["results"] == ["results"]


def test_a_folder_of_0_2_is_packed_too(tmp_path):
    shutil.unpack_archive(SAMPLES / "v1" / "robot-folder-0.2.tar.xz", tmp_path, filter="data")
    assert {"laser", "dlm", "switch", "keeper", "results"} <= set(processes(tmp_path / "dataflow.yml")["localization"])


def test_a_users_file_is_never_overwritten(path):
    before = path.read_text()
    for out in (path, path.with_name("robot.yaml")):
        with pytest.raises(InputError, match="another --out"):
            write_packed(path, out)
    assert path.read_text() == before


def test_a_mistake_is_found_before_anything_is_written(path):
    edit(path, "penalty:", "penalti:")
    with pytest.raises(InputError, match="Did you mean 'penalty'"):
        processes(path)
    assert not path.with_name("packed.yml").exists()


@pytest.mark.parametrize("scenario", ["lab", "corridor-loop"])
def test_the_processes_of_a_replay_never_wait_for_each_other(scenario):
    simulation = Simulation(load_scenario(scenario), 0)
    feed = Feed("simulated", "simulator", {}, simulation.survey(), simulation.robot())
    dataflow = make_plan(feed, Options(map=ROOT / "maps" / scenario)).dataflow
    feeders = {}
    for node in dataflow.to_data()["nodes"][1:]:
        sources = [wire["source"] for wire in node["inputs"].values()]
        feeders[node["id"]] = {source.partition("/")[0] for source in sources if not source.endswith("/hint")}
    assert 2 <= len(feeders) < len(dataflow.nodes) - 1
    TopologicalSorter(feeders).prepare()
