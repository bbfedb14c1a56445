"""A camera-only robot on rendered floors: `wayfix map site` on one drive, and `wayfix replay` of another on that site.
It also draws docs/camera.png."""

import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.replay_speed import measure
from benchmarks.site_mapping import trajectory_error
from benchmarks.support.common import in_parallel, run_into, table
from benchmarks.support.floors import floor, score, score_grid, score_on, site_frame, write_carried
from benchmarks.support.picture import draw_camera_site
from wayfix.core import se2
from wayfix.core.files.tum import read_tum
from wayfix.io.results.poses import read_poses
from wayfix.mapping.drive import Drive
from wayfix.mapping.graph_slam import map_without_laser
from wayfix.mapping.motion import distances_driven
from wayfix.mapping.readings import Readings
from wayfix.tools.report.metrics import LOST, pair

SEEDS = [int(seed) for seed in os.environ.get("WAYFIX_SEEDS", "1001,1002,1003,1004").split(",")]
CASES = [(seed, camera) for camera in ("stereo", "rgbd") for seed in SEEDS]
HONESTY = "wrong_but_sure", "outside_99", "right_but_unsure", "false_alarm"
WITHOUT_KEY_FRAMES = [f"--without={name}" for name in ("visual_map", "places", "ndt", "sightings")]


class Case:
    """One floor and one kind of camera. Making it maps the floor, and replays `later` with no start pose."""

    def __init__(self, seed: int, camera: str, work: Path) -> None:
        self.seed = seed
        self.camera = camera
        self.name = [camera, seed]
        self.work = work / f"{camera}-{seed}"
        self.site = self.work / "site"
        self.first = floor(seed) / "first"
        self.later = floor(seed) / "later"
        self.map_seconds, self.map_megabytes = measure(["map", "site", self.first / camera], self.site)
        self.replay_seconds, _ = measure(["replay", self.later / camera, "--map", self.site], self.work / "later")

    def mapping(self) -> list[object]:
        reference = self.first / "reference.tum"
        drive = Drive.open(self.first / self.camera, {}, None, None, lambda _: None)
        open_loop, _ = map_without_laser(drive, Readings(drive), se2.pose(), closes_loops=False)
        driven = distances_driven(read_tum(reference)[:, 1:3])[-1]
        walls, route = score_grid(self.site, self.seed)
        return [
            *self.name,
            score(self.site / "trajectory.tum", reference, "--align")["median"],
            trajectory_error(open_loop.stamps, open_loop.poses, read_tum(reference)),
            f"{walls:.1%}",
            f"{route:.0%}",
            f"{self.map_seconds:.0f}",
            f"{self.map_megabytes:.0f}",
            f"{(self.site / 'keyframes.npz').stat().st_size / 1e4 / driven:.1f}",
        ]

    def localizing(self) -> list[object]:
        whole = self._score("later")
        opposite = self._score("later", "opposite.tum")
        figures = [whole[name] for name in ("median", "lost", *HONESTY)]
        return [*self.name, *figures, opposite["median"], opposite["lost"], f"{self.replay_seconds:.0f}"]

    def troubles(self, other: "Case") -> list[object]:
        drive = self.later / self.camera
        run_into(self.work / "no wheels", "replay", drive, "--map", self.site, "--without", "wheels")
        figures = self._score("no wheels")
        no_wheels = [figures[name] for name in ("median", "lost", "wrong_but_sure")]
        elsewhere = run_into(self.work / "elsewhere", "replay", drive, "--map", other.site)
        tracking = elsewhere["status"].get("tracking", 0.0)
        return [*self.name, *no_wheels, tracking, self._carried(), *self._corners_alone()]

    def _carried(self) -> str:
        """Return the metres that the robot drives after being carried, until it is right, and until it says so."""
        truth = write_carried(self.later / self.camera, self.work / "carried.mcap")
        run_into(self.work / "carried", "replay", self.work / "carried.mcap", "--map", self.site)
        (self.work / "carried.mcap").unlink()
        poses = read_poses(self.work / "carried" / "poses.csv")
        ours, theirs = pair(poses["t"], truth[:, 0])
        places = se2.transform(site_frame(self.site, self.seed), truth[theirs, 1:3])
        errors = np.hypot(poses["x"][ours] - places[:, 0], poses["y"][ours] - places[:, 1])
        is_right = errors < LOST
        is_sure = is_right & (poses["status"][ours] == "tracking")
        driven = distances_driven(places)
        return " / ".join(f"{driven[found.argmax()]:.1f}" if found.any() else "never" for found in (is_right, is_sure))

    def _corners_alone(self) -> list[object]:
        """Return the median and the share lost of `corner_refinement` on the corners that the camera has mapped."""
        if self.camera != "stereo":
            return ["", ""]
        start = se2.compose(site_frame(self.site, self.seed), np.loadtxt(self.later / "start.txt", delimiter=","))
        flags = ["--map", self.site, f"--start={','.join(map(str, start))}", *WITHOUT_KEY_FRAMES]
        run_into(self.work / "corners", "replay", self.later / self.camera, *flags)
        figures = self._score("corners")
        return [figures["median"], figures["lost"]]

    def _score(self, result: str, reference: str = "reference.tum") -> dict[str, float]:
        return score_on(self.work / result, self.later / reference, self.site, self.seed)


def main() -> None:
    with tempfile.TemporaryDirectory() as work:
        Case(*CASES[0], Path(work, "to compile"))
        cases = [Case(seed, camera, Path(work)) for seed, camera in CASES]
        draw_camera_site(cases[0].site, cases[0].work / "later")
        header = ["median", "with no loop closed", "walls right", "route free", "s", "MB", "layer, MB for 100 m"]
        table(["camera", "seed", *header], in_parallel(Case.mapping, cases))
        header = ["median", "lost", *HONESTY, "opposite: median", "lost", "s"]
        table(["camera", "seed", *header], map(Case.localizing, cases))

        def troubles(index: int) -> list[object]:
            next_seed = index - index % len(SEEDS) + (index + 1) % len(SEEDS)
            return cases[index].troubles(cases[next_seed])

        header = ["no wheels: median", "lost", "wrong_but_sure", "another site: tracking", "carried: m"]
        header += ["corners alone: median", "lost"]
        table(["camera", "seed", *header], in_parallel(troubles, range(len(cases))))
