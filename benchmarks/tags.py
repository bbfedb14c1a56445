"""Printed tags: real photos, rendered floors whose site holds nothing but tags, their survey, and their cost."""

import math
import os
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

import wayfix
from benchmarks.replay_speed import measure
from benchmarks.support.common import DATA, in_parallel, run_into, table
from benchmarks.support.floors import floor, score
from wayfix import CameraImage, Estimate
from wayfix.core import se2
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount, Robot, write_robot
from wayfix.io.results.poses import read_poses
from wayfix.site.markers import Marker, TagId, read_markers, write_markers

SEEDS = [int(seed) for seed in os.environ.get("WAYFIX_SEEDS", "1001,1002,1003").split(",")]
CAMERAS = {
    "stereo": ["stereo"],
    "one camera": ["stereo", "--topic", "camera=/zed/left/image_rect_gray/compressed"],
}
FIGURES = "median", "lost", "wrong_but_sure", "right_but_unsure", "outside_99"

PHOTOS = DATA / "tags"
PHOTOGRAPHED = Marker(TagId("tagStandard41h12", 0), 0.1016, 0.0, 1.395, -math.pi / 2, 0.084)
MEASURED = np.array([0.0, -0.945, 1.225])  # the camera's place for translation_0


def photo_site(folder: Path) -> Path:
    """Write the site and the robot file of the photos, and return the robot file."""
    write_markers(folder / "markers.csv", [PHOTOGRAPHED])
    robot = Robot(mounts={"camera": Mount(z=MEASURED[2])}, calibrations={"camera": [PHOTOS / "camera.yaml"]})
    write_robot(folder / "robot.yaml", robot)
    return folder / "robot.yaml"


def pose_from_photo(name: str, folder: Path) -> Estimate:
    with wayfix.Pipeline(folder, "camera", robot=photo_site(folder)) as pipeline:
        grey = cv2.imread(str(PHOTOS / f"{name}.jpg"), cv2.IMREAD_GRAYSCALE)
        estimate = pipeline.push("camera", CameraImage(0, grey))
    assert estimate
    return estimate


def photos(work: Path) -> list[list[object]]:
    x = {cm: pose_from_photo(f"translation_{cm}", work).pose for cm in (0, 5, 10, 15, 20)}
    angles = -60, -30, 0, 30, 60
    turns = [90 - math.degrees(pose_from_photo(f"orientation_{angle}", work).pose[2]) for angle in angles]
    return [
        ["metres from the measured place", f"{math.dist(x[0][:2], MEASURED[:2]):.3f}"],
        ["moved by 5, 10, 15 and 20 cm", ", ".join(f"{100 * abs(x[cm][0]):.1f}" for cm in (5, 10, 15, 20))],
        ["turned by -60, -30, 0, 30 and 60 degrees", ", ".join(f"{turn:.1f}" for turn in turns)],
    ]


def localizing(seed: int, camera: str, work: Path) -> list[object]:
    folder = floor(seed, with_tags=True)
    bag, *flags = CAMERAS[camera]
    out = work / f"{camera}-{seed}"
    run_into(out, "replay", folder / "later" / bag, "--map", folder / "markers", *flags)
    reference = folder / "later" / "reference.tum"
    figures = score(out, reference)
    poses = read_poses(out / "poses.csv")
    first_fix = poses["t"][poses["source"] == "markers"][0]
    return [camera, seed, *(figures[name] for name in FIGURES), f"{first_fix - read_tum(reference)[0, 0]:.1f}"]


def surveying(seed: int, work: Path) -> list[object]:
    folder = floor(seed, with_tags=True)
    site = work / f"site-{seed}"
    measure(["map", "site", folder / "first" / "stereo"], site)
    found = read_markers(site / "markers.csv")
    truth = read_markers(folder / "markers" / "markers.csv")
    ours, theirs = (np.array([[each[tag].x, each[tag].y, each[tag].z] for tag in found]) for each in (found, truth))
    ours[:, :2] = se2.transform(se2.rigid_fit(ours[:, :2], theirs[:, :2]), ours[:, :2])
    errors = np.linalg.norm(ours - theirs, axis=1)
    size = float(np.median([each.size for each in found.values()]))
    return [seed, f"{len(found)} of {len(truth)}", float(np.median(errors)), float(errors.max()), size]


def cost(work: Path) -> float:
    """Return the share of a core that a robot with one camera takes, on the real photos at 720p."""
    scale = 720 / 1080
    (work / "small").mkdir()
    pictures = [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in sorted(PHOTOS.glob("*.jpg"))]
    pictures = [cv2.resize(each, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for each in pictures]
    seconds = 30
    with wayfix.Pipeline(work / "small", "camera", robot=photo_site(work / "small")) as pipeline:
        pipeline.push("camera", CameraImage(0, pictures[0]))
        started = time.process_time()
        for frame in range(1, 10 * seconds + 1):
            pipeline.push("camera", CameraImage(frame * SECOND // 10, pictures[frame // 31]))
        return (time.process_time() - started) / seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        share = ["of a core, at 720p and 10 frames a second", f"{cost(work):.0%}"]
        table(["real photos", "measured"], [*photos(work), share])
        for seed in SEEDS:
            floor(seed, with_tags=True)
        cases = [(seed, camera) for camera in CAMERAS for seed in SEEDS]
        rows = in_parallel(lambda case: localizing(case[0], case[1], work), cases)
        table(["with wheels", "seed", *FIGURES, "first tag, s"], rows)
        table(["seed", "tags", "median error", "largest", "size"], in_parallel(lambda s: surveying(s, work), SEEDS))
