"""A particle filter that odometry moves and evidence weighs."""

from collections.abc import Sequence

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.reliability import expected_error
from wayfix.estimation.fusion.likelihood import draw, likeliest, log_likelihoods
from wayfix.estimation.fusion.testimony import Reading
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.particles.filter import ParticleFilter, matrix_root
from wayfix.estimation.particles.motion import JITTER, Motion

SURVEY = np.diag([0.02, 0.02, 0.01]) ** 2  # the site's own error, which no averaging removes
USUAL_SPEED = 1.0  # m/s and rad/s, where there is no odometry
SURVIVORS, STAGES, BLUR = 0.25, 6, 0.25


class Belief:
    def __init__(self, noise: OdometryNoise, count: int, rng: np.random.Generator) -> None:
        self.noise, self.calibration, self.count, self.rng = noise, OdometryCalibration(), count, rng
        self.start_at(se2.pose(), np.diag([1e4, 1e4, 3.3]))

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.particles = ParticleFilter.around(pose, covariance, self.count, self.rng)
        self.pose, self.covariance = pose, covariance
        self._lesson: tuple[Floats, Floats] | None = None  # a well-known pose, and the odometry since

    def start_from(self, evidence: Evidence) -> None:
        self.particles, self._lesson = ParticleFilter(draw(evidence, self.pose, self.count, self.rng), self.rng), None
        self._summarise()

    def ahead(self, told: Floats) -> tuple[Floats, Floats]:
        """The pose and its honest covariance after an odometry step, without moving the particles."""
        step = self.calibration.correct(told)
        covariance = se2.propagate(self.pose, self.covariance, step, self.noise.covariance(step))
        return se2.compose(self.pose, step), covariance + SURVEY

    def move(self, told: Floats) -> None:
        step = self.calibration.correct(told)
        self.particles.propagate(Motion(step, np.hypot(self.noise.sigmas(step), JITTER)))
        self._lesson = self._lesson and (self._lesson[0], se2.compose(self._lesson[1], told))
        self._summarise()

    def wander(self, seconds: float) -> None:
        self.particles.propagate(Motion(se2.pose(), JITTER + USUAL_SPEED * seconds**0.5))
        self._summarise()

    def absorb(self, readings: Sequence[Reading]) -> None:
        """Multiply by all of them.

        Gaussians move a compact cloud, as resampling would make it wander along what they leave open. So does
        whatever is so sharp that few particles would survive it.
        """
        compact = self.covariance[2, 2] < 0.1
        if compact and expected_error(self.covariance) < 1.0 and all(each.evidence.is_gaussian for each in readings):
            self._shift(readings, 1.0)
        else:
            self._weigh(readings, compact)
        self._summarise()
        self._learn()

    def _weigh(self, readings: Sequence[Reading], compact: bool) -> None:
        particles, left = self.particles, 1.0
        for _ in range(STAGES):
            fits = np.sum([each.share * log_likelihoods(each.evidence, particles.poses) for each in readings], axis=0)
            power = particles.bearable(fits, left, SURVIVORS)
            if power < left and compact:
                self._shift(readings, left)
                return
            particles.reweight(power * fits)
            if particles.effective_share() < 0.5:
                particles.resample()
                particles.blur(BLUR)
            if (left := left - power) <= 0:
                return

    def _shift(self, readings: Sequence[Reading], power: float) -> None:
        """A Kalman update of every particle."""
        pose, covariance = self.particles.moments(self.pose)
        information, pull = np.zeros((3, 3)), np.zeros(3)
        for reading in readings:
            linear = likeliest(reading.evidence, pose, covariance)
            information += power * reading.share * linear.information
            pull += power * reading.share * linear.information @ linear.offset
        kept = np.linalg.inv(np.eye(3) + covariance @ information)
        posterior = kept @ covariance
        noise = matrix_root(posterior @ information @ posterior.T)
        self.particles.contract(np.ones(self.count, bool), pose, pose + posterior @ pull, kept, noise)

    def _summarise(self) -> None:
        self.pose, self.covariance = self.particles.moments(self.pose if self.covariance[2, 2] < 0.3 else None)
        if expected_error(self.covariance) > 1.0:  # the mean of a cloud that has split lies where no particle is
            mode, _, weight = self.particles.mode()
            if weight > 0.2 and self.particles.weights @ self.particles.within(self.pose, np.array([1.0, 1, 9])) < 0.02:
                offset = se2.difference(self.pose, mode)
                self.pose, self.covariance = mode, self.covariance + np.outer(offset, offset)

    def _learn(self) -> None:
        sure = expected_error(self.covariance) < 0.08 and self.covariance[2, 2] < 0.03**2
        if sure and self._lesson:
            self.calibration.learn(self._lesson[1], se2.between(self._lesson[0], self.pose))
        self._lesson = (self.pose, se2.pose()) if sure else None
