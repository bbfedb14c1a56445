"""`places` and `ndt` on real data, and their speed and that of `fusion` on one core."""

import numpy as np
import small_gicp

from benchmarks.support.common import DATA, detail, table, timed
from benchmarks.support.real_sets import cabinet, descriptors_of, gap, hallway, lidar_pair
from wayfix import Evidence
from wayfix.core import se2
from wayfix.core.arrays import Bytes
from wayfix.core.messages import SECOND, Odometry
from wayfix.estimation.fusion.estimator import Estimator, estimate_of
from wayfix.estimation.fusion.policies import PolicySettings, policy_of
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Odometer
from wayfix.mapping.cloud import read_cloud_file
from wayfix.sensors.cameras.sift import rooted
from wayfix.sensors.places.recognition import Recogniser, map_places


def ndt_rows() -> list[list[object]]:
    folder = DATA / "clouds" / "lidar-pair"
    matcher, points, published = lidar_pair(folder)
    target, tree = small_gicp.preprocess_points(read_cloud_file(folder / "target.ply"), 0.25, num_threads=1)

    def peer() -> np.ndarray:
        source, _ = small_gicp.preprocess_points(points, 0.01, num_threads=1)
        return np.asarray(small_gicp.align(target, source, tree, num_threads=1).T_target_source)

    def ours() -> np.ndarray:
        return matcher.match(points, np.eye(4)).pose

    rows = [
        [f"lidar-pair, {name}", *gap(way(), published), timed(way)]
        for name, way in (("`ndt`", ours), ("small_gicp", peer))
    ]
    medians = []
    for seed in range(3):
        room, trials = cabinet(DATA / "rgbd" / "cabinet", seed)
        medians.append(
            np.median([(*gap(room.match(p, s).pose, t), timed(room.match, p, s, repeats=3)) for p, s, t in trials], 0)
        )
    return [*rows, ["cabinet, `ndt`: median, worst of three seeds", *np.max(medians, axis=0)]]


def fusion_step(method: str) -> float:
    """Every sensor has news at each step."""
    evidence = {
        "laser": Evidence.gaussian(se2.pose(), np.diag([400, 400, 2500])),
        "gps": Evidence.position(0.5, 0, 1.5).of((0.2, 0, 0)),
        "overhead": Evidence.position(0, 0, 0.05),
        "beacon": Evidence.ring(3, 4, 5, 0.3),
        "places": Evidence.either([Evidence.gaussian((x, 0, 0), np.eye(3)) for x in (0, 9, 20)]),
    }
    odometer = Odometer(OdometryNoise())
    ticks = iter(range(10**6))
    fused = Estimator(odometer.at(0), (se2.pose(), np.eye(3) * 1e-3), policy_of(PolicySettings(method=method)))

    def step() -> None:
        stamp = (tick := next(ticks)) * SECOND // 10
        odometer.track.add(odometry := Odometry(stamp, se2.pose(0.03 * (tick % 2))))
        odometer.follow(odometry)
        now = odometer.at(stamp)
        for name, said in evidence.items():
            fused.add(name, now, said)
        estimate_of(fused.belief(now), stamp, "fusion")

    return timed(lambda: [step() for _ in range(100)]) / 100


def many_pictures(count: int) -> list[Bytes]:
    """Real frames' features, dealt out anew and with noise, 400 to a picture."""
    pool = np.vstack(descriptors_of(DATA / "rgbd" / "kitchen"))
    rng = np.random.default_rng(0)
    return [
        pool[rng.integers(len(pool), size=400)] // 8 * 7 + rng.integers(0, 16, (400, 128), np.uint8)
        for _ in range(count)
    ]


def recogniser_of(pictures: list[Bytes]) -> Recogniser:
    rng = np.random.default_rng(0)
    return Recogniser(map_places(pictures, rng.uniform(0, 100, (len(pictures), 3)), rng))


def place_query() -> list[object]:
    pictures = many_pictures(5000)
    asked = rooted(pictures[0])
    exhaustive = timed(lambda: [(asked @ rooted(picture).T).max(axis=1) for picture in pictures], repeats=1)
    ours = timed(recogniser_of(pictures).evidence, pictures[0])
    return ["a place query among 5,000 pictures", f"{ours:.1f}", f"{exhaustive:.0f}, comparing every feature"]


def main() -> None:
    table(["5,000 points", "m", "degrees", "ms"], ndt_rows())
    recogniser, right = hallway(DATA / "places" / "hallway")
    others = [each for name in ("kitchen", "cabinet") for each in descriptors_of(DATA / "rgbd" / name)]
    abstaining = sum(not recogniser.evidence(each) for each in others)
    table(
        ["revisits whose first match is right", "pictures of other rooms on which it abstains"],
        [[f"{right.sum()} of {len(right)}", f"{abstaining} of {len(others)}"]],
    )
    step = "a fusion step with 5 sensors", f"{fusion_step('mixture'):.2f}"
    detail(["work", "ms", "baseline, ms"], [place_query(), [*step, f"{fusion_step('product'):.2f}, the plain product"]])
