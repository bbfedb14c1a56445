"""A planar pose graph that survives false loop closures: sparse Gauss-Newton with a graduated robust kernel."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.core.matrices import inverse

ORIGIN = 0  # the node that stands for the map's frame: an edge from it says where a node is
OUTLIER = 11.3  # chi-square with three degrees of freedom, at 99 %
GRADUATION = 1000, 100, 10, 3, 1  # times that, in turn: a long loop's first closure is far off until it has been tried
LEVER = 10.0  # m at which an error of heading is compared with one of position


class Edge(NamedTuple):
    first: int
    second: int
    step: Floats
    """The second node as seen from the first."""
    covariance: Floats
    """Along the first node's axes. What was not measured, such as a landmark's heading, has a large variance."""
    doubtful: bool = False
    """Whether it may be plain wrong, as a loop closure may."""


class PoseGraph:
    def __init__(self) -> None:
        self.poses: Floats = np.zeros((1, 3))
        self.edges: list[Edge] = []
        self._table = np.empty((0, 25))  # the edges as rows: two nodes, doubt, weight, step, covariance, information

    def add_node(self, pose: Floats) -> int:
        self.poses = np.vstack([self.poses, pose])
        return len(self.poses) - 1

    def extend(self, last: int, step: Floats, covariance: Floats) -> int:
        """A new node, by odometry from another one."""
        node = self.add_node(se2.compose(self.poses[last], step))
        self.edges.append(Edge(last, node, step, covariance))
        return node

    @property
    def accepted(self) -> Bools:
        """For each edge, whether the last optimisation believed it."""
        return np.asarray(self._rows()[:, 3] > 0.25)

    def misfit(self, edge: Edge) -> Floats:
        return se2.difference(se2.between(self.poses[edge.first], self.poses[edge.second]), edge.step)

    def optimise(self) -> None:
        """Every doubtful edge is weighed anew, so later closures can outvote an earlier one."""
        table = self._rows()
        doubtful, information = table[:, 2] > 0, table[:, 16:].reshape(-1, 3, 3)
        for scale in (*GRADUATION, *GRADUATION[-1:] * 10):
            errors, jacobians = _linearise(self.poses, table)
            squares = np.einsum("ni,nij,nj->n", errors, information, errors)
            table[doubtful, 3] = (1 + squares[doubtful] / (scale * OUTLIER)) ** -2  # Geman-McClure
            step = self._solve(errors, jacobians, information * table[:, 3, None, None])
            self.poses[1:] += step
            if scale == 1 and np.abs(step).max() < 1e-3:
                break
        self.poses[:, 2] = se2.wrap(self.poses[:, 2])

    def covariances(self, node: int, others: Iterable[int]) -> list[Floats]:
        """Of a node against each of some others, on the map's axes: a bound, by the surest chain of edges."""
        table, count = self._rows()[self.accepted], len(self.poses)
        ends, own = table[:, :2].astype(int), table[:, 7:16].reshape(-1, 3, 3)
        lengths = own[:, 0, 0] + own[:, 1, 1] + LEVER**2 * own[:, 2, 2]
        order = np.argsort(lengths)
        pairs, first = np.unique(ends.min(axis=1)[order] * count + ends.max(axis=1)[order], return_index=True)
        surest = order[first]
        matrix = sparse.csr_array((lengths[surest], (ends[surest, 0], ends[surest, 1])), (count, count))
        before = dijkstra(matrix, False, node, return_predecessors=True)[1].tolist()
        found = []
        for other in others:
            chain = [other]
            while before[chain[-1]] >= 0:
                chain.append(before[chain[-1]])
            links = np.sort(np.array([chain[:-1], chain[1:]], int), axis=0)
            used = surest[pairs.searchsorted(links[0] * count + links[1])]
            at = other if node == ORIGIN else node
            found.append(self._summed(at, ends[used], own[used]) if chain[-1] == node else np.eye(3) * 1e6)
        return found

    def _summed(self, node: int, ends: Ints, covariances: Floats) -> Floats:
        carry = _rotations(self.poses[ends[:, 0], 2])
        arms = self.poses[node, :2] - self.poses[ends[:, 1], :2]
        carry[:, 0, 2], carry[:, 1, 2] = -arms[:, 1], arms[:, 0]
        return np.asarray((carry @ covariances @ carry.mT).sum(axis=0))

    def _rows(self) -> Floats:
        if new := self.edges[len(self._table) :]:
            rows = [(*e[:2], e.doubtful, 1, *e.step, *e.covariance.flat, *inverse(e.covariance).flat) for e in new]
            self._table = np.vstack([self._table, rows])
        return self._table

    def _solve(self, errors: Floats, jacobians: Floats, information: Floats) -> Floats:
        size, weighted = self.poses.size, jacobians.mT @ information
        columns = (3 * self._table[:, :2, None].astype(int) + np.arange(3)).reshape(-1, 6)
        places = np.repeat(columns, 6, axis=1).ravel(), np.tile(columns, 6).ravel()
        normal = sparse.csc_array(((weighted @ jacobians).ravel(), places), (size, size))[3:, 3:]
        pull = np.bincount(columns.ravel(), (weighted @ errors[..., None]).ravel(), size)[3:]
        damped = sparse.csc_array(normal + 1e-6 * sparse.eye_array(size - 3))
        factors = splu(damped, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return np.asarray(-factors.solve(pull).reshape(-1, 3))


def _linearise(poses: Floats, table: Floats) -> tuple[Floats, Floats]:
    """Each edge's error, and its 3 x 6 Jacobian by the two nodes."""
    first, second = poses[table[:, 0].astype(int)], poses[table[:, 1].astype(int)]
    back = _rotations(-first[:, 2])
    steps = (back @ (second - first)[..., None])[..., 0]
    jacobians = np.concatenate([-back, back], axis=2)
    jacobians[:, 0, 2], jacobians[:, 1, 2] = steps[:, 1], -steps[:, 0]
    return se2.difference(steps, table[:, 4:7]), jacobians


def _rotations(yaws: Floats) -> Floats:
    cos, sin, zero = np.cos(yaws), np.sin(yaws), np.zeros(len(yaws))
    return np.stack([cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1], axis=1).reshape(-1, 3, 3)
