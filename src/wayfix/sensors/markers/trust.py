"""Which tags to believe. One that contradicts the pose has been moved, or hangs twice, or the robot was carried.

It takes a third party to tell which: another tag, or another localizer. Until then the other place is kept as a rival.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.reliability import LOST_ERROR, expected_error
from wayfix.estimation.fusion.estimator import Estimator
from wayfix.estimation.fusion.likelihood import GATE, likeliest
from wayfix.estimation.odometry.odometer import Moment
from wayfix.site.markers import TagId

log = logging.getLogger(__name__)

SLACK = np.diag([0.05, 0.05, 0.02]) ** 2  # m and rad by which a sound tag and a sound pose may differ
MIN_SIGHTINGS = 3  # of a tag that contradicts the pose, before it is named. One may be a misreading.
# Seconds for which another localizer must go on `tracking` against a tag. One that is carried notices sooner.
WITNESS_TIME = 3.0
# Seconds after which a tag is followed if nothing else speaks for the old pose, as the robot may see no other.
UNOPPOSED_TIME = 5.0
RIVAL_LIFE = 30.0  # s without a sighting, after which a rival is dropped
MISPLACED = "has been moved or hangs twice"

Place = tuple[Floats, Floats]  # a pose and its covariance


class Witness(NamedTuple):
    """The word of the robot's other localizers."""

    seconds: float
    place: Place | None
    """Carried on to now. It is None while they are not `tracking`."""


class Verdict(NamedTuple):
    believed: list[TagId]
    starts_anew: bool = False
    """Whether the pose so far is given up for these tags."""


@dataclass
class _Rival:
    estimator: Estimator
    tags: set[TagId]
    since: float
    last_seen: float
    sightings: int = 0
    was_pose: bool = False
    """Whether it is the pose that has been given up."""


class TagTrust:
    def __init__(self) -> None:
        self.named: set[TagId] = set()
        """The tags that are not believed."""
        self._backers: set[TagId] = set()  # the tags that have borne the pose out
        self._last_backers: set[TagId] = set()  # and those that did so last, and when
        self._backed_at = 0.0
        self._rival: _Rival | None = None

    @property
    def is_contested(self) -> bool:
        return self._rival is not None

    def forget(self) -> None:
        """Take note that the pose starts anew, on another's word."""
        self._backers = set()
        self._rival = None

    def name(self, tag: TagId, fault: str) -> None:
        if tag not in self.named:
            self.named.add(tag)
            log.warning(f"Tag {tag} {fault}, and is no longer believed. Check markers.csv.", extra={"is_event": True})

    def judge(
        self, moment: Moment, seen: Mapping[TagId, Evidence], own: list[Place], witness: Witness | None
    ) -> Verdict:
        """Return which of a picture's tags to use. `own` are the localizer's hypotheses."""
        now = moment.seconds
        reference = [witness.place] if witness and witness.place else own
        agreeing = [tag for tag, evidence in seen.items() if fits(evidence, reference)]
        if seen and not agreeing and reference is own and self._is_open(own, seen, now):
            self.forget()
            self._back(list(seen), now)
            return Verdict(list(seen), starts_anew=True)

        self._back(agreeing, now)
        self._age_rival(moment)
        contrary = {tag: evidence for tag, evidence in seen.items() if tag not in agreeing}
        for tag, evidence in contrary.items():
            self._back_rival(moment, tag, evidence)

        rival = self._rival
        if rival and contrary and self._has_won(rival, now, witness):
            return self._follow_rival(rival, moment, own, [tag for tag in contrary if tag in rival.tags])
        if rival and self._has_lost(rival, witness):
            if len(rival.tags) == 1 and (rival.sightings >= MIN_SIGHTINGS or rival.was_pose):
                self.name(min(rival.tags), MISPLACED)
            self._rival = None
        is_astray = bool(agreeing) and reference is not own and not any(fits(seen[tag], own) for tag in agreeing)
        return Verdict(agreeing, starts_anew=is_astray)

    def _is_open(self, own: list[Place], seen: Mapping[TagId, Evidence], now: float) -> bool:
        """Return whether the pose is too weak to doubt a tag by: it is lost, or was from that very tag a moment ago."""
        is_lost = all(expected_error(covariance) > LOST_ERROR for _, covariance in own)
        return is_lost or (not self._last_backers.isdisjoint(seen) and now - self._backed_at < WITNESS_TIME)

    def _back(self, tags: list[TagId], now: float) -> None:
        if tags:
            self._backers.update(tags)
            self._last_backers = set(tags)
            self._backed_at = now

    def _age_rival(self, moment: Moment) -> None:
        rival = self._rival
        if rival and (abs(moment.seconds - rival.last_seen) > RIVAL_LIFE or not _places(rival.estimator, moment)):
            self._rival = None

    def _back_rival(self, moment: Moment, tag: TagId, evidence: Evidence) -> None:
        rival = self._rival
        if not (rival and fits(evidence, _places(rival.estimator, moment))):
            if rival and rival.last_seen == moment.seconds:  # Of two that contradict each other too, one must wait.
                return
            rival = _Rival(Estimator(moment, None, alone=True), set(), moment.seconds, moment.seconds)
        rival.estimator.add("tags", moment, evidence)
        rival.tags.add(tag)
        rival.last_seen = moment.seconds
        rival.sightings += 1
        self._rival = rival

    def _has_won(self, rival: _Rival, now: float, witness: Witness | None) -> bool:
        is_backed_since = self._backed_at >= rival.since
        if len(rival.tags) > 1:
            return not (is_backed_since and len(self._backers) > 1)
        if is_backed_since or rival.was_pose:
            return False
        if witness:
            return witness.place is None
        return now - rival.since > UNOPPOSED_TIME

    def _has_lost(self, rival: _Rival, witness: Witness | None) -> bool:
        if rival.sightings < MIN_SIGHTINGS and not rival.was_pose and rival.last_seen >= self._backed_at:
            return False  # It is still in view, and may yet be named.
        if self._backed_at >= rival.since and len(self._backers) > 1:
            return True
        return bool(witness and witness.place and witness.seconds > rival.since + WITNESS_TIME)

    def _follow_rival(self, rival: _Rival, moment: Moment, own: list[Place], tags: list[TagId]) -> Verdict:
        """Change places. Unless two tags have decided it, the old pose stays as the rival."""
        old_backers = self._backers
        self._backers = rival.tags
        self._back(tags, moment.seconds)
        self._rival = None
        if len(rival.tags) > 1 and len(old_backers) == 1:
            self.name(min(old_backers), MISPLACED)
        elif len(rival.tags) == 1 and own:
            old = Estimator(moment, own[0], alone=True)
            self._rival = _Rival(old, old_backers, moment.seconds, moment.seconds, was_pose=True)
        return Verdict(tags, starts_anew=True)


def fits(evidence: Evidence, places: list[Place]) -> bool:
    return any(likeliest(evidence, pose, covariance + SLACK).surprise < GATE for pose, covariance in places)


def _places(estimator: Estimator, moment: Moment) -> list[Place]:
    """Return an estimator's hypotheses, but for those that have become too vague to contradict anything."""
    hypotheses = estimator.belief(moment).hypotheses
    return [
        (each.pose, each.pose_covariance)
        for each in hypotheses
        if expected_error(each.pose_covariance) < 2 * LOST_ERROR
    ]
