"""One hypothesis of where the robot is, followed from scan to scan."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.messages import Beams
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.particles.filter import ParticleFilter, matrix_root
from wayfix.estimation.particles.motion import JITTER, Motion
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.changes import ChangeGrid
from wayfix.sensors.laser.crowd import CrowdMemory, person_prior
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.likelihood import crowd_likelihood, hit_likelihood
from wayfix.sensors.laser.localizability import Match, match_scan, weak_direction
from wayfix.sensors.laser.map_fit import within_map
from wayfix.sensors.laser.motion_prior import CHANGE, GEAR_CHANGE

TEMPER = 0.55  # beams share the map's errors, and so do successive scans
FEWEST_MAPPED = 6  # beams
MISLED, REVERSING = 0.8, 0.05  # p(laser odometry errs) where nothing stands still, and p(reverse gear) on the move
BEAMS = 48  # that weigh the particles
SWITCHING = 0.2  # the share of particles that choose anew which odometry to follow, at each update
BASIN = np.array([0.1, 0.1, 0.033])  # how far from a scan match its straight-wall model holds


def motion_between(last: Beams, beams: Beams, noise: OdometryNoise) -> Motion:
    """Laser odometry's step. The more of the scan is of things that may move, the more particles follow the wheels."""
    rotation = se2.rotation(last.pose[2])
    steps = np.array([se2.between(last.pose, beams.pose), *map(se2.between, last.alternatives, beams.alternatives)])
    variances = np.maximum((rotation.T @ (beams.drift - last.drift).reshape(3, 3) @ rotation).diagonal(), 0)
    sigmas = np.hypot([np.sqrt(variances), *map(noise.sigmas, steps[1:])], JITTER)
    misled = MISLED * (1 - float(beams.standing.mean())) ** 3
    reversing = REVERSING + GEAR_CHANGE * math.exp(-((steps[-1, 0] / CHANGE[0]) ** 2))
    shares = np.array([1 - misled, misled * (1 - reversing), misled * reversing])[: len(steps)]
    return Motion(steps, sigmas, (1 - SWITCHING) * np.eye(len(steps)) + SWITCHING * shares / shares.sum())


class Tracker:
    def __init__(self, walls: Walls, particles: ParticleFilter, range_sigma: float) -> None:
        self.walls, self.particles, self.range_sigma = walls, particles, range_sigma
        self.pose, self.covariance = particles.moments()
        self.clear_share = 1.0  # of the latest scans' beams, those that hit no person
        self.crowd = CrowdMemory()
        self.matrix: Floats = np.zeros((3, 3))  # the dynamic localizability matrix of the last scan
        self.information: Floats = np.zeros((3, 3))  # what that scan counts for; none with too few beams on walls

    def update(self, motion: Motion, beams: Beams, changes: ChangeGrid) -> None:
        walls, particles, origin, ends = self.walls, self.particles, beams.origin, beams.ends

        particles.propagate(motion)
        predicted = particles.moments()
        person = person_prior(walls, *predicted, origin, ends)
        if len(beams.person) == len(ends):
            person = np.maximum(person, beams.person)
        person = np.maximum(person, self.crowd.recall(motion.step[0], ends))
        weighed, matched = _deal(ends)
        weighed = weighed[~changes.seen_through(predicted[0], origin, ends[weighed])]
        particles.reweight(TEMPER * self._likelihood(beams, weighed, person[weighed]))
        self.pose, self.covariance = particles.moments()
        if self.covariance[0, 0] + self.covariance[1, 1] > 0.25**2:
            self._prefer_the_mode()
        if particles.effective_share() < 0.5:
            particles.resample()

        match = match_scan(walls, self.pose, self.covariance, origin, ends[matched], person[matched], self.range_sigma)
        self.matrix, self.information = (
            match.matrix,
            match.weight * match.matrix * (match.mapped.sum() >= FEWEST_MAPPED),
        )
        self._rectify(match)
        self._spare_the_blind_direction(match, person[matched], *predicted)
        self.crowd.remember(ends, person)
        self.clear_share += SWITCHING * (np.count_nonzero(person < 0.5) / len(person) - self.clear_share)

    def _likelihood(self, beams: Beams, chosen: Ints, person: Floats) -> Floats:
        """The part of the scan that stands still is in the local map already, which speaks for it: that spans metres,
        so one wall that has moved cannot drag the pose. Only glimpses through a crowd are held to piercing no wall.
        """
        poses, standing = self.particles.poses, float(beams.standing.mean()) if len(beams.surfaces) else 0.0
        glimpsed = 1 - standing
        total = glimpsed * crowd_likelihood(self.walls, poses, beams.origin, beams.ends[chosen], person, glimpsed)
        if standing:
            some = beams.surfaces[self.particles.rng.integers(len(beams.surfaces), size=BEAMS // 2)]
            some = some[within_map(self.walls, self.pose, some)]
            total += standing * hit_likelihood(self.walls, poses, some[:, :2], some[:, 4])
        return total

    def _prefer_the_mode(self) -> None:
        """The mean of a cloud that has split may lie where no particle is."""
        if self.particles.weights @ self.particles.within(self.pose, 2 * BASIN) < 0.02:
            mode = self.particles.mode()[0]
            offset = se2.difference(self.pose, mode)
            self.pose, self.covariance = mode, self.covariance + np.outer(offset, offset)

    def _rectify(self, match: Match) -> None:
        """Move the particles towards the scan match by the gain (P^-1 + D)^-1 D.

        Only a cloud that lies within the match's basin is moved. A wider one may have been matched
        to the wrong wall or to a person, and is left to the weights.
        """
        particles = self.particles
        inside = particles.within(match.pose, BASIN)
        if particles.weights @ inside < 0.8:
            return
        information = match.weight * match.matrix
        kept = np.linalg.inv(np.eye(3) + self.covariance @ information)  # I - gain
        posterior = kept @ self.covariance
        # The match has noise of its own, without which the cloud would shrink below the posterior.
        noise = matrix_root(posterior @ information @ posterior.T)
        particles.contract(inside, self.pose, match.pose, kept, noise)
        self.pose, self.covariance = particles.moments(match.pose)

    def _spare_the_blind_direction(self, match: Match, person: Floats, predicted: Floats, spread: Floats) -> None:
        """Between bare parallel walls, what the weights say of the way along them is only the grid's staircase."""
        on_walls = match.mapped[person < 0.5]
        if len(on_walls) < max(20, len(person) / 2) or np.count_nonzero(on_walls < 0.3) > 1:
            return  # a crowd may only be hiding the end wall, and a glimpse of it is worth having
        information, direction = weak_direction(match.matrix)
        if information < 1.0:
            variance = float(direction @ spread[:2, :2] @ direction)
            self.particles.stretch(direction, float(direction @ predicted[:2]), variance)
            self.pose, self.covariance = self.particles.moments(self.pose)


def _deal(ends: Floats) -> tuple[Ints, Ints]:
    """Beams for the weights, and others for the match, so that no beam counts twice."""
    weighed = spaced(ends[::2], 0.1, BEAMS) * 2
    matched = spaced(ends[1::2], 0.03, 120) * 2 + 1
    return weighed, matched
