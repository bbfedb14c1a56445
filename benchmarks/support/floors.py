"""The rendered floors that camera mapping is judged on, and their scoring. Neither shares any code with wayfix."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.support.common import DATA
from wayfix import Image, Message, Odometry
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.mcap_writer import McapWriter
from wayfix.site.grid import FREE, OCCUPIED
from wayfix.site.layers import Site

TOOLS = DATA.parent / "tools"
FLOORS = Path(os.environ.get("WAYFIX_FLOORS", Path(tempfile.gettempdir(), "wayfix-floors")))
RENDER_PYTHON = os.environ.get("WAYFIX_RENDER_PYTHON", sys.executable)  # one that has MuJoCo
WALL_TOLERANCE = 0.15  # m

# The robot is picked up at this second of `later`, and put down where it would be after driving on so far.
CARRIED_AT = 25.0
CARRIED_METRES = 10.0


def floor(seed: int, *, with_tags: bool = False) -> Path:
    """Return the folder of a floor, which is rendered if it is not there yet."""
    folder = FLOORS / f"{'m' if with_tags else 's'}{seed}"
    if not (folder / "later" / "start.txt").exists():
        flags = ["--flaws", "1", *["--markers"] * with_tags]
        subprocess.run([RENDER_PYTHON, TOOLS / "render.py", str(seed), folder, *flags], check=True)
    return folder


def score(result: Path, reference: Path, *flags: object) -> dict[str, float]:
    arguments = [sys.executable, TOOLS / "score.py", result, reference, *flags]
    return dict(json.loads(subprocess.run(list(map(str, arguments)), capture_output=True, check=True).stdout))


def score_on(result: Path, reference: Path, site: Path, seed: int) -> dict[str, float]:
    """Score a later drive in the frame of the site that `first` made."""
    return score(result, reference, "--frame", site / "trajectory.tum", floor(seed) / "first" / "reference.tum")


def site_frame(site: Path, seed: int) -> Floats:
    """Return the pose of the floor's own frame on a site that `first` made, by the best rigid fit."""
    made = read_tum(site / "trajectory.tum")
    truth = read_tum(floor(seed) / "first" / "reference.tum")
    ours = np.interp(truth[:, 0], made[:, 0], made[:, 1:3] @ [1, 1j])
    theirs = truth[:, 1:3] @ [1, 1j]
    yaw = np.angle(np.vdot(theirs - theirs.mean(), ours - ours.mean()))
    shift = ours.mean() - theirs.mean() * np.exp(1j * yaw)
    return se2.pose(shift.real, shift.imag, yaw)


def score_grid(site: Path, seed: int) -> tuple[float, float]:
    """Return the share of a grid's walls that are near true ones or furniture, and that of the route that is free."""
    plan = Site(floor(seed) / "plan").grid
    is_open = (plan.cells == FREE).astype(np.uint8)
    script = f"import json, render; print(json.dumps(render.np.array(render.Floor({seed}).things).tolist()))"
    printed = subprocess.run([RENDER_PYTHON, "-B", "-c", script], cwd=TOOLS, capture_output=True, check=True).stdout
    for x, y, width, depth, _ in json.loads(printed):
        box = plan.to_cells(np.array([[x - width / 2, y - depth / 2], [x + width / 2, y + depth / 2]]))
        (left, bottom), (right, top) = box.round().astype(int)
        is_open[bottom:top, left:right] = 0
    from_faces = np.maximum(*(cv2.distanceTransform(side, cv2.DIST_L2, 5) for side in (is_open, 1 - is_open))) - 0.5

    grid = Site(site).grid
    frame = site_frame(site, seed)
    walls = grid.to_map(np.argwhere(grid.cells == OCCUPIED)[:, ::-1] + 0.5)
    columns, rows = plan.to_cells(se2.transform(se2.inverse(frame), walls)).astype(int).clip(0, len(is_open) - 1).T
    route = se2.transform(frame, read_tum(floor(seed) / "first" / "reference.tum")[:, 1:3])
    is_free = [grid.state_at(place) == FREE for place in route]
    return float(np.mean(from_faces[rows, columns] * plan.resolution <= WALL_TOLERANCE)), float(np.mean(is_free))


def write_carried(drive: Path, out: Path, at: float = CARRIED_AT) -> Floats:
    """Write a drive in which the robot is carried with its lens covered, and return the truth from then on."""
    truth = read_tum(drive.parent / "reference.tum")
    lifted = truth[0, 0] + at
    after = truth[truth[:, 0] >= lifted]
    resumed = after[np.argmax(np.hypot(*(after[:, 1:3] - after[0, 1:3]).T) >= CARRIED_METRES), 0]
    recording = open_recording(drive)
    writer = McapWriter(out, recording.robot())
    for stream, message in _carried(recording.messages(), round(lifted * SECOND), round(resumed * SECOND)):
        writer.add(stream, message)
    writer.close()
    return truth[truth[:, 0] >= resumed]


def _carried(messages: Iterator[tuple[str, Message]], lifted: int, resumed: int) -> Iterator[tuple[str, Message]]:
    """Between the two stamps the wheels stand still, and the pictures are dark noise with no depth."""
    rng = np.random.default_rng(0)
    at_lift = se2.pose()
    at_resume = se2.pose()
    for stream, message in messages:
        is_covered = lifted <= message.stamp < resumed
        if isinstance(message, Odometry):
            at_lift = message.pose if message.stamp < lifted else at_lift
            at_resume = message.pose if message.stamp < resumed else at_resume
            message = replace(message, pose=se2.compose(at_lift, se2.between(at_resume, message.pose)))
        elif isinstance(message, Image) and is_covered:
            darkest = 1 if message.encoding == "mono16" else 12
            message = replace(message, pixels=rng.integers(0, darkest, message.pixels.shape, message.pixels.dtype))
        yield stream, message
