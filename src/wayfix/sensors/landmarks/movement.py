"""Moves the particles: by odometry where there is any, and else by their own velocities."""

from collections import deque

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation import motion
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks import biases
from wayfix.sensors.landmarks.biases import Bias
from wayfix.sensors.landmarks.odometry_trust import OdometryTrust

USUAL_SPEED = 0.9  # m/s, of a robot whose velocity changes as the model of motion has it
AGEING_PERIOD = 2.0  # s between the times that the biases are let change
PATH_SECONDS = 2.0  # of odometry that are kept, which is far longer than any delay
VELOCITY_SECONDS = 0.4  # over which a velocity is averaged, since odometry's stamps jitter


class Movement:
    """It also keeps the recent path, because a reading may be older than its stamp says. That delay is learned."""

    def __init__(self, usual_speed: float) -> None:
        self.usual_speed = usual_speed
        self.trust = OdometryTrust()
        self.seconds = 0.0
        self._aged_at = 0.0
        self._path: deque[tuple[float, Floats]] = deque()  # the seconds and the pose by odometry, since it last began
        self.forget_velocities()

    @property
    def is_driven(self) -> bool:
        """Whether the last move was by odometry."""
        return bool(self._path)

    def forget_velocities(self) -> None:
        """Note that the particles are new, and have no velocities yet."""
        self._has_velocities = False
        self._may_be_fast = True

    def drive(
        self,
        particles: ParticleFilter | None,
        seconds: float,
        step: Floats,
        sigmas: Floats,
        slopes: Floats | None = None,
    ) -> None:
        """Move by an odometry step. For a late reading, both it and the seconds go backwards."""
        self._pass(particles, seconds)
        self._extend_path(step)
        self._has_velocities = False
        self._may_be_fast = False
        if particles and (step.any() or sigmas.any()):
            biases.drive(particles, step, sigmas * self.trust.factors, slopes)

    def coast(self, particles: ParticleFilter | None, seconds: float, turn: tuple[float, float] | None = None) -> None:
        """Move with no odometry. `turn` is a gyro's angle and its sigma."""
        if seconds <= 0:
            return
        if particles and not self._has_velocities:
            forward = self._velocity_at(self.seconds)[0] if self._path else 0.0
            biases.draw_velocities(particles, forward, self.usual_speed)
            self._has_velocities = True
        self._path.clear()
        self._pass(particles, seconds)
        if not particles:
            return
        headings = particles.poses[:, 2].copy()
        agility = self.usual_speed / USUAL_SPEED * self.trust.agility
        biases.coast(particles, seconds, agility)
        if turn:
            particles.poses[:, 2] = headings + particles.rng.normal(*turn, len(particles))

    def allow_any_speed(self, particles: ParticleFilter) -> None:
        """Spread the velocities of new particles up to the greatest speed, for a sensor that can measure it."""
        if self._may_be_fast:
            biases.draw_velocities(particles, 0.0, motion.MAX_SPEED / 3)
            self._has_velocities = True
        self._may_be_fast = False

    def when_read(self, particles: ParticleFilter) -> ParticleFilter:
        """Return the particles, each taken back along the path by the delay that it believes in."""
        if len(self._path) < 2:
            return particles
        delays = particles.biases[:, Bias.DELAY]
        step, velocity, delay = self._way_back(particles)
        then = ParticleFilter(particles.poses.copy(), particles.rng)
        then.weights = particles.weights
        then.biases = particles.biases
        then.advance(step - np.outer(delays - delay, velocity), float(step[2]))
        return then

    def pose_when_read(self, particles: ParticleFilter, pose: Floats) -> Floats:
        """Return a pose, taken back by the particles' mean delay."""
        if len(self._path) < 2:
            return pose
        step, velocity, delay = self._way_back(particles)
        return se2.compose(pose, step - (_mean_delay(particles) - delay) * velocity)

    def _way_back(self, particles: ParticleFilter) -> tuple[Floats, Floats, float]:
        """Return the step back by the mean delay as far as the path has it, the velocity there, and that delay."""
        delay = max(_mean_delay(particles), 0.0)
        then = self.seconds - delay
        return self._step_to(then), self._velocity_at(then), delay

    def _pass(self, particles: ParticleFilter | None, seconds: float) -> None:
        self.seconds += seconds
        if self.seconds > self._aged_at + AGEING_PERIOD:
            if particles:
                biases.age(particles, self.seconds - self._aged_at)
            self._aged_at = self.seconds

    def _extend_path(self, step: Floats) -> None:
        pose = se2.compose(self._path[-1][1], step) if self._path else se2.pose()
        while self._path and self._path[-1][0] >= self.seconds:
            self._path.pop()
        self._path.append((self.seconds, pose))
        while len(self._path) > 2 and self._path[1][0] < self.seconds - PATH_SECONDS:
            self._path.popleft()

    def _step_to(self, seconds: float) -> Floats:
        """Return where the base was at an earlier time, in its present frame."""
        later_seconds, present = self._path[-1]
        later = present
        for then, pose in reversed(self._path):
            if then <= seconds and then < later_seconds:
                return se2.between(present, se2.interpolate(pose, later, (seconds - then) / (later_seconds - then)))
            later_seconds = then
            later = pose
        return se2.between(present, later)

    def _velocity_at(self, seconds: float) -> Floats:
        """Return the velocity about an earlier time, along the axes of the base's present frame."""
        end = min(seconds + VELOCITY_SECONDS / 2, self.seconds)
        return se2.difference(self._step_to(end), self._step_to(end - VELOCITY_SECONDS)) / VELOCITY_SECONDS


def _mean_delay(particles: ParticleFilter) -> float:
    return float(particles.weights @ particles.biases[:, Bias.DELAY])
