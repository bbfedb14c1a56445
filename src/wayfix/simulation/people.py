"""People who keep to the robot's neighbourhood: they cross its path, stop, and walk on."""

import math

import numpy as np

from wayfix.simulation.drive import Drive
from wayfix.simulation.floor import Floor, Points
from wayfix.simulation.scenario import People

BODY_RADIUS = 0.22  # m
LEG_RADIUS = 0.08  # m
HIP_HEIGHT = 0.85  # m
STEP = 0.02  # s


class Crowd:
    def __init__(self, people: People, floor: Floor, robot: Drive, rng: np.random.Generator) -> None:
        self.floor = floor
        self.robot = robot
        self.rng = rng
        self.time = 0.0
        count = people.count
        self._within = people.within
        self.places = np.array([self._visible_from(self._haunt(rng.uniform(3, 12)))[0] for _ in range(count)], complex)
        self.goals = self.places.copy()
        self.velocities = np.zeros(count, complex)
        self.facing = np.exp(1j * rng.uniform(0, math.tau, count))
        self.strides = rng.uniform(0, math.tau, count)  # the phase of each gait
        self._speeds = people.speed * rng.uniform(0.7, 1.3, count)
        self._rest_until = np.zeros(count)
        self._give_up_at = np.zeros(count)

    def advance(self, seconds: float) -> None:
        while self.time + STEP <= seconds and len(self.places):
            self.time += STEP
            self._choose_goals()
            self._walk()

    def discs(self, height: float) -> tuple[Points, float]:
        """The centres and radius of what a horizontal plane cuts: legs, or bodies."""
        if height > HIP_HEIGHT:
            return self.places, BODY_RADIUS
        swing = 0.2 * np.sin(self.strides) * np.minimum(np.abs(self.velocities), 1.0)
        offsets = self.facing * (swing + 0.1j)
        return np.concatenate([self.places + offsets, self.places - offsets]), LEG_RADIUS

    def _choose_goals(self) -> None:
        for i in np.flatnonzero((np.abs(self.goals - self.places) < 0.3) | (self.time > self._give_up_at)):
            near = abs(self.places[i] - self._robot_at(self.time)) < 4
            pause = self.rng.uniform(1, 4) if near and self.rng.random() < 0.3 else 0.0
            options = self._visible_from(self.places[i])
            ahead = self._haunt(self.time + self.rng.uniform(2, 10))
            self.goals[i] = options[np.argmin(np.abs(options - ahead) + self.rng.uniform(0, 2, len(options)))]
            self._rest_until[i] = self.time + pause
            self._give_up_at[i] = self.time + pause + 6

    def _walk(self) -> None:
        wanted = _unit(self.goals - self.places) * self._speeds * (self.time >= self._rest_until)
        wanted += _push(self.places[:, None] - self.places, 0.65).sum(axis=1)
        wanted += 2 * _push(self.places - self._robot_at(self.time + 0.3), 0.85) * (1 + 0.5j)  # and step aside
        self.velocities += (wanted - self.velocities) * STEP / 0.3
        self.places = self.places + self.velocities * STEP
        away = self.floor.from_nearest_wall(self.places)
        self.places += _unit(away) * np.maximum(BODY_RADIUS + 0.05 - np.abs(away), 0)
        self.facing = _unit(self.facing + 5 * STEP * self.velocities)
        self.strides += math.tau * np.abs(self.velocities) * STEP / 1.3

    def _visible_from(self, place: complex) -> Points:
        directions = np.exp(1j * self.rng.uniform(0, math.tau, 24))
        room = np.minimum(self.floor.cast(np.full(24, place), directions) - 0.4, 6.0)
        return np.asarray(place + directions * np.maximum(room, 0) * self.rng.uniform(0.4, 1, 24))

    def _haunt(self, seconds: float) -> complex:
        """The robot's place, or the nearest to it where they stay."""
        x, y, _ = self.robot.at(seconds)
        x0, y0, x1, y1 = self._within or (x, y, x, y)
        return complex(min(max(x, x0), x1), min(max(y, y0), y1))

    def _robot_at(self, seconds: float) -> complex:
        return complex(*self.robot.at(seconds)[:2])


def _unit(vectors: Points) -> Points:
    return np.asarray(vectors / np.maximum(np.abs(vectors), 1e-9))


def _push(away: Points, reach: float) -> Points:
    """The velocity with which one backs off from something that is nearer than `reach`."""
    return np.asarray(_unit(away) * 4 * np.maximum(reach - np.abs(away), 0))
