"""What `visual_map` was built from: how well each kind of feature finds the mapped floor again in other light; real
frames of a kitchen; and what a site ten times as large costs."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from benchmarks.replay_speed import measure
from benchmarks.support.common import DATA, table
from benchmarks.support.floors import floor, site_frame
from benchmarks.support.landmarks import kitchen_errors
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum, read_tum_3d
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.poses import Poses
from wayfix.mapping.camera.chain import Chain
from wayfix.sensors.keyframes.atlas import Atlas
from wayfix.sensors.keyframes.projection import project, to_pixels
from wayfix.sensors.keyframes.tracking import FOUND_COVARIANCE, Prior, track
from wayfix.sensors.keyframes.view import CameraView
from wayfix.sensors.places.recognition import map_places
from wayfix.site.keyframes import KeyFrameLayer, MapPoints
from wayfix.site.layers import Site

SEED = 1001
EVERY = 8  # of the later drive's frames
NEAREST_VIEWS = 3  # of the first drive, that a descriptor is looked for in
LOOKS_AHEAD = 2.5  # m to the middle of a view
RIGHT_WITHIN = 8.0  # pixels. That allows for the camera's shake, and for its being off its calibration.
ENOUGH = 20  # right matches
DETECTORS = {
    "ORB": (lambda: cv2.ORB.create(1000, fastThreshold=10), cv2.NORM_HAMMING),
    "AKAZE": (lambda: cv2.AKAZE.create(threshold=0.0003), cv2.NORM_HAMMING),
    "SIFT": (lambda: cv2.SIFT.create(1000, contrastThreshold=0.02), cv2.NORM_L2),
}
COPIES = 10

Frame = tuple[CameraView, Floats]  # with the base's true pose


def views_of(path: Path) -> Iterator[CameraView]:
    recording = open_recording(path)
    mount = recording.robot().mounts.get("rgbd", Mount())
    images = (message for stream, message in recording.messages() if stream in ("colour", "depth"))
    return (CameraView.of_rgbd(colour, depth, mount) for colour, depth in zip(images, images, strict=True))


def frames_of(drive: str, every: int) -> list[Frame]:
    truth = read_tum(floor(SEED) / drive / "reference.tum")
    return list(islice(zip(views_of(floor(SEED) / drive / "rgbd"), truth[:, 1:], strict=True), 0, None, every))


def descriptor_matches(name: str, first: list[Frame]) -> Callable[[Frame], int]:
    """Return a function that counts a frame's right matches. It is told which earlier views show the same place."""
    create, norm = DETECTORS[name]
    detector = create()
    middles = np.array([se2.compose(pose, se2.pose(LOOKS_AHEAD))[:2] for _, pose in first])
    mapped = [detector.detectAndCompute(view.grey, None) for view, _ in first]

    def count(frame: Frame) -> int:
        view, pose = frame
        keypoints, descriptors = detector.detectAndCompute(view.grey, None)
        right = set()
        for k in np.argsort(np.hypot(*(middles - se2.compose(pose, se2.pose(LOOKS_AHEAD))[:2]).T))[:NEAREST_VIEWS]:
            old_view, old_pose = first[k]
            old_keypoints, old_descriptors = mapped[k]
            if descriptors is None or old_descriptors is None:
                continue
            pairs = cv2.BFMatcher(norm, crossCheck=True).match(descriptors, old_descriptors)
            old_pixels = np.array([old_keypoints[pair.trainIdx].pt for pair in pairs])
            optical = old_view.camera.points(*old_pixels.T, 1 / old_view.inverse_depths(old_pixels))
            old_camera = old_view.camera_pose(old_pose)
            points = optical @ old_camera[:3, :3].T + old_camera[:3, 3]
            expected = to_pixels(view.camera, project(view.camera_pose(pose), np.zeros(3), points).expected)
            near = zip(pairs, expected, strict=True)
            right |= {pair.queryIdx for pair, at in near if math.dist(keypoints[pair.queryIdx].pt, at) < RIGHT_WITHIN}
        return len(right)

    return count


def patch_matches(atlas: Atlas, frame_on_site: Floats) -> Callable[[Frame], int]:
    """Return a function that counts a frame's inliers, from a prior that is 10 cm and 2 degrees off."""
    rng = np.random.default_rng(0)

    def count(frame: Frame) -> int:
        view = replace(frame[0])  # with nothing cached
        truth = se2.compose(frame_on_site, frame[1])
        prior = Prior.on_floor(view, truth + se2.pose(0.07, 0.07, 0.035), FOUND_COVARIANCE)
        fit = track(view, atlas.points.take(atlas.near(prior.camera_pose)), prior, rng)
        return len(fit.inliers.points) * (math.dist(view.base_pose(fit.camera_pose)[:2], truth[:2]) < 0.1)

    return count


def feature_row(name: str, count: Callable[[Frame], int], later: list[Frame]) -> list[object]:
    opposite_times = read_tum(floor(SEED) / "later" / "opposite.tum")[:, 0]
    is_opposite = np.array([np.abs(opposite_times - view.stamp / SECOND).min() < 0.01 for view, _ in later])
    count(later[0])
    started = time.thread_time()
    counts = np.array([count(frame) for frame in later])
    milliseconds = 1000 * (time.thread_time() - started) / len(later)
    cells = [
        f"{np.median(part):.0f} / {np.mean(part >= ENOUGH):.0%}" for part in (counts[~is_opposite], counts[is_opposite])
    ]
    return [name, *cells, f"{milliseconds:.0f}"]


def kitchen_share() -> float:
    """Map the even blocks of ten frames at their known poses, and place each other frame by searching and tracking."""
    poses = Poses(read_tum_3d(DATA / "rgbd" / "kitchen" / "groundtruth.txt"))
    views = list(views_of(DATA / "rgbd" / "kitchen"))
    mapped = [view for i, view in enumerate(views) if i // 10 % 2 == 0]
    chain = Chain()
    for view in mapped:
        chain.add(view, Prior(poses.at(view.stamp), 1e8 * np.eye(6)))
    rng = np.random.default_rng(0)
    descriptors = [view.features.descriptors for view in mapped]
    positions = [
        view.features.points @ pose[:3, :3].T + pose[:3, 3]
        for view, pose in zip(mapped, chain.camera_poses, strict=True)
    ]
    index = map_places(descriptors, np.zeros((len(mapped), 3)), rng)
    points = chain.reconstruction().points
    atlas = Atlas(
        KeyFrameLayer(points, index, np.concatenate(positions), np.concatenate(descriptors), np.zeros(5), np.zeros(3))
    )

    def is_placed(view: CameraView) -> bool:
        fits = [
            track(view, points, Prior(found, np.eye(6) / 0.1**2), rng) for found in atlas.search(view.features, rng)
        ]
        best = max(fits, key=lambda fit: len(fit.inliers.points), default=None)
        return bool(best and np.linalg.norm((best.camera_pose - poses.at(view.stamp))[:3, 3]) <= 0.1)

    return float(np.mean([is_placed(view) for i, view in enumerate(views) if i // 10 % 2]))


def tiled(layer: KeyFrameLayer) -> KeyFrameLayer:
    """Return a layer with copies of itself 50 m apart. All look alike, which is the worst case for a search."""
    shifts = [np.array([50.0 * copy, 0, 0]) for copy in range(COPIES)]
    index = layer.index
    return replace(
        layer,
        points=MapPoints.joined([replace(layer.points, positions=layer.points.positions + shift) for shift in shifts]),
        index=replace(
            index,
            poses=np.concatenate([index.poses + shift for shift in shifts]),
            pictures=np.concatenate([index.pictures + copy * len(index.poses) for copy in range(COPIES)]),
            words=np.tile(index.words, COPIES),
            signatures=np.tile(index.signatures, COPIES),
        ),
        feature_positions=np.concatenate([layer.feature_positions + shift for shift in shifts]),
        descriptors=np.tile(layer.descriptors, (COPIES, 1)),
    )


def costs(atlas: Atlas, frame_on_site: Floats, later: list[Frame]) -> Floats:
    """Return the milliseconds to track a frame and to search for one, each as the best of three rounds."""
    rng = np.random.default_rng(0)

    def milliseconds(work: Callable[[Frame], object]) -> float:
        started = time.thread_time()
        for frame in later:
            work(frame)
        return 1000 * (time.thread_time() - started) / len(later)

    works = patch_matches(atlas, frame_on_site), lambda frame: list(atlas.search(replace(frame[0]).features, rng))
    return np.array([min(milliseconds(work) for _ in range(3)) for work in works])


def main() -> None:
    cv2.setNumThreads(1)
    with tempfile.TemporaryDirectory() as folder:
        measure(["map", "site", floor(SEED) / "first" / "rgbd"], Path(folder))
        layer = Site(Path(folder)).keyframes
        frame_on_site = site_frame(Path(folder), SEED)
    first = frames_of("first", 3)
    later = frames_of("later", EVERY)
    counters = {name: descriptor_matches(name, first) for name in DETECTORS}
    counters["warped patches"] = patch_matches(Atlas(layer), frame_on_site)
    rows = [feature_row(name, count, later) for name, count in counters.items()]
    table(["feature", "driving the same way", "the opposite way", "ms"], rows)

    shares = {"`sightings`": np.mean(kitchen_errors() <= 0.1), "key frames": kitchen_share()}
    table(["kitchen, by", "frames placed within 0.10 m"], [[name, f"{share:.0%}"] for name, share in shares.items()])

    small, large = (costs(Atlas(each), frame_on_site, later[::3]) for each in (layer, tiled(layer)))
    rows = [
        [work, f"{ms:.0f}", f"{ratio:.2f}"]
        for work, ms, ratio in zip(("tracking", "a search"), small, large / small, strict=True)
    ]
    table(["for one frame", "ms", "times as much on a site ten times as large"], rows)
