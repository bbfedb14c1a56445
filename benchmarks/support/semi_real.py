"""A real laser log, with GPS fixes and beacon ranges that are made from its reference.

It takes from wayfix only the readers of files and the messages: no geometry, projection or model of noise.
"""

import heapq
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

import cv2
import numpy as np
import yaml
from pyproj import Geod
from scipy.ndimage import distance_transform_edt
from scipy.signal import lfilter

from benchmarks.support.arbiters import Case, Fault
from benchmarks.support.common import DATA
from wayfix import BeaconReading, GnssFix, Odometry
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Message
from wayfix.core.robot import Robot
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.recording import Recording

LONGEST = 600.0  # s of each log
LATITUDE = 48.0
LONGITUDE = 7.8
BEACONS = 12
HEARD = 15.0  # m within which one is heard
GPS_RATE = 2.0  # Hz
RANGE_RATE = 1.0  # Hz


class Joined(Recording):
    def __init__(self, log: Recording, end: float, made: list[tuple[float, str, Message]]) -> None:
        self.log = log
        self.end = end
        self.made = sorted(made, key=lambda each: each[0])

    def robot(self) -> Robot:
        return self.log.robot()

    def messages(self) -> Iterator[tuple[str, Message]]:
        real = takewhile(lambda each: each[0] < self.end, ((m.stamp / SECOND, s, m) for s, m in self.log.messages()))
        return (each[1:] for each in heapq.merge(real, self.made, key=lambda each: each[0]))


class Plan:
    """The map's picture."""

    def __init__(self, path: Path) -> None:
        self.keys = yaml.safe_load(path.read_text())
        self.walls = cv2.imread(str(path.parent / self.keys["image"]), cv2.IMREAD_GRAYSCALE)[::-1] < 100
        self.nearest = distance_transform_edt(~self.walls, return_distances=False, return_indices=True)

    def cells(self, places: Floats) -> tuple[Floats, Floats]:
        cells = (places - complex(*self.keys["origin"][:2])) / self.keys["resolution"]
        rows, columns = self.walls.shape
        return cells.imag.astype(int).clip(0, rows - 1), cells.real.astype(int).clip(0, columns - 1)

    def from_wall(self, places: Floats) -> Floats:
        rows, columns = self.cells(places)
        wall_rows, wall_columns = self.nearest[:, rows, columns]
        return ((columns - wall_columns) + 1j * (rows - wall_rows)) * self.keys["resolution"]

    def hides(self, places: Floats, beacon: complex) -> Floats:
        return self.walls[self.cells(np.linspace(places, beacon, 400))].any(axis=0)


def true_places(times: Floats, reference: Floats, wheels: Floats) -> Floats:
    """Between two reference poses, the wheels' path from each is blended."""
    stamps = np.maximum.accumulate(wheels[:, 0])
    path = wheels[:, 1] + 1j * wheels[:, 2]
    after = np.searchsorted(reference[:, 0], times).clip(1, len(reference) - 1)
    ends = []
    for t, x, y, yaw in (reference[after - 1].T, reference[after].T):
        turn = np.exp(1j * (yaw - np.interp(t, stamps, np.unwrap(wheels[:, 3]))))
        ends.append((t, x + 1j * y + turn * (np.interp(times, stamps, path) - np.interp(t, stamps, path))))
    (t0, first), (t1, second) = ends
    return first + (second - first) * np.clip((times - t0) / np.maximum(t1 - t0, 1e-6), 0, 1)


def smoothed(values: Floats, samples: float) -> Floats:
    return lfilter([1 / samples], [1, 1 / samples - 1], values)


def wandering(count: int, samples: float, rng: np.random.Generator) -> Floats:
    """With unit variance, and heavy tails."""
    return smoothed(rng.laplace(0, np.sqrt(samples), count), samples)


def jump(times: Floats, faults: list[Fault], localizer: str, metres: float, rng: np.random.Generator) -> Floats:
    offsets = np.zeros(len(times), complex)
    for fault in (each for each in faults if each.localizer == localizer):
        offsets[(times >= fault.start) & (times < fault.end)] = metres * np.exp(2j * np.pi * rng.random())
    return offsets


def fixes(times: Floats, places: Floats, plan: Plan, rng: np.random.Generator) -> Iterator[tuple[float, str, Message]]:
    """They wander by a metre, and a wall within a metre pushes them up to 4 m off in a minute."""
    away = plan.from_wall(places) + 1e-9
    drift = smoothed(4 * away / abs(away) * (abs(away) < 1), 20 * GPS_RATE)
    seen = places + drift + [1, 1j] @ np.array([wandering(len(times), 15 * GPS_RATE, rng) for _ in "xy"])
    origin = np.full(len(times), LONGITUDE), np.full(len(times), LATITUDE)
    longitudes, latitudes, _ = Geod(ellps="WGS84").fwd(*origin, 90 - np.angle(seen, deg=True), abs(seen))
    for t, latitude, longitude in zip(times, latitudes, longitudes, strict=True):
        yield t + rng.uniform(0.05, 0.3), "gnss", GnssFix(round(t * SECOND), latitude, longitude, 250.0, hdop=0.9)


def ranges(
    times: Floats, places: Floats, beacons: Floats, plan: Plan, rng: np.random.Generator
) -> Iterator[tuple[float, str, Message]]:
    """Good to 10 cm in sight, and about 40 cm long behind a wall."""
    for number, beacon in enumerate(beacons):
        distances = abs(places - beacon)
        shared = wandering(len(times), 5 * RANGE_RATE, rng)
        errors = 0.05 * (rng.standard_t(3, len(times)) + shared) + plan.hides(places, beacon) * (0.2 + abs(shared) / 4)
        for t, value in np.column_stack([times, np.maximum(distances + errors, 0)])[distances < HEARD]:
            yield t + 0.1, "beacons", BeaconReading(round(t * SECOND), f"b{number}", range=value)


def semi_real(building: str, crowd: str, site: Path, seed: int, *, with_beacons: bool) -> Case:
    """Writes the site. With beacons, they and the GPS take turns to jump for 20 s."""
    folder = DATA / "laser" / building
    rng = np.random.default_rng(seed)
    log = open_recording(folder / f"{crowd}.clf.gz")
    plan = Plan(folder / "map.yaml")
    wheels = np.array([(m.stamp / SECOND, *m.pose) for _, m in log.messages() if isinstance(m, Odometry)])
    t, x, y, *_, qz, qw = np.loadtxt(folder / "reference.tum").T
    end = min(t[0] + LONGEST, t[-1])
    reference = np.column_stack([t, x, y, 2 * np.arctan2(qz, qw)])
    starts = np.arange(t[0] + 40, end - 30, 70) if with_beacons else []
    faults = [Fault(("gps", "landmark_mcl")[k % 2], start, start + 20, True) for k, start in enumerate(starts)]

    (site / "map.yaml").write_text(yaml.safe_dump(plan.keys | {"image": str((folder / plan.keys["image"]).resolve())}))
    (site / "geo.yaml").write_text(yaml.safe_dump({"version": 1, "latitude": LATITUDE, "longitude": LONGITUDE}))
    times = np.arange(t[0], end, 1 / GPS_RATE)
    places = true_places(times, reference, wheels) + jump(times, faults, "gps", 15.0, rng)
    made = list(fixes(times, places, plan, rng))
    if with_beacons:
        beacons = rng.choice(x + 1j * y, BEACONS, replace=False)
        times = np.arange(t[0] + 0.2, end, 1 / RANGE_RATE)
        rows = "".join(f"b{number},{each.real},{each.imag}\n" for number, each in enumerate(beacons))
        (site / "beacons.csv").write_text("id,x,y\n" + rows)
        places = true_places(times, reference, wheels) + jump(times, faults, "landmark_mcl", 4.0, rng)
        made += ranges(times, places, beacons, plan, rng)
    start = np.loadtxt(folder / "start.txt", delimiter=",")
    return Case(Joined(log, end, made), site, start, reference[t < end], faults, seed)
