"""Running the landmark code without Dora, for the benchmarks and the tests."""

from itertools import groupby
from operator import attrgetter

import numpy as np

from benchmarks.support.common import DATA
from wayfix import BeaconReading, Odometry, Sightings
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum_3d
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.poses import Poses
from wayfix.mapping.landmark_slam import map_features, map_sightings
from wayfix.sensors.landmarks.features import find_features, place, rooted
from wayfix.sensors.landmarks.mcl import LandmarkMcl, LandmarkSettings
from wayfix.sensors.landmarks.prediction import Follower
from wayfix.sensors.landmarks.readings import Register
from wayfix.simulation.simulation import Simulation
from wayfix.site.points import read_points


def field_errors(simulation: Simulation, particles: int = 2000) -> Floats:
    """At each step, with no start pose."""
    points = simulation.points
    truth = dict(simulation.truth())
    errors = []
    registers = Register("beacon", points.beacons), Register("landmark", points.landmarks)
    localizer = LandmarkMcl(*registers, LandmarkSettings(particles=particles), np.random.default_rng(simulation.seed))
    follower = Follower(localizer)
    for stamp, messages in groupby((message for _, message in simulation.messages()), attrgetter("stamp")):
        for message in messages:
            if isinstance(message, Odometry):
                follower.reach(stamp, message.pose)
            elif isinstance(message, BeaconReading | Sightings):
                localizer.take(message)
        errors.append(np.hypot(*(localizer.estimate(stamp).pose - truth[stamp])[:2]))
    return np.array(errors)


def kitchen_errors() -> Floats:
    """Of each frame of the odd blocks of ten, against a map from the even ones."""
    recording = open_recording(DATA / "rgbd" / "kitchen")
    poses = Poses(read_tum_3d(DATA / "rgbd" / "kitchen" / "groundtruth.txt"))
    even = (message for i, (_, message) in enumerate(recording.messages()) if i // 20 % 2 == 0)
    odd = (message for i, (_, message) in enumerate(recording.messages()) if i // 20 % 2)
    layer = map_features(even, recording.robot(), se2.pose(), poses)[1]
    errors = []
    roots = rooted(layer.descriptors)
    rng = np.random.default_rng(0)
    for colour, depth in zip(odd, odd, strict=True):
        placing = place(find_features(colour, depth), layer.points, roots, rng)
        errors.append(np.linalg.norm((placing.camera - poses.at(depth.stamp))[:3, 3]) if placing else np.inf)
    return np.array(errors)


def slam_errors() -> tuple[Floats, list[str]]:
    """Of mrclam6-1's landmarks after a rigid alignment, and the other ids that were mapped."""
    folder = DATA / "beacons" / "mrclam6-1"
    recording = open_recording(folder / "recording")
    truth = read_points(folder / "site" / "landmarks.csv")
    found = map_sightings(lambda: (message for _, message in recording.messages()), se2.pose(), None)
    ours, theirs = (np.array([complex(*points[name][:2]) for name in truth]) for points in (found, truth))
    ours = ours - ours.mean()
    theirs = theirs - theirs.mean()
    return np.abs(ours * np.exp(1j * np.angle(np.vdot(ours, theirs))) - theirs), sorted(found.keys() - truth.keys())
