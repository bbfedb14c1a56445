from itertools import islice

import numpy as np
import pytest

from support import ROOT
from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.sensors.laser.beams import to_beams
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.ros_map import read_ros_map


def off_wall_share(people):
    simulation = Simulation(load_scenario("lab", people, kind=True), seed=0)
    scans = [message for name, message in islice(simulation.messages(), 900) if name == "lidar"][::10]
    beams = [to_beams(scan, simulation.robot().mount("lidar"), np.zeros(3)) for scan in scans]
    ends = np.vstack([se2.transform(simulation.drive.at(b.stamp / 1e9), b.ends) for b in beams]) @ [1, 1j]
    return np.mean(np.abs(simulation.floor.from_nearest_wall(ends)) > 0.25)


def test_beams_end_on_walls_unless_people_block_them():
    assert off_wall_share(0) == 0
    assert off_wall_share(8) > 0.2


def test_the_wheels_drift():
    simulation = Simulation(load_scenario("lab", 0).model_copy(update={"lidar": None}), seed=0)
    *_, (_, odometry) = simulation.messages()
    truth = [pose for _, pose in simulation.truth()]
    assert 0.3 < np.hypot(*(se2.compose(truth[0], odometry.pose) - truth[-1])[:2]) < 5


@pytest.mark.parametrize("folder", sorted((ROOT / "maps").glob("*/")), ids=lambda folder: folder.name)
def test_each_example_map_is_its_scenarios(folder):
    drawn, stored = Simulation(load_scenario(folder.name), 0).grid(), read_ros_map(folder / "map.yaml")
    assert np.array_equal(drawn.cells, stored.cells)
    assert np.array_equal(drawn.origin, stored.origin)


def test_a_route_through_a_wall_is_refused(tmp_path):
    (tmp_path / "s.yaml").write_text("walls: [[[1, -1], [1, 1]]]\nroute: {points: [[0, 0], [2, 0]]}")
    with pytest.raises(InputError, match=r"line 2, route.points: .* hit a wall"):
        load_scenario(str(tmp_path / "s.yaml"))
