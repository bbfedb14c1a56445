"""Vote, drop the losers, multiply the rest; and give way when it is the filter that is wrong."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import rated
from wayfix.estimation.fusion.belief import Belief
from wayfix.estimation.fusion.jury import Jury, Verdict
from wayfix.estimation.fusion.likelihood import likeliest
from wayfix.estimation.fusion.settings import FilterSettings
from wayfix.estimation.fusion.testimony import Reading, Testimony
from wayfix.estimation.fusion.vote import SLACK, Ballot, fits

SILENCE = 10.0  # s without evidence after which the pose is only odometry's
STRIDE = 0.3  # metres plus radians after which the particles are moved even so


class EvidenceFilter:
    """`odometry` is None throughout on a robot that has none."""

    def __init__(self, settings: FilterSettings, rng: np.random.Generator) -> None:
        self.settings, self.belief = settings, Belief(settings, settings.particles, rng)
        self.forget()

    def forget(self) -> None:
        self.started, self._jury = False, Jury()
        self.verdict: Verdict | None = None
        self._odometry: Floats | None = None
        self._seconds = self._heard = 0.0

    def start_at(self, pose: Floats, covariance: Floats, odometry: Floats | None, seconds: float) -> None:
        self.belief.start_at(pose, covariance)
        self._begin(odometry, seconds)

    def step(self, testimony: Testimony, odometry: Floats | None, seconds: float) -> None:
        here, belief = se2.pose() if odometry is None else odometry, self.belief
        fresh = testimony.take(here)
        if fresh and not self.started:
            self._start_from([fresh.pop(0).evidence], odometry, seconds)
        if not self.started or not (fresh or np.abs(self._since(odometry)).sum() > STRIDE):
            return
        self._predict(odometry, seconds)
        standing = testimony.standing(here, seconds)
        if self.settings.method != "vote":
            self.verdict = Verdict(Ballot.of(standing, belief.pose, belief.covariance))
        else:
            self.verdict = verdict = self._jury.hear(standing, fresh, belief.pose, belief.covariance, seconds)
            if verdict.winners:
                self._start_from([standing[name] for name in verdict.winners], odometry, seconds)
                return
            fresh = [reading for reading in fresh if self._counts(reading, verdict)]
        if odometry is None or self.settings.method == "product":  # with no odometry, repeats hardly add up
            fresh = [reading._replace(share=1.0) for reading in fresh]
        if fresh:
            belief.absorb(fresh)
            self._heard = seconds

    def estimate(self, stamp: int, odometry: Floats | None, seconds: float, source: str) -> Estimate:
        pose, covariance = self.belief.ahead(self._since(odometry))
        if not self.started:
            return rated(stamp, pose, covariance, Status.INITIALIZING, source)
        doubtful = (
            (self.verdict and self.verdict.contested) or seconds - self._heard > SILENCE or covariance[2, 2] > 0.1
        )
        return rated(stamp, pose, covariance, Status.DEGRADED if doubtful else Status.TRACKING, source)

    def _since(self, odometry: Floats | None) -> Floats:
        return se2.pose() if odometry is None or self._odometry is None else se2.between(self._odometry, odometry)

    def _predict(self, odometry: Floats | None, seconds: float) -> None:
        if odometry is None:
            self.belief.wander(max(seconds - self._seconds, 0.0))
        else:
            self.belief.move(self._since(odometry))
        self._odometry, self._seconds = odometry, seconds

    def _counts(self, reading: Reading, verdict: Verdict) -> bool:
        """A sensor may give several readings at once, such as one for each beacon. Only its last had a vote."""
        if reading.is_last:
            return reading.sensor in verdict.ballot.names and reading.sensor not in verdict.rejected
        return fits(reading.evidence, self.belief.pose, self.belief.covariance)

    def _start_from(self, agreeing: list[Evidence], odometry: Floats | None, seconds: float) -> None:
        sharpest, *others = sorted(agreeing, key=_sharpness, reverse=True)
        self.belief.start_from(sharpest)
        if others:
            self.belief.absorb([Reading("", evidence) for evidence in others])
        self._begin(odometry, seconds)

    def _begin(self, odometry: Floats | None, seconds: float) -> None:
        self.started, self._odometry, self._seconds, self._heard = True, odometry, seconds, seconds


def _sharpness(evidence: Evidence) -> float:
    return float(np.linalg.det(likeliest(evidence, se2.pose(), SLACK).information + 0.01 * np.eye(3)))


def warm_up() -> None:
    """Compile or load every kernel."""
    twin, testimony = EvidenceFilter(FilterSettings(particles=50), np.random.default_rng(0)), Testimony()
    for second, sigma in enumerate((0.2, 0.2, 0.001)):
        testimony.add("", Evidence.gaussian(se2.pose(), np.eye(3) / sigma**2), se2.pose(), second)
        twin.step(testimony, se2.pose(), second)
    twin.belief.particles.within(twin.belief.particles.mode()[0], np.ones(3))
    twin.belief.particles.resample()
    twin.belief.absorb([Reading("", Evidence.ring(1, 0, 1, 1))])
