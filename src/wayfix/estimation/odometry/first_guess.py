"""A first guess at one sensor's calibration against the wheels, and which parts of it the drive can show at all.

It goes by medians, which need no start and are not moved by slips.
"""

from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.odometry.stretches import Motion, seen_from
from wayfix.estimation.odometry.wheel_path import LONGEST_DELAY, WheelPath

# The order of the parameters: the wheels' three, and then the sensor's four.
PARAMETERS = 7
DISTANCE_SCALE, TURN_SCALE, VEER, X, Y, YAW, DELAY = range(PARAMETERS)

DELAYS = np.linspace(-LONGEST_DELAY, LONGEST_DELAY, 21)  # that are tried, 0.1 s apart. The fit finds the rest.
MIN_STRETCHES = 8  # Of fewer, the median is chance.
LONG_QUANTILE = 0.8  # Stretches that are half as long as this quantile of them show the scale and the yaw.

# The least excitation that shows a parameter.
MIN_DISTANCE = 2.0  # m, for the distance scale, the veer and the yaw
MIN_TURN = 1.0  # rad apart from a steady curve, for the turn scale and the position
MIN_SPEED_CHANGE = 1.0  # m/s plus rad/s, for the delay

# What is as small as noise in one stretch is no excitation, however much of it there is.
LENGTH_NOISE = 0.05  # m
LEVER = 0.3  # m for each rad, by which a sensor may move while the base turns on the spot
TURN_NOISE = 0.1  # rad
SPEED_NOISE = 0.05  # m/s plus rad/s
SPEED_NOISE_SHARE = 0.25  # of the speed, on top of that

# Why a drive does not show a parameter.
TOO_SHORT = "the drive is too short"
MIRRORED = "the sensor turns against the wheels (it is upside down, or left and right are swapped)"
TOO_LITTLE_DISTANCE = "the drive covers too little distance"
TOO_STRAIGHT = "the drive has too few turns, or one steady curve"
TOO_STEADY = "the drive hardly changes pace"


class Guess(NamedTuple):
    values: Floats
    reasons: np.ndarray
    """For each parameter, why the drive does not show it. It is empty if it does."""


def first_guess(path: WheelPath, factors: Floats, motion: Motion) -> Guess:
    """Return the guess at a sensor's seven parameters. `factors` are the wheels', as stated."""
    values = np.array([*factors, *motion.mount, 0.0])
    if len(motion.times) < MIN_STRETCHES:
        return Guess(values, np.full(PARAMETERS, TOO_SHORT, object))

    by_sensor = motion.steps
    all_times = np.concatenate([motion.times - delay for delay in DELAYS])
    at_each_delay = path.steps(factors, all_times).reshape(len(DELAYS), -1, 3)
    best = int(np.argmin([_dissimilarity(by_sensor, steps) for steps in at_each_delay]))
    excitation = np.minimum(_excitation(at_each_delay[best], motion.times), _excitation(by_sensor, motion.times))
    has_driven, has_turned, has_changed_speed = excitation >= (MIN_DISTANCE, MIN_TURN, MIN_SPEED_CHANGE)
    if not (has_driven or has_turned):
        return Guess(values, np.full(PARAMETERS, TOO_SHORT, object))

    reasons = np.full(PARAMETERS, "", object)
    if has_changed_speed:
        values[DELAY] = DELAYS[best]
        by_wheels = at_each_delay[best]
    else:
        reasons[DELAY] = TOO_STEADY
        by_wheels = at_each_delay[len(DELAYS) // 2]

    if has_turned:
        turn_ratio = _turn_ratio(by_sensor, by_wheels)
        if turn_ratio < 0:
            return Guess(values, np.full(PARAMETERS, MIRRORED, object))
        values[[TURN_SCALE, VEER]] *= turn_ratio
    else:
        reasons[[TURN_SCALE, X, Y]] = TOO_STRAIGHT

    if has_driven:
        length_ratio, values[YAW] = _length_ratio_and_yaw(by_sensor, by_wheels, motion.mount)
        values[DISTANCE_SCALE] /= length_ratio
    else:
        reasons[[DISTANCE_SCALE, VEER, YAW]] = TOO_LITTLE_DISTANCE
    return Guess(values, reasons)


def _turn_ratio(by_sensor: Floats, by_wheels: Floats) -> float:
    """Return the sensor's turn for each radian of the wheels', from the sharper turns."""
    turns = np.abs(by_wheels[:, 2])
    is_sharp = turns >= np.quantile(turns, 1 - MIN_STRETCHES / 2 / len(turns)) / 2
    return float(np.median(by_sensor[is_sharp, 2] / (by_wheels[is_sharp, 2] + 1e-9)))


def _length_ratio_and_yaw(by_sensor: Floats, by_wheels: Floats, mount: Floats) -> tuple[float, float]:
    """Return the wheels' distance for each metre of the sensor's, and the angle between their directions of travel."""
    chords = seen_from(np.array([*mount[:2], 0.0]), by_wheels) @ [1, 1j, 0]
    is_long = np.abs(chords) >= np.quantile(np.abs(chords), LONG_QUANTILE) / 2
    ratios = chords[is_long] / (by_sensor[is_long] @ [1, 1j, 0] + 1e-9)
    angles = np.angle(ratios)
    mean_angle = np.angle(np.exp(1j * angles).sum())
    return float(np.median(np.abs(ratios))), float(mean_angle + np.median(se2.wrap(angles - mean_angle)))


def _dissimilarity(by_sensor: Floats, by_wheels: Floats) -> float:
    """Return how badly the lengths and the turns of two lists of steps match, whatever the mount and the scales."""
    sensor_sizes = _lengths_and_turns(by_sensor)
    wheel_sizes = np.minimum(_lengths_and_turns(by_wheels), 2 * sensor_sizes.max(axis=0))  # The wheels may jump.
    scaled = wheel_sizes * sensor_sizes.sum(axis=0) / (wheel_sizes.sum(axis=0) + 1e-9)
    return float(np.sqrt(np.abs(sensor_sizes - scaled)).sum())


def _lengths_and_turns(steps: Floats) -> Floats:
    return np.column_stack([np.hypot(steps[:, 0], steps[:, 1]), np.abs(steps[:, 2])])


def _excitation(steps: Floats, times: Floats) -> Floats:
    """Return the distance, the turn apart from a steady curve, and the change of speed in these stretches."""
    lengths = np.hypot(steps[:, 0], steps[:, 1])
    turns = steps[:, 2]
    distance = lengths[lengths > LENGTH_NOISE + LEVER * np.abs(turns)].sum()

    curvature = np.median(turns / (lengths + 1e-3)) if np.median(lengths) > LENGTH_NOISE else 0.0
    off_curve = np.abs(turns - lengths * curvature)
    turn = off_curve[off_curve > TURN_NOISE].sum()

    speeds = np.column_stack([lengths, turns]) / np.diff(times)
    changes = np.abs(np.diff(speeds, axis=0)).sum(axis=1)
    is_marked = changes > SPEED_NOISE + SPEED_NOISE_SHARE * np.abs(speeds[1:]).sum(axis=1)
    return np.array([distance, turn, changes @ is_marked])
