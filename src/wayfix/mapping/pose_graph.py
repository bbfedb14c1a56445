"""A planar pose graph that survives false loop closures: sparse Gauss-Newton with a graduated robust kernel."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.core.matrices import inverse

# The node that stands for the map's frame. It never moves, and an edge from it says where a node is on the map.
ORIGIN = 0

# The squared Mahalanobis error beyond which an edge is an outlier: chi-square with three degrees of freedom, at 99 %.
OUTLIER_CHI_SQUARE = 11.3
# The robust kernel's weight at exactly that error.
MIN_INLIER_WEIGHT = 0.25
# The kernel's width in each iteration, in multiples of OUTLIER_CHI_SQUARE. It starts wide, because the first closure
# of a long loop has a large error until the graph has been bent to it.
KERNEL_WIDTHS = (1000, 100, 10, 3, *[1] * 11)
# The optimisation has converged when no node moves by this much, in metres or radians.
CONVERGED_UPDATE = 1e-3
# Added to the diagonal of the information matrix, so that a node that no edge holds does not make it singular.
DAMPING = 1e-6

# Metres at which an error of heading is turned into one of position, to rank edges by one number.
HEADING_LEVER = 10.0
# The variance of what nothing measures, in square metres or square radians.
UNKNOWN_VARIANCE = 1e6
# The least covariance of an odometry edge (3 mm and 1 mrad), so that a robot at rest gives no rigid edge.
MIN_ODOMETRY_COVARIANCE = np.diag([0.003, 0.003, 0.001]) ** 2


class Edge(NamedTuple):
    """A measurement of one node's pose relative to another's."""

    first: int
    second: int
    step: Floats
    """The second node as seen from the first."""
    covariance: Floats
    """Along the first node's axes. What was not measured, such as a landmark's heading, has UNKNOWN_VARIANCE."""
    robust: bool = False
    """Whether the robust kernel applies, because the edge may be plain wrong, as a loop closure may."""


# The edges are also kept as an array of these records, so that all can be linearised at once.
EDGE_RECORD = np.dtype(
    [
        ("nodes", np.int64, 2),
        ("step", np.float64, 3),
        ("covariance", np.float64, (3, 3)),
        ("information", np.float64, (3, 3)),
        ("weight", np.float64),
        ("robust", np.bool_),
    ],
    align=True,
)
EdgeRecords = NDArray[Any]


class PoseGraph:
    """Nodes are rows of `poses`. Edges may be appended to `edges`, but not changed or removed."""

    def __init__(self) -> None:
        self.poses: Floats = np.zeros((1, 3))
        self.edges: list[Edge] = []
        self._records: EdgeRecords = np.empty(0, EDGE_RECORD)

    def add_node(self, pose: Floats) -> int:
        """Add a node with this initial guess, and return its number."""
        self.poses = np.vstack([self.poses, pose])
        return len(self.poses) - 1

    def extend(self, last: int, step: Floats, covariance: Floats) -> int:
        """Add a node that is an odometry step from the node `last`, and return its number."""
        node = self.add_node(se2.compose(self.poses[last], step))
        self.edges.append(Edge(last, node, step, covariance))
        return node

    def move(self, frame: Floats) -> None:
        """Move every node rigidly, so that what was the map's origin is at this pose. ORIGIN's edges go along."""
        self.poses[1:] = se2.compose_all(frame, self.poses[1:])
        turn = se2.rotation(frame[2])
        weights = self._edge_records()["weight"]
        for i, edge in enumerate(self.edges):
            if edge.first == ORIGIN:
                covariance = turn @ edge.covariance @ turn.T
                self.edges[i] = edge._replace(step=se2.compose(frame, edge.step), covariance=covariance)
        self._records = self._records[:0]
        self._edge_records()["weight"] = weights

    @property
    def accepted(self) -> Bools:
        """For each edge, whether the last optimisation kept it as an inlier. A newer edge counts as one."""
        return np.asarray(self._edge_records()["weight"] > MIN_INLIER_WEIGHT)

    def error(self, edge: Edge) -> Floats:
        """Return the step between an edge's nodes, less the step that it measured."""
        expected = se2.between(self.poses[edge.first], self.poses[edge.second])
        return se2.difference(expected, edge.step)

    def optimise(self, held: int = 0) -> None:
        """Move the nodes to fit the edges, by iteratively reweighted least squares. The first `held` ones stay.

        Every robust edge is weighed anew, so later loop closures can outvote an earlier one.
        """
        edges = self._edge_records()
        robust = edges["robust"]
        information = edges["information"]
        for width in KERNEL_WIDTHS:
            errors, jacobians = _linearise(self.poses, edges)
            chi_squares = np.einsum("ni,nij,nj->n", errors, information, errors)
            edges["weight"][robust] = _geman_mcclure_weights(chi_squares[robust], width * OUTLIER_CHI_SQUARE)
            update = _solve(*_normal_equations(len(self.poses), edges, errors, jacobians, held))
            self.poses[1 + held :] += update
            if width == 1 and np.abs(update).max() < CONVERGED_UPDATE:
                break
        self.poses[:, 2] = se2.wrap(self.poses[:, 2])

    def normal_equations(self) -> tuple[sparse.csc_array, Floats]:
        """Return the Hessian and the downhill gradient for a change of every node but ORIGIN, at the present poses."""
        edges = self._edge_records()
        return _normal_equations(len(self.poses), edges, *_linearise(self.poses, edges))

    def covariances(self, node: int, others: Iterable[int]) -> list[Floats]:
        """Return the covariance of a node relative to each of some others, along the map's axes.

        Each is summed along the most certain path of accepted edges. Other paths are ignored, so it is an upper bound.
        Where `node` is ORIGIN, it is the covariance of each other node on the map.
        """
        edges = self._edge_records()
        accepted = self.accepted
        edge_nodes = edges["nodes"][accepted]
        edge_covariances = edges["covariance"][accepted]
        paths = _ShortestPaths(len(self.poses), edge_nodes, _uncertainties(edge_covariances), node)
        found = []
        for other in others:
            path = paths.edges_to(other)
            if path is None:
                found.append(np.eye(3) * UNKNOWN_VARIANCE)
            else:
                target = other if node == ORIGIN else node
                found.append(self._propagate_to(target, edge_nodes[path], edge_covariances[path]))
        return found

    def _propagate_to(self, node: int, edge_nodes: Ints, edge_covariances: Floats) -> Floats:
        """Sum what the errors of some edges do to a node. An error of heading swings it round that edge's end."""
        jacobians = _rotations(self.poses[edge_nodes[:, 0], 2])
        levers = self.poses[node, :2] - self.poses[edge_nodes[:, 1], :2]
        jacobians[:, 0, 2] = -levers[:, 1]
        jacobians[:, 1, 2] = levers[:, 0]
        return np.asarray((jacobians @ edge_covariances @ jacobians.mT).sum(axis=0))

    def _edge_records(self) -> EdgeRecords:
        """Return all the edges as records, after converting those that are new."""
        new = [
            ((edge.first, edge.second), edge.step, edge.covariance, inverse(edge.covariance), 1.0, edge.robust)
            for edge in self.edges[len(self._records) :]
        ]
        if new:
            self._records = np.concatenate([self._records, np.array(new, EDGE_RECORD)], dtype=EDGE_RECORD)
        return self._records


class _ShortestPaths:
    """Dijkstra's shortest paths from one node, over undirected edges."""

    def __init__(self, node_count: int, edge_nodes: Ints, lengths: Floats, source: int) -> None:
        self._node_count = node_count
        self._source = source
        # Of several edges between the same two nodes, only the shortest counts.
        by_length = np.argsort(lengths)
        keys = self._pair_keys(edge_nodes[:, 0], edge_nodes[:, 1])
        self._keys, first_of_pair = np.unique(keys[by_length], return_index=True)
        self._edges = by_length[first_of_pair]
        firsts, seconds = edge_nodes[self._edges].T
        matrix = sparse.csr_array((lengths[self._edges], (firsts, seconds)), (node_count, node_count))
        _, predecessors = dijkstra(matrix, directed=False, indices=source, return_predecessors=True)
        self._predecessors: list[int] = predecessors.tolist()

    def edges_to(self, node: int) -> Ints | None:
        """Return the indices of the edges on the path to a node, or None if there is no path."""
        path = [node]
        while self._predecessors[path[-1]] >= 0:
            path.append(self._predecessors[path[-1]])
        if path[-1] != self._source:
            return None
        nodes = np.array(path)
        keys = self._pair_keys(nodes[:-1], nodes[1:])
        return np.asarray(self._edges[self._keys.searchsorted(keys)])

    def _pair_keys(self, firsts: Ints, seconds: Ints) -> Ints:
        """Return one number for each pair of nodes, whichever of the two comes first."""
        return np.asarray(np.minimum(firsts, seconds) * self._node_count + np.maximum(firsts, seconds))


def _uncertainties(covariances: Floats) -> Floats:
    """Return each covariance as one number, in square metres."""
    return np.asarray(covariances[:, 0, 0] + covariances[:, 1, 1] + HEADING_LEVER**2 * covariances[:, 2, 2])


def _geman_mcclure_weights(chi_squares: Floats, width: float) -> Floats:
    return np.asarray((1 + chi_squares / width) ** -2)


def _linearise(poses: Floats, edges: EdgeRecords) -> tuple[Floats, Floats]:
    """Return each edge's error, and its 3 x 6 Jacobian with respect to the poses of its two nodes."""
    first = poses[edges["nodes"][:, 0]]
    second = poses[edges["nodes"][:, 1]]
    map_to_first = _rotations(-first[:, 2])
    expected = (map_to_first @ (second - first)[..., None])[..., 0]
    jacobians = np.concatenate([-map_to_first, map_to_first], axis=2)
    jacobians[:, 0, 2] = expected[:, 1]
    jacobians[:, 1, 2] = -expected[:, 0]
    return se2.difference(expected, edges["step"]), jacobians


def _normal_equations(
    node_count: int, edges: EdgeRecords, errors: Floats, jacobians: Floats, held: int = 0
) -> tuple[sparse.csc_array, Floats]:
    """Return the Hessian and the downhill gradient of the weighted edges."""
    size = 3 * node_count
    variables = (3 * edges["nodes"][:, :, None] + np.arange(3)).reshape(-1, 6)  # the six that each edge involves
    weighted = jacobians.mT @ (edges["information"] * edges["weight"][:, None, None])

    # Each edge adds a 6 x 6 block. The sparse array sums the entries that fall on one place.
    rows = np.repeat(variables, 6, axis=1).ravel()
    columns = np.tile(variables, 6).ravel()
    hessian = sparse.csc_array(((weighted @ jacobians).ravel(), (rows, columns)), (size, size))
    gradient = np.bincount(variables.ravel(), (weighted @ errors[..., None]).ravel(), size)

    # ORIGIN, and each node that is held, is fixed by leaving out its three variables.
    first = 3 * (1 + held)
    return hessian[first:, first:], -gradient[first:]


def _solve(hessian: sparse.csc_array, gradient: Floats) -> Floats:
    """Solve the normal equations, and return the change of pose of every node but ORIGIN."""
    damped = sparse.csc_array(hessian + DAMPING * sparse.eye_array(len(gradient)))
    factors = splu(damped, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(factors.solve(gradient).reshape(-1, 3))


def _rotations(yaws: Floats) -> Floats:
    """Return `se2.rotation` of each heading, as (n, 3, 3)."""
    cos = np.cos(yaws)
    sin = np.sin(yaws)
    zero = np.zeros(len(yaws))
    one = np.ones(len(yaws))
    return np.stack([cos, -sin, zero, sin, cos, zero, zero, zero, one], axis=1).reshape(-1, 3, 3)
