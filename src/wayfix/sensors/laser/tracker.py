"""The particle filter that tracks one pose from scan to scan among people, by the dynamic localizability matrix."""

import math
from collections import defaultdict

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.core.matrices import inverse, product
from wayfix.core.messages import Beams
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.estimation.particles.motion import JITTER, Motion
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.changes import ChangeGrid
from wayfix.sensors.laser.crowd import CrowdMemory, person_prior
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.likelihood import crowd_likelihood, hit_likelihood
from wayfix.sensors.laser.local_map import SURFACE_POINT, SURFACE_WEIGHT
from wayfix.sensors.laser.localizability import weak_direction
from wayfix.sensors.laser.map_fit import within_map
from wayfix.sensors.laser.map_matching import MapMatch, match_scan
from wayfix.sensors.laser.step_error import turned

# Each particle follows laser odometry or the wheels.
SWITCHING_SHARE = 0.2  # of the particles choose anew at each update, so each keeps to one odometry for about five
MISLED_PROBABILITY = 0.8  # that laser odometry is wrong when nothing in the scan stands still

# The even beams weigh the particles and the odd ones go into the scan match, so that no beam counts twice.
WEIGHING_BEAMS = 48  # at most. Each costs a look-up for every particle.
WEIGHING_SPACING = 0.1  # m
WEIGHING_SURFACES = WEIGHING_BEAMS // 2  # drawn from the local map at each update
MATCHING_BEAMS = 120  # at most
MATCHING_SPACING = 0.03  # m

TEMPERING = 0.55  # the power of the likelihood, since beams share the map's errors, and so do successive scans
RESAMPLE_BELOW = 0.5  # the effective sample size, as a share of the particles
MIN_MAPPED_BEAMS = 6  # With fewer, the scan gives no information to fusion.
CLEAR_SHARE_SMOOTHING = 0.2  # the gain of its running average, which then spans about five updates

BASIN = np.array([0.1, 0.1, 0.033])  # m and rad from a scan match, within which its straight-wall model holds
MIN_WEIGHT_IN_BASIN = 0.8  # A cloud with less may have been matched to the wrong wall, or to a person.
MIN_VARIANCE = 1e-12  # m^2 or rad^2. Less is only rounding.

SPLIT_CLOUD_SIGMA = 0.25  # m. A wider cloud may have split in two.
MIN_WEIGHT_AT_MEAN = 0.02  # within two basins of the mean. With less, the mean lies between the clusters.

# A corridor counts as bare only if the scan shows it clearly. A crowd may just be hiding its end wall.
MIN_CLEAR_BEAMS = 20  # that hit no person; they must also be half of all
UNEXPLAINED_BELOW = 0.3  # the p(mapped | range) of a beam that the map does not explain
MAX_UNEXPLAINED_BEAMS = 1  # More may be a glimpse of the end wall, at a pose that is off along the corridor.
NO_INFORMATION = 1.0  # 1/m^2 along the weak direction: a standard deviation of a metre


def standing_share(beams: Beams) -> float:
    """Return the share of a scan's beams that hit something which laser odometry knows to stand still."""
    return float(_mean(beams.standing))


@kernel
def _mean(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


def drift_sigmas(last: Beams, beams: Beams) -> Floats:
    """Return the sigmas of laser odometry's step between two scans. Across a restart, which loses them, they are 0."""
    return _sigmas_between(last.drift, beams.drift, last.pose.item(2))


@kernel
def _sigmas_between(earlier: Floats, later: Floats, heading: float) -> Floats:
    """Return the sigmas by which a drift has grown, along the axes of a base with this heading."""
    grown = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            grown[a, b] = later[3 * a + b] - earlier[3 * a + b]
    covariance = turned(grown, -heading)
    sigmas = np.empty(3)
    for a in range(3):
        sigmas[a] = math.sqrt(max(covariance[a, a], 0.0))
    return sigmas


def motion_between(last: Beams, beams: Beams, noise: OdometryNoise) -> Motion:
    """Return the motion model between two scans: a mixture of laser odometry's step and the wheels'.

    The more of the scan is of things that may move, the more particles follow the wheels.
    """
    by_laser = se2.between(last.pose, beams.pose)
    laser_sigmas = drift_sigmas(last, beams)
    if not (len(last.alternatives) and len(beams.alternatives)):
        return Motion(by_laser[None], np.hypot(laser_sigmas[None], JITTER))

    by_wheels = se2.between(last.alternatives[0], beams.alternatives[0])
    wheel_sigmas = np.maximum(noise.sigmas(by_wheels), laser_sigmas)  # The drift covers any repair of the wheels.
    misled = MISLED_PROBABILITY * (1 - standing_share(beams)) ** 3
    to_wheels = SWITCHING_SHARE * misled
    to_laser = SWITCHING_SHARE * (1 - misled)
    transitions = np.array([[1 - to_wheels, to_wheels], [to_laser, 1 - to_laser]])
    return Motion(np.array([by_laser, by_wheels]), np.hypot([laser_sigmas, wheel_sigmas], JITTER), transitions)


class Tracker:
    """Tracks one pose, in the frame of the `Walls`."""

    def __init__(self, walls: Walls, particles: ParticleFilter, range_sigma: float) -> None:
        self.walls = walls
        self.particles = particles
        self.range_sigma = range_sigma
        self.crowds: defaultdict[str, CrowdMemory] = defaultdict(CrowdMemory)  # for each laser
        self.pose, self.covariance = particles.moments()
        self.clear_share = 1.0  # of the latest scans' beams, those that hit no person
        self.information: Floats = np.zeros((3, 3))  # what the last scan alone says of the pose

    def update(self, motion: Motion, beams: Beams, changes: ChangeGrid) -> None:
        """Move the particles, weigh them by one half of a scan, and draw them towards the match of the other half."""
        self.particles.propagate(motion)
        for crowd in self.crowds.values():
            crowd.move(motion.step[0])
        predicted_pose, predicted_covariance = self.particles.moments()
        person = self._person_priors(beams, predicted_pose, predicted_covariance)

        weighing = 2 * spaced(beams.ends[::2], WEIGHING_SPACING, WEIGHING_BEAMS)
        weighing = weighing[~changes.seen_through(predicted_pose, beams.origin, beams.ends.take(weighing, axis=0))]
        self.particles.reweight(TEMPERING * self._log_likelihoods(beams, weighing, person))
        self._estimate_pose()
        if self.particles.effective_share() < RESAMPLE_BELOW:
            self.particles.resample()

        matching = 2 * spaced(beams.ends[1::2], MATCHING_SPACING, MATCHING_BEAMS) + 1
        ends = beams.ends.take(matching, axis=0)
        match = match_scan(
            self.walls, self.pose, self.covariance, beams.origin, ends, person[matching], self.range_sigma
        )
        information = match.weight * match.matrix
        self._move_towards(match.pose, information)
        if _shows_only_mapped_walls(match, person[matching]):
            self._restore_weak_direction(match, predicted_pose, predicted_covariance)

        self.information = information if match.mapped.sum() >= MIN_MAPPED_BEAMS else np.zeros((3, 3))
        self.crowds[beams.sensor].remember(beams.ends, person)
        clear_share = np.count_nonzero(person < 0.5) / len(person)
        self.clear_share += CLEAR_SHARE_SMOOTHING * (clear_share - self.clear_share)

    def _person_priors(self, beams: Beams, pose: Floats, covariance: Floats) -> Floats:
        """Return each beam's prior of a person: the highest of the scan's own, a detector's and the last scan's."""
        person = person_prior(self.walls, pose, covariance, beams.origin, beams.ends)
        if len(beams.person) == len(beams.ends):
            person = np.maximum(person, beams.person)
        return np.asarray(np.maximum(person, self.crowds[beams.sensor].recall(beams.ends)))

    def _log_likelihoods(self, beams: Beams, chosen: Ints, person: Floats) -> Floats:
        """Return each particle's log-likelihood, from the chosen beams and from the local map.

        The local map takes the place of the share of the scan that stands still. It spans metres, so one wall that has
        moved cannot drag the pose. Only the rest, the glimpses through a crowd, is penalised for piercing walls.
        """
        poses = self.particles.poses
        map_share = standing_share(beams) if len(beams.surfaces) else 0.0
        scan_share = 1 - map_share
        ends = beams.ends.take(chosen, axis=0)
        total = scan_share * crowd_likelihood(self.walls, poses, beams.origin, ends, person[chosen], scan_share)
        if map_share:
            drawn = self.particles.rng.integers(len(beams.surfaces), size=WEIGHING_SURFACES)
            surfaces = beams.surfaces.take(drawn, axis=0)
            surfaces = surfaces.compress(within_map(self.walls, self.pose, surfaces), axis=0)
            total += map_share * hit_likelihood(
                self.walls, poses, surfaces[:, SURFACE_POINT], surfaces[:, SURFACE_WEIGHT]
            )
        return total

    def _estimate_pose(self) -> None:
        """Set the pose to the particles' mean, or to their mode if the cloud has split and the mean is in the gap."""
        self.pose, self.covariance = self.particles.moments()
        is_wide = self.covariance[0, 0] + self.covariance[1, 1] > SPLIT_CLOUD_SIGMA**2
        if is_wide and self.particles.weights @ self.particles.within(self.pose, 2 * BASIN) < MIN_WEIGHT_AT_MEAN:
            mode, _, _ = self.particles.mode()
            offset = se2.difference(self.pose, mode)
            self.pose = mode
            self.covariance = self.covariance + np.outer(offset, offset)

    def _move_towards(self, matched: Floats, information: Floats) -> None:
        """Move the particles towards a scan match by the gain (P^-1 + D)^-1 D, where D is its information.

        A cloud that reaches beyond the match's basin is left to the weights.
        """
        inside = self.particles.within(matched, BASIN)
        if self.particles.weights.dot(inside) < MIN_WEIGHT_IN_BASIN:
            return
        one_minus_gain, noise = _contraction(self.covariance, information)
        self.particles.contract(inside, self.pose, matched, one_minus_gain, noise)
        self.pose, self.covariance = self.particles.moments(matched)

    def _restore_weak_direction(self, match: MapMatch, predicted_pose: Floats, predicted_covariance: Floats) -> None:
        """Give the cloud its predicted mean and variance back along a direction on which the scan has no information.

        Between bare parallel walls, what the weights say of the position along them is only the grid's staircase.
        """
        information, direction = weak_direction(match.matrix)
        if information < NO_INFORMATION:
            mean = float(direction @ predicted_pose[:2])
            variance = float(direction @ predicted_covariance[:2, :2] @ direction)
            self.particles.stretch(direction, mean, variance)
            self.pose, self.covariance = self.particles.moments(self.pose)


@kernel
def _contraction(covariance: Floats, information: Floats) -> tuple[Floats, Floats]:
    """Return one minus the gain, and a root of the match's own noise, without which the cloud would shrink too far."""
    growth = product(covariance, information)
    for a in range(3):
        growth[a, a] += 1
    one_minus_gain = inverse(growth)
    posterior = product(one_minus_gain, covariance)
    return one_minus_gain, _cholesky(product(product(posterior, information), posterior.T))


@kernel
def _cholesky(covariance: Floats) -> Floats:
    """Return the lower triangular R with R R^T = covariance, which may be singular."""
    root = np.zeros((3, 3))
    for column in range(3):
        for row in range(column, 3):
            left = covariance[row, column]
            for k in range(column):
                left -= root[row, k] * root[column, k]
            if row > column:
                root[row, column] = left / root[column, column]
            elif left > MIN_VARIANCE:
                root[row, column] = math.sqrt(left)
            else:
                break
    return root


def _shows_only_mapped_walls(match: MapMatch, person: Floats) -> bool:
    """Return whether most beams are clear of people, and the map explains practically all of those."""
    clear = match.mapped[person < 0.5]
    if len(clear) < max(MIN_CLEAR_BEAMS, len(person) / 2):
        return False
    return bool(np.count_nonzero(clear < UNEXPLAINED_BELOW) <= MAX_UNEXPLAINED_BEAMS)
