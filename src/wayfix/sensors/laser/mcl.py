"""Classic adaptive Monte Carlo localization: the baseline, which knows nothing of people."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams, Estimate, Status
from wayfix.core.reliability import rated
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.estimation.particles.motion import JITTER, Motion
from wayfix.sensors.laser import warm_up
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.likelihood import field_likelihood
from wayfix.sensors.laser.scan_fit import Suspicion, judge
from wayfix.sensors.laser.update_gate import Pacing
from wayfix.site.grid import Grid

INDEPENDENT_BEAMS = 15  # beams share the map's errors, so their product is tempered to this many
SLOW, FAST = 0.005, 0.1  # rates of the two averages of the scan's likelihood


class MclSettings(OdometryNoise):
    particles: int = Field(2000, ge=20, le=1_000_000)
    """The most particles; KLD sampling uses fewer once they agree."""
    min_particles: int = Field(500, ge=20)
    """The fewest particles."""
    beams: int = Field(60, ge=2, le=20_000)
    """Beams used of each scan."""
    hit_sigma: float = Field(0.1, gt=0, le=1)
    """Spread of beam ends about walls, in metres."""
    random_share: float = Field(0.05, gt=0, lt=1)
    """The likelihood of a beam end far from any wall, as a share of one on a wall."""
    recover: bool = True
    """Scatter random particles while lost and scans fit worse than they used to."""

    @model_validator(mode="after")
    def _fewest_at_most_the_most(self) -> Self:
        if "min_particles" in self.model_fields_set and self.min_particles > self.particles:
            raise ValueError("min_particles is above particles")
        return self


class Mcl:
    def __init__(self, grid: Grid, settings: MclSettings, rng: np.random.Generator) -> None:
        self.settings, self.rng, self.walls = settings, rng, Walls(grid)
        self.forget()

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self._pose, self._covariance = self.walls.from_map(pose, covariance)
        self.particles = ParticleFilter.around(self._pose, self._covariance, self.settings.particles, self.rng)
        self.pacing, self.suspicion = Pacing(), Suspicion()
        self._share, self._ever_found = 1.0, True

    def forget(self) -> None:
        self.particles = ParticleFilter(self.walls.random_poses(self.settings.particles, self.rng), self.rng)
        self.pacing, self.suspicion = Pacing(), Suspicion()
        self._pose, self._covariance = self.particles.moments()
        self._share = self._slow = self._fast = 0.0
        self._ever_found, self._agreements = False, 0

    def narrow(self, centre: Floats, radius: float) -> None:
        """The baseline takes no help from beacons."""

    def sample(self) -> Floats:
        return self.walls.poses_on_map(self.particles.poses[:: len(self.particles) // 300 + 1])

    def warm_up(self) -> None:
        twin = Mcl(warm_up.ROOM, self.settings, np.random.default_rng(0))
        for beams in warm_up.SCANS:
            twin.step(se2.pose(), beams)

    def step(self, odometry: Floats, beams: Beams) -> Estimate:
        if not self.pacing.is_due(odometry, beams):
            return self._estimate(beams.stamp, self.pacing.step)
        settings, particles, step = self.settings, self.particles, self.pacing.step
        if not self.pacing.settled or self.suspicion.lost:
            ends = beams.ends[spaced(beams.ends, 0.0, settings.beams)]
            particles.propagate(Motion(step, np.hypot(settings.sigmas(step), JITTER)))
            fit = field_likelihood(self.walls, particles.poses, ends, settings.hit_sigma, settings.random_share)
            particles.reweight(fit * min(INDEPENDENT_BEAMS / len(ends), 1.0))
            self._pose, self._covariance, self._share = particles.mode()
            particles.resample(particles.kld_count(settings.min_particles, settings.particles))
            self._scatter(float(np.exp(fit.max() / len(ends))))
        self.suspicion.add(judge(self.walls, self._pose, beams), self.pacing.seconds)
        agreed = self._share > 0.9 and self.suspicion.support > 0.7 and self.suspicion.doubt == 0
        self._agreements = self._agreements + 1 if agreed else 0
        self._ever_found |= self._agreements >= 10
        return self._estimate(beams.stamp, se2.pose())

    def _scatter(self, likelihood: float) -> None:
        """Augmented MCL: replace as large a share of the particles as the fit has lately worsened."""
        self._slow = (self._slow or 0.7) + SLOW * (likelihood - (self._slow or 0.7))
        self._fast = (self._fast or likelihood) + FAST * (likelihood - (self._fast or likelihood))
        if self.suspicion.lost and (self.settings.recover or not self._ever_found):
            self.particles.resample(self.settings.particles)
            count = int(len(self.particles) * np.clip(1 - self._fast / self._slow, 0.05, 0.5))
            chosen = self.rng.choice(len(self.particles), count, replace=False)
            self.particles.poses[chosen] = self.walls.random_poses(count, self.rng)

    def _estimate(self, stamp: int, ahead: Floats) -> Estimate:
        status = self.suspicion.status() if self._ever_found else Status.INITIALIZING
        covariance = self._covariance + self.suspicion.covariance(self.walls.resolution)
        if self._share < 0.9:
            covariance = covariance + self.particles.moments(self._pose)[1]
        return rated(stamp, *self.walls.to_map(se2.compose(self._pose, ahead), covariance), status, "mcl")
