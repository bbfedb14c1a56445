"""Mapping runs the operators of the user's dataflow, with the user's settings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from support import slow
from support.command import wayfix
from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, Imu, Odometry, Scan
from wayfix.core.robot import Mount, Robot
from wayfix.graph.options import Options
from wayfix.io.recordings.recording import Recording
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.front_end import LaserFrontEnd, laser_streams
from wayfix.mapping.odometry import with_gated_odometry
from wayfix.mapping.reckoning import Reckoning
from wayfix.simulation.scenario import Scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.grid import OCCUPIED
from wayfix.site.ros_map import read_ros_map

BLIND = "--set", "laser.max_range=0.05"
STEREO_DRIVE = {
    "walls": [[[0, 0], [8, 0], [8, 5], [0, 5], [0, 0]]],
    "route": {"points": [[1, 2], [3, 2]], "speed": 1.0},
    "stereo": {"rate": 8, "width": 240, "height": 160, "field_of_view": 1.3},
}


class Listed(Recording):
    """A recording of the given pairs of a stream's name and a message."""

    def __init__(self, messages, mounts=None):
        self._messages = messages
        self._mounts = mounts or {}

    def robot(self):
        return Robot(mounts=self._mounts)

    def messages(self):
        return iter(self._messages)


def drive_of(recording, **options):
    return Drive(Path("drive"), recording, recording.robot(), None, options=Options(**options))


@pytest.fixture
def dataflow(tmp_path):
    """The dataflow of a new folder for a robot with wheels and a laser."""
    wayfix("init", tmp_path / "robot", "--sensors", "lidar,wheels")
    return tmp_path / "robot" / "dataflow.yml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def wall_cells(site):
    return np.count_nonzero(read_ros_map(site / "map.yaml").cells == OCCUPIED)


def test_the_range_limit_in_a_dataflow_limits_the_map(room, dataflow, tmp_path):
    wayfix("map", "grid", room.log, "--dataflow", dataflow, "--out", tmp_path / "far")
    edit(dataflow, "max_range: 30.0", "max_range: 3.0")
    wayfix("map", "grid", room.log, "--dataflow", dataflow, "--out", tmp_path / "near")
    assert 0 < wall_cells(tmp_path / "near") < 0.6 * wall_cells(tmp_path / "far")


def test_a_setting_on_the_command_line_reaches_a_site_and_an_update(room, tmp_path):
    assert "no walls" in wayfix("map", "site", room.log, "--out", tmp_path, *BLIND, code=2).stderr
    update = "map", "update", room.log, "--map", room.map, "--start", "4,1,0", "--out", tmp_path
    assert "never sure" in wayfix(*update, *BLIND, code=2).stderr
    assert "max_range" in wayfix(*update, "--set", "laser.max_rnage=3", code=2).stderr
    wayfix(*update)


def test_an_update_localizes_by_dlm_where_the_dataflow_has_mcl(room, dataflow, tmp_path):
    edit(dataflow, "path: operators/dlm.py", "path: operators/mcl.py")
    done = wayfix("map", "update", room.log, "--map", room.map, "--dataflow", dataflow, "--out", tmp_path / "new")
    assert "dlm instead of mcl" in done.stderr
    assert wall_cells(tmp_path / "new")


def test_an_operator_that_the_dataflow_lacks_is_named(dataflow):
    simulation = Simulation(Scenario.model_validate(STEREO_DRIVE), 0, ["stereo"])
    drive = drive_of(simulation, dataflow=dataflow)
    with pytest.raises(InputError, match="it has no laser_odometry"):
        LaserFrontEnd(drive, drive.survey.streams)


def test_the_robot_file_of_a_dataflow_fills_in_what_the_recording_does_not_state(room, dataflow):
    (dataflow.parent / "robot.yaml").write_text("version: 2\nmounts: {lidar: {x: 9}}\ndelays: {lidar: 0.1}\n")
    robot = Drive.open(room.log, {}, None, None, lambda _: None, dataflow).robot
    assert robot.delays == {"lidar": 0.1}
    assert robot.mount("lidar").x == 0


def test_a_second_laser_is_mapped_though_the_dataflow_has_one(caplog):
    front = Scan(SECOND, np.full(90, 2.0, np.float32), -0.8, 0.018, 0.1, 10.0)
    messages = [("lidar", front), ("rear_lidar", replace(front, sensor="rear_lidar"))]
    drive = drive_of(Listed(messages, {"lidar": Mount(x=0.3), "rear_lidar": Mount(x=-0.3, yaw=3.14)}))
    front_end = LaserFrontEnd(drive, laser_streams(drive))
    assert [beams.origin[0] for _ in front_end.play_all() for beams in front_end.scans()] == [0.3, -0.3]
    assert "not played" not in caplog.text


def test_the_settings_of_the_gate_reach_dead_reckoning():
    slow()
    simulation = Simulation(Scenario.model_validate(STEREO_DRIVE), 0)

    def sources(*settings):
        messages = with_gated_odometry(drive_of(simulation, set=list(settings)), use_stereo=True)
        return {message.source for message in messages if isinstance(message, Odometry)}

    assert "vision" in sources()
    assert sources("odometry_gate.min_inliers=9999") == {"wheels"}


def test_a_dataflow_with_no_gate_gives_the_wheels_as_they_are(dataflow):
    messages = [("wheels", Odometry(i * SECOND // 10, se2.pose(0.05 * i))) for i in range(20)]
    messages.insert(0, ("wheels", Odometry(0, se2.pose(np.nan))))
    assert Reckoning(drive_of(Listed(messages), dataflow=dataflow)).poses[-1] == pytest.approx([0.95, 0, 0])


def test_a_gyro_corrects_the_heading_of_the_wheels():
    def last_heading(with_gyro):
        """Of a robot that drives straight, and then turns by 1 rad while its wheels count 0.8."""
        messages = []
        wheels = se2.pose()
        for i in range(150):
            turn_rate = 0.5 if 100 <= i < 120 else 0.0
            wheels = se2.compose(wheels, se2.pose(0.05, 0, 0.8 * turn_rate / 10))
            if with_gyro:
                messages.append(("imu", Imu(i * SECOND // 10, turn_rate)))
            messages.append(("wheels", Odometry(i * SECOND // 10, wheels)))
        return Reckoning(drive_of(Listed(messages))).poses[-1][2]

    assert last_heading(with_gyro=False) == pytest.approx(0.8)
    assert last_heading(with_gyro=True) == pytest.approx(1.0, abs=0.05)
