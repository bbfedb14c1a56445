"""The robot's true path, and what its wheels make of it."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.simulation.flaws import Flaws
from wayfix.simulation.scenario import Scenario, Wheels

TICK = 0.01  # s
REST = 1.0  # s that the robot stands before and after its route
ACCELERATION = 0.6  # m/s^2
TURN_ACCELERATION = 2.0  # rad/s^2
WHEEL_ERRORS = np.array([0.02, 0.03, 0.01])  # beyond the scenario's: shares of distance and turn, and rad/m
FLOOR_MEMORY = 10.0  # s over which the floor changes them, by half as much again


@dataclass(frozen=True, eq=False)
class Drive:
    """Poses at every tick, with the heading unwrapped."""

    poses: Floats
    lead: float = 0.0  # s
    offset: tuple[float, float] = (0.0, 0.0)

    @property
    def duration(self) -> float:
        return (len(self.poses) - 1) * TICK

    def early_by(self, seconds: float) -> "Drive":
        """As a sensor sees it whose clock is slow by so much."""
        return replace(self, lead=seconds)

    def shifted(self, offset: tuple[float, float]) -> "Drive":
        return replace(self, offset=offset)

    def at(self, seconds: Floats | float) -> Floats:
        ticks = np.clip((np.asarray(seconds) + self.lead) / TICK, 0, len(self.poses) - 1.000001)
        before = self.poses[index := ticks.astype(int)]
        return np.asarray(before + (ticks - index)[..., None] * (self.poses[index + 1] - before) + (*self.offset, 0))


def follow_route(scenario: Scenario) -> Drive:
    """A differential base that steers at each waypoint in turn, and slows down to turn."""
    route = scenario.route
    place, *goals = (complex(*point) for point in scenario.waypoints())
    heading = cmath.phase(goals[0] - place)
    speed = 0.0
    turn = 0.0
    poses = [(place.real, place.imag, heading)] * round(REST / TICK)
    for index, goal in enumerate(goals, 1):
        while abs(goal - place) > (0.03 if index == len(goals) else 0.3):
            error = se2.wrap(cmath.phase(goal - place) - heading)
            wanted = min(route.speed * max(math.cos(error), 0.0) ** 3, 0.05 + 0.7 * abs(goal - place))
            speed += _limit(wanted - speed, ACCELERATION * TICK)
            turn += _limit(_limit(2 * error, route.turn_rate) - turn, TURN_ACCELERATION * TICK)
            place += cmath.rect(speed * TICK, heading + turn * TICK / 2)
            heading += turn * TICK
            poses.append((place.real, place.imag, heading))
    return Drive(np.array(poses + poses[-1:] * round(REST / TICK)))


def count_wheels(truth: Drive, wheels: Wheels, rng: np.random.Generator, flaws: Flaws | None = None) -> Drive:
    """Odometry from the origin. In a slip one wheel, or both, spins faster than the ground for half a second."""
    steps = np.diff(truth.poses, axis=0)
    distance = np.hypot(steps[:, 0], steps[:, 1])
    turn = steps[:, 2]
    spin = np.zeros(len(steps))
    twist = np.zeros(len(steps))
    for start in np.flatnonzero(rng.random(len(steps)) < wheels.slips_per_minute / 60 * TICK):
        spin[start : start + 50] = rng.uniform(0.3, 0.8)
        twist[start : start + 50] = rng.uniform(-0.4, 0.4)
    noise = wheels.noise * np.sqrt(distance + np.abs(turn)) * rng.standard_normal((2, len(steps)))
    counted = distance * (1 + wheels.scale_error + spin) + noise[0]
    turned = turn * (1 + wheels.scale_error) + distance * (wheels.heading_bias + twist) + noise[1]
    if flaws and not flaws.kind:
        seconds = np.arange(0, truth.duration + 1)
        by_floor = np.array([flaws.wander("floor", second, FLOOR_MEMORY, 3) for second in seconds])
        errors = WHEEL_ERRORS * (flaws.rng.standard_normal(3) + by_floor / 2)
        longer, overturn, veer = (np.interp(np.arange(len(steps)) * TICK, seconds, each) for each in errors.T)
        counted = counted + longer * distance
        turned = turned + overturn * turn + veer * distance
    headings = np.cumsum(turned)
    places = np.cumsum(counted * np.exp(1j * (headings - turned / 2)))
    return Drive(np.vstack([np.zeros(3), np.column_stack([places.real, places.imag, headings])]))


def _limit(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


class Wobble:
    """Noise on each message's step, whether or not the robot moves."""

    def __init__(self, wheels: Wheels, rng: np.random.Generator) -> None:
        self.sigmas = np.array([wheels.step_noise[0], 0.0, wheels.step_noise[1]])
        self.rng = rng
        self._last: tuple[Floats, Floats] | None = None

    def add(self, clean: Floats) -> Floats:
        noisy = clean
        if self._last and self.sigmas.any():
            noisy = se2.compose(self._last[1], se2.between(self._last[0], clean) + self.rng.normal(0, self.sigmas))
        self._last = clean, noisy
        return noisy
