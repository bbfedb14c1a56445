"""Laser odometry: how the robot moved, by matching each scan to the local map."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.matrices import inverse
from wayfix.core.messages import SECOND, Beams
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.sensors.laser import warm_up
from wayfix.sensors.laser.beams import deskewed, spaced
from wayfix.sensors.laser.icp import FITS, FITS_FIXED, INDEPENDENT, STANDS, align
from wayfix.sensors.laser.local_map import SPACING, LocalMap
from wayfix.sensors.laser.motion_prior import CHANGE, Guess, MotionPrior
from wayfix.sensors.laser.surfels import find_surfels, range_image

POINTS = 180  # of a scan, at most
DRIFT = np.array([0.01, 0.01, 0.003]) ** 2  # of a local map that is matched well, for each metre or radian
CARRIED_WITH_WHEELS, CARRIED_WITHOUT = 4.0, 0.5  # the shift of what may move with the robot, in steps
OTHER_HEADINGS = -4, -2, 2, 4  # to start from where a scan fits badly, in sigmas of a step's change
ASKEW = 0.35  # rad by which range noise may turn one scan's normals, so that a bare wall seems to tell the way along it
MUCH_WORSE = 0.7  # than the last scan's fit
FEWEST_PIERCED = 10  # surfels that can show that the robot was carried


class LaserOdometrySettings(OdometryNoise):
    range_sigma: float = Field(0.02, gt=0, le=1)
    """The laser's range noise, in metres."""


class Alignment(NamedTuple):
    pose: Floats
    skew: float
    """The turn during the sweep that de-skewing had missed."""
    prior: Floats
    posterior: Floats
    """The covariance of the step before the scan, and after it."""
    log_prior: float
    points: Floats


class LaserOdometry:
    def __init__(self, settings: LaserOdometrySettings, epoch: int = 0) -> None:
        self.settings, self.epoch = settings, epoch
        self.map, self.prior = LocalMap(3 * settings.range_sigma), MotionPrior(settings)
        self.pose, self.drift = se2.pose(), np.zeros((3, 3))
        self._wheels: Floats | None = None
        self._unsure, self._fit, self._stamp = np.zeros((3, 3)), 0.0, 0  # as the last scan left them

    def warm_up(self) -> None:
        twin = LaserOdometry(self.settings)
        for beams in warm_up.SCANS:
            twin.step(se2.pose(), beams)

    def ahead(self, wheels: Floats) -> tuple[Floats, Floats]:
        """The pose and the drift, carried on by the wheels from the last scan."""
        step = self.prior.follow(se2.between(wheels if self._wheels is None else self._wheels, wheels))
        rotation = se2.rotation(self.pose[2])
        return se2.compose(self.pose, step), self.drift + rotation @ self.settings.covariance(step) @ rotation.T

    def coast(self, wheels: Floats) -> None:
        """Take the wheels' word for the way since the last scan."""
        if self._wheels is not None:
            self.pose, self.drift = self.ahead(wheels)
        self._wheels = wheels

    def step(self, wheels: Floats | None, beams: Beams) -> Beams:
        """The beams again, with the pose and the local map. `wheels` may be absent, stay zero, or only turn."""
        told = self._told(wheels)
        guesses = self.prior.guesses(told)
        beams = self._deskewed(beams, guesses[0].step)
        scan, chosen = self._surfels(beams)
        image = range_image(beams.origin, beams.ends)

        tried, evidence, carried = self._match(scan, guesses, told, image, beams.origin)
        if carried:
            self.map, self.epoch, guesses = LocalMap(self.map.tolerance), self.epoch + 1, guesses[:1]
            tried, evidence = [self._align(scan, guesses[0], guesses[0].step)], np.zeros(1)
        reversing = evidence[2] - guesses[2].log_prior - evidence[0] if len(guesses) > 2 else None
        best = self._move(told, tried, evidence, reversing)

        if len(beams.delays) and (sweep := float(beams.delays.max())):
            beams = deskewed(beams, se2.pose(yaw=best.skew / sweep))
            scan[:, :2], image = beams.ends[chosen], range_image(beams.origin, beams.ends)
        self.map.add(scan, image, self.pose, beams.origin)
        return dataclasses.replace(
            beams,
            standing=best.points[STANDS, chosen.searchsorted(np.arange(len(beams.ends)), "right") - 1].astype(
                np.float32
            ),
            surfaces=self.map.surfaces(self.pose),
            pose=self.pose,
            drift=self.drift.ravel(),
            alternatives=self.prior.alternatives,
            epoch=self.epoch,
        )

    def _told(self, wheels: Floats | None) -> Floats:
        before, self._wheels = self._wheels, wheels
        if wheels is None:
            self.prior.lose_wheels()
        return se2.pose() if before is None or wheels is None else se2.between(before, wheels)

    def _match(
        self, scan: Floats, guesses: list[Guess], told: Floats, image: Floats, origin: Floats
    ) -> tuple[list[Alignment], Floats, bool]:
        """From each guess, and from other headings too where none fits. Returns them with their log probabilities,
        and whether the robot was carried: people only shorten beams, and now they pass through the local map.
        """
        tried = [self._align(scan, guess, guesses[0].step) for guess in guesses]
        best = tried[(evidence := self._evidence(scan, tried, told)).argmax()]
        shown, pierced = self.map.view(image, best.pose, origin)
        worse = not self.prior.counts[2] and best.points[FITS].sum() < MUCH_WORSE * self._fit
        if not (worse or 4 * pierced > shown + FEWEST_PIERCED):
            return tried, evidence, False
        wide = guesses[1]._replace(sigmas=2 * CHANGE)
        tried += [self._align(scan, wide, guesses[0].step, turn * CHANGE[2]) for turn in OTHER_HEADINGS]
        views = np.array([self.map.view(image, each.pose, origin) for each in tried])
        evidence = self._evidence(scan, tried, told) - INDEPENDENT * views[:, 1]
        return tried, evidence, pierced > max(*(views @ [1, -1]) * 2, shown, FEWEST_PIERCED)

    def _deskewed(self, beams: Beams, step: Floats) -> Beams:
        """By the part of the motion that the wheels could not tell."""
        seconds, self._stamp = (beams.stamp - self._stamp) / SECOND, beams.stamp
        if not len(beams.delays) or self.prior.counts.all() or seconds < beams.delays.max() / 2:
            return beams
        return deskewed(beams, step * ~self.prior.counts / seconds)

    def _surfels(self, beams: Beams) -> tuple[Floats, Ints]:
        chosen = spaced(beams.ends, 0.7 * SPACING, POINTS)
        scan = find_surfels(beams.origin, beams.ends, chosen, self.settings.range_sigma)
        if len(beams.delays) and (sweep := beams.delays.max()):
            scan[:, 5] = beams.delays[chosen] / sweep
        if len(beams.person):
            scan[:, 4] = np.maximum(scan[:, 4], beams.person[chosen])
        return scan, chosen

    def _align(self, scan: Floats, guess: Guess, likeliest: Floats, turn: float = 0.0) -> Alignment:
        counts, rotation = self.prior.counts, se2.rotation(self.pose[2])
        prior, covariance = self.pose + rotation @ guess.step, (rotation * guess.sigmas**2) @ rotation.T
        carried = rotation[:2] @ likeliest * (CARRIED_WITH_WHEELS if counts[0] else CARRIED_WITHOUT)
        seed, doubt = prior + se2.pose(yaw=turn), covariance + self._unsure
        state, posterior, log_share, points = align(
            self.map.surfels, self.map.index, scan, seed, prior, doubt, CHANGE[2], carried, self.settings.range_sigma
        )
        if counts[0]:  # the last pose's error is no part of this step's; with no wheels, the last step's is
            posterior = inverse(inverse(posterior) - inverse(doubt) + inverse(covariance))
        before = covariance if counts[0] else doubt
        return Alignment(state[:3], state[3], before, posterior, guess.log_prior + log_share, points)

    def _evidence(self, scan: Floats, tried: list[Alignment], told: Floats) -> Floats:
        """The log probability of each. Only points that two poses put at different distances from their surfaces
        can tell them apart, and against wheels that have never lied only those on walls that are known to stand,
        and that face the difference by more than noise.
        """
        row, askew = (FITS_FIXED, ASKEW) if told[0] and not self.prior.hides_reversing else (FITS, 0.0)
        first, (x, y, nx, ny) = tried[0], scan.T[:4]
        offsets = np.array([se2.between(first.pose, each.pose) for each in tried])
        by_noise = askew**2 * (offsets[:, :2] ** 2).sum(axis=1, keepdims=True)
        telling = np.clip(((offsets @ (nx, ny, ny * x - nx * y)) ** 2 - by_noise) / self.map.tolerance**2, 0, 1)
        gains = np.array([each.points[row] for each in tried]) - first.points[row]
        return np.asarray((telling * gains).sum(axis=1) + [each.log_prior for each in tried])

    def _move(self, told: Floats, tried: list[Alignment], evidence: Floats, reversing: float | None) -> Alignment:
        """Where the scan knows the pose, its error does not add up from step to step. Where not, the wheels' does."""
        best = tried[evidence.argmax()]
        step, odds = se2.between(self.pose, best.pose), np.exp(evidence - evidence.max())
        offsets = se2.difference(np.array([each.pose for each in tried]), best.pose)
        motion = math.hypot(step[0], step[1]) + abs(step[2])
        blind = best.posterior @ inverse(best.prior) @ best.posterior * min(motion / CHANGE[0], 1.0)
        self.drift = self.drift + blind + np.diag(DRIFT * motion) + (offsets.T * odds / odds.sum()) @ offsets
        self.prior.learn(told, step, 2 * best.posterior.diagonal() < best.prior.diagonal(), reversing)
        self.pose, self._unsure, self._fit = best.pose, best.posterior, best.points[FITS].sum()
        return best
