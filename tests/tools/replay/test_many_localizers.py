"""Every localizer at once, on a short drive, through Dora."""

import json
import os

import numpy as np
import pytest
import yaml

from benchmarks.support.arbiters import Case, compare
from support import ROOT
from support.command import rows, wayfix
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.tools.replay.plan import Options


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    lab = yaml.safe_load((ROOT / "maps" / "lab" / "scenario.yaml").read_text())
    lab["route"]["points"], lab["people"]["count"], lab["survey"] = [[1.2, 1.2], [9, 1.4]], 1, ["places", "cloud"]
    lab["gnss"] = {
        "origin": {"latitude": 47, "longitude": 8},
        "multipath": [{"zone": [3, -9, 30, 9], "offset": [0, 20]}],
    }
    place = {"y": 1.3, "z": 2.5, "pitch": 0.8}
    lab["overhead"] = {"cameras": {"west": place | {"x": 0.2}, "east": place | {"x": 5}}}
    (path := tmp_path_factory.mktemp("scenario") / "all.yaml").write_text(yaml.safe_dump(lab))
    return path


@pytest.fixture(scope="module")
def result(scenario):
    wayfix("demo", scenario, "--record", "--out", out := scenario.parent / "demo")
    return out


def test_the_faulty_sensor_is_named(result):
    summary = json.loads((result / "summary.json").read_text())
    assert summary["error"]["max"] < 0.1
    assert summary["sensors"].pop("gps")["rejected"] > 0.5
    assert summary["sensors"].pop("places").keys() <= {"active", "abstaining"}
    assert summary["sensors"]["overhead"]["active"] > 0.9
    assert summary["sensors"].pop("overhead").keys() <= {"active", "abstaining"}
    assert summary["sensors"] == {name: {"active": 1} for name in ("dlm", "ndt")}
    assert "gps, rejected" in (result / "report.html").read_text()


def test_the_benchmarks_call_the_operators_as_dora_does(scenario, result):
    (track,) = compare(
        Case.simulated(Simulation(load_scenario(str(scenario)), 0), result / "site"), {"": Options()}
    ).values()
    through_dora = [[float(row[key]) for key in ("x", "y", "yaw")] for row in rows(result)]
    assert np.abs(np.array([estimate.pose for estimate in track.given]) - through_dora).max() < 1e-5


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ("--swap fusion=switch --set switch.penalty=0.02", 0.15),
        ("--without lidar --without overhead --without gnss", 0.3),
    ],
)
def test_its_recording_with_no_start_pose(result, tmp_path, options, limit):
    """Without laser and ceiling cameras, it is `places` that finds the robot for `ndt`."""
    wayfix("replay", result / "recording.mcap", "--map", result / "site", *options.split(), "--out", tmp_path)
    last = rows(tmp_path)[-1]
    assert np.hypot(float(last["x"]) - 9, float(last["y"]) - 1.4) < limit
    assert last["status"] == "tracking"


def test_a_second_start_compiles_nothing(scenario, result, tmp_path):
    wayfix("demo", scenario, "--out", tmp_path, env=os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"})
    log = (tmp_path / "dora.log").read_text()
    assert log.count("data loaded") > 20
    assert "data saved" not in log
