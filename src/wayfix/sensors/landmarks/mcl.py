"""Monte Carlo localization on landmarks and beacons."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.evidence import Evidence
from wayfix.core.messages import BeaconReading, Estimate, Sightings, Status
from wayfix.core.reliability import BELIEVED, MAX_HEADING_VARIANCE, expected_error, rated
from wayfix.core.robot import Mount
from wayfix.estimation.fusion.estimator import SURVEY, UNKNOWN
from wayfix.estimation.fusion.likelihood import GATE, SLACK, likeliest
from wayfix.estimation.fusion.pooling import Pool
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Moment
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks import biases, models, updates
from wayfix.sensors.landmarks.evidence import ERROR_DURATION, evidence_of
from wayfix.sensors.landmarks.lasting import LastingErrors
from wayfix.sensors.landmarks.misfits import MIN_LOG_LIKELIHOOD, Misfits, fits
from wayfix.sensors.landmarks.models import Measurement, Noise
from wayfix.sensors.landmarks.movement import USUAL_SPEED, Movement
from wayfix.sensors.landmarks.readings import Register, reach

SOURCE = "landmark_mcl"
MOST_SEEN = 6  # landmarks of one frame, as they share that frame's errors
SILENCE = 10.0  # s with no reading, after which the robot may have slipped or been moved unnoticed
WIDE_HEADING_VARIANCE = 0.3  # rad^2, from which the headings have to be unwrapped about their mean


class LandmarkSettings(OdometryNoise):
    particles: int = Field(2000, ge=50, le=100_000)
    """How many particles."""
    usual_speed: float = Field(USUAL_SPEED, gt=0, le=20)
    """In m/s. Where there is no odometry, it sets how quickly the robot is taken to change its velocity."""


class LandmarkMcl:
    def __init__(
        self,
        beacons: Register,
        landmarks: Register,
        settings: LandmarkSettings,
        rng: np.random.Generator,
        receiver: Mount | None = None,
    ) -> None:
        self.beacons = beacons
        self.landmarks = landmarks
        self.settings = settings
        self.rng = rng
        self.receiver = (receiver.x, receiver.y, receiver.z) if receiver else (0.0, 0.0, math.nan)

        # Each is where learning starts, and the least and the most that it can reach.
        self.range_noise = Noise(0.3, 0.05, 3.0)  # m
        self.rssi_noise = Noise(5.0, 2.0, 12.0)  # dB
        self.sight_noise = Noise(0.1, 0.02, 0.5)  # m
        self.bearing_noise = Noise(0.03, 0.007, 0.15)  # rad

        self.movement = Movement(settings.usual_speed)
        self.trust = self.movement.trust
        self.pool = Pool(ERROR_DURATION)
        self._heard_at: float | None = None  # by the movement's clock
        self._unreported: list[Measurement] = []  # since the last estimate
        self.forget()

    def forget(self) -> None:
        """Give up the pose. The next reading starts a search."""
        self.particles: ParticleFilter | None = None
        self._lasting = LastingErrors()
        self._misfits = Misfits()
        self._is_lost = False
        self.movement.forget_velocities()

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.forget()
        self.particles = ParticleFilter.around(pose, covariance, self.settings.particles, self.rng)
        self.particles.biases = biases.draw(self.settings.particles, self.rng)

    def move(self, step: Floats | None, seconds: float) -> None:
        """Move by a step of the wheels or, with none, by the model of motion in time."""
        if step is None:
            self.movement.coast(self.particles, seconds)
        else:
            self.movement.drive(self.particles, seconds, step, self.settings.sigmas(step))

    def move_between(self, then: Moment, now: Moment) -> None:
        """Move by whatever odometry knows of the time between two moments."""
        seconds = now.seconds - then.seconds
        step, covariance = now.since(then)
        sigmas = np.sqrt(np.abs(covariance.diagonal()))
        if then.counted and now.counted:
            self.movement.drive(self.particles, seconds, step, sigmas, now.bias_slopes_since(then))
        elif then.turn_counted and now.turn_counted:
            self.movement.coast(self.particles, seconds, turn=(step[2], sigmas[2]))
        else:
            self.movement.coast(self.particles, seconds)

    def take(self, reading: BeaconReading | Sightings) -> None:
        if isinstance(reading, Sightings):
            self._see(reading)
        else:
            self._hear(reading)

    def estimate(self, stamp: int) -> Estimate:
        """Return the estimate, with the evidence of the readings since the last one."""
        if not self.particles:
            return rated(stamp, se2.pose(), UNKNOWN, Status.INITIALIZING, SOURCE)
        pose, covariance = self.particles.moments()
        if covariance[2, 2] > WIDE_HEADING_VARIANCE:
            pose, covariance = self.particles.moments(pose)

        # The readings are out of step with odometry, and either clock may be the wrong one. So take the middle.
        half_way_back = se2.difference(self.movement.pose_when_read(self.particles, pose), pose) / 2
        covariance = covariance + SURVEY + np.outer(half_way_back, half_way_back)
        status, cause = self._status(covariance)
        estimate = rated(stamp, pose + half_way_back, covariance, status, SOURCE, cause=cause)
        return replace(estimate, evidence=self._evidence(estimate, self.particles))

    # Readings

    def _hear(self, reading: BeaconReading) -> None:
        beacon = self.beacons.get(reading.beacon)
        if not beacon:
            return
        name = reading.beacon
        if not math.isnan(reading.range):
            self._update([models.Range(name, beacon, reading.range, self.range_noise, self.receiver)])
        elif not math.isnan(reading.rssi):
            self._update([models.Strength(name, beacon, reading.rssi, self.rssi_noise, self.receiver)])
        else:
            field = models.Presence(name, beacon, reach(reading, beacon), Noise(1.0, 1.0, 1.0), self.receiver)
            self._draw_into(field)
            self._update([field])

    def _see(self, sightings: Sightings) -> None:
        rows = zip(sightings.ids, sightings.ranges.tolist(), sightings.bearings.tolist(), strict=True)
        known = [row for row in rows if self.landmarks.get(row[0])]
        for name, distance, bearing in known[:MOST_SEEN]:
            point = self.landmarks.points[name]
            by_range = models.SightRange(name, point, distance, self.sight_noise, bearing=bearing)
            by_bearing = models.Bearing(name, point, bearing, self.bearing_noise, distance=distance)
            self._update([by_range, by_bearing])

    def _update(self, reading: Sequence[Measurement]) -> None:
        """Take the measurements that were made together to one point."""
        self._heard_at = self.movement.seconds
        if self.particles is None:
            self._search_from(reading)
            return
        particles = self.particles
        pose, covariance = particles.moments()
        fitted = fits(reading, self.movement.when_read(particles), covariance)
        self._misfits.add(reading[0].name, fitted)
        if self._misfits.contradict_pose(len(self.beacons.points) + len(self.landmarks.points)):
            self._search_from(reading)
            self._is_lost = True
            return

        self._unreported = [*self._unreported[-2 * MOST_SEEN :], *reading]
        if isinstance(reading[0], models.Range | models.SightRange):
            self.movement.allow_any_speed(particles)
        reading = [self._lasting.attach(each, particles, self.movement.seconds, pose) for each in reading]
        if fitted:
            updates.learn_noise(reading, self.movement.when_read(particles))
        if updates.is_linear(reading[0], pose, covariance, is_driven=self.movement.is_driven):
            updates.nudge(particles, reading, self.movement.when_read, fitted=fitted)
            self.trust.add(se2.difference(particles.moments(pose)[0], pose))
        else:
            updates.weigh(particles, reading, self.movement.when_read)

    def _draw_into(self, field: models.Presence) -> None:
        """Apply the paper's rule: once the spread passes half a field's radius, those outside are drawn anew in it."""
        particles = self.particles
        if particles and expected_error(particles.moments()[1]) > field.value / 2:
            outside = field.errors(particles) > 0
            particles.poses[outside, :2] = self._scattered([field]).poses[outside, :2]
            particles.reweight(outside * MIN_LOG_LIKELIHOOD)  # Those that got there by themselves know more.

    def _search_from(self, reading: Sequence[Measurement]) -> None:
        self.forget()
        self.particles = self._scattered(reading)

    def _scattered(self, reading: Sequence[Measurement]) -> ParticleFilter:
        """Return new particles that lie wherever a reading allows."""
        particles = ParticleFilter(np.zeros((self.settings.particles, 3)), self.rng)
        particles.biases = biases.draw(len(particles), self.rng)
        for measurement in reading:
            measurement.scatter(particles)
        return particles

    # Reporting

    def _status(self, covariance: Floats) -> tuple[Status, Cause]:
        """Return the status, and what most limits the pose."""
        if self._is_lost and not self._misfits.confirm_pose():
            return Status.LOST, Cause.CONTRADICTED
        self._is_lost = False
        if self._misfits.are_many():
            return Status.DEGRADED, Cause.CONTRADICTED
        if self.movement.seconds - (self._heard_at or 0.0) > SILENCE:
            return Status.DEGRADED, Cause.NO_READINGS
        if covariance[2, 2] > MAX_HEADING_VARIANCE:
            return Status.DEGRADED, Cause.NO_HEADING if self.movement.is_driven else Cause.NO_ODOMETRY
        return Status.TRACKING, Cause.COARSE

    def _evidence(self, estimate: Estimate, particles: ParticleFilter) -> Evidence | None:
        """Return the evidence for fusion. Readings that bear the estimate out are pooled. Others stand alone."""
        unreported = self._unreported
        self._unreported = []
        if self._heard_at is None:
            return Evidence()
        evidence = evidence_of(unreported, particles, estimate.pose, estimate.covariance)
        if not evidence:
            return None
        fit = likeliest(evidence, estimate.pose, estimate.covariance + SLACK)
        # While a driven robot's heading is unknown, its particles lie on arcs, which no Gaussian describes.
        is_gaussian = estimate.covariance[2, 2] < MAX_HEADING_VARIANCE or not self.movement.is_driven
        if estimate.status in BELIEVED and is_gaussian and fit.surprise < GATE:
            return self.pool.evidence(estimate, fit.information)
        return evidence
