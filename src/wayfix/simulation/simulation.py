"""A scenario, played as if it were a recording."""

import heapq
from collections.abc import Collection, Iterator
from functools import cached_property, lru_cache

import numpy as np

from wayfix import se2
from wayfix.arrays import Floats
from wayfix.errors import InputError
from wayfix.messages import (
    SECOND,
    BeaconReading,
    ColourImage,
    DepthImage,
    Message,
    Odometry,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.recordings.recording import Recording, Stream, Survey
from wayfix.robot import Robot
from wayfix.simulation.camera import SimulatedCamera
from wayfix.simulation.drive import Wobble, count_wheels, follow_route
from wayfix.simulation.lidar import sweep
from wayfix.simulation.people import Crowd
from wayfix.simulation.points import Points
from wayfix.simulation.render import Scene
from wayfix.simulation.scenario import Scenario
from wayfix.site.grid import Grid

KINDS: dict[str, type[Message]] = {
    "wheels": Odometry,
    "lidar": Scan,
    "stereo": StereoImage,
    "colour": ColourImage,
    "depth": DepthImage,
    "beacons": BeaconReading,
    "sightings": Sightings,
}
SENSOR_OF = {name: name for name in KINDS} | {"colour": "rgbd", "depth": "rgbd", "sightings": "landmarks"}


class Simulation(Recording):
    def __init__(self, scenario: Scenario, seed: int, wanted: Collection[str] | None = None) -> None:
        """Streams that are not `wanted` are not simulated."""
        if seed < 0:
            raise InputError(f"--seed {seed}", "it is negative", "Give 0 or more.")
        self.scenario, self.seed = scenario, seed
        self.floor, self.drive = scenario.floor(), follow_route(scenario)
        self.points = Points(scenario, self.floor, np.random.default_rng([seed, 4]))
        self._sensors = {name: sensor for name in SENSOR_OF.values() if (sensor := getattr(scenario, name))}
        self._streams = [s for s in KINDS if SENSOR_OF[s] in self._sensors and (wanted is None or s in wanted)]

    def robot(self) -> Robot:
        return Robot(mounts={name: sensor.mount for name, sensor in self._sensors.items() if hasattr(sensor, "mount")})

    def messages(self) -> Iterator[tuple[str, Message]]:
        # A generator each, so that the wheels slip in the same places however many people there are.
        wheels_rng, crowd_rng, lidar_rng, stereo_rng, rgbd_rng = np.random.default_rng([self.seed, 1]).spawn(5)
        scenario = self.scenario
        wheels = count_wheels(self.drive, scenario.wheels, wheels_rng)
        crowd = Crowd(scenario.people, self.floor, self.drive, crowd_rng)
        if scenario.stereo and "stereo" in self._streams:
            stereo = SimulatedCamera(scenario.stereo, self._scene, self.drive, stereo_rng)
        if scenario.rgbd and {"colour", "depth"} & set(self._streams):
            rgbd = lru_cache(1)(SimulatedCamera(scenario.rgbd, self._scene, self.drive, rgbd_rng).rgbd)
        points_rng, wobble = (
            np.random.default_rng([self.seed, 2]),
            Wobble(scenario.wheels, np.random.default_rng([self.seed, 3])),
        )
        for stamp, name in self._timetable():
            crowd.advance(stamp / SECOND)
            if name == "wheels":
                yield name, Odometry(stamp, wobble.add(_wrapped(wheels.at(stamp / SECOND))))
            elif name == "beacons":
                yield from (
                    (name, reading) for reading in self.points.hear(stamp, self.drive.at(stamp / SECOND), points_rng)
                )
            elif name == "sightings":
                yield name, self.points.see(stamp, self.drive.at(stamp / SECOND), points_rng)
            elif name == "stereo":
                yield name, stereo.stereo(stamp, crowd)
            elif name in ("colour", "depth"):
                yield name, rgbd(stamp, crowd)[name == "depth"]
            elif scenario.lidar:
                yield name, sweep(scenario.lidar, self.floor, crowd, self.drive, stamp, lidar_rng)

    @cached_property
    def _scene(self) -> Scene:
        return Scene(self.floor, self.scenario.blank_walls, self.scenario.people.count)

    def survey(self) -> Survey:
        streams = [Stream(name, KINDS[name], len(self._stamps(name))) for name in self._streams]
        return Survey(streams, 0, max(self._stamps(name)[-1] for name in self._streams))

    def grid(self) -> Grid:
        return self.floor.grid(self.scenario.resolution, self.scenario.route.points[0])

    def truth(self) -> Iterator[tuple[int, Floats]]:
        """The base's true pose at each stamp of the wheels."""
        return ((stamp, _wrapped(self.drive.at(stamp / SECOND))) for stamp in self._stamps("wheels"))

    def _stamps(self, name: str) -> range:
        return range(0, round(self.drive.duration * SECOND), round(SECOND / self._sensors[SENSOR_OF[name]].rate))

    def _timetable(self) -> Iterator[tuple[int, str]]:
        def of(name: str) -> Iterator[tuple[int, str]]:
            return ((stamp, name) for stamp in self._stamps(name))

        return heapq.merge(*map(of, self._streams), key=lambda entry: entry[0])


def _wrapped(pose: Floats) -> Floats:
    return se2.pose(pose[0], pose[1], se2.wrap(pose[2]))
