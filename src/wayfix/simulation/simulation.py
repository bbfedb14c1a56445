"""A scenario, played as if it were a recording."""

import heapq
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import (
    SECOND,
    BeaconReading,
    ColourImage,
    DepthImage,
    GnssFix,
    Message,
    Odometry,
    OverheadImage,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.core.robot import Robot
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.simulation.camera import SimulatedCamera
from wayfix.simulation.drive import Drive, Wobble, count_wheels, follow_route
from wayfix.simulation.flaws import Flaws, by_arrival
from wayfix.simulation.gnss import Receiver
from wayfix.simulation.lidar import sweep
from wayfix.simulation.overhead import CeilingCamera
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
    "gnss": GnssFix,
    "overhead": OverheadImage,
}
SENSOR_OF = {name: name for name in KINDS} | {"colour": "rgbd", "depth": "rgbd", "sightings": "landmarks"}


class Simulation(Recording):
    def __init__(self, scenario: Scenario, seed: int, wanted: Collection[str] | None = None) -> None:
        """Streams that are not `wanted` are not simulated."""
        if seed < 0:
            raise InputError(f"--seed {seed}", "it is negative", "Give 0 or more.")
        self.scenario = scenario
        self.seed = seed
        self.floor = scenario.floor()
        self.drive = follow_route(scenario)
        self.points = Points(scenario, self.floor, np.random.default_rng([seed, 4]))
        self._sensors = {name: sensor for name in SENSOR_OF.values() if (sensor := getattr(scenario, name))}
        self._streams = [s for s in KINDS if SENSOR_OF[s] in self._sensors and (wanted is None or s in wanted)]

    def robot(self) -> Robot:
        mounts = {name: sensor.mount for name, sensor in self._sensors.items() if hasattr(sensor, "mount")}
        return Robot(mounts=mounts | ({"mark": self.scenario.overhead.mark} if self.scenario.overhead else {}))

    def ceiling(self) -> list[CeilingCamera]:
        settings = self.scenario.overhead
        rng = np.random.default_rng([self.seed, 5])
        return (
            [CeilingCamera(*camera, settings, self.floor, rng) for camera in settings.cameras.items()]
            if settings
            else []
        )

    def messages(self) -> Iterator[tuple[str, Message]]:
        return by_arrival(self._sent())

    def _sent(self) -> Iterator[tuple[float, str, Message]]:
        """In the order of their stamps, each with its time of arrival."""
        # A generator each, so that the wheels slip in the same places however many people there are.
        wheels_rng, crowd_rng, lidar_rng, stereo_rng, rgbd_rng = np.random.default_rng([self.seed, 1]).spawn(5)
        points_rng, wobble_rng, gnss_rng = (np.random.default_rng([self.seed, k]) for k in (2, 3, 6))
        scenario = self.scenario
        streams = set(self._streams)
        flaws = {name: Flaws(name, self.seed, kind=scenario.kind) for name in self._sensors}
        drives = {name: self.drive.early_by(each.clock_error) for name, each in flaws.items()}
        wheels = count_wheels(self.drive, scenario.wheels, wheels_rng, flaws["wheels"])
        crowd = Crowd(scenario.people, self.floor, self.drive, crowd_rng)
        wobble = Wobble(scenario.wheels, wobble_rng)
        if scenario.stereo and "stereo" in streams:
            stereo = SimulatedCamera(scenario.stereo, self._scene, drives["stereo"], stereo_rng, flaws["stereo"])
        if scenario.rgbd and {"colour", "depth"} & streams:
            rgbd = lru_cache(1)(
                SimulatedCamera(scenario.rgbd, self._scene, drives["rgbd"], rgbd_rng, flaws["rgbd"]).rgbd
            )
        if scenario.gnss and "gnss" in streams:
            receiver = Receiver(scenario.gnss, self.floor, gnss_rng, flaws["gnss"])
        ceiling = self.ceiling() if "overhead" in streams else []

        def sensed(name: str, stamp: int, drive: Drive, flaws: Flaws) -> Iterable[Message]:
            pose = drive.at(stamp / SECOND)
            match name:
                case "wheels":
                    return [Odometry(stamp, wobble.add(_wrapped(wheels.at(stamp / SECOND))))]
                case "lidar" if scenario.lidar:
                    return [sweep(scenario.lidar, self.floor, crowd, drive, stamp, lidar_rng, flaws)]
                case "stereo":
                    return [stereo.stereo(stamp, crowd)]
                case "colour" | "depth":
                    return [rgbd(stamp, crowd)[name == "depth"]]
                case "beacons":
                    return self.points.hear(stamp, pose, points_rng, flaws)
                case "sightings":
                    return [self.points.see(stamp, pose, points_rng, flaws)]
                case "gnss":
                    return [receiver.fix(stamp, pose)]
            return [camera.image(stamp, se2.compose(pose, flaws.shift), crowd) for camera in ceiling]

        for stamp, name in self._timetable():
            crowd.advance(seconds := stamp / SECOND)
            sensor = SENSOR_OF[name]
            fault = next((each for each in scenario.faults if each.is_on(sensor, seconds)), None)
            if not (fault and fault.silent):
                drive = drives[sensor].shifted(fault.offset) if fault else drives[sensor]
                arrival = flaws[sensor].arrival(seconds)
                yield from ((arrival, name, message) for message in sensed(name, stamp, drive, flaws[sensor]))

    @cached_property
    def _scene(self) -> Scene:
        scenario = self.scenario
        changed = 4 * len(scenario.changes.added)
        return Scene(self.floor, scenario.blank_walls, scenario.people.count, scenario.open_air, changed)

    def survey(self) -> Survey:
        copies = {"overhead": len(self.scenario.overhead.cameras)} if self.scenario.overhead else {}
        streams = [Stream(name, KINDS[name], len(self.stamps(name)) * copies.get(name, 1)) for name in self._streams]
        return Survey(streams, 0, max(self.stamps(name)[-1] for name in self._streams))

    def grid(self) -> Grid:
        return self.scenario.as_mapped().floor().grid(self.scenario.resolution, self.scenario.route.points[0])

    def truth(self) -> Iterator[tuple[int, Floats]]:
        """The base's true pose at each stamp of the wheels."""
        return ((stamp, _wrapped(self.drive.at(stamp / SECOND))) for stamp in self.stamps("wheels"))

    def stamps(self, name: str) -> range:
        return range(0, round(self.drive.duration * SECOND), round(SECOND / self._sensors[SENSOR_OF[name]].rate))

    def _timetable(self) -> Iterator[tuple[int, str]]:
        def of(name: str) -> Iterator[tuple[int, str]]:
            return ((stamp, name) for stamp in self.stamps(name))

        return heapq.merge(*map(of, self._streams), key=lambda entry: entry[0])


def _wrapped(pose: Floats) -> Floats:
    return se2.pose(pose[0], pose[1], se2.wrap(pose[2]))
