"""Beacons, and landmarks as a camera would report them: by id, range and bearing."""

import math
from collections.abc import Iterator

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, BeaconReading, Sightings
from wayfix.simulation.flaws import Flaws
from wayfix.simulation.floor import Floor
from wayfix.simulation.scenario import Scenario
from wayfix.site.points import Point

POWER = -55.0  # dBm at 1 m
PATH_LOSS = 2.1  # the exponent of the range
DETOUR = 0.6  # m that a wall adds to a range
WALL_LOSS = 6.0  # dB that it takes off a signal
MEMORY = 5.0  # s for which the readings of one point share a part of their error


class Points:
    def __init__(self, scenario: Scenario, floor: Floor, rng: np.random.Generator) -> None:
        self.radio = scenario.beacons
        self.camera = scenario.landmarks
        self.floor = floor
        corners = np.concatenate(scenario.walls)
        places = rng.uniform(corners.min(axis=0), corners.max(axis=0), (self.camera.count if self.camera else 0, 2))
        self._places = places @ [1, 1j]
        self.landmarks = {f"l{i}": Point(x, y) for i, (x, y) in enumerate(places)}
        radio = self.radio
        self.beacons = {f"b{i}": Point(*xy, radius=radio.radius) for i, xy in enumerate(radio.places)} if radio else {}

    def hear(self, stamp: int, pose: Floats, rng: np.random.Generator, flaws: Flaws) -> Iterator[BeaconReading]:
        assert self.radio
        radio = self.radio
        antenna = complex(*se2.compose(pose, flaws.shift)[:2])
        for name, beacon in self.beacons.items():
            ray = complex(*beacon[:2]) - antenna + 1e-9
            if (distance := abs(ray)) <= radio.radius:
                shared, echo = flaws.wander(name, stamp / SECOND, MEMORY, 2)
                error = radio.noise * (flaws.noise(1, rng)[0] + shared)
                hidden = not flaws.kind and self.floor.cast(np.array([antenna]), np.array([ray / distance])) < distance
                loss = 10 * PATH_LOSS * math.log10(max(distance, 0.5)) + WALL_LOSS * bool(hidden)
                longer = DETOUR * (1 + abs(echo)) / 2 * bool(hidden)
                values = {"range": max(distance + longer + error, 0.0), "rssi": POWER - loss + error}
                yield BeaconReading(stamp, name, **{kind: values[kind] for kind in values if kind == radio.kind})

    def see(self, stamp: int, pose: Floats, rng: np.random.Generator, flaws: Flaws) -> Sightings:
        assert self.camera
        camera = self.camera
        x, y, yaw = se2.compose(pose, flaws.shift)
        rays = self._places - complex(x, y)
        ranges = np.abs(rays)
        bearings = se2.wrap(np.angle(rays) - yaw)
        seen = np.flatnonzero((ranges <= camera.range) & (np.abs(bearings) <= camera.field_of_view / 2))
        seen = seen[self.floor.cast(np.full(len(seen), complex(x, y)), rays[seen] / ranges[seen]) >= ranges[seen]]
        shared = np.array([flaws.wander(f"l{i}", stamp / SECOND, MEMORY, 2) for i in seen]).reshape(-1, 2).T
        ranges = ranges[seen] + camera.range_noise * (flaws.noise(len(seen), rng) + shared[0] / 2)
        bearings = bearings[seen] + camera.bearing_noise * (flaws.noise(len(seen), rng) + shared[1] / 2)
        return Sightings(stamp, tuple(f"l{i}" for i in seen), np.abs(ranges), bearings)
