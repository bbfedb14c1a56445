"""Processor time on one core: a `landmark_mcl` update with 2,000 particles (motion, one message and the estimate) on
the real sets, `sightings` on kitchen's frames against 10,000 landmarks."""

import logging
import time
from itertools import islice

import cv2
import numpy as np

from benchmarks.support.common import DATA, table
from wayfix import Odometry
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.landmarks.features import find_features, place, rooted
from wayfix.sensors.landmarks.mcl import LandmarkMcl, LandmarkSettings
from wayfix.sensors.landmarks.prediction import Follower
from wayfix.sensors.landmarks.readings import Register
from wayfix.site.layers import Site


def update(name: str) -> float:
    site = Site(DATA / "beacons" / name / "site")
    rng = np.random.default_rng(0)
    registers = (
        Register(layer, getattr(site, layer) if layer in site.files else {}) for layer in ("beacons", "landmarks")
    )
    localizer = LandmarkMcl(*registers, LandmarkSettings(), rng)
    follower = Follower(localizer)
    odometry = None
    times = []
    for _, message in open_recording(DATA / "beacons" / name / "recording").messages():
        if isinstance(message, Odometry):
            odometry = message.pose
            continue
        before = time.process_time()
        follower.reach(message.stamp, odometry)
        localizer.take(message)
        localizer.estimate(message.stamp)
        times.append(time.process_time() - before)
    return 1000 * float(np.mean(times[100:]))


def sightings() -> float:
    messages = (message for _, message in open_recording(DATA / "rgbd" / "kitchen").messages())
    frames = list(islice(zip(messages, messages, strict=True), 60))
    rng = np.random.default_rng(0)
    found = [find_features(*frame) for frame in frames]
    points = np.resize(np.concatenate([features.points for features in found]), (10_000, 3))
    roots = rooted(np.resize(np.concatenate([features.descriptors for features in found]), (10_000, 128)))
    before = time.process_time()
    for frame in frames:
        place(find_features(*frame), points, roots, rng)
    return 1000 * (time.process_time() - before) / len(frames)


def main() -> None:
    cv2.setNumThreads(1)
    logging.disable(logging.WARNING)
    rows = [[f"update, {name}", update(name)] for name in ("plaza1", "mrclam6-1", "ble-straight")]
    table(["work", "ms"], [*rows, ["`sightings`, 640 x 480, against 10,000 landmarks", sightings()]])
