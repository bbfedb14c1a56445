"""Real drives by beacons, landmarks and GPS, through Dora."""

import json

import pytest

from benchmarks.drives import ONE_SENSOR, TWO_SENSORS
from support import real_data
from support.command import wayfix

DRIVES = {drive.name: drive for drive in ONE_SENSOR}


def errors_of(drive, out, *options):
    real_data(f"drives/{drive.name}")
    wayfix(*drive.arguments(), *options, "--out", out)
    return json.loads((out / "summary.json").read_text())["error"]


@pytest.mark.parametrize(("name", "median"), [("hanyang", 0.64), ("lego", 0.09), ("carpark", 0.051)])
def test_it_keeps_up_with_the_textbook_and_is_honest(tmp_path, name, median):
    errors = errors_of(DRIVES[name], tmp_path)
    assert errors["median"] <= median
    assert errors["wrong_but_sure"] <= 0.01
    assert errors["false_alarm"] <= 0.02
    assert errors["outside_99"] <= 0.1


def test_a_second_sensor_does_no_harm(tmp_path):
    carpark = TWO_SENSORS[0]
    alone = [errors_of(carpark, tmp_path / name, "--without", name)["mean"] for name in ("gps", "landmark_mcl")]
    assert errors_of(carpark, tmp_path / "both")["mean"] <= min(alone) + 0.01
