"""Places and NDT on the real sets. The tests hold these to their limits."""

from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from wayfix import DepthImage
from wayfix.core import se3
from wayfix.core.arrays import Bools, Bytes, Floats
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.poses import read_known_poses
from wayfix.io.recordings.tum_rgbd import TumRgbdFolder
from wayfix.mapping.cloud import cloud_from_drive, cloud_from_file, read_cloud_file
from wayfix.mapping.drive import Drive
from wayfix.sensors.cameras.sift import find_sift
from wayfix.sensors.ndt.clouds import depth_points, thinned
from wayfix.sensors.ndt.matching import Matcher
from wayfix.sensors.places.recognition import Recogniser, map_places


def descriptors_of(folder: Path, every: int = 1) -> list[Bytes]:
    pictures = [image for stream, image in open_recording(folder).messages() if stream == "colour"]
    return [find_sift(image)[1] for image in pictures[::every]]


def hallway(folder: Path) -> tuple[Recogniser, Bools]:
    """The first pass is the map. For each revisit: whether the first match is right."""
    descriptors = descriptors_of(folder / "images")
    truth = cv2.imread(str(folder / "samples_GT.bmp"), 0) > 127
    revisits = np.flatnonzero(truth.any(axis=1))
    poses = np.arange(revisits[0])[:, None] * [1.0, 0, 0]
    recogniser = Recogniser(map_places(descriptors[: revisits[0]], poses, np.random.default_rng(0)))
    return recogniser, truth[revisits, [recogniser.similarities(descriptors[k]).argmax() for k in revisits]]


def gap(a: Floats, b: Floats) -> tuple[float, float]:
    """Metres and degrees."""
    between = np.linalg.inv(a) @ b
    return float(np.linalg.norm(between[:3, 3])), float(np.degrees(Rotation.from_matrix(between[:3, :3]).magnitude()))


def lidar_pair(folder: Path) -> tuple[Matcher, Floats, Floats]:
    """The target's map, 5,000 points of the source, and the published transform."""
    points = thinned(read_cloud_file(folder / "source.ply"), 0.2, 5000, np.random.default_rng(0))
    return Matcher(cloud_from_file(folder / "target.ply").cubes), points, np.loadtxt(folder / "T_target_source.txt")


def cabinet(folder: Path, seed: int) -> tuple[Matcher, list[tuple[Floats, Floats, Floats]]]:
    """A map from every second frame; and of the others the points, a start 0.15 m and 5 degrees off, and the truth."""
    recording = open_recording(folder)
    assert isinstance(recording, TumRgbdFolder)
    drive = Drive(folder, recording, recording.robot(), read_known_poses(folder / "groundtruth.txt"))
    rng = np.random.default_rng(seed)
    trials = []
    frames = recording.frames
    recording.frames = frames[1::2]
    for image, truth in drive.frames(DepthImage, 0.0):
        shift, turn = (vector / np.linalg.norm(vector) for vector in rng.standard_normal((2, 3)))
        start = se3.nudged(truth, np.concatenate([0.15 * shift, np.radians(5) * turn]))
        trials.append((depth_points(image, np.eye(4), 5000, 8.0), start, truth))
    recording.frames = frames[::2]
    return Matcher(cloud_from_drive(drive).cubes), trials
