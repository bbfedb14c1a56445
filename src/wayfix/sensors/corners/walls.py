"""An edge that is no corner is mostly on a wall, as a door frame is. That tells a good belief from a bad one,
and keeps it straight along a corridor.

Places are complex numbers here.
"""

from dataclasses import replace

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Edges
from wayfix.sensors.corners.belief import Belief
from wayfix.site.corners import CornerMap

ASKEW = 0.06  # rad by which a corner's side may miss the next corner
IN_THE_OPEN = 0.1  # how densely edges lie there, on people and furniture, against how densely on a wall
LIKELY = 0.6  # the chance of being on a wall from which an edge corrects the pose
SAME_THING, REMEMBERED = 0.25, 300  # m between edges, and how many are kept


class Novelty:
    """A thing that stands still is seen in view after view, and proves less each time."""

    def __init__(self) -> None:
        self._seen = np.empty(0, complex)

    def of(self, edges: Edges, odometry: Floats) -> Floats:
        """For each edge, one over the number of times that its place has shown one."""
        places = se2.transform(odometry, edges.points) @ [1, 1j]
        self._seen = np.append(self._seen[-REMEMBERED:], places)
        return np.asarray(1 / np.sum(np.abs(places[:, None] - self._seen) < SAME_THING, axis=1))


class Walls:
    """Those that join two corners whose sides point at each other."""

    def __init__(self, corners: CornerMap, sigma: float) -> None:
        """`sigma` is how far a wall may be from where the map has it."""
        table = np.reshape([(c.x, c.y, c.facing, c.opening) for c in corners.corners.values()], (-1, 4))
        places, facing, opening = table[:, :2] @ [1, 1j], table[:, 2], table[:, 3]
        gaps = places - places[:, None]
        ahead = np.abs(np.angle(gaps * np.exp(-1j * (facing - opening / 2))[:, None])) < ASKEW
        back = np.abs(np.angle(-gaps * np.exp(-1j * (facing + opening / 2)))) < ASKEW
        lengths = np.where(ahead & back & (gaps != 0), np.abs(gaps), np.inf)
        joined = [(i, row.argmin()) for i, row in enumerate(lengths) if np.isfinite(row.min())]
        self.sigma, (self.starts, self.ends) = sigma, places[np.array(joined, int).reshape(-1, 2).T]

    def explain(self, belief: Belief, edges: Edges, novelty: Floats) -> list[Belief]:
        """The belief, weighed by how near to walls it puts the edges. If some are near enough, a copy that is
        corrected by them too; the first stays, as they may as well be on a cupboard before the wall.
        """
        if not len(self.starts):
            return [belief]
        misses, jacobian, own = self._misses(belief, edges)
        whole = own + _variances(belief.covariance[:3, :3], *jacobian.T)
        on_a_wall = np.exp(-0.5 * misses**2 / whole) * np.sqrt(own / whole)
        weight = belief.weight * np.prod((IN_THE_OPEN + on_a_wall) ** novelty)
        chances = on_a_wall / (IN_THE_OPEN + on_a_wall)
        if not (near := chances > LIKELY).any():
            return [replace(belief, weight=weight)]
        news = (chances * novelty)[near]
        slopes = belief.covariance[:, :3] @ jacobian[near].T
        gain = slopes @ np.linalg.inv(jacobian[near] @ slopes[:3] + np.diag(own[near] / news))
        state, covariance = belief.state - gain @ misses[near], belief.covariance - gain @ slopes.T
        corrected = replace(belief, state=state, covariance=covariance, weight=weight * news.max())
        return [replace(belief, weight=weight - corrected.weight), corrected]

    def _misses(self, belief: Belief, edges: Edges) -> tuple[Floats, Floats, Floats]:
        """How far each edge is from the nearest wall, how that changes with the pose, and its variance."""
        turn, along = np.exp(1j * belief.pose[2]), self.ends - self.starts
        arms = edges.points @ [1, 1j] * turn
        places = (complex(*belief.pose[:2]) + arms[:, None] - self.starts) / along  # a wall runs from 0 to 1
        gaps = (places - places.real.clip(0, 1)) * along
        nearest = np.abs(gaps).argmin(axis=1)
        gaps = gaps[np.arange(len(gaps)), nearest]
        normals = np.exp(1j * np.angle(np.where(np.abs(gaps) > 1e-9, gaps, 1j * along[nearest])))
        own = self.sigma**2 + _variances(edges.covariances, (normals / turn).real, (normals / turn).imag)
        return np.abs(gaps), np.column_stack([normals.real, normals.imag, (normals * arms.conj()).imag]), own


def _variances(covariances: Floats, *slopes: Floats) -> Floats:
    rows = np.column_stack(slopes)
    return np.asarray(rows[:, None] @ covariances @ rows[..., None])[:, 0, 0]
