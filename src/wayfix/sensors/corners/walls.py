"""Weighs and corrects a belief by the edges that are no corners.

Such an edge is mostly on a wall, as a door frame is. That tells a good belief from a bad one, and keeps it straight
along a corridor. Places are complex numbers here.
"""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Edges
from wayfix.estimation.fusion.hypothesis import POSE
from wayfix.sensors.corners.belief import Belief
from wayfix.site.corners import CornerMap

ASKEW = 0.06  # rad by which a corner's side may miss the next corner
IN_THE_OPEN = 0.1  # how densely edges lie there, on people and furniture, against how densely on a wall
MIN_WALL_PROBABILITY = 0.6  # An edge corrects the pose only if it is more likely on a wall than not, with a margin.
SAME_THING = 0.25  # m, within which two edges may be of one thing, given the error of stereo depth
REMEMBERED_EDGES = 300  # some seconds of views, after which a thing has passed out of sight


class Novelty:
    """A thing that stands still is seen in view after view, and proves less each time."""

    def __init__(self) -> None:
        self._seen = np.empty(0, complex)

    def of(self, edges: Edges, odometry: Floats) -> Floats:
        """Return for each edge one over the number of times that its place has shown one."""
        places = se2.transform(odometry, edges.points) @ [1, 1j]
        self._seen = np.append(self._seen[-REMEMBERED_EDGES:], places)
        return np.asarray(1 / np.sum(np.abs(places[:, None] - self._seen) < SAME_THING, axis=1))


class Walls:
    """The walls of a corner map: those that join two corners whose sides point at each other."""

    def __init__(self, corners: CornerMap, sigma: float) -> None:
        """`sigma` is how far a wall may be from where the map has it."""
        self.sigma = sigma
        table = np.reshape([(c.x, c.y, c.facing, c.opening) for c in corners.corners.values()], (-1, 4))
        places = table[:, :2] @ [1, 1j]
        facing = table[:, 2]
        opening = table[:, 3]
        gaps = places - places[:, None]
        ahead = np.abs(np.angle(gaps * np.exp(-1j * (facing - opening / 2))[:, None])) < ASKEW
        back = np.abs(np.angle(-gaps * np.exp(-1j * (facing + opening / 2)))) < ASKEW
        lengths = np.where(ahead & back & (gaps != 0), np.abs(gaps), np.inf)
        joined = [(i, row.argmin()) for i, row in enumerate(lengths) if np.isfinite(row.min())]
        self.starts, self.ends = places[np.array(joined, int).reshape(-1, 2).T]

    def explain(self, belief: Belief, edges: Edges, novelty: Floats) -> list[Belief]:
        """Return the belief, weighed by how near to walls it puts the edges.

        If some are near enough, part of its weight goes to a copy that they correct. The uncorrected one stays, as they
        may as well be on a cupboard before the wall.
        """
        if not len(self.starts):
            return [belief]
        distances, jacobian, noise = self._distances(belief, edges)
        spread = noise + _variances(belief.pose_covariance, *jacobian.T)
        on_a_wall = np.exp(-0.5 * distances**2 / spread) * np.sqrt(noise / spread)
        belief = belief.weighed(float(novelty @ np.log(IN_THE_OPEN + on_a_wall)))

        wall_probabilities = on_a_wall / (IN_THE_OPEN + on_a_wall)
        near = wall_probabilities > MIN_WALL_PROBABILITY
        if not near.any():
            return [belief]
        shares = (wall_probabilities * novelty)[near]  # of each edge's information
        by_state = np.zeros((len(shares), len(belief.state)))
        by_state[:, POSE] = jacobian[near]
        corrected = belief.corrected(-distances[near], by_state, np.diag(noise[near] / shares))
        return [belief.weighed(math.log1p(-shares.max())), corrected.weighed(math.log(shares.max()))]

    def _distances(self, belief: Belief, edges: Edges) -> tuple[Floats, Floats, Floats]:
        """Return each edge's distance from the nearest wall, its derivatives by the pose, and its variance."""
        turn = np.exp(1j * belief.pose[2])
        along = self.ends - self.starts
        arms = edges.points @ [1, 1j] * turn
        places = (complex(*belief.pose[:2]) + arms[:, None] - self.starts) / along  # a wall runs from 0 to 1
        gaps = (places - places.real.clip(0, 1)) * along
        nearest = np.abs(gaps).argmin(axis=1)
        gaps = gaps[np.arange(len(gaps)), nearest]
        normals = np.exp(1j * np.angle(np.where(np.abs(gaps) > 1e-9, gaps, 1j * along[nearest])))
        noise = self.sigma**2 + _variances(edges.covariances, (normals / turn).real, (normals / turn).imag)
        return np.abs(gaps), np.column_stack([normals.real, normals.imag, (normals * arms.conj()).imag]), noise


def _variances(covariances: Floats, *slopes: Floats) -> Floats:
    """Return the variance of each of some linear functions, given the columns of their derivatives."""
    rows = np.column_stack(slopes)
    return np.asarray(rows[:, None] @ covariances @ rows[..., None])[:, 0, 0]
