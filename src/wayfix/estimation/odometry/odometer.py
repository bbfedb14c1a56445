"""Odometry as a filter needs it: the step between any two recent stamps, and that step's covariance."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import eigenvalues_exceed
from wayfix.core.messages import SECOND, Odometry
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.track import CLOCK_RESET, HISTORY, OdometryTrack


class Moment(NamedTuple):
    seconds: float
    """On a clock that runs on when the stamps are set back."""
    pose: Floats
    """By odometry."""
    noise: Floats
    """The sum of all steps' covariances so far, along the axes of `pose`'s frame."""
    counted: bool
    """Whether there is odometry for this time."""
    calibrated: bool
    """Whether it states its own covariance, and so answers for its own biases."""

    def since(self, earlier: "Moment") -> tuple[Floats, Floats]:
        """The step and its covariance, in the base frame at the earlier moment."""
        rotation, grown = se2.rotation(earlier.pose[2]), self.noise - earlier.noise
        return se2.between(earlier.pose, self.pose), rotation.T @ grown @ rotation * np.sign(grown.trace())


class Odometer:
    def __init__(self, noise: OdometryNoise, track: OdometryTrack | None = None) -> None:
        self.noise, self.track = noise, OdometryTrack() if track is None else track
        self._totals: deque[tuple[int, Floats]] = deque([(0, np.zeros((3, 3)))], HISTORY)
        self._stated: tuple[int, Floats] | None = None  # an epoch, and as much of its covariance as has been counted
        self._newest: int | None = None
        self._seconds, self._pose = 0.0, se2.pose()

    def follow(self, odometry: Odometry) -> None:
        """Call it with each message that has been added to the track."""
        if self.track:
            self._totals.append((odometry.stamp, self._totals[-1][1] + self._grown(self._pose, odometry.epoch)))
            self._pose = self.track.latest

    def at(self, stamp: int) -> Moment:
        if self._newest is None or stamp < self._newest - CLOCK_RESET:
            self._newest = stamp
        elif stamp > self._newest:
            self._seconds += (stamp - self._newest) / SECOND
            self._newest = stamp
        noise = self._noise_at(stamp)
        track, seconds = self.track, self._seconds - (self._newest - stamp) / SECOND
        counted = bool(track) and not (track.has_stopped(stamp) and track.velocity().any())
        return Moment(seconds, track.at(stamp), noise, counted, self._stated is not None)

    def doubt(self, moment: Moment, metres: float) -> Moment:
        """The way to this moment may have been off by so much, forwards or backwards."""
        along = metres * se2.rotation(moment.pose[2])[:, 0]
        self._totals[-1] = self._totals[-1][0], self._totals[-1][1] + np.outer(along, along)
        return moment._replace(noise=moment.noise + np.outer(along, along))

    def set_back(self) -> None:
        """The newest stamp may have been false."""
        self._newest = None

    def _noise_at(self, stamp: int) -> Floats:
        for then, total in reversed(self._totals):
            if then <= stamp:
                return total
        return self._totals[0][1]

    def _grown(self, before: Floats, epoch: int) -> Floats:
        """A stated covariance shrinks when a scan replaces the wheels' guess, and then has to make that up first."""
        stated, counted = self.track.drift, self._stated
        if stated is None or not math.isfinite(sum(stated.ravel().tolist())):
            self._stated, rotation = None, se2.rotation(before[2])
            grown = self.noise.covariance(se2.between(before, self.track.latest))
        elif not counted or counted[0] != epoch:
            self._stated = epoch, stated
            return np.zeros((3, 3))
        elif not eigenvalues_exceed(grown := stated - counted[1], -1e-12):
            return np.zeros((3, 3))
        else:
            self._stated, rotation = (epoch, stated), se2.rotation(self.track.latest[2] - self.track.raw[2])
        return np.asarray(rotation.dot(grown).dot(rotation.T))
