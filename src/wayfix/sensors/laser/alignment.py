"""Aligning one scan with the local map from several guesses at the step, and rating the results."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, exact_kernel, kernel
from wayfix.core.matrices import matrix_product
from wayfix.sensors.laser.icp import LOG_LIKELIHOOD, LOG_LIKELIHOOD_STATIC, align
from wayfix.sensors.laser.local_map import LocalMap
from wayfix.sensors.laser.motion_prior import StepGuess
from wayfix.sensors.laser.step_error import scatter_about, turned
from wayfix.sensors.laser.surfels import NX, NY, X, Y

SKEW_SIGMA = 0.06  # rad of turn during a sweep that de-skewing may have missed
SCAN_NORMAL_ERROR = 0.35  # rad by which range noise may turn the normals of a single scan

# A search starts ICP from a grid of seeds about a guess.
SEED_SPACING = np.array([0.5, 0.5, 0.12])  # m and rad. ICP reaches half as far.
SEARCHED_SIGMAS = 2.0  # of the guess, to each side
MIN_SEARCH_SIGMAS = np.array([0.1, 0.04, 0.12])  # m and rad, since a jolt or a wrong stamp does not show in the guess
MAX_SEEDS_A_SIDE = 12  # along one axis
MAX_SEEDS = 300  # in all, which take about 30 ms. The likeliest are kept.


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
    fit: float
    """The log-likelihood of all the points."""


class Aligner(NamedTuple):
    """What all alignments of one scan have in common."""

    map: LocalMap
    surfels: Floats
    """The scan's."""
    pose: Floats
    """Before the step."""
    covariance: Floats
    """Of that pose, within the local map."""
    shift_sigma: Floats
    """How far people and carts may have moved along with the robot, as a vector in the odom frame."""
    range_sigma: float

    def align(self, guess: StepGuess, offset: Floats | None = None) -> Alignment:
        """Run ICP with a guess as its prior. It starts from the guess's step, plus any `offset`."""
        prior, step_covariance, covariance = _pose_prior(self.pose, self.covariance, guess.step, guess.sigmas)
        seed = prior if offset is None else prior + se2.rotation(self.pose[2]).dot(offset)
        state, posterior, log_density, scores = align(
            self.map.surfels,
            self.map.index,
            self.surfels,
            seed,
            prior,
            covariance,
            SKEW_SIGMA,
            self.shift_sigma,
            self.range_sigma,
        )
        log_prior = guess.log_prior + log_density
        return Alignment(state[:3], state[3], step_covariance, covariance, posterior, log_prior, scores, _fit(scores))

    def search(self, guess: StepGuess) -> list[Alignment]:
        """Run ICP from seeds all over a guess."""
        guess = guess._replace(sigmas=np.maximum(guess.sigmas, MIN_SEARCH_SIGMAS))
        return [self.align(guess, offset) for offset in _seed_offsets(guess.sigmas)]

    def log_posteriors(self, alignments: list[Alignment], is_first_trusted: bool) -> Floats:
        """Return each alignment's log posterior, up to a constant.

        Each is compared with the first, by the points that the two put at different distances from their surfaces.
        If the first is trusted, it can be overruled only by points on static surfels, whose normals face the difference
        by more than noise would make them.
        """
        score = LOG_LIKELIHOOD_STATIC if is_first_trusted else LOG_LIKELIHOOD
        normal_error = SCAN_NORMAL_ERROR if is_first_trusted else 0.0
        first = alignments[0]
        log_posteriors = [first.log_prior]
        for other in alignments[1:]:
            offset = se2.between(first.pose, other.pose)
            gains = _weighted_gains(
                self.surfels, offset, normal_error, self.map.tolerance, other.scores[score], first.scores[score]
            )
            log_posteriors.append(gains.sum() + other.log_prior)
        return np.array(log_posteriors)


def is_beyond_reach(guess: StepGuess) -> bool:
    """Return whether a guess is so wide that ICP from its middle may well miss the step."""
    return bool((guess.sigmas > SEED_SPACING / 2 * [1, 1, 2]).any())


def scatter(alignments: list[Alignment], log_posteriors: Floats, best: Alignment) -> Floats:
    """Return the covariance of the alignments about the best, each weighted by its posterior probability."""
    odds = np.exp(log_posteriors - max(log_posteriors.tolist()))
    return scatter_about(best.pose, np.array([each.pose for each in alignments]), odds)


def _seed_offsets(sigmas: Floats) -> Floats:
    """Return the rows of a grid about the origin, the likeliest first. The origin itself is left out."""
    counts = np.minimum(np.rint(SEARCHED_SIGMAS * sigmas / SEED_SPACING), MAX_SEEDS_A_SIDE).astype(int)
    offsets = (np.indices(2 * counts + 1).reshape(3, -1).T - counts) * SEED_SPACING
    order = np.square(offsets / sigmas).sum(axis=1).argsort(kind="stable")
    return np.asarray(offsets[order[1 : MAX_SEEDS + 1]])


@kernel
def _pose_prior(pose: Floats, covariance: Floats, step: Floats, sigmas: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the pose after a step, the step's covariance in the odom frame, and the sum of both covariances."""
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    prior = np.array(
        (pose[0] + cos * step[0] - sin * step[1], pose[1] + sin * step[0] + cos * step[1], pose[2] + step[2])
    )
    in_base_frame = np.zeros((3, 3))
    for a in range(3):
        in_base_frame[a, a] = sigmas[a] ** 2
    of_step = turned(in_base_frame, pose[2])
    total = covariance.copy()
    for a in range(3):
        for b in range(3):
            total[a, b] += of_step[a, b]
    return prior, of_step, total


@kernel
def _fit(scores: Floats) -> float:
    total = 0.0
    for k in range(scores.shape[1]):
        total += scores[LOG_LIKELIHOOD, k]
    return total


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
