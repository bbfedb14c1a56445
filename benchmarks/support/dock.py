"""A simulated robot that docks again and again among people, on a map that is 3 cm off round the dock."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

import wayfix
from benchmarks.support.tag_camera import TagCamera
from wayfix import Message, Scan, Status
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount, write_robot
from wayfix.sensors.laser.beams import to_beams
from wayfix.sensors.laser.taught import taught_points
from wayfix.simulation.drive import TICK, Drive
from wayfix.simulation.people import Crowd
from wayfix.simulation.scenario import People, Scenario, load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.markers import Marker, TagId, write_markers
from wayfix.site.marks import MARKS, Marks, write_marks
from wayfix.site.ros_map import write_ros_map
from wayfix.site.taught import TAUGHT, write_taught

Aid = Literal["map", "tag", "taught scan"]

# The dock is at the cabinet on the lab's lower wall. The map has that cabinet, its tag and the benches 3 cm off.
DOCK = np.array([4.4, 1.0, -math.pi / 2])
TAG = Marker(TagId("tag36h11", 7), 4.4, 0.4, 0.5, math.pi / 2, 0.12)
MISPLACED_BOXES = (3.5, 0.0, 5.3, 0.4), (2.6, 2.6, 5.0, 4.6)
MAP_ERROR = np.array([0.024, 0.018])  # m
CAMERA = Mount(x=0.15, z=0.45)
ERRANDS = (1.2, 1.8), (2.0, 1.2), (6.2, 1.6), (7.5, 1.9)  # where the robot goes between two dockings
APPROACH = 1.0  # m that it drives straight at the dock
STOP_ERROR = np.array([0.01, 0.01, 0.02])  # m and rad by which it stops beside the dock
STAY = 3.0  # s
SPEED = 0.5  # m/s at most
TURN_RATE = 1.0  # rad/s at most
PEOPLE = 6


class Docking(NamedTuple):
    error: Floats
    """Of the pose at the end of the stay, against the truth."""
    status: Status
    anchor: str


def dock(aid: Aid, seed: int, count: int, folder: Path) -> list[Docking]:
    """Dock so many times with a laser and wheels. A scan is taught at the first stay, with nobody about."""
    scenario = load_scenario("lab").model_copy(update={"people": People(count=PEOPLE), "rgbd": None})
    simulation = Simulation(scenario, seed)
    simulation.drive, ends_of_stays = _errands(count + 1, np.random.default_rng([seed, 10]))
    robot = simulation.robot()
    write_robot(folder / "robot.yaml", robot.model_copy(update={"mounts": robot.mounts | {"camera": CAMERA}}))
    _write_site(folder, scenario, aid)
    taught_at, *ends = ends_of_stays
    if aid == "taught scan":
        alone = Simulation(scenario.model_copy(update={"people": People()}), seed)
        alone.drive = simulation.drive
        _teach(folder, alone, taught_at)

    sensors = ["lidar", "wheels", *["camera"] * (aid == "tag")]
    dockings: list[Docking] = []
    with wayfix.Pipeline(folder, sensors, simulation.drive.poses[0], robot=folder / "robot.yaml") as pipeline:
        for stream, message in _messages(simulation, with_camera=aid == "tag"):
            estimate = pipeline.push(stream, message)
            if estimate and len(dockings) < count and estimate.stamp > (ends[len(dockings)] - 0.5) * SECOND:
                error = se2.difference(estimate.pose, simulation.drive.at(estimate.stamp / SECOND))
                dockings.append(Docking(error, estimate.status, estimate.anchor))
    return dockings


def scatter(dockings: list[Docking]) -> tuple[Floats, Floats]:
    """Return each docking's distance and angle from the mean of them all."""
    errors = np.array([each.error for each in dockings])
    errors -= errors.mean(axis=0)
    return np.hypot(errors[:, 0], errors[:, 1]), np.abs(errors[:, 2])


def _write_site(folder: Path, scenario: Scenario, aid: Aid) -> None:
    shift = np.tile(MAP_ERROR, 2)
    boxes = [tuple(box + shift) if box in MISPLACED_BOXES else box for box in scenario.boxes]
    floor = scenario.model_copy(update={"boxes": boxes}).floor()
    write_ros_map(folder / "map.yaml", floor.grid(scenario.resolution, ERRANDS[0]))
    if aid == "tag":
        write_markers(folder / "markers.csv", [TAG._replace(x=TAG.x + MAP_ERROR[0], y=TAG.y + MAP_ERROR[1])])


def _teach(folder: Path, simulation: Simulation, end_of_stay: float) -> None:
    """Name the dock where the map has it, with the scans of the first stay, as the console would."""
    mount = simulation.robot().mount("lidar")
    scans = []
    for _, message in simulation.messages():
        if message.stamp > end_of_stay * SECOND:
            break
        if isinstance(message, Scan) and end_of_stay - STAY + 0.3 < message.stamp / SECOND < end_of_stay - 0.3:
            scans.append(to_beams(message, mount, np.zeros(3)))
    write_marks(folder / MARKS, Marks(poses={"dock": (DOCK + np.append(MAP_ERROR, 0)).tolist()}))
    write_taught(folder / TAUGHT, {"dock": taught_points(scans)})


def _messages(simulation: Simulation, *, with_camera: bool) -> Iterator[tuple[str, Message]]:
    """Return the simulation's messages, with a picture after each scan. It shows the people whom the laser sees."""
    _, crowd_rng = np.random.default_rng([simulation.seed, 1]).spawn(2)
    crowd = Crowd(simulation.scenario.people, simulation.floor, simulation.drive, crowd_rng)
    camera = TagCamera([TAG], CAMERA, np.random.default_rng([simulation.seed, 11]))
    for stream, message in simulation.messages():
        yield stream, message
        if with_camera and stream == "lidar":
            seconds = message.stamp / SECOND
            crowd.advance(seconds)
            yield "camera", camera.picture(message.stamp, simulation.drive.at(seconds), crowd.places)


def _errands(count: int, rng: np.random.Generator) -> tuple[Drive, list[float]]:
    """Return a drive that docks so many times, each time from another side, and the second at which each stay ends."""
    poses = [se2.pose(*ERRANDS[0])]
    ends = []
    for _ in range(count):
        stop = DOCK + rng.normal(0, STOP_ERROR)
        before = se2.compose(stop, se2.pose(-APPROACH))
        for goal in (ERRANDS[rng.integers(len(ERRANDS))] + rng.uniform(-0.2, 0.2, 2), before[:2], stop[:2]):
            way = goal - poses[-1][:2]
            turn = se2.wrap(math.atan2(way[1], way[0]) - poses[-1][2])
            poses += _eased(poses[-1], np.array([0, 0, turn]), abs(turn) / TURN_RATE)
            poses += _eased(poses[-1], np.array([*way, 0]), math.hypot(*way) / SPEED)
        poses += poses[-1:] * round(STAY / TICK)
        ends.append(len(poses) * TICK)
    return Drive(np.array(poses)), ends


def _eased(start: Floats, change: Floats, seconds_at_full_speed: float) -> list[Floats]:
    """Return the poses of a move that speeds up and slows down as a cosine does."""
    phases = np.linspace(0, math.pi, math.ceil(seconds_at_full_speed * math.pi / 2 / TICK) + 2)[1:]
    return list(start + np.outer((1 - np.cos(phases)) / 2, change))
