import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from support import slow
from support.command import wayfix
from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND, GnssFix
from wayfix.mapping.beacons import locate_beacons
from wayfix.mapping.drive import Drive
from wayfix.mapping.geo import locate_origin
from wayfix.mapping.graph_slam import find_trajectory
from wayfix.mapping.readings import Readings
from wayfix.mapping.site import SiteBuilder
from wayfix.sensors.gnss.fixes import MapProjection
from wayfix.simulation.export import export
from wayfix.simulation.scenario import Scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.geo import Geo
from wayfix.site.layers import Site

ORIGIN = Geo(latitude=47.0, longitude=8.0, heading=2.5)
LOOP = {
    "walls": [[[0, 0], [11, 0], [11, 9], [0, 9], [0, 0]]],
    "boxes": [[3, 3, 8, 6]],
    "route": {"points": [[3, 1.5], [9.5, 1.5], [9.5, 7.5], [1.5, 7.5], [1.5, 1.5], [6, 1.5]], "speed": 1.0},
    "wheels": {"rate": 10, "heading_bias": 0.02, "scale_error": 0, "slips_per_minute": 0},
}
START = se2.pose(3, 1.5)
CAMERA = {"rate": 4, "width": 240, "height": 160, "field_of_view": 1.3}


def simulated(streams=None, **sensors):
    simulation = Simulation(Scenario.model_validate(LOOP | sensors), 0, streams)
    return simulation, Drive(Path("drive"), simulation, simulation.robot(), None)


def end_error(simulation, trajectory):
    return math.dist(trajectory.poses[-1, :2], simulation.drive.at(trajectory.stamps[-1] / SECOND)[:2])


def ranges(way, beacon, rise=0.0, scale=1.0):
    distances = np.sqrt(np.sum((way - beacon) ** 2, axis=1) + rise**2)
    return np.column_stack([way, scale * distances + np.random.default_rng(0).normal(0, 0.1, len(way))])


def fixes(places):
    projection, noise = MapProjection(ORIGIN), np.random.default_rng(0).normal(0, 1, places.shape)
    return [GnssFix(i * SECOND, *projection.to_globe(*xy), 0, hdop=1.0) for i, xy in enumerate(places + noise)]


def test_beacons_are_placed_from_ranges_that_read_long_with_echoes():
    turns = np.linspace(0, 12, 300)
    way = np.column_stack([8 * np.cos(turns), 5 * np.sin(2 * turns)])
    heard = {"high": ranges(way, (2, 1), 3.0, 1.07), "far": ranges(way, (-12, 9), 0.0, 1.07)}
    heard["far"][::10, 2] += 6
    found, refused = locate_beacons(heard)
    assert not refused
    assert np.allclose([found["high"].position, found["far"].position], [(2, 1), (-12, 9)], atol=0.2)
    assert (found["high"].height, found["far"].height) == pytest.approx((3, 0), abs=0.2)


@pytest.mark.parametrize(("length", "why"), [(30, "along a line"), (0, "too few places")])
def test_a_beacon_that_could_be_elsewhere_is_not_placed(length, why):
    found, refused = locate_beacons({"b": ranges(np.linspace((0, 0), (length, length), 100), (9, 4))})
    assert not found
    assert why in refused["b"]


def test_the_origin_is_found_among_echoes():
    way = np.linspace((20, 5), (120, 30), 200)
    told = fixes(way + np.where(np.abs(way[:, :1] - 50) < 15, (-12, 5), 0))
    geo = locate_origin([*told[:-1], replace(told[-1], latitude=0, longitude=98)], way, Path("drive"))
    assert np.hypot(*MapProjection(ORIGIN).to_map(geo.latitude, geo.longitude)) < 0.7
    assert geo.heading == pytest.approx(ORIGIN.heading, abs=0.01)


def test_a_short_way_gives_no_heading():
    way = np.linspace((0, 0), (6, 0), 60)
    with pytest.raises(InputError, match="too little to give a heading"):
        locate_origin(fixes(way), way, Path("drive"))


def test_wheels_alone_leave_the_loop_open_and_say_so():
    simulation, drive = simulated(kind=True)
    trajectory = find_trajectory(drive, Readings(drive), START)
    assert end_error(simulation, trajectory) > 1.5
    assert "no loop closes" in trajectory.unsure[0][2]


@pytest.mark.parametrize(
    ("streams", "sensors"),
    [
        (None, {"landmarks": {"count": 40, "rate": 4}}),
        (None, {"rgbd": CAMERA}),
        (["stereo"], {"stereo": CAMERA | {"rate": 8}}),
    ],
    ids=["sightings", "rgbd", "stereo alone"],
)
def test_a_loop_is_closed_without_a_laser(streams, sensors):
    slow()
    simulation, drive = simulated(streams, **sensors)
    trajectory = find_trajectory(drive, Readings(drive), START)
    assert len(trajectory.closures)
    assert end_error(simulation, trajectory) < 0.15


def test_a_laser_that_sees_nothing_does_not_fail_the_other_layers(tmp_path):
    _, drive = simulated(lidar={"range": 0.3, "rate": 2}, landmarks={"count": 40, "rate": 4})
    notes = list(SiteBuilder(drive, 0.05, START).write_layers(tmp_path))
    assert "map.yaml and corners.yaml are left out" in notes[0]
    assert list(Site(tmp_path).files) == ["landmarks"]


def test_the_command_makes_every_layer_in_one_frame_and_says_what_it_left_out(tmp_path):
    beacons = {"kind": "range", "radius": 20, "rate": 4, "places": [[0, 0], [11, 9], [5, 4]]}
    gnss = {"origin": ORIGIN}
    simulation, _ = simulated(lidar={"range": 12}, landmarks={"rate": 4}, beacons=beacons, gnss=gnss, kind=True)
    export(simulation, tmp_path, lambda _: None)
    arguments = "map", "site", tmp_path / "recording.mcap", "--start", "3,1.5,0", "--out", tmp_path / "made"
    assert "geo.yaml is left out" in wayfix(*arguments).stdout
    site = Site(tmp_path / "made")
    assert set(site.files) == {"grid", "corners", "beacons", "landmarks"}
    for found, truth in ((site.beacons, simulation.points.beacons), (site.landmarks, simulation.points.landmarks)):
        assert max(math.dist(point[:2], truth[name][:2]) for name, point in found.items()) < 0.25
    assert math.dist(read_tum(tmp_path / "made" / "trajectory.tum")[-1, 1:3], (6, 1.5)) < 0.15
    assert "geo.yaml is left out" in (tmp_path / "made" / "report.html").read_text()
    assert "--force" in wayfix(*arguments, code=2).stderr
