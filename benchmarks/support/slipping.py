"""A simulated drive on wheels that slip in every turn, with a biased gyro."""

from collections.abc import Iterator

import numpy as np

from wayfix import Imu, Odometry
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.estimation.odometry.gyro import Gyro

RATE = 100  # Hz of the gyro, of which the wheels have a fifth
TICK = 0.001  # m
TRACK = 0.4  # m


def slipping_drive(seed: int, seconds: float = 120.0, stops: bool = True) -> Iterator[tuple[Imu | Odometry, float]]:
    """Each message with the true heading. Most turns are to one side, as on a round through a building.

    The wheels count each turn 10 to 40 % too large and veer. The gyro has a bias of 0.5 to 2 degrees a second that
    wanders, noise, and a scale that is up to 1 % off.
    """
    rng = np.random.default_rng(seed)
    plan = list[tuple[float, float, float]]()
    while len(plan) < seconds * RATE:
        plan += [(0.0, 0.0, 0.0)] * int(RATE * rng.uniform(1, 3) * (stops and rng.random() < 0.3))
        plan += [(rng.uniform(0.3, 0.8), 0.0, 0.0)] * int(RATE * rng.uniform(2, 8))
        turn = rng.uniform(0.3, 1.0) * (1 if rng.random() < 0.8 else -1)
        plan += [(rng.choice([0.0, 0.3]), turn, turn * rng.uniform(0.1, 0.4))] * int(RATE * rng.uniform(1, 3))
    ramp = np.ones(RATE // 4) / (RATE // 4)
    speed, rate, slip = (np.convolve(column, ramp, "same")[: int(seconds * RATE)] for column in np.array(plan).T)
    bias = np.radians(rng.uniform(0.5, 2)) * rng.choice([-1, 1]) + rng.normal(0, 1e-4 / RATE**0.5, len(rate)).cumsum()
    readings = rate * rng.uniform(0.99, 1.01) + bias + rng.normal(0, 0.005, len(rate))
    counted = (rate + slip + rng.normal(0, 0.01) * speed) * TRACK / 2
    ticks = np.floor(np.column_stack([speed - counted, speed + counted]).cumsum(axis=0) / RATE / TICK)
    pose = se2.pose()
    before = np.zeros(2)
    headings = rate.cumsum() / RATE
    for i, reading in enumerate(readings.tolist()):
        stamp = 1000 * SECOND + i * SECOND // RATE
        yield Imu(stamp, reading), headings[i]
        if i % 5 == 0:
            left, right = (ticks[i] - before) * TICK
            before = ticks[i]
            pose = se2.compose(pose, se2.pose((left + right) / 2, 0.0, (right - left) / TRACK))
            yield Odometry(stamp + 3 * SECOND // 1000, pose), headings[i]


def heading_drift(messages: Iterator[tuple[Imu | Odometry, float]]) -> tuple[float, float]:
    """The root mean square of the heading's error in radians: of the wheels, and of the wheels with the gyro."""
    gyro = Gyro()
    rows = []
    for message, truth in messages:
        if isinstance(message, Imu):
            gyro.add_imu(message)
        else:
            rows.append((message.pose[2] - truth, gyro.add_wheels(message).pose[2] - truth))
    wheels, steered = np.sqrt(np.mean(np.unwrap(rows, axis=0) ** 2, axis=0))
    return wheels, steered
