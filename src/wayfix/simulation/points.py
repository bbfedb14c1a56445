"""Beacons, and landmarks as a camera would report them: by id, range and bearing."""

import math
from collections.abc import Iterator

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import BeaconReading, Sightings
from wayfix.simulation.floor import Floor
from wayfix.simulation.scenario import Scenario
from wayfix.site.points import Point

POWER, PATH_LOSS = -55.0, 2.1  # dBm at 1 m, and the exponent


class Points:
    def __init__(self, scenario: Scenario, floor: Floor, rng: np.random.Generator) -> None:
        self.radio, self.camera, self.floor = scenario.beacons, scenario.landmarks, floor
        corners = np.concatenate(scenario.walls)
        places = rng.uniform(corners.min(axis=0), corners.max(axis=0), (self.camera.count if self.camera else 0, 2))
        self._places = places @ [1, 1j]
        self.landmarks = {f"l{i}": Point(x, y) for i, (x, y) in enumerate(places)}
        radio = self.radio
        self.beacons = {f"b{i}": Point(*xy, radius=radio.radius) for i, xy in enumerate(radio.places)} if radio else {}

    def hear(self, stamp: int, pose: Floats, rng: np.random.Generator) -> Iterator[BeaconReading]:
        for name, beacon in self.beacons.items():
            if self.radio and (distance := math.dist(pose[:2], beacon[:2])) <= beacon.radius:
                error, loss = rng.normal(0, self.radio.noise), 10 * PATH_LOSS * math.log10(max(distance, 0.5))
                values = {"range": max(distance + error, 0.0), "rssi": POWER - loss + error}
                yield BeaconReading(stamp, name, **{kind: values[kind] for kind in values if kind == self.radio.kind})

    def see(self, stamp: int, pose: Floats, rng: np.random.Generator) -> Sightings:
        assert self.camera
        eye, camera = complex(pose[0], pose[1]), self.camera
        rays = self._places - eye
        ranges, bearings = np.abs(rays), se2.wrap(np.angle(rays) - pose[2])
        seen = np.flatnonzero((ranges <= camera.range) & (np.abs(bearings) <= camera.field_of_view / 2))
        seen = seen[self.floor.cast(np.full(len(seen), eye), rays[seen] / ranges[seen]) >= ranges[seen]]
        ranges, bearings = (
            rng.normal(ranges[seen], camera.range_noise),
            rng.normal(bearings[seen], camera.bearing_noise),
        )
        return Sightings(stamp, tuple(f"l{i}" for i in seen), np.abs(ranges), bearings)
