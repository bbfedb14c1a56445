"""`wayfix map site` without a laser. Errors are in metres, after a rigid alignment to the truth: of the trajectory by
odometry alone and from the pose graph, and the mean of the landmarks or beacons, by the EKF of `wayfix map landmarks`
and by the graph. The simulated loop is a corridor of 180 m, driven once."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.grid_mapping import aligned_errors
from benchmarks.support.common import DATA, table
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND, Sightings
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.recording import Recording
from wayfix.mapping.drive import Drive
from wayfix.mapping.graph_slam import map_without_laser
from wayfix.mapping.landmarks import build_landmarks
from wayfix.mapping.readings import Readings
from wayfix.mapping.reckoning import Reckoning
from wayfix.mapping.site import SiteBuilder
from wayfix.simulation.scenario import Scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.points import Point, read_points

LOOP = {
    "walls": [[[0, 0], [63, 0], [63, 33], [0, 33], [0, 0]]],
    "boxes": [[3, 3, 60, 30]],
    "route": {"points": [[4, 1.5], [61.5, 1.5], [61.5, 31.5], [1.5, 31.5], [1.5, 1.5], [10, 1.5]], "speed": 1.0},
}
CAMERA = {"rate": 5, "width": 320, "height": 240, "field_of_view": 1.3}
SENSORS = {
    "wheels, sightings": {"landmarks": {"count": 600, "range_noise": 0.05}},
    "wheels, RGB-D": {"rgbd": CAMERA},
    "RGB-D alone": {"rgbd": CAMERA},
    "wheels, stereo": {"stereo": CAMERA | {"rate": 10}},
    "wheels, ranges": {
        "beacons": {"kind": "range", "radius": 45, "rate": 2, "places": [[0, 0], [63, 0], [63, 33], [0, 33], [30, 16]]}
    },
    "wheels, GPS": {"gnss": {"origin": {"latitude": 47, "longitude": 8, "heading": 0.4}}},
}


def trajectory_error(stamps: Floats, poses: Floats, truth: Floats) -> float:
    """Return the median error against rows of time, x and y."""
    times = np.divide(stamps, SECOND)
    x, y, _ = np.transpose(poses)
    ours = np.column_stack([np.interp(truth[:, 0], times, x), np.interp(truth[:, 0], times, y)])
    return float(np.median(aligned_errors(ours, truth[:, 1:3])))


def point_error(found: dict[str, Point], truth: dict[str, Point]) -> float | str:
    """Return the mean error, or an empty cell if too few points were found to align them."""
    names = [name for name in truth if name in found]
    if len(names) < 2:
        return ""
    ours = np.array([found[name][:2] for name in names])
    theirs = np.array([truth[name][:2] for name in names])
    return float(aligned_errors(ours, theirs).mean())


def points_of(site: SiteBuilder) -> dict[str, Point]:
    """Write a site's layers, and return its landmarks and beacons."""
    with tempfile.TemporaryDirectory() as folder:
        list(site.write_layers(Path(folder)))
        return {name: point for file in Path(folder).glob("*.csv") for name, point in read_points(file).items()}


def row(name: str, recording: Recording, truth: Floats, points: dict[str, Point]) -> list[object]:
    drive = Drive(Path(name), recording, recording.robot(), None)
    odometry = Reckoning(drive)
    site = SiteBuilder(drive, 0.05, se2.pose())
    has_camera = bool(site.camera_map)
    open_loop = map_without_laser(drive, Readings(drive), se2.pose(), closes_loops=False)[0] if has_camera else None
    by_graph = points_of(site) if points else {}
    by_filter = build_landmarks(drive, se2.pose())[0] if Sightings in drive.kinds() else {}
    return [
        name,
        trajectory_error(odometry.stamps, odometry.poses, truth),
        trajectory_error(open_loop.stamps, open_loop.poses, truth) if open_loop else "",
        trajectory_error(site.trajectory.stamps, site.trajectory.poses, truth),
        len(site.trajectory.closures),
        point_error(by_filter, points),
        point_error(by_graph, points),
    ]


def simulated(sensors: str) -> list[object]:
    streams = ["colour", "depth"] if sensors == "RGB-D alone" else None
    simulation = Simulation(Scenario.model_validate(LOOP | SENSORS[sensors]), 0, streams)
    truth = np.array([(stamp / SECOND, *pose) for stamp, pose in simulation.truth()])
    return row(f"loop: {sensors}", simulation, truth, simulation.points.landmarks | simulation.points.beacons)


def real(name: str) -> list[object]:
    folder = DATA / "beacons" / name
    points = read_points(next((folder / "site").glob("*.csv")))
    return row(name, open_recording(folder / "recording"), read_tum(folder / "reference.tum"), points)


def main() -> None:
    header = [
        "drive",
        "median, odometry",
        "no loop closed",
        "median, graph",
        "closures",
        "points, EKF",
        "points, graph",
    ]
    table(header, [*map(simulated, SENSORS), *map(real, ("mrclam6-1", "plaza1"))])
