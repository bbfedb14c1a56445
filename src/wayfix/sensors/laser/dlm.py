"""The default laser localizer. Scans move the pose, and the local map says whether it is still the right one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum, auto

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Beams, Estimate, Status
from wayfix.core.reliability import rated
from wayfix.estimation.fusion.pooling import Pool
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.estimation.particles.motion import JITTER, Motion
from wayfix.sensors.laser import warm_up
from wayfix.sensors.laser.changes import ChangeGrid
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.hypotheses import DECISIVE, GIVEN, UNBROKEN, Hypotheses
from wayfix.sensors.laser.local_map import HORIZON
from wayfix.sensors.laser.map_fit import MapFit, evidence_of, fit_to_map
from wayfix.sensors.laser.odometry import LaserOdometry, LaserOdometrySettings
from wayfix.sensors.laser.search import CELL_COVARIANCE, SLIP, Candidate, Search
from wayfix.sensors.laser.tracker import Tracker, motion_between
from wayfix.sensors.laser.update_gate import Pacing
from wayfix.site.grid import Grid

GOOD_FIT = 0.9  # the share of surfaces that the true pose puts on walls, where nothing has changed
LEAST_NEWS = 0.15  # the share of a scan that counts as new, at least
MAP_ERROR_LASTS = 5.0  # s for which the same walls are in view
NEAR_EVERY, FAR_EVERY = 0.5, 0.25  # m of new view between searches; between global ones, for each nat of trust


class DlmSettings(LaserOdometrySettings):
    particles: int = Field(300, ge=20, le=100_000)
    """Particles for the hypothesis that is followed."""
    recover: bool = True
    """Search for the robot when it seems lost. A start with no pose searches regardless."""


class State(IntEnum):
    SEARCHING = auto()  # no pose yet has been better than all others
    TENTATIVE = auto()  # the pose was given, or odometry broke off: it stands until the local map speaks
    CONFIRMED = auto()  # only a rival that fits far better can take its place


class Dlm:
    state: State
    trust: float
    """The most nats that a rival's distance costs it."""
    _distinct: float  # the most trust that can be earned: fitting well proves nothing in identical aisles
    _sweep: Iterator[list[Candidate] | None] | None  # a global search under way
    _swept_from: Floats  # the robot's pose now, seen from where that search began
    _since_near: float
    _since_far: float
    _searched: bool

    def __init__(self, grid: Grid, settings: DlmSettings, rng: np.random.Generator) -> None:
        self.settings, self.rng, self.walls = settings, rng, Walls(grid)
        self.search, self.odometry = Search(self.walls, settings.range_sigma), LaserOdometry(settings)
        self.changes, self.pool = ChangeGrid(self.walls), Pool(MAP_ERROR_LASTS)
        self.forget()

    def forget(self) -> None:
        self.tracker: Tracker | None = None
        self.pacing, self.others, self.fit = Pacing(), Hypotheses(self.search), MapFit()
        self._last: tuple[Floats, Beams] | None = None  # the odometry and the beams of the last update
        self._enter(State.SEARCHING, trust=0.0)

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.forget()
        self._follow(*self.walls.from_map(pose, covariance))
        self._enter(State.TENTATIVE, GIVEN)

    def narrow(self, centre: Floats, radius: float) -> None:
        """A beacon has the robot within this disc of the map."""
        self.search.fields.add(self.walls.from_map(se2.pose(*centre), np.eye(3))[0][:2], radius)

    def sample(self) -> Floats:
        """Some particles, and the other hypotheses, on the map."""
        particles = self.tracker.particles.poses[:150] if self.tracker else np.empty((0, 3))
        return self.walls.poses_on_map(np.vstack([particles, *(each.pose for each in self.others.all)]))

    def warm_up(self) -> None:
        twin = Dlm(warm_up.ROOM, self.settings, np.random.default_rng(0))
        for beams in warm_up.SCANS:
            twin.step(se2.pose(), beams)
        assert twin.tracker
        twin.tracker.particles.resample()
        twin.tracker.particles.mode()

    def step(self, odometry: Floats, beams: Beams) -> Estimate:
        if not len(beams.pose):
            beams = self.odometry.step(odometry, beams)
        if not self.pacing.is_due(beams.pose, beams, self._news(beams)):
            return self._estimate(beams.stamp, self.pacing.step)
        motion = self._motion(odometry, beams)
        self.others.move(step := motion.step[0])
        if self.tracker:
            self._track(self.tracker, motion, beams)
        self._weigh_rivals(self._look_for_rivals(step, beams), beams)
        self._change_state(step)
        estimate = self._estimate(beams.stamp, se2.pose())
        return replace(estimate, evidence=self._evidence(estimate))

    def _news(self, beams: Beams) -> float:
        """What stands still is in the local map already. By that, laser odometry carries a pose that is in no doubt."""
        sure = self._last and self._last[1].epoch == beams.epoch and self.state is State.CONFIRMED
        if not sure or self._sweep or not len(beams.standing) or self._status() is not Status.TRACKING:
            return 1.0
        return max(1 - float(beams.standing.mean()), LEAST_NEWS)

    def _motion(self, odometry: Floats, beams: Beams) -> Motion:
        """Since the last update. Where laser odometry broke off, the pose is in doubt again."""
        (then, last), self._last = self._last or (odometry, beams), (odometry, beams)
        if beams.epoch == last.epoch:
            return motion_between(last, beams, self.settings)
        self._enter(min(self.state, State.TENTATIVE), min(self.trust, GIVEN))
        step = se2.between(then, odometry)
        return Motion(step[None], np.hypot(self.settings.sigmas(step), JITTER))

    def _track(self, tracker: Tracker, motion: Motion, beams: Beams) -> None:
        """Move the pose, see how the local map fits there, and learn where the building has changed."""
        if not self.pacing.settled:
            tracker.update(motion, beams, self.changes)
        self.fit = fit_to_map(self.walls, tracker.pose, beams.surfaces, self.changes)
        if self.state is State.CONFIRMED and self.fit.evidence and not self.pacing.settled:
            self.changes.add(tracker.pose, beams)

    def _look_for_rivals(self, step: Floats, beams: Beams) -> list[Floats]:
        """Search only where a pose that fits well could beat this one: near it, and then everywhere."""
        view = math.hypot(step[0], step[1]) + abs(step[2]) + self.pacing.seconds / 10
        self.search.fields.age(math.hypot(step[0], step[1]), self.pacing.seconds)
        self._since_near, self._since_far = self._since_near + view, self._since_far + view
        self._swept_from, found = se2.compose(self._swept_from, step), list[Floats]()
        room = evidence_of(GOOD_FIT, beams.surfaces[:, 4].sum()) - self.fit.evidence
        if not self._may_search or room + self.fit.evidence < DECISIVE / 2:
            return found
        if self.tracker and room > min(self.trust, DECISIVE) and self._since_near > NEAR_EVERY:
            found, self._since_near = self.search.near(self.tracker.pose, self.tracker.covariance, beams), 0.0
        confirmed = self.state is State.CONFIRMED
        due = self._since_far > (FAR_EVERY * self.trust if confirmed else NEAR_EVERY)
        needed = room > self.trust or self.state is State.SEARCHING or (confirmed and self._distinct < UNBROKEN)
        if due and needed and not self._sweep:
            self._sweep, self._swept_from = self.search.everywhere(beams), se2.pose()
        self._searched |= not needed
        return found + self._go_on_searching()

    def _go_on_searching(self) -> list[Floats]:
        """A slice of the global search. At its end, the places found; a pose that beats them all is distinct."""
        if not self._sweep or (candidates := next(self._sweep)) is None:
            return []
        self._sweep, self._since_far, self._searched = None, 0.0, True
        found = [Candidate(se2.compose(pose, self._swept_from), fit) for pose, fit in candidates]
        if tracker := self.tracker:
            far = [fit.evidence for pose, fit in found if math.dist(pose[:2], tracker.pose[:2]) > SLIP[0]]
            self._distinct += max(self.fit.evidence - max(far, default=0.0) - DECISIVE / 3, 0.0)
        return [candidate.pose for candidate in found]

    def _weigh_rivals(self, found: list[Floats], beams: Beams) -> None:
        if found and not self.tracker:
            self._follow(found[0], CELL_COVARIANCE / 4)
            self.fit = fit_to_map(self.walls, found[0], beams.surfaces)
        while self.tracker and (found or self.others.all):
            followed = Candidate(self.tracker.pose, self.fit)
            self.others.rate(found, beams, followed, self.tracker.covariance, self.trust)
            if self.others.best_odds < DECISIVE / 3:
                return
            winner, found = self.others.all.pop(0).pose, [followed.pose]
            self._follow(winner, CELL_COVARIANCE / 4)
            self.fit = fit_to_map(self.walls, winner, beams.surfaces)
            if math.dist(winner[:2], followed.pose[:2]) > SLIP[0]:
                self.state, self.trust = min(self.state, State.TENTATIVE), 0.0

    def _change_state(self, step: Floats) -> None:
        if self.state is State.CONFIRMED:
            earned = (self.fit.evidence - self.fit.contradiction / 4) * math.hypot(step[0], step[1]) / (HORIZON / 5)
            self.trust = min(max(self.trust + earned, GIVEN), self._distinct, UNBROKEN)
            return
        unrivalled = self.others.best_odds < -DECISIVE / 2
        self._searched &= unrivalled  # only the best rivals are kept, so outliving them calls for another search
        unrivalled &= self._searched or not self._may_search
        if unrivalled and self.fit.evidence + self.trust > 2 * DECISIVE:
            self._enter(State.CONFIRMED, GIVEN)

    @property
    def _may_search(self) -> bool:
        return self.settings.recover or self.state is State.SEARCHING

    def _enter(self, state: State, trust: float) -> None:
        self.state, self.trust = state, trust
        self._distinct, self._sweep, self._swept_from = GIVEN, None, se2.pose()
        self._since_near, self._since_far, self._searched = math.inf, math.inf, False

    def _follow(self, pose: Floats, covariance: Floats) -> None:
        particles = ParticleFilter.around(pose, covariance, self.settings.particles, self.rng)
        self.tracker = Tracker(self.walls, particles, self.settings.range_sigma)
        self.tracker.pose = pose
        self.pacing.wake()

    def _status(self) -> Status:
        assert self.tracker
        if self.state is State.SEARCHING:
            return Status.INITIALIZING
        if self.state is State.TENTATIVE:
            doubted = self.fit.contradiction - self.fit.evidence > self.trust / 2 or self.others.best_odds > -1
            return Status.LOST if doubted else Status.DEGRADED
        borne_out = self.fit.mapped > max(self.fit.new + self.fit.piercing + self.fit.unmapped, 1)
        return Status.TRACKING if borne_out and self.tracker.clear_share > 0.5 else Status.DEGRADED

    def _evidence(self, estimate: Estimate) -> Evidence:
        """While the local map does not bear the pose out, the laser abstains."""
        if not (
            self.tracker and self.state is State.CONFIRMED and self.fit.evidence and self.tracker.information.any()
        ):
            return Evidence()
        return self.pool.evidence(estimate, self.walls.to_map(self.tracker.pose, self.tracker.information)[1])

    def _estimate(self, stamp: int, ahead: Floats) -> Estimate:
        if not self.tracker:
            return rated(stamp, se2.pose(), self.walls.anywhere(), Status.INITIALIZING, "dlm")
        # The particles know nothing of the map's own error, which shows in how badly it fits.
        map_error = math.hypot(self.walls.resolution / 2, min(0.3 * (1 - self.fit.share), 0.11))
        pose, covariance = self.tracker.pose, self.tracker.covariance + np.diag([map_error, map_error, 0.01]) ** 2
        if self.state is not State.CONFIRMED:
            covariance = covariance + self.others.spread(pose)
        if ahead.any():
            covariance = se2.propagate(pose, covariance, ahead, self.settings.covariance(ahead))
        return rated(stamp, *self.walls.to_map(se2.compose(pose, ahead), covariance), self._status(), "dlm")
