"""The whole camera graph through Dora at 1280 x 720, on 300 simulated frames that are read from disk,
by the times of the first and the last pose written."""

import json
import subprocess
import tempfile
import time
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from benchmarks.support.common import WAYFIX, table
from wayfix import StereoImage
from wayfix.core.installation import BUNDLE
from wayfix.simulation.scenario import Route, load_scenario
from wayfix.simulation.simulation import Simulation

FRAMES = 300
WARM_UP = 20


def write_kitti_folder(folder: Path) -> None:
    """A drive into a bend, where the edges are looked for all the time."""
    scenario = load_scenario("corridor-loop")
    camera = scenario.stereo.model_copy(update={"width": 1280, "height": 720, "rate": 30})
    route = Route(points=[(11.5, 1.2), (16.8, 1.2), (16.8, 5)], speed=0.6)
    simulation = Simulation(scenario.model_copy(update={"stereo": camera, "route": route}), 0)
    frames = (message for _, message in simulation.messages() if isinstance(message, StereoImage))
    for number, frame in enumerate(islice(frames, FRAMES)):
        for side, eye in enumerate(np.hsplit(frame.pixels, 2)):
            (folder / f"image_{side}").mkdir(exist_ok=True)
            cv2.imwrite(str(folder / f"image_{side}" / f"{number:06d}.pgm"), eye)
    np.savetxt(folder / "times.txt", np.arange(FRAMES) / 30)
    rows = [
        f"P{i}: {frame.fx} 0 {frame.cx} {-i * frame.fx * frame.baseline} 0 {frame.fy} {frame.cy} 0 0 0 1 0"
        for i in (0, 1)
    ]
    (folder / "calib.txt").write_text("\n".join(rows))


def speeds(drive: Path, flags: list[object], out: Path) -> list[str]:
    """Return the frames a second of the whole graph and of `stereo_vo`, and whether they went by shared memory."""
    command = [*WAYFIX, "replay", drive, *flags, "--out", out]
    subprocess.run(command, capture_output=True, check=True)  # compiles
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    seen: dict[int, float] = {}
    while process.poll() is None and FRAMES - 1 not in seen:
        for path in out.glob(".*/trajectory.tum"):
            seen.setdefault(min(path.read_bytes().count(b"\n"), FRAMES - 1), time.monotonic())
        time.sleep(0.02)
    process.wait()
    first = min(count for count in seen if count >= WARM_UP)
    last = max(seen)
    # Dora logs the way that its first large messages take.
    is_shared = "`stereo`: entering zenoh put of an SHM buffer" in (out / "dora.log").read_text()
    alone = FRAMES / json.loads((out / "summary.json").read_text())["nodes"]["stereo_vo"]["seconds"]
    return [f"{(last - first) / (seen[last] - seen[first]):.0f}", f"{alone:.0f}", "yes" if is_shared else "no"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out = folder / "out"
        write_kitti_folder(folder)
        (folder / "robot.yaml").write_text("mounts: {stereo: {x: 0.15, y: 0.06, z: 0.76}}")
        robot = "--robot", folder / "robot.yaml"
        subprocess.run(
            [*WAYFIX, "map", "site", folder, *robot, "--out", folder / "site"], capture_output=True, check=True
        )
        by_corners = ["--map", BUNDLE / "maps" / "corridor-loop", "--start", "11.5,1.2,0"]
        rows = [
            ["`visual_map`", *speeds(folder, [*robot, "--map", folder / "site"], out)],
            ["`corner_refinement`", *speeds(folder, [*robot, *by_corners], out)],
        ]
    table(["localizer", "frames a second", "`stereo_vo` alone", "in shared memory"], rows)
