"""Laser odometry: how the robot moved, by matching each scan to the local map."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints, exact_kernel, kernel
from wayfix.core.matrices import matrix_product
from wayfix.core.messages import SECOND, Beams
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.sensors.laser import warm_up
from wayfix.sensors.laser.beams import deskewed, spaced
from wayfix.sensors.laser.floor import FloorLine
from wayfix.sensors.laser.icp import INDEPENDENT_POINT_SHARE, LOG_LIKELIHOOD, LOG_LIKELIHOOD_STATIC, P_STANDING, align
from wayfix.sensors.laser.local_map import SURFEL_SPACING, LocalMap, laser_pose
from wayfix.sensors.laser.motion_prior import (
    ACCELERATION_SIGMAS,
    CONSTANT_VELOCITY,
    IN_REVERSE,
    PREDICTED,
    MotionPrior,
    StepGuess,
)
from wayfix.sensors.laser.range_image import range_image
from wayfix.sensors.laser.step_error import grown_drift, scatter_about, step_posterior, turned_covariance
from wayfix.sensors.laser.surfels import NX, NY, PERSON, SWEEP_PHASE, X, Y, find_surfels

MAX_POINTS = 180  # of a scan that are matched
POINT_SPACING = 0.7 * SURFEL_SPACING  # m between them, so that every surfel in view gets a point
TOLERANCE_SIGMAS = 3  # range sigmas within which a point lies on a surfel
TURN_SIGMA = float(ACCELERATION_SIGMAS[2])  # rad by which the turn may change from one step to the next

# How far people and carts may move along with the robot, in robot steps at one sigma.
SHIFT_WITH_WHEELS = 4.0  # The wheels give the distance, so such surfaces are not needed for it.
SHIFT_WITHOUT_WHEELS = 0.5  # They may be all that there is to go by.

SCAN_NORMAL_ERROR = 0.35  # rad by which range noise may turn the normals of a single scan

# A match is tried again from other headings if its fit collapses, or if it sees through the local map.
COLLAPSED_FIT = 0.7  # of the last scan's log-likelihood
SEEN_PER_PIERCED = 4  # surfels. Things that have moved away leave fewer pierced than one to every four seen.
MIN_PIERCED = 10  # surfels, or a metre of wall. Fewer may be a door that has opened.
RETRY_TURNS = (-4, -2, 2, 4)  # in TURN_SIGMA: each is within ICP's reach of the next

NO_STEP = StepGuess(se2.pose(), np.full(3, 1e-4), 0.0)  # a prior so narrow that ICP only scores the points


class LaserOdometrySettings(OdometryNoise):
    range_sigma: float = Field(0.02, gt=0, le=1)
    """The laser's range noise, in metres."""
    follow_cloud: bool = True
    """Take the pose from `cloud_odometry` while that gives one. Turn it off if the beams are from another sensor."""


class Alignment(NamedTuple):
    """The result of ICP from one guess at the step. Poses and covariances are in the odom frame."""

    pose: Floats
    skew: float
    """The turn during the sweep that de-skewing had missed."""
    step_covariance: Floats
    """The guess's own covariance."""
    prior_covariance: Floats
    """The same plus that of the last pose."""
    posterior_covariance: Floats
    log_prior: float
    """The guess's log prior, less what it costs to move from the guess to this pose."""
    scores: Floats
    """For each point, the rows that `icp.align` gives."""


class _Scan(NamedTuple):
    """A scan, prepared for matching."""

    beams: Beams
    chosen: Ints
    """The beams that have a surfel."""
    surfels: Floats
    image: Floats


class LaserOdometry:
    """Estimates the base's pose in the odom frame from scans, and from the wheels if there are any."""

    def __init__(self, settings: LaserOdometrySettings, epoch: int = 0) -> None:
        self.settings = settings
        self.epoch = epoch  # rises whenever the local map starts anew
        self.map = LocalMap(TOLERANCE_SIGMAS * settings.range_sigma)
        self.prior = MotionPrior(settings)
        self.floors: dict[str, FloorLine] = {}
        self.pose = se2.pose()
        self.drift: Floats = np.zeros((3, 3))  # the sum of all steps' covariances, along the odom frame's axes

        # As of the last scan:
        self._wheels: Floats | None = None
        self._stamp = 0
        self._covariance: Floats = np.zeros((3, 3))  # of the pose within the local map
        self._scores: Floats = np.zeros((3, 0))

    def step(self, wheels: Floats | None, beams: Beams) -> Beams:
        """Match a scan to the local map and add it. Return its beams with the pose and a sample of the map filled in.

        `wheels` is the pose by wheel odometry at the scan's stamp. It may be absent, stay zero, or only turn.
        """
        increment = self._odometry_increment(wheels)
        guesses = self.prior.predict(increment)
        predicted = guesses[PREDICTED].step
        floor = self.floors.setdefault(beams.sensor, FloorLine(self.map.tolerance))
        scan = self._prepare(floor.follow(self._deskew_by_prediction(beams, predicted)))

        alignments = self._align(scan, guesses, predicted)
        log_posteriors = self._log_posteriors(scan, alignments, increment)
        best = alignments[log_posteriors.argmax()]
        seen, pierced = self.map.check_visibility(scan.image, best.pose, beams.origin)

        if self._has_fit_collapsed(best) or SEEN_PER_PIERCED * pierced > seen + MIN_PIERCED:
            alignments += self._align_from_other_headings(scan, guesses)
            views = np.array([self.map.check_visibility(scan.image, each.pose, beams.origin) for each in alignments])
            log_posteriors = self._log_posteriors(scan, alignments, increment) - INDEPENDENT_POINT_SHARE * views[:, 1]
            if _was_carried(seen, pierced, views):
                self._start_new_map()
                guesses = [guesses[PREDICTED]]
                alignments = self._align(scan, guesses, predicted)
                log_posteriors = np.zeros(1)
            best = alignments[log_posteriors.argmax()]

        step = se2.between(self.pose, best.pose)
        prior, posterior = self._step_covariances(best)
        scatter = _scatter(alignments, log_posteriors, best)
        self.drift = grown_drift(self.drift, se2.amount_of_motion(step), prior, posterior, scatter)
        self.prior.update(
            increment, step, _observed_axes(prior, posterior), _reverse_log_ratio(guesses, log_posteriors)
        )
        self.pose = best.pose
        self._covariance = posterior
        self._scores = best.scores

        scan = _without_skew(scan, best.skew)
        upright = floor.update(scan.beams, scan.image, laser_pose(self.pose, beams.origin))
        if upright is not scan.beams:
            scan = self._prepare(upright)
            self._scores = self._align(scan, [NO_STEP], se2.pose())[0].scores
        self.map.add(scan.surfels, scan.image, self.pose, beams.origin)
        return self._annotated(scan)

    def ahead(self, wheels: Floats) -> tuple[Floats, Floats]:
        """Return the pose and the drift, carried on from the last scan to where the wheels are now."""
        if self._wheels is None or wheels is self._wheels:
            return se2.compose(self.pose, se2.ORIGIN), self.drift
        step = self.prior.likeliest_step(se2.between(self._wheels, wheels))
        rotation = se2.rotation(self.pose[2])
        return se2.compose(self.pose, step), self.drift + rotation.dot(self.settings.covariance(step)).dot(rotation.T)

    def coast(self, wheels: Floats) -> None:
        """Move the pose by the wheels alone, for a time in which no scans come."""
        if self._wheels is not None:
            self.pose, self.drift = self.ahead(wheels)
        self._wheels = wheels

    def follow(self, wheels: Floats, covariance: Floats) -> None:
        """Move the pose by odometry that is better than a scan match. `covariance` is its step's, in the base frame."""
        if self._wheels is not None:
            self.pose = se2.compose(self.pose, se2.between(self._wheels, wheels))
            rotation = se2.rotation(self.pose[2])
            self.drift = self.drift + rotation.dot(covariance).dot(rotation.T)
        self._wheels = wheels

    def place(self, beams: Beams) -> Beams:
        """Add a scan to the local map at the pose that `follow` has given, and return its beams as `step` does."""
        scan = self._prepare(beams)
        seen, pierced = self.map.check_visibility(scan.image, self.pose, beams.origin)
        if _was_carried(seen, pierced, np.array([[seen, pierced]])):
            self._start_new_map()
        self._stamp = beams.stamp
        self._covariance = np.zeros((3, 3))
        self._scores = self._align(scan, [NO_STEP], se2.pose())[0].scores
        self.map.add(scan.surfels, scan.image, self.pose, beams.origin)
        return replace(self._annotated(scan), alternatives=np.empty((0, 3)))

    def warm_up(self) -> None:
        """Compile or load the kernels, by running a copy of this odometry in a tiny room."""
        copy = LaserOdometry(self.settings)
        for beams in warm_up.SCANS:
            copy.step(se2.pose(), beams)

    def _odometry_increment(self, wheels: Floats | None) -> Floats:
        """Return the wheels' step since the last scan, which is zero if they were absent at either end."""
        before = self._wheels
        self._wheels = wheels
        if wheels is None:
            self.prior.lose_wheels()
        if before is None or wheels is None:
            return se2.pose()
        return se2.between(before, wheels)

    def _deskew_by_prediction(self, beams: Beams, predicted: Floats) -> Beams:
        """Undo the part of the motion during the sweep that the wheels do not measure. The rest is undone already."""
        seconds = (beams.stamp - self._stamp) / SECOND
        self._stamp = beams.stamp
        if not len(beams.delays) or self.prior.wheels_measure_all:
            return beams
        if seconds < beams.delays.max() / 2:  # too short a time to give a velocity, as between two lasers
            return beams
        return deskewed(beams, self.prior.unmeasured_part(predicted) / seconds)

    def _prepare(self, beams: Beams) -> _Scan:
        """Thin out the beams, and make their surfels and the range image."""
        chosen = spaced(beams.ends, POINT_SPACING, MAX_POINTS)
        surfels = find_surfels(beams.origin, beams.ends, chosen, self.settings.range_sigma)
        sweep_time = _sweep_time(beams)
        if sweep_time:
            surfels[:, SWEEP_PHASE] = beams.delays[chosen] / sweep_time
        if len(beams.person):
            surfels[:, PERSON] = np.maximum(surfels[:, PERSON], beams.person[chosen])
        return _Scan(beams, chosen, surfels, range_image(beams.origin, beams.ends))

    def _align(self, scan: _Scan, guesses: list[StepGuess], predicted: Floats, turn: float = 0.0) -> list[Alignment]:
        """Run ICP with each guess as its prior. It starts `turn` radians from the guess's heading."""
        rotation = se2.rotation(self.pose[2])
        shift_steps = SHIFT_WITH_WHEELS if self.prior.wheels_measure_distance else SHIFT_WITHOUT_WHEELS
        shift_sigma = rotation[:2].dot(predicted) * shift_steps
        surfels = self.map.surfels
        range_sigma = self.settings.range_sigma

        alignments = []
        for guess in guesses:
            prior = self.pose + rotation.dot(guess.step)
            step_covariance = turned_covariance(rotation, guess.sigmas)
            covariance = step_covariance + self._covariance
            seed = prior + se2.pose(yaw=turn) if turn else prior
            state, posterior, log_density, scores = align(
                surfels, self.map.index, scan.surfels, seed, prior, covariance, TURN_SIGMA, shift_sigma, range_sigma
            )
            log_prior = guess.log_prior + log_density
            alignments.append(Alignment(state[:3], state[3], step_covariance, covariance, posterior, log_prior, scores))
        return alignments

    def _align_from_other_headings(self, scan: _Scan, guesses: list[StepGuess]) -> list[Alignment]:
        """Run ICP with a wide constant-velocity prior, from headings to both sides of it."""
        wide = guesses[CONSTANT_VELOCITY]._replace(sigmas=2 * ACCELERATION_SIGMAS)
        alignments = []
        for sigmas in RETRY_TURNS:
            alignments += self._align(scan, [wide], guesses[PREDICTED].step, sigmas * TURN_SIGMA)
        return alignments

    def _log_posteriors(self, scan: _Scan, alignments: list[Alignment], increment: Floats) -> Floats:
        """Return each alignment's log posterior, up to a constant.

        Each is compared with the first, by the points that the two put at different distances from their surfaces.
        Wheels that are moving, and not known to hide reversing, can be overruled only by points on static surfels,
        whose normals face the difference by more than noise would make them.
        """
        if increment[0] and not self.prior.hides_reversing:
            score = LOG_LIKELIHOOD_STATIC
            normal_error = SCAN_NORMAL_ERROR
        else:
            score = LOG_LIKELIHOOD
            normal_error = 0.0

        first = alignments[PREDICTED]
        log_posteriors = [first.log_prior]
        for other in alignments[1:]:
            offset = se2.between(first.pose, other.pose)
            gains = _weighted_gains(
                scan.surfels, offset, normal_error, self.map.tolerance, other.scores[score], first.scores[score]
            )
            log_posteriors.append(gains.sum() + other.log_prior)
        return np.array(log_posteriors)

    def _has_fit_collapsed(self, best: Alignment) -> bool:
        """Return whether the scan fits much worse than the last, with no wheels to vouch for the heading."""
        if self.prior.wheels_measure_turn:
            return False
        return bool(best.scores[LOG_LIKELIHOOD].sum() < COLLAPSED_FIT * self._scores[LOG_LIKELIHOOD].sum())

    def _start_new_map(self) -> None:
        self.map = LocalMap(self.map.tolerance)
        self.epoch += 1
        self.floors.clear()

    def _step_covariances(self, alignment: Alignment) -> tuple[Floats, Floats]:
        """Return the covariance of the step before the scan, and after it.

        With wheels, the last pose's error is no part of this step's, so the scan's information is added to the step's
        own prior. Without them the last step was the prediction, and its error stays in.
        """
        if not self.prior.wheels_measure_distance:
            return alignment.prior_covariance, alignment.posterior_covariance
        prior = alignment.step_covariance
        return prior, step_posterior(prior, alignment.prior_covariance, alignment.posterior_covariance)

    def _annotated(self, scan: _Scan) -> Beams:
        """Return the scan's beams with the fields that laser odometry fills in."""
        beams = scan.beams
        return Beams(
            beams.stamp,
            beams.origin,
            beams.ends,
            beams.person,
            beams.delays,
            standing=_spread_to_all_beams(self._scores[P_STANDING], scan.chosen, len(beams.ends)),
            surfaces=self.map.surfaces(self.pose),
            pose=self.pose,
            drift=self.drift.ravel(),
            alternatives=self.prior.alternatives,
            epoch=self.epoch,
            sensor=beams.sensor,
        )


def _was_carried(seen: int, pierced: int, views: Ints) -> bool:
    """Return whether the robot has been carried off: people only shorten beams, and these pass through the local map.

    `seen` and `pierced` count surfels at the likeliest of the first alignments. `views` has a row of both for every
    alignment, none of which may explain even half as many surfels as were pierced.
    """
    best_balance = (views[:, 0] - views[:, 1]).max()
    return bool(pierced > max(2 * best_balance, seen, MIN_PIERCED))


def _scatter(alignments: list[Alignment], log_posteriors: Floats, best: Alignment) -> Floats:
    """Return the covariance of the alignments about the best, each weighted by its posterior probability."""
    odds = np.exp(log_posteriors - max(log_posteriors.tolist()))
    return scatter_about(best.pose, np.array([each.pose for each in alignments]), odds)


def _observed_axes(prior: Floats, posterior: Floats) -> list[bool]:
    """Return for x, y and yaw whether the scan has more than halved the variance."""
    return [2 * posterior.item(axis, axis) < prior.item(axis, axis) for axis in range(3)]


def _reverse_log_ratio(guesses: list[StepGuess], log_posteriors: Floats) -> float | None:
    """Return the scan's log-likelihood ratio of reverse to forward gear, or None if reverse was not tested."""
    if len(guesses) <= IN_REVERSE:
        return None
    return float(log_posteriors[IN_REVERSE] - guesses[IN_REVERSE].log_prior - log_posteriors[PREDICTED])


def _sweep_time(beams: Beams) -> float:
    """Return the seconds from the stamp to the last beam, or 0 if the beams have no times."""
    return float(beams.delays.max()) if len(beams.delays) else 0.0


def _without_skew(scan: _Scan, skew: float) -> _Scan:
    """Undo the turn during the sweep that ICP has found. The surfels are moved in place."""
    sweep_time = _sweep_time(scan.beams)
    if not sweep_time:
        return scan
    beams = deskewed(scan.beams, se2.pose(yaw=skew / sweep_time))
    scan.surfels[:, X : Y + 1] = beams.ends[scan.chosen]
    return _Scan(beams, scan.chosen, scan.surfels, range_image(beams.origin, beams.ends))


@exact_kernel
def _weighted_gains(
    surfels: Floats, offset: Floats, normal_error: float, tolerance: float, scores: Floats, reference: Floats
) -> Floats:
    """Return by how much each point's score exceeds the reference, times its relevance to an `offset` of the pose.

    That is 1 if the offset moves it along its normal by the tolerance, beyond what an error of the normal would.
    """
    shifts = matrix_product(offset.reshape(1, 3), _normal_jacobian(surfels))
    by_noise = normal_error * normal_error * (offset[0] * offset[0] + offset[1] * offset[1])
    gains = np.empty(len(scores))
    for i in range(len(scores)):
        relevance = (shifts[0, i] * shifts[0, i] - by_noise) / (tolerance * tolerance)
        gains[i] = min(max(relevance, 0.0), 1.0) * (scores[i] - reference[i])
    return gains


@exact_kernel
def _normal_jacobian(surfels: Floats) -> Floats:
    """Return the 3 x n matrix of how far each surfel moves along its normal for a small change of the base's pose."""
    jacobian = np.empty((3, len(surfels)))
    for i in range(len(surfels)):
        jacobian[0, i] = surfels[i, NX]
        jacobian[1, i] = surfels[i, NY]
        jacobian[2, i] = surfels[i, NY] * surfels[i, X] - surfels[i, NX] * surfels[i, Y]
    return jacobian


@kernel
def _spread_to_all_beams(values: Floats, chosen: Ints, count: int) -> Floats:
    """Give each of `count` beams the value of the last chosen beam up to it. The sweep is taken as a circle."""
    spread = np.zeros(count, np.float32)
    if len(chosen) == 0:
        return spread
    k = -1
    for beam in range(count):
        if k + 1 < len(chosen) and chosen[k + 1] == beam:
            k += 1
        spread[beam] = values[k]
    return spread
