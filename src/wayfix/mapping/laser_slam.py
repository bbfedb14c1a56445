"""Graph SLAM by laser: laser odometry in front, and a pose graph of its key frames behind."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams
from wayfix.core.reliability import expected_error
from wayfix.mapping.loop_closure import LoopCloser
from wayfix.mapping.pose_graph import ORIGIN, Edge, PoseGraph
from wayfix.mapping.submaps import KeyFrame, Submap
from wayfix.mapping.trajectory import Trajectory
from wayfix.sensors.laser.odometry import LaserOdometry

KEY_SPACING = 1.0  # m plus rad between key frames
SUBMAP = 5  # key frames
RECENT = 2.0  # m of the drive that a key frame's surfaces come from
BREAK = np.diag([1.0, 1.0, 0.5]) ** 2  # of a step at which laser odometry broke off
LEAST = np.diag([0.003, 0.003, 0.001]) ** 2  # of any step
SHARED = 4  # key frames whose fixes on a map have the same error
BLIND, FAR_OFF = 0.06, 1.0  # m of doubt in one step, and in all, that the user is told of
STRAIN = np.diag([0.1, 0.1, 0.02]) ** 2  # by which a new edge may miss before the graph is optimised


class Key(NamedTuple):
    scan: int
    node: int


class LaserSlam:
    def __init__(self, odometry: LaserOdometry, start: Floats | None) -> None:
        """With no `start`, the fixes that `finish` gets set the frame."""
        self.odometry, self.graph = odometry, PoseGraph()
        self.closer = LoopCloser(self.graph)
        self.keys: list[Key] = []
        self._breaks: list[int] = []
        self._stamps: list[int] = []
        self._start, self._frames = start, list[KeyFrame]()
        self._poses: list[Floats] = []  # of each scan, by odometry
        self._key: Beams | None = None
        self._last: Beams | None = None
        self._map = odometry.map  # of the last scan, which outlives a break

    def add(self, beams: Beams) -> None:
        """Take the scan that laser odometry has just given."""
        if broke := self._last is not None and beams.epoch != self._last.epoch:
            self._flush()
        self._poses.append(beams.pose)
        self._stamps.append(beams.stamp)
        self._last, self._map = beams, self.odometry.map
        if not self._key or broke or np.abs(se2.between(self._key.pose, beams.pose)).sum() >= KEY_SPACING:
            self._add_key(beams, broke)
        if len(self._frames) == SUBMAP:
            self._close_loops()

    def finish(self, fixes: Mapping[int, tuple[Floats, Floats]] | None = None) -> Trajectory:
        """`fixes` gives some scans, by their number, a pose on an existing map and its covariance."""
        self._flush()
        if fixes:
            self._hold_to(fixes)
        graph = self.graph
        graph.optimise()
        closures = [e[:2] for e, ok in zip(graph.edges, graph.accepted, strict=True) if ok and e.doubtful and e.first]
        places = graph.poses[np.array(closures, int).reshape(-1, 2), :2]
        return Trajectory(np.array(self._stamps), self._scan_poses(), places, self._unsure())

    def _hold_to(self, fixes: Mapping[int, tuple[Floats, Floats]]) -> None:
        """Each node starts from the nearest fix, as the two frames may differ by any turn."""
        known, before = np.array(sorted(fixes)), self.graph.poses.copy()
        scans = np.array([key.scan for key in self.keys])
        for scan, node in self.keys:
            nearest = known[np.abs(known - scan).argmin()]
            pose, covariance = fixes[nearest]
            key = self.keys[scans.searchsorted(nearest, "right") - 1]
            there = se2.compose(before[key.node], se2.between(self._poses[key.scan], self._poses[nearest]))
            self.graph.poses[node] = se2.compose(pose, se2.between(there, before[node]))
            if nearest == scan or node == key.node:
                self.graph.edges.append(Edge(ORIGIN, node, self.graph.poses[node].copy(), SHARED * covariance, True))

    def _unsure(self) -> list[tuple[float, float, str]]:
        found: list[tuple[float, float, str]] = []
        for node, why in self._doubts():
            x, y, _ = self.graph.poses[node].tolist()
            if all(math.dist((x, y), other[:2]) > SUBMAP * KEY_SPACING for other in found):
                found.append((x, y, why))
        return found

    def _doubts(self) -> Iterator[tuple[int, str]]:
        graph = self.graph
        yield from ((node, "the laser lost track of the motion") for node in self._breaks)
        closures = [(e.second, ok) for e, ok in zip(graph.edges, graph.accepted, strict=True) if e.doubtful and e.first]
        closed = {node for node, ok in closures if ok}
        yield from ((node, "a loop closure was refused") for node, _ in closures if node not in closed)
        closed |= {edge.first for edge in graph.edges if edge.doubtful}
        for edge in graph.edges:
            if not edge.doubtful and expected_error(edge.covariance) > BLIND and closed.isdisjoint(edge[:2]):
                yield edge.second, "the laser saw too little to measure the way"
        nodes = [key.node for key in self.keys[:: len(self.keys) // 100 + 1]]
        worst, node = max(zip(map(expected_error, graph.covariances(ORIGIN, nodes)), nodes, strict=True))
        if worst > FAR_OFF:
            yield node, f"it may be {worst:.1f} m off against the start; a drive that closes more loops would help"

    def _scan_poses(self) -> Floats:
        """By odometry from the key frames before and after each, weighted by nearness."""
        odometry, (scans, nodes) = np.array(self._poses), np.array(self.keys).T
        before = scans.searchsorted(np.arange(len(odometry)), "right") - 1
        after = np.minimum(before + 1, len(scans) - 1)
        way = np.r_[0, np.abs(se2.difference(odometry[1:], odometry[:-1])).sum(axis=1).cumsum()]
        share = (way - way[scans[before]]) / (way[scans[after]] - way[scans[before]] + 1e-9)
        first, second = (_carried(self.graph.poses[nodes[k]], odometry[scans[k]], odometry) for k in (before, after))
        poses = first + share[:, None] * se2.difference(second, first)
        return np.column_stack([poses[:, :2], se2.wrap(poses[:, 2])])

    def _add_key(self, beams: Beams, broke: bool = False) -> None:
        if last := self._key:
            back = se2.rotation(-last.pose[2])
            covariance = back @ (beams.drift - last.drift).reshape(3, 3) @ back.T + (BREAK if broke else LEAST)
            node = self.graph.extend(self.keys[-1].node, se2.between(last.pose, beams.pose), covariance)
        else:
            start = self._start
            node = self.graph.add_node(se2.pose()) if start is None else self.graph.extend(ORIGIN, start, LEAST / 1e4)
        self._breaks += [node] * broke
        self._key = beams
        self.keys.append(Key(len(self._poses) - 1, node))
        self._frames.append(KeyFrame.of(node, beams, self._map.standing(RECENT)))

    def _flush(self) -> None:
        if self._last and self._last is not self._key:
            self._add_key(self._last)
        if self._frames:
            self._close_loops()

    def _close_loops(self) -> None:
        submap = Submap(self._frames, self._map.standing(SUBMAP * KEY_SPACING), self.odometry.settings.range_sigma)
        self._frames = []
        self._constrain(self.closer.closures(submap))

    def _constrain(self, edges: list[Edge]) -> None:
        self.graph.edges += edges
        misfits = [(self.graph.misfit(edge), edge.covariance + STRAIN) for edge in edges]
        if any(misfit @ np.linalg.solve(slack, misfit) > 1 for misfit, slack in misfits):
            self.graph.optimise()


def _carried(poses: Floats, then: Floats, now: Floats) -> Floats:
    """Each pose, moved as odometry did between two of its own."""
    turn = poses[:, 2] - then[:, 2]
    moved = np.exp(1j * turn) * ((now - then)[:, :2] @ [1, 1j])
    return np.column_stack([poses[:, 0] + moved.real, poses[:, 1] + moved.imag, now[:, 2] + turn])
