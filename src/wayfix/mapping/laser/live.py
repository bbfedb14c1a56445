"""A laser's map while the drive is still going on: the same SLAM, one submap at a time, drawn on request."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.graph import KeyScan, LaserGraph, Part, key_scans_of
from wayfix.mapping.laser.joining import join_all, place_on
from wayfix.mapping.laser.reading import LaserReading
from wayfix.mapping.laser.segments import Segment
from wayfix.mapping.laser.slam import USUAL_RESOLUTION
from wayfix.mapping.occupancy import draw
from wayfix.runtime.steps import Step
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

VIEW_MARGIN = 20.0  # m that the walls usually reach beyond the trajectory, on both sides together
MIN_OPENING = 0.5  # m. A narrower edge of the free space is a gap between beams, or too narrow to drive through.
FRONTIER_SPACING = 0.15  # m between the points of the frontier
PLACING_GROWTH = 1.3  # A segment that has no place on the earlier ones is tried again when it is this much longer.


class MapSoFar(NamedTuple):
    grid: Grid
    trail: Floats
    """The pose of each key frame."""
    closures: Floats
    """The position of each loop closure."""
    frontier: Floats
    """Points at which free space ends in the unknown."""
    stamp: int
    pose: Floats
    """Of the latest scan."""
    metres: float
    is_joined: bool
    """If not, there are earlier segments, on which the present one has not been found. They are not drawn."""


class LiveMap:
    def __init__(self, drive: Drive, start: Floats) -> None:
        """`start` is the first scan's pose on the map."""
        self._reading = LaserReading(drive, USUAL_RESOLUTION)
        self._start = start
        self._graph = LaserGraph()  # of the present segment
        self._ended_segments = 0
        self._earlier: list[LaserGraph] = []  # of the ended ones, joined where they can be, and the longest first
        self._anchor: tuple[int, Floats] | None = None  # a node of the present graph, and its pose on the longest
        self._frames_when_tried = 0

    def add(self, step: Step) -> None:
        """Play the drive's next step, and close the loops of any submap that it completes."""
        self._reading.add(step)
        segments = self._reading.segments
        for segment in segments[self._ended_segments :]:
            for submap in segment.submaps[len(self._graph.closer.submaps) :]:
                self._graph.extend(submap)
            if segment is not segments[-1]:
                self._end(segment)
        if self._earlier and not self._anchor and len(self._graph.frames) > PLACING_GROWTH * self._frames_when_tried:
            self._try_to_place(segments[-1])

    def draw(self, largest_side: int) -> MapSoFar | None:
        """Return the map, in cells so large that it has about so many along its side. It is None before any scan."""
        if not self._reading.segments:
            return None
        segment = self._reading.segments[-1]
        nodes = self._node_poses(segment)
        scans = list(key_scans_of(segment, self._reading.returns))
        if not scans:
            return None
        closures = _closed_nodes(self._graph)
        metres = segment.metres()
        latest = se2.between(segment.poses[segment.key_scans[-1]], segment.poses[-1])

        first_node = 0
        if self._anchor:
            base = self._earlier[0]
            node, pose_on_base = self._anchor
            on_base = se2.compose_all(se2.compose(pose_on_base, se2.inverse(nodes[node - 1])), nodes)
            offset = len(base.frames)
            nodes = np.vstack([base.poses[1:], on_base])
            scans = base.key_scans + [scan._replace(node=scan.node + offset) for scan in scans]
            closures = _closed_nodes(base) + [node + offset for node in closures]
            metres += base.metres()
            first_node = min(base.parts, key=lambda part: part.segment.first_scan).offset
        nodes = se2.compose_all(se2.compose(self._start, se2.inverse(nodes[first_node])), nodes)

        grid = _draw(scans, nodes, largest_side)
        closed_at = nodes[np.array(closures, int) - 1, :2]
        pose = se2.compose(nodes[-1], latest)
        is_joined = bool(self._anchor) or not self._earlier
        return MapSoFar(grid, nodes, closed_at, frontier_of(grid), segment.stamps[-1], pose, metres, is_joined)

    def _node_poses(self, segment: Segment) -> Floats:
        """Return the pose of each key frame. Those that are in no submap yet follow the graph's last by odometry."""
        odometry = np.array([segment.poses[scan] for scan in segment.key_scans])
        known = len(self._graph.frames)
        if not known:
            return odometry
        odom_to_graph = se2.compose(self._graph.poses[known], se2.inverse(odometry[known - 1]))
        return np.vstack([self._graph.poses[1:], se2.compose_all(odom_to_graph, odometry[known:])])

    def _end(self, segment: Segment) -> None:
        self._graph.parts = [Part(segment, 0)]
        self._graph.key_scans = list(key_scans_of(segment, self._reading.returns))
        longest, others = join_all([*self._earlier, self._graph])
        self._earlier = [longest, *others]
        self._graph = LaserGraph()
        self._ended_segments += 1
        self._anchor = None
        self._frames_when_tried = 0

    def _try_to_place(self, segment: Segment) -> None:
        self._frames_when_tried = len(self._graph.frames)
        self._graph.parts = [Part(segment, 0)]
        if placed := place_on(self._earlier[0], self._graph):
            node = max(placed)
            self._anchor = node, placed[node].pose


def frontier_of(grid: Grid) -> Floats:
    """Return points along each opening, wide enough for a robot, through which free space meets the unknown."""
    side = max(round(MIN_OPENING / grid.resolution) | 1, 3)
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side))
    cells = np.pad(grid.cells, side, constant_values=UNKNOWN)
    wide_free = cv2.morphologyEx((cells == FREE).view(np.uint8), cv2.MORPH_OPEN, disc)
    is_clear = cv2.dilate((cells == OCCUPIED).view(np.uint8), disc) == 0
    wide_unknown = cv2.morphologyEx(((cells == UNKNOWN) & is_clear).view(np.uint8), cv2.MORPH_OPEN, disc)
    is_frontier = (wide_free > 0) & is_clear & (cv2.dilate(wide_unknown, disc) > 0)

    _, patches, stats, _ = cv2.connectedComponentsWithStats(is_frontier.view(np.uint8))
    is_frontier &= stats[patches, cv2.CC_STAT_AREA] >= side  # A few cells are only a gap between two beams.

    points = np.argwhere(is_frontier)[:, ::-1] - side + 0.5
    _, first_in_square = np.unique(points * grid.resolution // FRONTIER_SPACING, axis=0, return_index=True)
    return grid.to_map(points[first_in_square])


def _closed_nodes(graph: LaserGraph) -> list[int]:
    return [edge.second for edge, accepted in graph.loop_closures() if accepted]


def _draw(scans: list[KeyScan], nodes: Floats, largest_side: int) -> Grid:
    extent = np.ptp(nodes[:, :2], axis=0).max() + VIEW_MARGIN
    resolution = USUAL_RESOLUTION * math.ceil(extent / largest_side / USUAL_RESOLUTION)
    poses = se2.compose_all(nodes[[scan.node - 1 for scan in scans]], np.array([scan.offset for scan in scans]))
    returns = [scan.returns._replace(scan=number) for number, scan in enumerate(scans)]
    return draw(returns, poses, resolution, se2.pose(), with_counts=False).grid
