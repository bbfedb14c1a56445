"""Monte Carlo localization on landmarks and beacons."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import BeaconReading, Estimate, Sightings, Status
from wayfix.core.reliability import BELIEVED, expected_error, rated
from wayfix.core.robot import Mount
from wayfix.estimation.fusion.likelihood import GATE, SLACK, likeliest
from wayfix.estimation.fusion.pooling import Pool
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks import biases, models
from wayfix.sensors.landmarks.biases import Bias
from wayfix.sensors.landmarks.evidence import evidence_of
from wayfix.sensors.landmarks.models import Measurement, Noise
from wayfix.sensors.landmarks.odometry_trust import OdometryTrust
from wayfix.sensors.landmarks.readings import Register, reach

NEW_VIEW, NEW_TIME = 0.2, 1.0  # metres plus radians, and seconds, after which one point's error is a new one
MOST_SEEN = 6  # landmarks of one frame, as they share that frame's errors
STAGES, SURVIVORS = 6, 0.15  # a sharp reading is taken in stages, each of which leaves this share of the cloud
BLUR = 0.3  # of the cloud's own spread, at each resampling
SILENCE = 10.0  # s
SURPRISE = -4.0  # the log likelihood of a reading that is about four sigmas off
# The share of a reading's noise that no averaging removes. Radio ranges are long for as long as a wall is in the way.
FLOORS = {models.Range: 0.5, models.SightRange: 0.25}


class LandmarkSettings(OdometryNoise):
    particles: int = Field(2000, ge=50, le=100_000)
    """How many particles."""
    usual_speed: float = Field(0.9, gt=0, le=20)
    """In m/s. It gives the motion where there is no odometry."""


class LandmarkMcl:
    def __init__(
        self,
        beacons: Register,
        landmarks: Register,
        settings: LandmarkSettings,
        rng: np.random.Generator,
        receiver: Mount | None = None,
    ) -> None:
        self.beacons, self.landmarks, self.settings, self.rng = beacons, landmarks, settings, rng
        self.receiver = (receiver.x, receiver.y, receiver.z) if receiver else (0.0, 0.0, math.nan)
        self.range_noise, self.rssi_noise = Noise(0.5, 0.05, 3.0), Noise(6.0, 2.0, 12.0)
        self.sight_noise, self.bearing_noise = Noise(0.15, 0.02, 0.5), Noise(0.04, 0.01, 0.15)
        self._clock = self._aged = self._travelled = self._heard = self._floor = 0.0
        self._last_use: dict[tuple[type, str], tuple[float, float]] = {}
        self.trust, self.pool = OdometryTrust(), Pool(2 * NEW_TIME)
        self._said: list[tuple[Measurement, float]] = []  # since the last estimate, each with its novelty
        self.forget()

    def forget(self) -> None:
        self.particles: ParticleFilter | None = None
        self._verdicts: deque[tuple[str, bool]] = deque(maxlen=12)  # the last readings: their ids, and if they fitted
        self._lost, self._gains = False, dict[str, int]()

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.forget()
        self.particles = ParticleFilter.around(pose, covariance, self.settings.particles, self.rng)
        self.particles.biases = biases.draw(self.settings.particles, self.rng)

    def move(self, step: Floats | None, seconds: float) -> None:
        """By an odometry step, or with none by the motion prior."""
        self._clock += seconds
        self._travelled += 0.0 if step is None else float(np.abs(step).sum())
        if self.particles and self._clock > self._aged + 2:
            biases.age(self.particles, self._clock - self._aged)
            self._aged = self._clock
        if self.particles and step is None and seconds > 0:
            biases.wander(self.particles, seconds, self.settings.usual_speed * self.trust.factors[0])
        elif self.particles and step is not None and step.any():
            biases.drive(self.particles, step, self.settings.sigmas(step) * self.trust.factors)

    def take(self, reading: BeaconReading | Sightings) -> None:
        if isinstance(reading, Sightings):
            self._see(reading)
        else:
            self._hear(reading)

    def _hear(self, reading: BeaconReading) -> None:
        if not (beacon := self.beacons.get(reading.beacon)):
            return
        name, radius = reading.beacon, reach(reading, beacon)
        if not math.isnan(reading.range):
            self._update([models.Range(name, beacon, reading.range, self.range_noise, self.receiver)])
        elif not math.isnan(reading.rssi):
            self._update(
                [models.Strength(name, beacon, reading.rssi, self.rssi_noise, self.receiver, self._gain_of(name))]
            )
        else:
            field = models.Presence(name, beacon, radius, Noise(1.0, 1.0, 1.0), self.receiver)
            self._steer(field)
            self._update([field])

    def _see(self, sightings: Sightings) -> None:
        rows = zip(sightings.ids, sightings.ranges.tolist(), sightings.bearings.tolist(), strict=True)
        known = [(name, found, r, angle) for name, r, angle in rows if (found := self.landmarks.get(name))]
        for name, point, distance, bearing in known[:MOST_SEEN]:
            sight = models.SightRange(name, point, distance, self.sight_noise, bearing=bearing)
            self._update([sight, models.Bearing(name, point, bearing, self.bearing_noise, distance=distance)])

    def estimate(self, stamp: int) -> Estimate:
        if not self.particles:
            return rated(stamp, se2.pose(), np.diag([1e4, 1e4, 3.3]), Status.INITIALIZING, "landmark_mcl")
        pose, covariance = self.particles.moments()
        pose, covariance = self.particles.moments(pose) if covariance[2, 2] > 0.3 else (pose, covariance)
        covariance += np.diag([self._floor, self._floor, 0.01]) ** 2
        misfits = sum(not fitted for _, fitted in self._verdicts)
        doubtful = self._clock - self._heard > SILENCE or misfits > 4 or covariance[2, 2] > 0.1
        self._lost = self._lost and len(self._verdicts) - misfits < 6
        status = Status.LOST if self._lost else Status.DEGRADED if doubtful else Status.TRACKING
        estimate = rated(stamp, pose, covariance, status, "landmark_mcl")
        return replace(estimate, evidence=self._evidence(estimate, self.particles))

    def _evidence(self, estimate: Estimate, particles: ParticleFilter) -> Evidence | None:
        """Readings that bear the estimate out are pooled. Any others speak for themselves."""
        said, self._said, pose, covariance = self._said, [], estimate.pose, estimate.covariance
        if not (evidence := evidence_of(said, particles, pose, covariance)):
            return None if self._last_use else Evidence()
        fit = likeliest(evidence, pose, covariance + SLACK)
        borne_out = estimate.status in BELIEVED and fit.surprise < GATE and covariance[2, 2] < 0.1
        return self.pool.evidence(estimate, fit.information) if borne_out else evidence

    def _update(self, reading: Sequence[Measurement]) -> None:
        """Take the measurements that were made together to one point."""
        first, particles, self._heard = reading[0], self.particles, self._clock
        if particles is None:
            self.forget()
            self.particles = self._scattered(reading)
            return
        fits = _log_likelihoods(reading, particles)
        fitted = math.log(particles.weights @ np.exp(fits)) > SURPRISE * math.sqrt(len(reading))
        self._verdicts.append((first.name, fitted or expected_error(particles.moments()[1]) > 5 * first.sigma() + 1))
        if self._is_contradicted():
            self.forget()
            self.particles, self._lost = self._scattered(reading), True
            return
        novelty, (pose, covariance) = self._novelty(first), particles.moments()
        self._said = [*self._said[-2 * MOST_SEEN :], *((measurement, novelty) for measurement in reading)]
        if _is_compact(first, pose, covariance, self._travelled > 0):
            self._nudge(particles, reading, novelty)
            if novelty > 0.3:
                self.trust.add(se2.difference(particles.moments(pose)[0], pose))
        else:
            self._weigh(particles, reading, fits, novelty)
        for measurement in reading if fitted else ():
            measurement.noise.learn(particles.weights @ (measurement.errors(particles) / measurement.sigma()) ** 2)
        if type(first) in FLOORS:
            self._floor += 0.1 * (FLOORS[type(first)] * first.sigma() - self._floor)

    def _nudge(self, particles: ParticleFilter, reading: Sequence[Measurement], novelty: float) -> None:
        if particles.effective_share() < 0.999:
            self._renew(particles)
        for measurement in reading:
            errors, variance = measurement.errors(particles), measurement.sigma() ** 2
            square = errors.mean() ** 2 / (errors.var() + variance)
            if square < models.OUTLIER**2 and novelty > 0:
                particles.nudge(errors, variance * (models.TAILS + square) / (models.TAILS + 1) / novelty)

    def _weigh(self, particles: ParticleFilter, reading: Sequence[Measurement], fits: Floats, left: float) -> None:
        for _ in range(STAGES):
            share = particles.bearable(fits, left, SURVIVORS)
            particles.reweight(share * fits)
            if (left := left - share) <= 0:
                break
            self._renew(particles)
            fits = _log_likelihoods(reading, particles)
        if particles.effective_share() < 0.5:
            self._renew(particles)

    def _gain_of(self, name: str) -> int:
        """The column of this beacon's gain. It takes that of the one unheard for longest, once there are many."""
        fresh = name not in self._gains
        if fresh:
            spare = len(self._gains) < biases.MOST_GAINS
            self._gains[name] = Bias.GAINS + len(self._gains) if spare else self._gains.pop(next(iter(self._gains)))
        column = self._gains[name] = self._gains.pop(name)
        if fresh and self.particles:
            if column == self.particles.biases.shape[1]:
                self.particles.biases = np.pad(self.particles.biases, ((0, 0), (0, 1)))
            self.particles.biases[:, column] = self.rng.normal(0, biases.GAIN_SIGMA, len(self.particles))
        return column

    def _steer(self, field: models.Presence) -> None:
        """The paper's rule: once the spread passes half the field's radius, those outside are drawn anew in it."""
        particles = self.particles
        if particles and expected_error(particles.moments()[1]) > field.value / 2:
            outside = field.errors(particles) > 0
            particles.poses[outside, :2] = self._scattered([field]).poses[outside, :2]
            particles.reweight(outside * SURPRISE)  # those that got there by themselves know more

    def _scattered(self, reading: Sequence[Measurement]) -> ParticleFilter:
        particles = ParticleFilter(np.zeros((self.settings.particles, 3)), self.rng)
        particles.biases = biases.draw(len(particles), self.rng)
        for measurement in reading:
            measurement.scatter(particles)
        return particles

    def _renew(self, particles: ParticleFilter) -> None:
        particles.resample()
        particles.blur(BLUR)

    def _novelty(self, measurement: Measurement) -> float:
        """How much of a new reading this is: from the same place, a point gives the same error again."""
        key = type(measurement), measurement.name
        then, travelled = self._last_use.get(key, (-math.inf, 0.0))
        self._last_use[key] = self._clock, self._travelled
        return min((self._clock - then) / NEW_TIME + (self._travelled - travelled) / NEW_VIEW, 1.0)

    def _is_contradicted(self) -> bool:
        """One point that has been moved cannot do this, unless it is the site's only one."""
        misfits = [name for name, fitted in self._verdicts if not fitted]
        return len(misfits) >= 9 and len(set(misfits)) >= min(2, len(self.beacons.points) + len(self.landmarks.points))


def _is_compact(measurement: Measurement, pose: Floats, covariance: Floats, driven: bool) -> bool:
    """Whether the measurement is about linear across the cloud. Signal strength is too vague for that to matter."""
    if isinstance(measurement, models.Presence) or (
        covariance[2, 2] > 0.15 and (driven or isinstance(measurement, models.SightRange))
    ):
        return False
    distance = math.dist(pose[:2], measurement.point[:2])
    return (
        isinstance(measurement, models.Strength) or expected_error(covariance) ** 2 < 2 * distance * measurement.sigma()
    )


def _log_likelihoods(reading: Sequence[Measurement], particles: ParticleFilter) -> Floats:
    return np.asarray(sum(measurement.log_likelihoods(particles) for measurement in reading))
