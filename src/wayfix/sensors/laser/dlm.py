"""The default laser localizer, named for the dynamic localizability matrix.

A particle filter tracks one pose from scan to scan. The local map says whether that pose is still the right one. A poor
fit does not count against it, as the room may have changed: it is given up only for a place that fits clearly better.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Beams, Estimate, Status
from wayfix.core.reliability import MAX_TRACKING_ERROR, MAX_TRACKING_RISK, rated
from wayfix.estimation.floors import FloorFit
from wayfix.estimation.fusion.pooling import Pool
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.estimation.particles.motion import JITTER, Motion
from wayfix.sensors.laser import warm_up
from wayfix.sensors.laser.changes import ChangeGrid
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.hypotheses import (
    DECISIVE_LOG_ODDS,
    GIVEN_POSE_LOG_ODDS,
    MAX_PRIOR_LOG_ODDS,
    Hypotheses,
    is_same_area,
)
from wayfix.sensors.laser.local_map import SURFACE_WEIGHT
from wayfix.sensors.laser.map_fit import INDEPENDENT_SURFACE_SHARE, MapFit, fit_to_map, log_odds_over_chance, within_map
from wayfix.sensors.laser.odometry import LaserOdometry, LaserOdometrySettings
from wayfix.sensors.laser.scan_fit import MAP_HEADING_SIGMA
from wayfix.sensors.laser.search import CELL_COVARIANCE, Candidate, Search
from wayfix.sensors.laser.search_schedule import SEARCH_INTERVAL, SearchSchedule
from wayfix.sensors.laser.tracker import Tracker, drift_sigmas, motion_between, standing_share
from wayfix.sensors.laser.update_gate import Pacing
from wayfix.site.grid import Grid

MIN_NEW_SHARE = 0.15  # of a scan that counts as new, so that a sure pose is still updated at about every seventh chance
MIN_CLEAR_SHARE = 0.5  # of the beams are clear of people, in a view that does not count as blocked

# When to search.
GOOD_FIT_SHARE = 0.9  # of the surfaces, which the true pose puts on walls where nothing has changed
MIN_SEARCHABLE_LOG_ODDS = DECISIVE_LOG_ODDS / 2  # A local map that could not give even these is too small to search by.
CONFIRMED_SEARCH_INTERVAL = 0.25  # m plus rad of new view between global searches, for each unit of prior log-odds

# When to change the pose, or the state.
SWITCH_LOG_ODDS = DECISIVE_LOG_ODDS / 3  # A competing hypothesis takes over at about 7 to 1.
CONTESTED_LOG_ODDS = -1  # One that is about as likely makes a tentative pose lost.
OUTCLASSED_LOG_ODDS = -DECISIVE_LOG_ODDS / 2  # All must be below 1 to 20 for the pose to be confirmed.
CONFIRMING_LOG_ODDS = 2 * DECISIVE_LOG_ODDS  # that the pose then needs against chance, from its fit and its prior
REFINED_COVARIANCE = CELL_COVARIANCE / 4  # of a pose from a search: half a cell's sigmas, as it has been matched

# How a confirmed pose's prior log-odds grow.
FRESH_VIEW_DISTANCE = 2.0  # m of driving, over which the fit's log-odds are earned once
ELSEWHERE_DISCOUNT = 4  # Pierced walls count a quarter against it, since doors open and glass is not always seen.

# A crowd can mislead odometry and the particles alike, and then only a poor fit shows it. So does a changed room.
CHECKING_LOG_ODDS = DECISIVE_LOG_ODDS / 2  # A fit of 20 to 1 against chance shows that the pose has not slipped.
MAX_UNCHECKED_MOTION = 2.5  # m plus rad on the map with no such fit, in which it slips about one time in a hundred

# A surface off the walls is ten times as likely on the wrong floor as on the right one.
MISFIT_LOG_ODDS = INDEPENDENT_SURFACE_SHARE * math.log(10)

# What is reported.
TOLERATED_LOG_ODDS = math.log(MAX_TRACKING_RISK)  # of any other place, for the status `tracking`
MISFIT_SIGMA = 0.3  # m of map error, times the share of the local map that is not on walls
MAX_MISFIT_SIGMA = 0.11  # m. A worse fit means a changed room, and no larger an error.
MAP_ERROR_DURATION = 5.0  # s for which the same walls are in view, and so repeat their error
SHOWN_PARTICLES = 150


class DlmSettings(LaserOdometrySettings):
    particles: int = Field(300, ge=20, le=100_000)
    """Particles for the hypothesis that is followed."""
    recover: bool = True
    """Search for the robot when it seems lost. A start with no pose searches regardless."""


class State(IntEnum):
    SEARCHING = auto()  # No pose has yet been clearly better than all others.
    TENTATIVE = auto()  # The pose was given, or odometry broke off. It stands until the local map decides.
    CONFIRMED = auto()  # Only a place that fits far better can replace the pose.


class _Update(NamedTuple):
    odometry: Floats
    beams: Beams


class _Report(NamedTuple):
    """What holds from one update to the next."""

    covariance: Floats
    status: Status
    cause: Cause
    """What most limits the pose."""
    obstacle: Cause | None


@dataclass
class _Searches:
    """What has been searched since the present state was entered."""

    schedule: SearchSchedule
    is_complete: bool = False
    """Whether every place that could compete with the pose has been looked at."""
    distinctness: float = GIVEN_POSE_LOG_ODDS
    """The log-odds by which the pose has beaten all other places. It limits the prior log-odds, since a good fit
    proves nothing among identical aisles."""


class Dlm:
    """Localizes on a grid among people, and recovers when lost. Inside, all poses are in the frame of the `Walls`."""

    state: State
    prior_log_odds: float
    """Of the tracked pose against a place far away, before the local map is looked at."""
    _searches: _Searches
    _report: _Report | None

    def __init__(self, grid: Grid, settings: DlmSettings, rng: np.random.Generator) -> None:
        self.settings = settings
        self.rng = rng
        self.walls = Walls(grid)
        self.search = Search(self.walls, settings.range_sigma)
        self.odometry = LaserOdometry(settings)  # for beams that have not been through laser odometry yet
        self.changes = ChangeGrid(self.walls)
        self.pool = Pool(MAP_ERROR_DURATION)
        self.forget()

    def step(self, odometry: Floats, beams: Beams) -> Estimate:
        """Take a scan and the pose by odometry at its stamp, and return the estimate of the base on the map."""
        if not len(beams.pose):
            beams = self.odometry.step(odometry, beams)
        if not self.pacing.is_due(beams.pose, beams, self._new_share(beams)):
            return self._estimate(beams, self.pacing.step)

        motion = self._motion_since_last_update(odometry, beams)
        step = motion.step[0]
        self.others.move(step)
        if self.tracker:
            self._track(self.tracker, motion, beams)

        found = self._search_if_due(step, beams)
        self._compare_hypotheses(found, beams)
        if self.state is State.CONFIRMED:
            self._update_prior_log_odds(step)
            self._count_unchecked_motion(step)
        else:
            self._confirm_if_uncontested()

        self._report = self._make_report()
        estimate = self._estimate(beams, se2.ORIGIN)
        return replace(estimate, evidence=self._evidence(estimate))

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        """Forget the past, and track from this pose on the map."""
        self.forget()
        self._start_tracker(*self.walls.from_map(pose, covariance))
        self._enter(State.TENTATIVE, GIVEN_POSE_LOG_ODDS)
        self._report = self._make_report()

    def forget(self) -> None:
        """Give up the pose, and search the whole map."""
        self.tracker: Tracker | None = None
        self.fit = MapFit()  # of the local map, at the tracked pose
        self.others = Hypotheses(self.search)
        self.pacing = Pacing()
        self._last_update: _Update | None = None
        self._report = None
        self._has_searched = False  # the whole map, at least once
        self._enter(State.SEARCHING, 0.0)

    def narrow(self, centre: Floats, radius: float) -> None:
        """Confine searches to a disc of the map, in which a beacon has the robot."""
        pose, _ = self.walls.from_map(se2.pose(*centre), np.eye(3))
        self.search.beacons.add(pose[:2], radius)

    def floor_fit(self) -> FloorFit:
        """Return how well this map explains the local map, to be compared with another floor's."""
        is_settled = self.state is State.CONFIRMED or self._searches.schedule.is_fresh
        is_searched = self._has_searched and is_settled
        if not (self.tracker and self._last_update):
            return FloorFit(0.0, math.inf, is_searched)
        # Walls that have been learned as gone count here, as they may be another floor's.
        fit = fit_to_map(self.walls, self.tracker.pose, self._last_update.beams.surfaces)
        return FloorFit(fit.log_odds, self._misfit_log_odds(fit), is_searched)

    def unconfirm(self) -> None:
        """Keep the pose, but as one that was only given, since the robot may have been moved."""
        self._enter(min(self.state, State.TENTATIVE), min(self.prior_log_odds, GIVEN_POSE_LOG_ODDS))

    def is_misplaced(self) -> bool:
        """Return whether a pose that is not confirmed fits no better than the best place on a wrong map would."""
        is_confirmed = self.state is State.CONFIRMED
        return not is_confirmed and self._misfit_log_odds(self.fit) > max(self.fit.log_odds, DECISIVE_LOG_ODDS)

    def _misfit_log_odds(self, fit: MapFit) -> float:
        """Return how much a fit counts against this floor. Only a confirmed pose is excused for leaving the map."""
        unmapped = 0.0 if self.state is State.CONFIRMED else fit.unmapped
        return MISFIT_LOG_ODDS * (fit.new + fit.piercing + unmapped)

    def sample(self) -> Floats:
        """Return some of the particles, and the competing hypotheses, as poses on the map."""
        particles = self.tracker.particles.poses[:SHOWN_PARTICLES] if self.tracker else np.empty((0, 3))
        return self.walls.poses_on_map(np.vstack([particles, *(each.pose for each in self.others.all)]))

    def warm_up(self) -> None:
        """Compile or load the kernels, by running a copy of this localizer in a tiny room."""
        copy = Dlm(warm_up.ROOM, self.settings, np.random.default_rng(0))
        for beams in warm_up.SCANS:
            copy.step(se2.pose(), beams)
        self.odometry.warm_up()
        assert copy.tracker
        copy.tracker.particles.resample()  # which so short a run may not have needed
        copy.tracker.particles.mode()
        matched = copy.odometry.step(se2.pose(), warm_up.SCANS[-1])
        copy.changes.add(copy.tracker.pose, matched)
        within_map(copy.walls, copy.tracker.pose, matched.surfaces)

    @property
    def trust(self) -> float:
        """Another name for `prior_log_odds`, which users' scripts may read."""
        return self.prior_log_odds

    # Tracking

    def _new_share(self, beams: Beams) -> float:
        """Return the share of a scan that counts as new.

        While the pose is confirmed and the map is in plain view, what stands still is not: it is in the local map, and
        laser odometry carries the pose by it. Otherwise everything is, since each glimpse of the map is needed.
        """
        is_unbroken = self._last_update is not None and self._last_update.beams.epoch == beams.epoch
        is_confirmed = is_unbroken and self.state is State.CONFIRMED and not self._searches.schedule.is_running
        if not is_confirmed or not self._report or self._report.obstacle or not len(beams.standing):
            return 1.0
        return max(1 - standing_share(beams), MIN_NEW_SHARE)

    def _motion_since_last_update(self, odometry: Floats, beams: Beams) -> Motion:
        """Return the motion by laser odometry. If that broke off, use `odometry`, and make the pose tentative."""
        last = self._last_update or _Update(odometry, beams)
        self._last_update = _Update(odometry, beams)
        if beams.epoch == last.beams.epoch:
            return motion_between(last.beams, beams, self.settings)
        self.unconfirm()
        step = se2.between(last.odometry, odometry)
        stated = drift_sigmas(last.beams, beams)
        return Motion(step[None], np.hypot(np.maximum(self.settings.sigmas(step), stated), JITTER))

    def _track(self, tracker: Tracker, motion: Motion, beams: Beams) -> None:
        """Update the pose, see how the local map fits there, and learn where the building has changed."""
        if not self.pacing.settled:
            tracker.update(motion, beams, self.changes)
        self.fit = fit_to_map(self.walls, tracker.pose, beams.surfaces, self.changes)
        if self._is_supported() and not self.pacing.settled:
            self.changes.add(tracker.pose, beams)

    def _start_tracker(self, pose: Floats, covariance: Floats) -> Tracker:
        particles = ParticleFilter.around(pose, covariance, self.settings.particles, self.rng)
        self.tracker = Tracker(self.walls, particles, self.settings.range_sigma)
        self.tracker.pose = pose
        self.pacing.wake()
        return self.tracker

    def _is_supported(self) -> bool:
        """Return whether the pose is confirmed, and the local map fits there better than by chance."""
        return self.state is State.CONFIRMED and self.fit.log_odds != 0

    # Searching

    @property
    def _may_search(self) -> bool:
        return self.settings.recover or self.state is State.SEARCHING

    def _search_if_due(self, step: Floats, beams: Beams) -> list[Floats]:
        """Search where a pose that fits well could beat the tracked one, and return the poses found."""
        self._searches.schedule.move(step, self.pacing.seconds)
        attainable = log_odds_over_chance(GOOD_FIT_SHARE, float(beams.surfaces[:, SURFACE_WEIGHT].sum()))
        if not self._may_search or attainable < MIN_SEARCHABLE_LOG_ODDS:
            return []
        headroom = attainable - self.fit.log_odds  # by which another pose could fit better
        return self._search_locally(headroom, beams) + self._search_globally(headroom, beams)

    def _search_locally(self, headroom: float, beams: Beams) -> list[Floats]:
        """Search about the tracked pose, if it is time to and a pose there could win."""
        could_win = headroom > min(self.prior_log_odds, DECISIVE_LOG_ODDS)
        if not (self.tracker and could_win):
            return []
        return self._searches.schedule.search_near(self.tracker.pose, self.tracker.covariance, beams)

    def _search_globally(self, headroom: float, beams: Beams) -> list[Floats]:
        """Start a global search if one is needed and due, and do a slice of it. Return the poses found when it ends."""
        searches = self._searches
        if self._needs_global_search(headroom):
            searches.schedule.start_global(self._global_search_interval(), beams)
        else:
            searches.is_complete = True

        candidates = searches.schedule.advance_global()
        if candidates is None:
            return []
        self._has_searched = True
        searches.is_complete = True
        if self.tracker:
            elsewhere = [fit.log_odds for pose, fit in candidates if not is_same_area(pose, self.tracker.pose)]
            lead = self.fit.log_odds - max(elsewhere, default=0.0)
            searches.distinctness += max(lead - SWITCH_LOG_ODDS, 0.0)
        return [candidate.pose for candidate in candidates]

    def _needs_global_search(self, headroom: float) -> bool:
        """Return whether there is no pose, another place could win, or a confirmed pose has yet to prove distinct."""
        if self.state is State.SEARCHING or headroom > self.prior_log_odds:
            return True
        return self.state is State.CONFIRMED and self._searches.distinctness < MAX_PRIOR_LOG_ODDS

    def _global_search_interval(self) -> float:
        if self.state is State.CONFIRMED:
            return CONFIRMED_SEARCH_INTERVAL * self.prior_log_odds
        return SEARCH_INTERVAL

    # Deciding

    def _compare_hypotheses(self, found: list[Floats], beams: Beams) -> None:
        """Rate the competing hypotheses and the poses just found, and switch to the best for as long as one wins."""
        tracker = self.tracker
        if not tracker:
            if not found:
                return
            tracker = self._switch_to(found[0], beams)

        while found or self.others.all:
            tracked = Candidate(tracker.pose, self.fit)
            self.others.rate(found, beams, tracked, tracker.covariance, self.prior_log_odds)
            if self.others.best_log_odds < SWITCH_LOG_ODDS:
                return
            winner = self.others.all.pop(0)
            tracker = self._switch_to(winner.pose, beams)
            found = [tracked.pose]  # which competes in its turn
            if not is_same_area(winner.pose, tracked.pose):
                self.state = min(self.state, State.TENTATIVE)
                self.prior_log_odds = 0.0

    def _switch_to(self, pose: Floats, beams: Beams) -> Tracker:
        """Track a pose that a search has found."""
        self.fit = fit_to_map(self.walls, pose, beams.surfaces)
        return self._start_tracker(pose, REFINED_COVARIANCE)

    def _update_prior_log_odds(self, step: Floats) -> None:
        """Let a confirmed pose earn prior log-odds by fitting well over a distance, and lose them by piercing walls."""
        support = self.fit.log_odds - self.fit.log_odds_elsewhere / ELSEWHERE_DISCOUNT
        earned = support * math.hypot(step[0], step[1]) / FRESH_VIEW_DISTANCE
        limit = min(self._searches.distinctness, MAX_PRIOR_LOG_ODDS)
        self.prior_log_odds = min(max(self.prior_log_odds + earned, GIVEN_POSE_LOG_ODDS), limit)

    def _count_unchecked_motion(self, step: Floats) -> None:
        """Add up the motion since the local map last fitted well. Off the map it cannot, and the covariance grows."""
        if self.fit.log_odds > CHECKING_LOG_ODDS:
            self._unchecked_motion = 0.0
        else:
            self._unchecked_motion += self.fit.known_share * se2.amount_of_motion(step)

    def _confirm_if_uncontested(self) -> None:
        """Confirm the pose if it fits well, and a complete search has left no hypothesis that comes close."""
        if self.others.best_log_odds >= OUTCLASSED_LOG_ODDS:
            # Only the best hypotheses are kept, so once these have faded it takes another search to be sure.
            self._searches.is_complete = False
            return
        is_searched = self._searches.is_complete or not self._may_search
        if is_searched and self.fit.log_odds + self.prior_log_odds > CONFIRMING_LOG_ODDS:
            self._enter(State.CONFIRMED, GIVEN_POSE_LOG_ODDS)

    def _enter(self, state: State, prior_log_odds: float) -> None:
        self.state = state
        self.prior_log_odds = prior_log_odds
        self._searches = _Searches(SearchSchedule(self.search))
        self._unchecked_motion = 0.0

    # Reporting

    def _make_report(self) -> _Report | None:
        if not self.tracker:
            return None
        covariance = self.tracker.covariance + self._map_covariance()
        if self.state is not State.CONFIRMED:
            covariance = covariance + self.others.covariance_about(self.tracker.pose)
        status, of_status = self._status()
        obstacle = self._obstacle()
        return _Report(covariance, status, of_status or obstacle or Cause.COARSE, obstacle)

    def _status(self) -> tuple[Status, Cause | None]:
        """Return the status by the odds that the robot is in another place, and the cause unless it is `tracking`.

        How far off the pose may be in its own place is left to the covariance.
        """
        if self.state is State.SEARCHING:
            is_ambiguous = self.others.best_log_odds >= OUTCLASSED_LOG_ODDS
            return Status.INITIALIZING, Cause.AMBIGUOUS if is_ambiguous else Cause.NO_POSE

        contradiction = self.fit.log_odds_elsewhere - self.fit.log_odds
        if self.state is State.TENTATIVE:
            if contradiction > self.prior_log_odds / 2:
                return Status.LOST, Cause.CONTRADICTED
            if self.others.best_log_odds > CONTESTED_LOG_ODDS:
                return Status.LOST, Cause.AMBIGUOUS
            return Status.DEGRADED, self._obstacle() or Cause.UNCONFIRMED

        assert self.tracker
        if contradiction - self.prior_log_odds > TOLERATED_LOG_ODDS:
            return Status.DEGRADED, Cause.CONTRADICTED
        if self.others.log_odds_beyond(self.tracker.pose, MAX_TRACKING_ERROR) > TOLERATED_LOG_ODDS:
            return Status.DEGRADED, Cause.AMBIGUOUS
        if self._unchecked_motion > MAX_UNCHECKED_MOTION:
            return Status.DEGRADED, self._obstacle() or Cause.UNCONFIRMED
        return Status.TRACKING, None

    def _obstacle(self) -> Cause | None:
        """Return what keeps the laser from seeing mostly mapped walls, if anything does."""
        is_on_map = self.fit.known_share > 0.5  # Off it, no wall is there to tell the tracker what is not a person.
        if is_on_map and self.tracker and self.tracker.clear_share <= MIN_CLEAR_SHARE:
            return Cause.BLOCKED
        if self.fit.mapped <= max(self.fit.new + self.fit.piercing + self.fit.unmapped, 1):
            return Cause.OFF_THE_MAP
        return None

    def _estimate(self, beams: Beams, step: Floats) -> Estimate:
        """Return the estimate on the map for a scan, which is a `step` of laser odometry on from the last update."""
        report = self._report
        if not (self.tracker and report):
            cause = Cause.NO_POSE if len(beams.ends) else Cause.NO_READINGS
            return rated(beams.stamp, se2.pose(), self.walls.anywhere(), Status.INITIALIZING, "dlm", cause=cause)
        pose = self.tracker.pose
        covariance = report.covariance
        if step is not se2.ORIGIN:
            sigmas = self._sigmas_since_update(beams, step)
            covariance = se2.propagate(pose, covariance, step, se2.diagonal(*(sigmas * sigmas).tolist()))
        pose, covariance = self.walls.to_map(se2.compose(pose, step), covariance)
        cause = report.cause if len(beams.ends) else Cause.NO_READINGS
        return rated(beams.stamp, pose, covariance, report.status, "dlm", cause=cause)

    def _sigmas_since_update(self, beams: Beams, step: Floats) -> Floats:
        """Return the sigmas of the step from the last update to a scan: as laser odometry states them, if it can."""
        last = self._last_update
        if last is None:
            return self.settings.sigmas(step)
        stated = drift_sigmas(last.beams, beams)
        return stated if beams.epoch == last.beams.epoch else np.maximum(stated, self.settings.sigmas(step))

    def _map_covariance(self) -> Floats:
        """Return the covariance of the map's own error. The particles know nothing of it, but it shows in the fit."""
        misfit_sigma = min(MISFIT_SIGMA * (1 - self.fit.mapped_share), MAX_MISFIT_SIGMA)
        sigma = math.hypot(self.walls.resolution / 2, misfit_sigma)
        return se2.diagonal(sigma * sigma, sigma * sigma, MAP_HEADING_SIGMA * MAP_HEADING_SIGMA)

    def _evidence(self, estimate: Estimate) -> Evidence:
        """Return what the latest scans alone say, for fusion. The laser abstains unless the local map supports it."""
        if not (self.tracker and self._is_supported() and np.count_nonzero(self.tracker.information)):
            return Evidence()
        _, information = self.walls.to_map(self.tracker.pose, self.tracker.information)
        return self.pool.evidence(estimate, information)
