"""New hypotheses, from evidence that fits none of the old ones."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import RADIUS, WEIGHT, X
from wayfix.estimation.fusion.correlation import current_fits
from wayfix.estimation.fusion.health import chain_of
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import GATE, SLACK, linearised
from wayfix.estimation.fusion.mixture import MAX_HYPOTHESES
from wayfix.estimation.fusion.reading import Reading
from wayfix.estimation.fusion.update import Update

ANYWHERE = np.diag([30.0, 30.0, 1.0]) ** 2  # m and rad: a new hypothesis, along what its evidence leaves open

# When a sensor contradicts the pose, either it has failed or the pose is wrong. These are the odds of the second.
USUAL_ODDS = 0.8  # A little under even, so that the pose does not jump on one sensor's first word.
ODDS_AFTER_SLIDE = 1.5  # A sensor that leaves the pose bit by bit has more likely seen the wheels slip.
ODDS_IF_COARSE = 0.05
MAX_LOG_ODDS_BY_ALARM = 2.0  # A faulty sensor raises an alarm too, so one does not rule out the old pose.


def first_hypotheses(reading: Reading) -> list[Hypothesis]:
    """Return the hypotheses of a filter that has none."""
    return list(_allowed_by(reading, None, keeps_heading=False))


def competitors(update: Update, alarm_log_odds: float) -> Iterator[Hypothesis]:
    """Yield the hypotheses that the heaviest one is wrong, and the sensor which contradicts it is right.

    `alarm_log_odds` is by how much localizers that have found themselves lost have made that more likely.
    """
    reading = update.reading
    parent = update.hypotheses[0]
    index = update.follower()
    if index and not alarm_log_odds:
        # That hypothesis already holds that odometry has failed and this sensor is right. It goes on following it.
        follower = update.hypotheses[index]
        weight = follower.weight + math.log(update.explanations(index).total)
        for new in _allowed_by(reading, follower, keeps_heading=True):
            yield replace(new, weight=weight + new.weight)
        return

    weight = parent.weight + math.log(update.explanations(0).fault * _odds_of_wrong_pose(update))
    weight += min(alarm_log_odds, MAX_LOG_ODDS_BY_ALARM)
    for new in _allowed_by(reading, parent, keeps_heading=not alarm_log_odds):
        yield _against_witnesses(replace(new, weight=weight + new.weight), update)


def _odds_of_wrong_pose(update: Update) -> float:
    if update.reading.is_coarse:
        return ODDS_IF_COARSE
    return ODDS_AFTER_SLIDE if update.had_fitted() and not update.has_jumped() else USUAL_ODDS


def _against_witnesses(new: Hypothesis, update: Update) -> Hypothesis:
    """Return a new hypothesis, weighed by the chance that the healthy sensors which contradict it are faulty.

    They may have dragged the pose astray. But not if the new one's own sensor jumped. The robot must then have been
    carried, so they stay healthy, and it is for their next readings to jump too.
    """
    weight = new.weight
    health = new.health
    counted: list[Reading] = []
    for name, fit in current_fits(update.latest, new, update.reading.moment).items():
        witness = update.latest[name]
        if name == update.reading.sensor or fit.surprise < GATE or health.is_faulty(name):
            continue
        if not any(witness.shares_data_with(other) for other in counted):
            weight += math.log(chain_of(witness).usually_faulty)
            weight -= fit.log_peak if counted else 0.0  # That a second one has the same fault is a coincidence.
            counted.append(witness)
        if not update.has_jumped():
            health = health.with_probability(name, 0.0)
    return replace(new, weight=weight, health=health)


def _allowed_by(reading: Reading, parent: Hypothesis | None, *, keeps_heading: bool) -> Iterator[Hypothesis]:
    """Yield the pose of the sensor's own localizer, or else all that the evidence allows. Their weights sum to 1."""

    def placed(pose: Floats, covariance: Floats, probability: float) -> Hypothesis:
        new = parent.placed_at(pose, covariance) if parent else Hypothesis.at(pose, covariance)
        health = replace(new.health.with_fit(reading.sensor, 0.0), borne_out_for=0.0)
        return replace(new, weight=math.log(probability), health=health)

    evidence = reading.evidence
    if reading.claim and evidence.is_gaussian:
        claimed = placed(reading.claim.pose, reading.claim.covariance, 1.0)
        if claimed.fit(evidence).surprise < GATE:
            yield claimed
            return

    for component in evidence.components:
        guesses = list(_guesses(component, evidence.lever, parent, keeps_heading=keeps_heading))
        for pose, covariance in guesses:
            vague = placed(pose, covariance, component[WEIGHT] / len(guesses))
            yield vague.updated("", linearised(component, evidence.lever, pose, SLACK))


def _guesses(
    component: Floats, lever: Floats, parent: Hypothesis | None, *, keeps_heading: bool
) -> Iterator[tuple[Floats, Floats]]:
    """Yield vague poses for a component to correct. Where it does not tell the heading, they may face all ways."""
    pose = se2.compose(component[X:RADIUS], se2.inverse(lever))
    covariance = ANYWHERE.copy()
    if parent:
        pose[:2] = parent.pose[:2]
    elif component[RADIUS]:
        covariance[:2, :2] = np.eye(2) * component[RADIUS] ** 2

    tells_heading = component[-1] > 0
    if tells_heading:
        yield pose, covariance
    elif parent and keeps_heading:
        yield se2.pose(pose[0], pose[1], parent.pose[2]), covariance
    else:
        covariance[2, 2] = (math.pi / MAX_HYPOTHESES) ** 2
        for turn in range(MAX_HYPOTHESES):
            yield se2.pose(pose[0], pose[1], se2.wrap(pose[2] + math.tau * turn / MAX_HYPOTHESES)), covariance
