"""A scenario, played as if it were a recording."""

import heapq
from collections.abc import Iterator

import numpy as np

from wayfix import se2
from wayfix.arrays import Floats
from wayfix.messages import SECOND, Message, Odometry, Scan
from wayfix.recordings.recording import Stream, Survey
from wayfix.robot import Robot
from wayfix.simulation.drive import count_wheels, follow_route
from wayfix.simulation.lidar import sweep
from wayfix.simulation.people import Crowd
from wayfix.simulation.scenario import Scenario
from wayfix.site.grid import Grid


class Simulation:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario, self.seed = scenario, seed
        self.floor, self.drive = scenario.floor(), follow_route(scenario)
        self._streams: dict[str, tuple[type[Message], float]] = {"wheels": (Odometry, scenario.wheels.rate)}
        if scenario.lidar:
            self._streams["lidar"] = Scan, scenario.lidar.rate

    def robot(self) -> Robot:
        return Robot(mounts={"lidar": self.scenario.lidar.mount} if self.scenario.lidar else {})

    def messages(self) -> Iterator[tuple[str, Message]]:
        # A generator each, so that the wheels slip in the same places however many people there are.
        wheels_rng, crowd_rng, lidar_rng = np.random.default_rng([self.seed, 1]).spawn(3)
        scenario = self.scenario
        wheels = count_wheels(self.drive, scenario.wheels, wheels_rng)
        crowd = Crowd(scenario.people, self.floor, self.drive, crowd_rng)
        for stamp, name in self._timetable():
            crowd.advance(stamp / SECOND)
            if name == "wheels":
                yield name, Odometry(stamp, _wrapped(wheels.at(stamp / SECOND)))
            elif scenario.lidar:
                yield name, sweep(scenario.lidar, self.floor, crowd, self.drive, stamp, lidar_rng)

    def survey(self) -> Survey:
        streams = [Stream(name, kind, len(self._stamps(name))) for name, (kind, _) in self._streams.items()]
        return Survey(streams, 0, max(self._stamps(name)[-1] for name in self._streams))

    def grid(self) -> Grid:
        return self.floor.grid(self.scenario.resolution, self.scenario.route.points[0])

    def truth(self) -> Iterator[tuple[int, Floats]]:
        """The base's true pose at each stamp of the wheels."""
        return ((stamp, _wrapped(self.drive.at(stamp / SECOND))) for stamp in self._stamps("wheels"))

    def _stamps(self, name: str) -> range:
        return range(0, round(self.drive.duration * SECOND), round(SECOND / self._streams[name][1]))

    def _timetable(self) -> Iterator[tuple[int, str]]:
        def of(name: str) -> Iterator[tuple[int, str]]:
            return ((stamp, name) for stamp in self._stamps(name))

        return heapq.merge(*map(of, self._streams), key=lambda entry: entry[0])


def _wrapped(pose: Floats) -> Floats:
    return se2.pose(pose[0], pose[1], se2.wrap(pose[2]))
