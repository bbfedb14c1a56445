"""Telling a jump of the wheels' total, as when an encoder wraps or a driver restarts, from a step that was driven."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.motion import Velocity

JUMP_SIGMAS = 6.0  # from the predicted step. It is wide, because to refuse a true step is to lose the robot.
STAMP_SIGMA = 0.03  # s by which a logger's stamp may miss the moment of the reading
MIN_STEP_TIME = 0.1  # s that any step may have taken, since messages also come in bursts

# Less than this from the prediction is never a jump: a driver that has held back readings may send such a step.
MIN_JUMP = 0.7  # m
MIN_JUMP_TURN = 1.4  # rad
SLACK = se2.diagonal(MIN_JUMP**2, MIN_JUMP**2, MIN_JUMP_TURN**2) / JUMP_SIGMAS**2

# A total of exactly zero is hardly ever driven to, so a far smaller step that ends there is suspect.
MIN_SNAP = 0.15  # m
MIN_SNAP_TURN = 0.3  # rad


def is_small(step: Floats, ends_at_origin: bool) -> bool:
    """Return whether a step is too small to be a jump, whatever the velocity was. A base can always stop dead."""
    forward, left, turn = step.tolist()
    if ends_at_origin:
        return math.hypot(forward, left) < MIN_SNAP and abs(turn) < MIN_SNAP_TURN
    return math.hypot(forward, left) < MIN_JUMP and abs(turn) < MIN_JUMP_TURN


def is_jump(step: Floats, seconds: float, velocity: Velocity, ends_at_origin: bool) -> bool:
    """Return whether the motion model rules out that a base with this velocity drove the step in so many seconds."""
    expected, _ = velocity.step(max(seconds, 0.0))
    error = se2.difference(step, expected)
    if ends_at_origin:
        return not is_small(error, ends_at_origin)
    _, covariance = velocity.step(max(abs(seconds), MIN_STEP_TIME))
    covariance = covariance + _timing_covariance(velocity.mean) + SLACK
    return bool(error @ np.linalg.solve(covariance, error) > JUMP_SIGMAS**2)


def repeats(step: Floats, earlier: Floats) -> bool:
    """Return whether a step is like an earlier one."""
    return is_small(se2.difference(step, earlier), ends_at_origin=False)


def velocity_of(step: Floats, seconds: float) -> Velocity:
    """Return the velocity of a step of odometry. Over so short a time, its error is that of the stamps."""
    return Velocity.measured(step, _timing_covariance(step / seconds), seconds)


def _timing_covariance(velocity: Floats) -> Floats:
    """Return the covariance of a step at this velocity whose duration is off by STAMP_SIGMA."""
    return np.asarray(STAMP_SIGMA**2 * np.outer(velocity, velocity))
