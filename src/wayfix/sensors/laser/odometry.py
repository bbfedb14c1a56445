"""Laser odometry: how the robot moved, by matching each scan to the local map."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.messages import SECOND, Beams
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.track import CLOCK_RESET
from wayfix.sensors.laser import warm_up
from wayfix.sensors.laser.alignment import Aligner, Alignment, is_beyond_reach, scatter
from wayfix.sensors.laser.beams import deskewed
from wayfix.sensors.laser.floor import FloorLine
from wayfix.sensors.laser.icp import INDEPENDENT_POINT_SHARE, P_STANDING, TYPICAL_RANGE
from wayfix.sensors.laser.local_map import LocalMap, laser_pose, merged
from wayfix.sensors.laser.motion_prior import PREDICTED, SURPRISE, MotionPrior, StepGuess
from wayfix.sensors.laser.prepared_scan import PreparedScan, sweep_time
from wayfix.sensors.laser.reversing import Outcome
from wayfix.sensors.laser.scan_clock import USUAL_PERIOD, ScanClock
from wayfix.sensors.laser.step_error import grown_drift, step_posterior, turned
from wayfix.sensors.laser.sweep_order import SweepOrder

TOLERANCE_SIGMAS = 3  # range sigmas within which a point lies on a surfel
MAX_LASERS = 16  # that are told apart, so that a sender whose names keep changing cannot fill the memory
WAITED_SCANS = 3  # of a second laser, in which the first one measures the velocity

# How far people and carts may move along with the robot, in robot steps at one sigma.
SHIFT_WITH_WHEELS = 4.0  # The wheels give the distance, so such surfaces are not needed for it.
SHIFT_WITHOUT_WHEELS = 0.5  # They may be all that there is to go by.
MAX_SHIFT_WITHOUT_WHEELS = 0.1  # m. Nobody keeps pace with a robot that is faster than this allows for.

STEADY_FIT = 0.8  # of the last scan's log-likelihood: what a new view may cost, but a slip would not leave

# The step is searched for if the fit collapses, or if the scan sees through the local map.
COLLAPSED_FIT = 0.7  # of the last scan's log-likelihood
SEEN_PER_PIERCED = 4  # surfels. Things that have moved away leave fewer pierced than one to every four seen.
MIN_PIERCED = 10  # surfels, or a metre of wall. Fewer may be a door that has opened.

MAX_BLIND_TIME = 1.5  # s with neither wheels nor scans. After that, too many steps are possible to search them all.

NO_STEP = StepGuess(se2.pose(), np.full(3, 1e-4), 0.0)  # a prior so narrow that ICP only scores the points


class LaserOdometrySettings(OdometryNoise):
    range_sigma: float = Field(0.02, gt=0, le=1)
    """The laser's range noise, in metres."""
    follow_cloud: bool = True
    """Take the pose from `cloud_odometry` while that gives one. Turn it off if the beams are from another sensor."""


class _Match(NamedTuple):
    """The outcome of all the alignments of a scan."""

    best: Alignment
    scatter: Floats
    """The covariance of the others about it."""
    outcomes: list[Outcome]
    """For each guess but the surprise, if there was any choice."""


@dataclass
class _Laser:
    """What is kept for each laser. At another height it sees other things, so it has a local map of its own."""

    map: LocalMap
    floor: FloorLine
    pose: Floats
    """The base's, at its last scan."""
    fit: float = 0.0
    """The log-likelihood of that scan."""
    interval: float = 0.0
    """The seconds of the step that ended with that scan."""
    scans_waited: int = 0
    """Before its map was started."""
    clock: ScanClock = field(default_factory=ScanClock)
    order: SweepOrder = field(default_factory=SweepOrder)


class LaserOdometry:
    """Estimates the base's pose in the odom frame from any lasers' scans, and from the wheels if there are any."""

    def __init__(self, settings: LaserOdometrySettings, epoch: int = 0) -> None:
        self.settings = settings
        self.epoch = epoch  # rises whenever the local map starts anew
        self.prior = MotionPrior(settings)
        self.pose = se2.pose()
        self.drift: Floats = np.zeros((3, 3))  # the sum of all steps' covariances, along the odom frame's axes
        self._tolerance = TOLERANCE_SIGMAS * settings.range_sigma
        self._lasers: dict[str, _Laser] = {}
        self._stamp = 0  # of the latest scan
        self._stamp_error = 0  # ns by which that was late, by its laser's clock

        # As of `pose`:
        self._wheels: Floats | None = None
        self._time: int | None = None
        self._covariance: Floats = np.zeros((3, 3))  # of the pose within the local map

    @property
    def map(self) -> LocalMap:
        """The local maps of all the lasers, as one."""
        return merged([laser.map for laser in self._lasers.values()] or [LocalMap(self._tolerance)])

    @property
    def reversed_sweeps(self) -> list[str]:
        """The lasers that have been found to measure their beams against the order in which they come."""
        return [name for name, laser in self._lasers.items() if laser.order.is_reversed]

    def step(self, wheels: Floats | None, beams: Beams, velocity: Floats | None = None) -> Beams:
        """Match a scan to the local map and add it. Return its beams with the pose and a sample of the map filled in.

        `wheels` is the pose by wheel odometry at the scan's stamp. It may be absent, stay zero, or only turn.
        `velocity` is the one that the beams were de-skewed by. It only matters for a laser with reversed sweeps.
        """
        laser = self._laser_of(beams)
        if not len(beams.ends) or self._must_wait(laser, wheels):
            self.coast(wheels)
            return self._annotated(beams, np.zeros(len(beams.ends), np.float32), *self.ahead(wheels))

        increment = self._increment(wheels)
        seconds = self._seconds_until(beams.stamp)
        was_blind = seconds > max(MAX_BLIND_TIME, 2 * laser.interval)  # and not just a slow laser
        laser.interval = seconds
        if was_blind and not self.prior.wheels_measure_distance:
            self._carry_on(increment, seconds)
            self.start_new_map()
            increment = se2.pose()
            seconds = 0.0
        self._set_moment(wheels, beams.stamp)

        guesses = self.prior.predict(increment, seconds)
        if seconds > 0:
            beams = laser.order.applied(beams, increment / seconds if velocity is None else velocity)
        scan = self._prepare(laser.floor.follow(self._deskewed(beams)))
        match = self._match(scan, laser, guesses)
        if seconds > 0 and len(beams.delays):
            turn_rate = se2.wrap(match.best.pose.item(2) - self.pose.item(2)) / seconds
            laser.order.update(turn_rate * sweep_time(beams), match.best.skew)
        self._move_to(match)
        return self._add(scan.without_skew(match.best.skew), laser, match.best)

    def ahead(self, wheels: Floats | None, stamp: int | None = None) -> tuple[Floats, Floats]:
        """Return the pose and the drift at a stamp, by default the latest scan's.

        They are carried on by the wheels, or by the velocity on the axes that the wheels do not measure.
        """
        seconds = self._seconds_until(self._stamp if stamp is None else stamp)
        if wheels is self._wheels and not seconds:
            return se2.compose(self.pose, se2.ORIGIN), self.drift
        increment = se2.pose() if wheels is None or self._wheels is None else se2.between(self._wheels, wheels)
        step, covariance = self.prior.reckon(increment, seconds)
        return se2.compose(self.pose, step), self.drift + self._along_odom_axes(covariance)

    def coast(self, wheels: Floats | None, stamp: int | None = None, stated: Floats | None = None) -> None:
        """Move the pose by the wheels alone, for a time in which the lasers see nothing.

        `stated` is the step's covariance in the base frame, if the odometry has one. Wheels that do not measure the
        whole step move nothing here: `ahead` then predicts from the last scan.
        """
        stamp = self._stamp if stamp is None else stamp
        increment = self._increment(wheels)
        if not self.prior.wheels_measure_all:
            if wheels is None or self._wheels is None:
                self._wheels = wheels
            return
        self._carry_on(increment, self._seconds_until(stamp), stated)
        self._set_moment(wheels, stamp)

    def follow(self, wheels: Floats, covariance: Floats) -> None:
        """Move the pose by odometry that is better than a scan match. `covariance` is its step's, in the base frame."""
        if self._wheels is not None:
            self.pose = se2.compose(self.pose, se2.between(self._wheels, wheels))
            self.drift = self.drift + self._along_odom_axes(covariance)
        self._wheels = wheels
        self._time = None

    def place(self, beams: Beams) -> Beams:
        """Add a scan to the local map at the pose that `follow` has given, and return its beams as `step` does."""
        laser = self._laser_of(beams)
        scan = self._prepare(laser.floor.follow(beams))
        seen, pierced = laser.map.check_visibility(scan.image, self.pose, beams.origin)
        if _was_carried(seen, pierced, np.array([[seen, pierced]])):
            self.start_new_map()
        self._covariance = np.zeros((3, 3))
        return replace(self._add(scan, laser, self._score_in_place(scan, laser)), alternatives=np.empty((0, 3)))

    def warm_up(self) -> None:
        """Compile or load the kernels, by running a copy of this odometry in a tiny room."""
        copy = LaserOdometry(self.settings)
        for beams in warm_up.SCANS:
            copy.step(se2.pose(), beams)
        copy.step(None, warm_up.TILTED_SCAN)

    # Predicting

    def _laser_of(self, beams: Beams) -> _Laser:
        """Note a scan's stamp, and return what is kept for its laser."""
        if beams.sensor not in self._lasers:
            if len(self._lasers) == MAX_LASERS:
                self._lasers.clear()
            self._lasers[beams.sensor] = _Laser(LocalMap(self._tolerance), FloorLine(self._tolerance), self.pose)
        laser = self._lasers[beams.sensor]
        self._stamp = beams.stamp
        self._stamp_error = beams.stamp - laser.clock.time_of(beams.stamp)
        return laser

    def _must_wait(self, laser: _Laser, wheels: Floats | None) -> bool:
        """Return whether a laser's map is to start later. With no wheels, the velocity must first say where it lies."""
        has_wheels = wheels is not None and self.prior.wheels_measure_distance
        if has_wheels or len(laser.map.surfels) or laser.scans_waited == WAITED_SCANS:
            return False
        is_second = any(len(other.map.surfels) for other in self._lasers.values())
        laser.scans_waited += is_second
        return is_second

    def _increment(self, wheels: Floats | None) -> Floats:
        """Return the wheels' step since `pose`, which is zero if they were absent at either end."""
        increment = se2.pose() if wheels is None or self._wheels is None else se2.between(self._wheels, wheels)
        self.prior.check_wheels(None if wheels is None else increment)
        return increment

    def _seconds_until(self, stamp: int) -> float:
        """Return the time from `pose` to a stamp. Where the clock was set back, it is taken to be a usual one."""
        if self._time is None:
            return 0.0
        elapsed = stamp - self._stamp_error - self._time
        return (USUAL_PERIOD if elapsed < -CLOCK_RESET else elapsed) / SECOND

    def _set_moment(self, wheels: Floats | None, stamp: int) -> None:
        self._wheels = wheels
        self._time = stamp - self._stamp_error

    def _carry_on(self, increment: Floats, seconds: float, stated: Floats | None = None) -> None:
        """Move the pose by a step that no scan has measured."""
        guess = self.prior.predict(increment, seconds)[PREDICTED]
        step, covariance = self.prior.reckon(increment, seconds)
        if stated is not None and stated.trace() > covariance.trace():
            covariance = stated
        covariance = covariance + se2.diagonal(self.prior.go_unseen(guess), 0.0, 0.0)
        self.drift = self.drift + self._along_odom_axes(covariance)
        self._covariance = se2.propagate(self.pose, self._covariance, step, covariance)
        self.pose = se2.compose(self.pose, step)

    def _along_odom_axes(self, covariance: Floats) -> Floats:
        return turned(covariance, self.pose.item(2))

    def _deskewed(self, beams: Beams) -> Beams:
        """Undo the part of the motion during the sweep that the wheels do not measure. The rest is undone already."""
        if not len(beams.delays) or self.prior.wheels_measure_all:
            return beams
        return deskewed(beams, self.prior.unmeasured_part(self.prior.filter.for_deskewing()))

    # Matching

    def _prepare(self, beams: Beams) -> PreparedScan:
        return PreparedScan.of(beams, self.settings.range_sigma)

    def _match(self, scan: PreparedScan, laser: _Laser, guesses: list[StepGuess]) -> _Match:
        """Align a scan from each guess, and search further if the best of those is in doubt."""
        aligner = self._aligner(scan, laser, self._shift_sigma(laser, guesses[PREDICTED].step))
        origin = scan.beams.origin
        alignments = [aligner.align(guess) for guess in guesses[:SURPRISE]]
        if not self._is_as_expected(alignments[PREDICTED], guesses[SURPRISE], laser):
            alignments.append(aligner.align(guesses[SURPRISE]))
        log_posteriors = aligner.log_posteriors(alignments, self.prior.are_wheels_trusted)
        best = alignments[log_posteriors.argmax()]
        seen, pierced = laser.map.check_visibility(scan.image, best.pose, origin)

        sees_through_map = SEEN_PER_PIERCED * pierced > seen + MIN_PIERCED
        if sees_through_map or self._may_have_missed(guesses, best, laser):
            alignments += aligner.search(guesses[SURPRISE])
            views = np.array([laser.map.check_visibility(scan.image, each.pose, origin) for each in alignments])
            log_posteriors = aligner.log_posteriors(alignments, self.prior.are_wheels_trusted)
            log_posteriors -= INDEPENDENT_POINT_SHARE * views[:, 1]
            if _was_carried(seen, pierced, views):
                self.start_new_map()
                return _Match(aligner._replace(map=laser.map).align(guesses[PREDICTED]), np.zeros((3, 3)), [])
            best = alignments[log_posteriors.argmax()]

        if len(alignments) == 1:
            return _Match(best, np.zeros((3, 3)), [])
        outcomes = [
            Outcome(se2.between(self.pose, alignments[i].pose), log_posteriors.item(i) - guess.log_prior)
            for i, guess in enumerate(guesses[:SURPRISE])
        ]
        return _Match(best, scatter(alignments, log_posteriors, best), outcomes)

    def _aligner(self, scan: PreparedScan, laser: _Laser, shift_sigma: Floats) -> Aligner:
        return Aligner(laser.map, scan.surfels, self.pose, self._covariance, shift_sigma, self.settings.range_sigma)

    def _shift_sigma(self, laser: _Laser, predicted: Floats) -> Floats:
        """Return how far things may have moved along with the robot since this laser last saw them."""
        driven = se2.compose(self.pose, predicted)[:2] - laser.pose[:2]
        if self.prior.wheels_measure_distance:
            return np.asarray(SHIFT_WITH_WHEELS * driven)
        shift = SHIFT_WITHOUT_WHEELS * driven
        return np.asarray(shift / max(math.hypot(*shift.tolist()) / MAX_SHIFT_WITHOUT_WHEELS, 1.0))

    def _is_as_expected(self, alignment: Alignment, surprise: StepGuess, laser: _Laser) -> bool:
        """Return whether a scan fits as well as the last, and just where ICP from the surprise would start."""
        if not laser.fit or alignment.fit < STEADY_FIT * laser.fit:
            return False
        forward, left, turn = (se2.between(self.pose, alignment.pose) - surprise.step).tolist()
        return bool(math.hypot(forward, left) + TYPICAL_RANGE * abs(turn) < 2 * self._tolerance)

    def _may_have_missed(self, guesses: list[StepGuess], best: Alignment, laser: _Laser) -> bool:
        """Return whether, with no wheels to vouch for the step, it was hard to predict or its fit has collapsed."""
        if not laser.fit:  # The map is new, so wheels that stand may yet turn out to be absent.
            is_unknown = not self.prior.wheels_are_driving and is_beyond_reach(guesses[SURPRISE])
            return is_unknown and len(laser.map.surfels) > 0
        if self.prior.wheels_measure_all:
            return False
        return is_beyond_reach(guesses[PREDICTED]) or best.fit < COLLAPSED_FIT * laser.fit

    def _score_in_place(self, scan: PreparedScan, laser: _Laser) -> Alignment:
        """Score a scan's points at the present pose."""
        return self._aligner(scan, laser, np.zeros(2)).align(NO_STEP)

    # Updating

    def _move_to(self, match: _Match) -> None:
        """Take the matched pose, and add the step's error to the drift.

        The last pose's error is no part of this step's, so the scan's information is added to the step's own prior.
        """
        best = match.best
        step = se2.between(self.pose, best.pose)
        prior = best.step_covariance
        posterior = step_posterior(prior, best.prior_covariance, best.posterior_covariance)
        to_base = -self.pose.item(2)
        lasting = self.prior.update(step, turned(prior, to_base), turned(posterior, to_base), match.outcomes)
        others = match.scatter if lasting is None else match.scatter + self._along_odom_axes(lasting)
        self.drift = grown_drift(self.drift, se2.amount_of_motion(step), prior, posterior, others)
        self.pose = best.pose
        self._covariance = posterior

    def _add(self, scan: PreparedScan, laser: _Laser, alignment: Alignment) -> Beams:
        """Add a matched scan to the local map, but for what turns out to be the floor, and return its beams."""
        origin = scan.beams.origin
        upright = laser.floor.update(scan.beams, scan.image, laser_pose(self.pose, origin))
        if upright is not scan.beams:
            scan = self._prepare(upright)
            alignment = self._score_in_place(scan, laser)
        laser.pose = self.pose
        laser.fit = alignment.fit
        for each in self._lasers.values():
            each.map.move_to(self.pose)
        laser.map.add(scan.surfels, scan.image, self.pose, origin)
        standing = scan.for_all_beams(alignment.scores[P_STANDING])
        return self._annotated(upright, standing, self.pose, self.drift)

    def start_new_map(self) -> None:
        """Forget what has been seen, as the motion since then is not known."""
        self.epoch += 1
        self._covariance = np.zeros((3, 3))
        for laser in self._lasers.values():
            laser.map = LocalMap(self._tolerance)
            laser.floor.forget_free_space()
            laser.fit = 0.0
            laser.scans_waited = 0

    def _annotated(self, beams: Beams, standing: Floats, pose: Floats, drift: Floats) -> Beams:
        """Return the beams with the fields that laser odometry fills in."""
        return Beams(
            beams.stamp,
            beams.origin,
            beams.ends,
            beams.person,
            beams.delays,
            standing=standing,
            surfaces=self.map.surfaces(pose),
            pose=pose,
            drift=drift.ravel(),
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
