import math

import numpy as np
import pytest

from support.worlds import line
from wayfix.core import se2
from wayfix.mapping.pose_graph import ORIGIN, UNKNOWN_VARIANCE, Edge, PoseGraph

NOISE = np.eye(3) * 0.02**2


def test_a_false_closure_is_outvoted():
    truths = line((0, 0, 0), (1, 0, math.tau / 40), 45)
    graph = PoseGraph()
    graph.extend(ORIGIN, truths[0], NOISE / 1e4)
    for node in range(1, 45):
        graph.extend(node, se2.pose(1.01, 0, math.tau / 40 + 0.005), NOISE)
    graph.edges += [Edge(node, node + 40, se2.pose(), NOISE, robust=True) for node in range(1, 5)]
    graph.edges.append(Edge(3, 42, se2.pose(2, 1.5, 0.3), NOISE, robust=True))
    graph.optimise()
    assert graph.accepted[-5:].tolist() == [True] * 4 + [False]
    assert np.abs(se2.difference(graph.poses[1:], np.array(truths))).max() < 0.2


def test_the_covariance_of_a_node_is_propagated_along_the_most_certain_path():
    step = se2.pose(1, 0.2, 0.3)
    step_noise = np.diag([0.03, 0.01, 0.02]) ** 2
    graph = PoseGraph()
    node = ORIGIN
    expected = np.zeros((3, 3))
    for _ in range(10):
        expected = se2.propagate(graph.poses[node], expected, step, step_noise)
        node = graph.extend(node, step, step_noise)
    assert graph.covariances(ORIGIN, [node])[0] == pytest.approx(expected)

    graph.edges.append(Edge(ORIGIN, node, graph.poses[node], NOISE, robust=True))
    unconnected = graph.add_node(se2.pose())
    by_closure, by_nothing = graph.covariances(ORIGIN, [node, unconnected])
    assert by_closure == pytest.approx(NOISE)
    assert by_nothing[0, 0] == UNKNOWN_VARIANCE
