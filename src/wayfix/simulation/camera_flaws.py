"""What spoils a real camera's pictures beyond blur and noise, drawn from the seed. A kind scenario has none of it."""

import math

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.simulation.drive import TICK, Drive

STEP_EVERY = 6.0  # s between steps of the exposure
STEP = 0.6  # the spread of their logarithm
SETTLING = 1.5  # s in which automatic exposure takes back two thirds of a step
GLARE_EVERY = 20.0  # s
GLARE_LASTS = 1.0, 4.0  # s
GLARE_GREY = 200.0, 900.0  # at its centre
GLARE_WIDTH = 0.15, 0.5  # rad at which it is down to half
GLOSS = 0.4, 0.9  # the share of the light that the floor mirrors at a grazing angle
NOD = 0.02, 0.05  # rad of pitch for each m/s^2 of braking
SPRING = 2.5  # Hz, of the suspension
DAMPING = 0.2  # as a share of the critical damping


class CameraFlaws:
    def __init__(self, robot: Drive, rng: np.random.Generator, *, kind: bool) -> None:
        self._robot = robot
        harsh = float(not kind)
        self.gloss = harsh * rng.uniform(*GLOSS)
        self._pitches = harsh * rng.uniform(*NOD) * _sprung_braking(robot)
        self.steepest = float(np.abs(self._pitches).max())
        steps, glares = (rng.poisson(harsh * robot.duration / every) for every in (STEP_EVERY, GLARE_EVERY))
        self._step_times = rng.uniform(0, robot.duration, steps)
        self._steps = rng.normal(0, STEP, steps)
        ranges = (0, robot.duration), GLARE_LASTS, GLARE_GREY, GLARE_WIDTH, (-0.6, 0.6), (0.0, 0.4)
        self._glares = np.column_stack([rng.uniform(low, high, glares) for low, high in ranges])

    def pitch(self, seconds: float) -> float:
        """Of the base, nose down."""
        return float(self._pitches[min(round(seconds / TICK), len(self._pitches) - 1)])

    def exposure(self, seconds: float) -> float:
        """As a multiple of the usual time, so a brighter picture is also more blurred."""
        ages = seconds - self._step_times
        return math.exp(self._steps[ages > 0] @ np.exp(-ages[ages > 0] / SETTLING))

    def add_glare(self, grey: Floats, seconds: float, camera: Pinhole) -> None:
        """A lamp or the low sun, which keeps its compass bearing, whites out what is near it and veils the rest."""
        for start, lasts, brightest, width, right, up in self._glares:
            bearing = right + self._robot.at(seconds)[2] - self._robot.at(start)[2]
            if start < seconds < start + lasts and abs(bearing) < 1.4:
                x = (np.arange(grey.shape[1], dtype=np.float32) - camera.cx) / camera.fx - math.tan(bearing)
                y = (np.arange(grey.shape[0], dtype=np.float32) - camera.cy) / camera.fy + math.tan(up)
                swell = math.sin(math.pi * (seconds - start) / lasts) ** 0.5
                grey += float(swell * brightest * width**2) / (float(width**2) + x**2 + y[:, None] ** 2)


def _sprung_braking(robot: Drive) -> Floats:
    """The deceleration at each tick, as a body on springs follows it."""
    steps = np.diff(robot.at(np.arange(len(robot.poses)) * TICK), axis=0)
    braking = -np.gradient(np.hypot(steps[:, 0], steps[:, 1])) / TICK**2
    phase = math.tau * SPRING * np.arange(0, 2, TICK)
    ringing = np.exp(-DAMPING * phase) * np.sin(phase)
    return np.asarray(np.convolve(braking, ringing / ringing.sum())[: len(braking)])
