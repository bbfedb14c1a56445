"""Classic adaptive Monte Carlo localization: the baseline, which knows nothing of people.

It is Augmented MCL with the likelihood field model and KLD sampling, as in Thrun, Burgard and Fox, "Probabilistic
Robotics". Whether it is lost is decided by the beams that pierce walls.
"""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.messages import Beams, Estimate, Status
from wayfix.core.reliability import rated
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.estimation.particles.motion import JITTER, Motion
from wayfix.sensors.laser import warm_up
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.likelihood import field_likelihood
from wayfix.sensors.laser.scan_fit import FitMonitor, fit_scan
from wayfix.sensors.laser.update_gate import Pacing
from wayfix.site.grid import Grid

TEMPERED_BEAMS = 15  # Beams share the map's errors, so their product is tempered to the weight of this many.

# Augmented MCL compares a slow and a fast running average of the likelihood of a beam.
ALPHA_SLOW = 0.005
ALPHA_FAST = 0.1
USUAL_LIKELIHOOD = 0.7  # of a beam at the true pose, from which the slow average starts
MIN_RANDOM_SHARE = 0.05  # of the particles are replaced while lost, so that the search never stops
MAX_RANDOM_SHARE = 0.5  # at most, so that a pose which was right after all survives

# A global localization has converged once all of these have held for a run of updates.
DOMINANT_WEIGHT = 0.9  # of the particles in one cluster
CONVERGED_MAPPED_SHARE = 0.7  # of the beam ends on walls, with no excess of piercing ones
CONVERGED_UPDATES = 10  # or about a second

SHOWN_AT_MOST = 300  # particles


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
    """Localizes on a grid with a particle filter. Inside, all poses are in the frame of the `Walls`."""

    particles: ParticleFilter
    pacing: Pacing
    monitor: FitMonitor
    _has_converged: bool

    def __init__(self, grid: Grid, settings: MclSettings, rng: np.random.Generator) -> None:
        self.settings = settings
        self.rng = rng
        self.walls = Walls(grid)
        self.forget()

    def step(self, odometry: Floats, beams: Beams) -> Estimate:
        """Take a scan and the pose by odometry at its stamp, and return the estimate of the base on the map."""
        if not self.pacing.is_due(odometry, beams):
            return self._estimate(beams.stamp, self.pacing.step)

        if not self.pacing.settled or self.monitor.lost:
            self._propagate(self.pacing.step)
            beam_likelihood = self._reweight(beams)
            self._pose, self._covariance, self._cluster_weight = self.particles.mode()
            self.particles.resample(self.particles.kld_count(self.settings.min_particles, self.settings.particles))
            self._update_averages(beam_likelihood)
            if self.monitor.lost and (self.settings.recover or not self._has_converged):
                self._add_random_particles()

        self.monitor.add(fit_scan(self.walls, self._pose, beams), self.pacing.seconds)
        self._check_convergence()
        return self._estimate(beams.stamp, se2.ORIGIN)

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        """Draw the particles anew about this pose on the map."""
        self._pose, self._covariance = self.walls.from_map(pose, covariance)
        self.particles = ParticleFilter.around(self._pose, self._covariance, self.settings.particles, self.rng)
        self.pacing = Pacing()
        self.monitor = FitMonitor()
        self._cluster_weight = 1.0
        self._has_converged = True

    def forget(self) -> None:
        """Spread the particles over all of the free space."""
        self.particles = ParticleFilter(self.walls.random_poses(self.settings.particles, self.rng), self.rng)
        self._pose, self._covariance = self.particles.moments()
        self.pacing = Pacing()
        self.monitor = FitMonitor()
        self._cluster_weight = 0.0  # of the cluster that the pose is the mean of
        self._has_converged = False
        self._converged_updates = 0
        self._slow_average = 0.0  # 0 until there has been a scan
        self._fast_average = 0.0

    def narrow(self, centre: Floats, radius: float) -> None:
        """Do nothing: the baseline takes no help from beacons."""

    def sample(self) -> Floats:
        """Return some of the particles, as poses on the map."""
        stride = len(self.particles) // SHOWN_AT_MOST + 1
        return self.walls.poses_on_map(self.particles.poses[::stride])

    def warm_up(self) -> None:
        """Compile or load the kernels, by running a copy of this localizer in a tiny room."""
        copy = Mcl(warm_up.ROOM, self.settings, np.random.default_rng(0))
        for beams in warm_up.SCANS:
            copy.step(se2.pose(), beams)

    @property
    def suspicion(self) -> FitMonitor:
        """Another name for `monitor`, which users' scripts may read."""
        return self.monitor

    def _propagate(self, step: Floats) -> None:
        self.particles.propagate(Motion(step, np.hypot(self.settings.sigmas(step), JITTER)))

    def _reweight(self, beams: Beams) -> float:
        """Weigh the particles by a scan. Return the best particle's likelihood for one beam, as a geometric mean."""
        settings = self.settings
        ends = beams.ends[spaced(beams.ends, 0.0, settings.beams)]
        poses = self.particles.poses
        log_likelihoods = field_likelihood(self.walls, poses, ends, settings.hit_sigma, settings.random_share)
        self.particles.reweight(log_likelihoods * min(TEMPERED_BEAMS / len(ends), 1.0))
        return float(np.exp(log_likelihoods.max() / len(ends)))

    def _update_averages(self, beam_likelihood: float) -> None:
        slow = self._slow_average or USUAL_LIKELIHOOD
        fast = self._fast_average or beam_likelihood
        self._slow_average = slow + ALPHA_SLOW * (beam_likelihood - slow)
        self._fast_average = fast + ALPHA_FAST * (beam_likelihood - fast)

    def _add_random_particles(self) -> None:
        """Replace as large a share of the particles with random poses as the likelihood has lately fallen by."""
        self.particles.resample(self.settings.particles)
        share = np.clip(1 - self._fast_average / self._slow_average, MIN_RANDOM_SHARE, MAX_RANDOM_SHARE)
        count = int(len(self.particles) * share)
        replaced = self.rng.choice(len(self.particles), count, replace=False)
        self.particles.poses[replaced] = self.walls.random_poses(count, self.rng)

    def _check_convergence(self) -> None:
        fits = self.monitor.mapped_share > CONVERGED_MAPPED_SHARE and self.monitor.cumulative_conflict == 0
        if fits and self._cluster_weight > DOMINANT_WEIGHT:
            self._converged_updates += 1
        else:
            self._converged_updates = 0
        if self._converged_updates >= CONVERGED_UPDATES:
            self._has_converged = True

    def _estimate(self, stamp: int, step: Floats) -> Estimate:
        """Return the estimate on the map, a `step` of odometry on from the last update."""
        status = self.monitor.status() if self._has_converged else Status.INITIALIZING
        covariance = self._covariance + self.monitor.covariance(self.walls.resolution)
        if self._cluster_weight < DOMINANT_WEIGHT:  # The other clusters may be right.
            _, of_all_particles = self.particles.moments(self._pose)
            covariance = covariance + of_all_particles
        pose, covariance = self.walls.to_map(se2.compose(self._pose, step), covariance)
        return rated(stamp, pose, covariance, status, "mcl", cause=self._cause())

    def _cause(self) -> Cause:
        """Return what most limits the pose."""
        if not self._has_converged:
            return Cause.NO_POSE
        of_particles = Cause.AMBIGUOUS if self._cluster_weight < DOMINANT_WEIGHT else Cause.COARSE
        return self.monitor.cause() or of_particles
