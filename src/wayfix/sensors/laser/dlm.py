"""The default laser localizer: localizability-weighted tracking, an honest status, and recovery."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Beams, Estimate, Status
from wayfix.core.reliability import expected_error, rated
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.estimation.particles.motion import MotionModel
from wayfix.sensors.laser import warm_up
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.hypotheses import BEATEN, MOST, Hypothesis, Rivals
from wayfix.sensors.laser.scan_fit import judge
from wayfix.sensors.laser.search import CELL_COVARIANCE, Candidate, Neighbourhood, Search, is_searchable
from wayfix.sensors.laser.tracker import Tracker
from wayfix.sensors.laser.update_gate import Pacing
from wayfix.site.grid import Grid

CARRIED = 30.0  # beam ends of handicap: a robot slips far more often than it is carried


class DlmSettings(OdometryNoise):
    particles: int = Field(300, ge=20, le=100_000)
    """Particles for each hypothesis."""
    range_sigma: float = Field(0.02, gt=0, le=1)
    """The laser's range noise, in metres."""
    recover: bool = True
    """Search for the robot when it seems lost. A start with no pose searches regardless."""


class Dlm:
    def __init__(self, grid: Grid, settings: DlmSettings, rng: np.random.Generator) -> None:
        self.settings, self.rng = settings, rng
        self.walls = Walls(grid)
        self.search = Search(self.walls, settings.range_sigma)
        self.rivals, self.pacing, self.model = Rivals(), Pacing(), MotionModel(settings)
        self._ever_found = False
        self._home: Neighbourhood | None = None  # round the last good pose, carried on by odometry
        self._sweep: Iterator[list[Candidate] | None] | None = None  # a global search under way
        self._swept_from = se2.pose()  # the robot's pose now, seen from where that search's scan was taken
        self._confirmed = False  # a global search has found nothing better than the leader
        self._near_wait = self._sweep_wait = self._sweep_pause = 0  # in updates

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.rivals.all = [self._hypothesis(*self.walls.from_map(pose, covariance))]
        self.rivals.anchored = self._ever_found = True
        self.pacing, self._sweep, self._home = Pacing(), None, Neighbourhood(self.rivals.leader.tracker.pose)

    def forget(self) -> None:
        self.rivals, self.pacing, self._home, self._sweep = Rivals(), Pacing(), None, None
        self._ever_found = self._confirmed = False
        self._sweep_wait = self._sweep_pause = 0

    def narrow(self, centre: Floats, radius: float) -> None:
        """A beacon has the robot within this disc of the map."""
        self.search.fields.add(self.walls.from_map(se2.pose(*centre), np.eye(3))[0][:2], radius)
        if not self.rivals.anchored and self.rivals.all:
            inside = self.search.fields.hold(np.array([rival.tracker.pose[:2] for rival in self.rivals.all]))
            if inside.any():
                self.rivals.keep(inside)

    def sample(self) -> Floats:
        """Some particles of each hypothesis, on the map."""
        clouds = [hypothesis.tracker.particles.poses[:150] for hypothesis in self.rivals.all]
        return self.walls.poses_on_map(np.concatenate([np.empty((0, 3)), *clouds]))

    def warm_up(self) -> None:
        twin = Dlm(warm_up.ROOM, self.settings, np.random.default_rng(0))
        for beams in warm_up.SCANS:
            twin.step(se2.pose(), beams)
        twin.search.near(Neighbourhood(twin.rivals.leader.tracker.pose), beams)
        twin.rivals.leader.tracker.scan_alone()
        twin.rivals.leader.tracker.particles.resample()
        twin.rivals.leader.tracker.particles.mode()

    def step(self, odometry: Floats, beams: Beams) -> Estimate:
        if not self.pacing.is_due(odometry, beams):
            return self._estimate(beams.stamp, self.pacing.step)
        self._follow(self.pacing.step, beams)
        if self.settings.recover or not self._ever_found:
            self._look_for_rivals(beams)
        if self.rivals.all:
            self.rivals.compete(novelty=min(float(np.abs(self.pacing.step).sum()) / 0.1, 1.0))
            self._review_anchor()
        return replace(self._estimate(beams.stamp, se2.pose()), evidence=self._evidence())

    def _follow(self, told: Floats, beams: Beams) -> None:
        motion = self.model.motion(told)
        self._swept_from = se2.compose(self._swept_from, motion.step)
        self.search.fields.age(float(np.hypot(*told[:2])), self.pacing.seconds)
        self._home = self._home and self._home.moved(motion.step)
        for hypothesis in self.rivals.all:
            tracker, before = hypothesis.tracker, hypothesis.tracker.pose
            if not self.pacing.settled or hypothesis.age < 10 or hypothesis.verdict.conflict > 0.1:
                tracker.update(motion, beams)
            hypothesis.verdict = judge(self.walls, tracker.pose, beams)
            hypothesis.suspicion.add(hypothesis.verdict, self.pacing.seconds)
            hypothesis.age += 1
            sure = self.rivals.anchored and expected_error(tracker.covariance) < 0.1 and hypothesis.age > 10
            if hypothesis is self.rivals.leader and sure and tracker.particles.forward_share() > 0.75:
                self.model.learn(told, before, tracker.pose)

    def _look_for_rivals(self, beams: Beams) -> None:
        """First near the last good pose, then everywhere; less and less often while nothing comes of it."""
        rivals = self.rivals
        self._near_wait, self._sweep_wait = self._near_wait - 1, self._sweep_wait - 1
        suspicion = rivals.leader.suspicion if rivals.all else None
        troubled = suspicion and (rivals.leader.verdict.conflict > 0.1 or suspicion.doubt > 0 or not rivals.anchored)
        if self._home and suspicion and (troubled or suspicion.support < 0.4) and self._near_wait <= 0:
            self._near_wait = 3 if troubled and not self.pacing.settled else 12
            self._enter(self.search.near(self._home, beams), se2.pose(), beams)

        unexplained = suspicion is None or suspicion.lost or suspicion.support < 0.15
        if rivals.anchored and not unexplained:
            self._sweep_pause = self._sweep_wait = 0
        wanted = unexplained or not (rivals.anchored or self._confirmed)
        if wanted and not self._sweep and self._sweep_wait <= 0 and is_searchable(beams):
            self._sweep, self._swept_from = self.search.everywhere(beams), se2.pose()
        if self._sweep and (found := next(self._sweep)) is not None:
            self._sweep = None
            self._sweep_wait = self._sweep_pause = min(2 * self._sweep_pause + 3, 40)
            had_leader = suspicion is not None and not suspicion.lost
            self._confirmed = not self._enter(found, self._swept_from, beams) and had_leader

    def _enter(self, candidates: list[Candidate], since: Floats, beams: Beams) -> int:
        """Follow the candidates that could beat the leader, moved on to now. Returns how many."""
        rivals, count = self.rivals, 0
        noise = CELL_COVARIANCE / 4 + self.settings.covariance(since)
        for candidate in candidates:
            pose, verdict = se2.compose(candidate.pose, since), candidate.verdict
            carried = self._home is not None and not self._home.holds(pose)
            hopeless = verdict.score < candidates[0].verdict.score - BEATEN / 2 or verdict.conflict > 0.25
            # Among so many places, one always fits a crowd by chance.
            chance = carried and verdict.score < 0.4 * verdict.total
            no_better = rivals.anchored and verdict.score < rivals.leader.verdict.score + 2
            if count == MOST or hopeless or chance or no_better or rivals.holds(pose):
                continue
            hypothesis = self._hypothesis(pose, se2.propagate(pose, np.zeros((3, 3)), since, noise))
            hypothesis.verdict = judge(self.walls, pose, beams) if rivals.all and since.any() else verdict
            hypothesis.suspicion.support, hypothesis.handicap = verdict.support, CARRIED if carried else 0.0
            hypothesis.lead = rivals.leader.handicap - hypothesis.handicap if rivals.all else 0.0
            rivals.all.append(hypothesis)
            count += 1
        return count

    def _review_anchor(self) -> None:
        rivals, leader = self.rivals, self.rivals.leader
        if leader.suspicion.lost or rivals.anchored:
            self._confirmed = False
        if leader.suspicion.lost and rivals.anchored:
            rivals.anchored, self._sweep_pause, self._sweep_wait = False, 0, 0
        searched = self._confirmed or (self._ever_found and not self.settings.recover)
        if len(rivals.all) == 1 and searched and leader.suspicion.doubt == 0 and leader.suspicion.support > 0.4:
            rivals.anchored = self._ever_found = True
            leader.handicap = 0.0
        if rivals.anchored and leader.suspicion.doubt == 0 and leader.verdict.support > 0.3:
            self._home = Neighbourhood(leader.tracker.pose, 1.0 + 2 * expected_error(leader.tracker.covariance))

    def _hypothesis(self, pose: Floats, covariance: Floats) -> Hypothesis:
        particles = ParticleFilter.around(pose, covariance, self.settings.particles, self.rng)
        tracker = Tracker(self.walls, particles, self.settings.range_sigma)
        tracker.pose = pose
        return Hypothesis(tracker)

    def _evidence(self) -> Evidence:
        """The scan as matched where the leader is. While the scans do not bear that out, the laser abstains."""
        leader = self.rivals.leader if self.rivals.anchored and self.rivals.all else None
        if not (leader and (fit := leader.tracker.scan_alone())) or leader.suspicion.doubt > 0.2:
            return Evidence()
        return Evidence.gaussian(*self.walls.to_map(*fit)).of(lasts=2.0 if self.pacing.settled else 0.0)

    def _estimate(self, stamp: int, ahead: Floats) -> Estimate:
        if not self.rivals.all:
            return rated(stamp, se2.pose(), self.walls.anywhere(), Status.INITIALIZING, "dlm")
        leader = self.rivals.leader
        probability, spread = self.rivals.spread()
        status = leader.suspicion.status()
        if not self.rivals.anchored:
            agreed = probability > 0.9 or (self._ever_found and expected_error(spread) < 0.7)
            likely = status is not Status.LOST and agreed and leader.age >= 3
            status = Status.DEGRADED if likely else Status.LOST if self._ever_found else Status.INITIALIZING
        covariance = leader.tracker.covariance + spread + leader.suspicion.covariance(self.walls.resolution)
        pose = leader.tracker.pose
        if ahead.any():
            covariance = se2.propagate(pose, covariance, ahead, self.settings.covariance(ahead))
        return rated(stamp, *self.walls.to_map(se2.compose(pose, ahead), covariance), status, "dlm")
