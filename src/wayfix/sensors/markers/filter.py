"""A Kalman filter on the tags' corners, which also learns how each camera is off.

A camera that is turned by one degree sends dead reckoning astray by 17 cm in 10 m, and tags are often that far apart.
So the state is that of the shared estimator, and then five errors for each camera and for each of the last few tags.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.fusion.hypothesis import POSE, VELOCITY, Hypothesis
from wayfix.estimation.odometry.odometer import Moment
from wayfix.sensors.markers.cameras import Camera
from wayfix.sensors.markers.fit import MAX_COST_OF_A_TAG, SAME_HEADING, STEP, Sighting, rows_of, tag_sigmas
from wayfix.sensors.markers.projection import ROCKING_SIGMAS, project, sigmas_of
from wayfix.site.markers import TagId

ERRORS = 5  # of a camera, and of a tag
KEPT_TAGS = 6
ANYWHERE = np.diag([30.0, 30.0, 1.0]) ** 2  # m and rad
LINEAR_SIGMA = 0.03  # rad. With a heading that is less sure, the update is also begun from the tags' own poses.
ITERATIONS = 4
MIN_LOG_WEIGHT = -9.0  # A hypothesis is dropped at about 1 in 8,000.
MAX_HYPOTHESES = 4
MAX_MISFITS = 3  # pictures in a row. One may have a corner that someone has half hidden.
NEW_VIEW = 0.1  # metres plus radians, after which a corner's error is a new one
NEW_VIEW_TIME = 1.0  # s, the same at rest


class CornerFilter:
    def __init__(self, moment: Moment, noise_share: float = 1.0) -> None:
        """`noise_share` is of the standard deviations that odometry is said to have."""
        self.log_likelihood = 0.0
        """Of the last picture that it was corrected by, but for a constant."""
        self._noise_share = noise_share
        self._misfits = 0  # pictures in a row that it has refused
        self.moment = moment
        self.hypotheses: list[Hypothesis] = []
        """The heaviest first."""
        self._template = Hypothesis.at(se2.pose(), ANYWHERE)  # what has been learned, for a pose that starts anew
        self._blocks: list[str | TagId] = []  # the camera or the tag that each five errors are of
        self._updated_at: dict[str, Moment] = {}  # by each camera

    def camera_errors(self, camera: Camera) -> tuple[Floats, Floats]:
        """Return how a camera has been found to be off, and the standard deviations of that."""
        if camera.name not in self._blocks:
            return np.zeros(ERRORS), sigmas_of(camera)
        best = self._best()
        part = self._part(camera.name)
        return best.state[part], np.sqrt(best.covariance.diagonal()[part] + ROCKING_SIGMAS**2)

    def place(self, pose: Floats, covariance: Floats) -> None:
        """Start from a pose. What has been learned of the wheels and the cameras stays."""
        self.hypotheses = [replace(self._best().with_part(POSE, pose, covariance), weight=0.0)]

    def forget(self) -> None:
        """Give up the pose."""
        self._template = self._best()
        self.hypotheses = []

    def move_to(self, moment: Moment) -> None:
        if moment.counted and self.moment.counted:
            step, noise = moment.since(self.moment)
            slopes = moment.bias_slopes_since(self.moment)
            self.hypotheses = [each.driven(step, self._noise_share**2 * noise, slopes) for each in self.hypotheses]
        else:
            self.hypotheses = [each.moved(self.moment, moment) for each in self.hypotheses]
        self.moment = moment

    def correct(self, sightings: Sequence[Sighting], camera: Camera, poses: Sequence[Floats]) -> None:
        """Correct by a picture's tags, which by themselves give these poses.

        If they keep failing to fit, it is too sure of itself.
        It then gives up its pose, and if need be all that it has learned.
        """
        self._misfits = 0 if self._update(sightings, camera, poses) else self._misfits + 1
        can_wait = self.hypotheses and self.moment.counted and self._misfits < MAX_MISFITS
        if not self._misfits or can_wait:
            return
        self.forget()
        if not self._update(sightings, camera, poses):
            self._template = Hypothesis.at(se2.pose(), ANYWHERE)
            self._blocks = []
            self._update(sightings, camera, poses)
        self.log_likelihood = -math.inf

    def _update(self, sightings: Sequence[Sighting], camera: Camera, poses: Sequence[Floats]) -> bool:
        """Return whether the tags have fitted."""
        self._add_block(camera.name, sigmas_of(camera))
        for view, marker in sightings:
            self._add_block(view.tag, tag_sigmas(marker))
        self._drop_old_tags(keeping=len(sightings))
        noises = np.repeat([each.view.noise for each in sightings], 8) / math.sqrt(self._novelty(camera))

        attempts = [(self._template.with_part(POSE, pose, ANYWHERE), pose) for pose in poses if not self.hypotheses]
        for each in self.hypotheses:
            is_linear = each.pose_covariance[2, 2] < LINEAR_SIGMA**2
            attempts += [(each, pose) for pose in ([each.pose] if is_linear else [each.pose, *poses])]
        children = [self._updated(parent, pose, sightings, camera, noises) for parent, pose in attempts]
        fitting = [child for child in children if child]
        self.log_likelihood = max((child.weight for child in fitting), default=-math.inf)
        if fitting:
            self.hypotheses = _reduced(fitting)
            self._updated_at[camera.name] = self.moment
        return bool(fitting)

    def _updated(
        self, parent: Hypothesis, start: Floats, sightings: Sequence[Sighting], camera: Camera, noises: Floats
    ) -> Hypothesis | None:
        """Return the iterated extended Kalman update from a first guess at the pose, or None if it does not fit."""
        parts = [POSE, self._part(camera.name), *(self._part(each.view.tag) for each in sightings)]
        used = np.r_[tuple(parts)]
        tags = rows_of(sightings)
        corners = np.array([each.view.corners for each in sightings]).ravel()
        nudges = np.vstack([np.zeros(len(used)), STEP * np.eye(len(used))])
        jacobian = np.zeros((len(corners), len(parent.state)))

        state = parent.state.copy()
        state[POSE] += se2.difference(start, parent.pose)
        for _ in range(ITERATIONS):
            values = state[used] + nudges
            tag_errors = values[:, 3 + ERRORS :].reshape(len(values), -1, ERRORS)
            expected = project(values[:, None, :3], tags + tag_errors, values[:, None, 3 : 3 + ERRORS], camera)
            expected = expected.reshape(len(values), -1)
            jacobian[:, used] = (expected[1:] - expected[0]).T / STEP
            rocking = jacobian[:, parts[1]] * ROCKING_SIGMAS
            noise = np.diag(noises**2) + rocking @ rocking.T
            innovation = corners - expected[0] + jacobian @ (state - parent.state)
            child = parent.corrected(innovation, jacobian, noise)
            has_converged = np.abs(child.state - state).max() < 1e-3
            state = child.state
            if has_converged:
                break

        spread = jacobian @ parent.covariance @ jacobian.T + noise
        cost = float(innovation @ np.linalg.solve(spread, innovation))
        if not cost < MAX_COST_OF_A_TAG * len(sightings):
            return None
        return replace(child, weight=parent.weight - (cost + np.linalg.slogdet(spread)[1]) / 2)

    def _novelty(self, camera: Camera) -> float:
        """Return the share of a reading that a picture is worth. From the same spot, corners err in the same way."""
        last = self._updated_at.get(camera.name)
        if last is None or not self.hypotheses or not self.moment.counted:
            return 1.0
        motion = se2.amount_of_motion(se2.between(last.pose, self.moment.pose))
        return min(motion / NEW_VIEW + abs(self.moment.seconds - last.seconds) / NEW_VIEW_TIME + 1e-3, 1.0)

    def _best(self) -> Hypothesis:
        return self.hypotheses[0] if self.hypotheses else self._template

    def _part(self, block: str | TagId) -> slice:
        first = VELOCITY.stop + ERRORS * self._blocks.index(block)
        return slice(first, first + ERRORS)

    def _add_block(self, block: str | TagId, sigmas: Floats) -> None:
        """Put a block last, where it is dropped last. A new one is taken to be right, give or take its sigmas."""
        size = len(self._best().state)
        if block in self._blocks:
            part = self._part(block)
            self._rearrange(np.r_[: part.start, part.stop : size, part])
            self._blocks.remove(block)
        else:
            self.hypotheses = [_extended(each, sigmas) for each in self.hypotheses]
            self._template = _extended(self._template, sigmas)
        self._blocks.append(block)

    def _drop_old_tags(self, keeping: int) -> None:
        for tag in [block for block in self._blocks if isinstance(block, TagId)][: -max(KEPT_TAGS, keeping)]:
            part = self._part(tag)
            self._rearrange(np.r_[: part.start, part.stop : len(self._best().state)])
            self._blocks.remove(tag)

    def _rearrange(self, order: np.ndarray) -> None:
        def rearranged(each: Hypothesis) -> Hypothesis:
            return replace(each, state=each.state[order], covariance=each.covariance[np.ix_(order, order)])

        self.hypotheses = [rearranged(each) for each in self.hypotheses]
        self._template = rearranged(self._template)


def _extended(hypothesis: Hypothesis, sigmas: Floats) -> Hypothesis:
    covariance = np.pad(hypothesis.covariance, (0, len(sigmas)))
    covariance[-len(sigmas) :, -len(sigmas) :] = np.diag(sigmas**2)
    return replace(hypothesis, state=np.pad(hypothesis.state, (0, len(sigmas))), covariance=covariance)


def _reduced(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Return the heaviest one of each heading, with the weights taken against the heaviest of all."""
    kept: list[Hypothesis] = []
    ordered = sorted(hypotheses, key=lambda each: -each.weight)
    for each in ordered:
        weight = each.weight - ordered[0].weight
        is_new = all(abs(se2.wrap(each.pose[2] - other.pose[2])) > SAME_HEADING for other in kept)
        if is_new and weight > MIN_LOG_WEIGHT:
            kept.append(replace(each, weight=weight))
    return kept[:MAX_HYPOTHESES]
