"""Graph SLAM by laser. Each segment's loops are closed, the segments are joined, and the longest result is the map."""

from collections.abc import Mapping, Sequence

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.core.messages import Beams
from wayfix.mapping.laser.consistency import unsure_places
from wayfix.mapping.laser.graph import LaserGraph, MapPose
from wayfix.mapping.laser.joining import join_all
from wayfix.mapping.laser.segments import Segment, Segmenter
from wayfix.mapping.returns import Returns, ReturnsLog
from wayfix.mapping.trajectory import LeftOut, Trajectory
from wayfix.sensors.laser.odometry import LaserOdometry

USUAL_RESOLUTION = 0.05  # m


class LaserSlam:
    """For a program that runs laser odometry itself: call `add` with each scan that it has matched, then `finish`."""

    def __init__(self, odometry: LaserOdometry, start: Floats | None) -> None:
        """`start` is the first scan's pose on the map. Without it, the poses that `finish` is given set the frame."""
        self._start = se2.pose() if start is None else start
        self._segmenter = Segmenter(odometry)
        self._returns = ReturnsLog(USUAL_RESOLUTION, odometry.settings.range_sigma)

    def add(self, beams: Beams) -> None:
        self._segmenter.add(beams)
        self._returns.add(beams)

    def finish(self, map_poses: Mapping[int, tuple[Floats, Floats]] | None = None) -> Trajectory:
        """Return the trajectory. `map_poses` ties some scans, by their numbers, to an existing map."""
        self._segmenter.finish()
        segments = self._segmenter.segments
        if map_poses:
            graph = LaserGraph()
            place_segments(graph, segments, self._returns.all, map_poses)
        else:
            graph = map_segments(segments, self._returns.all, self._start)
        return trajectory_of(graph, segments)


def map_segments(segments: Sequence[Segment], returns: Sequence[Returns], start: Floats) -> LaserGraph:
    """Return the graph of as many segments as can be joined, with the first scan of those at `start`."""
    graph, _ = join_all([LaserGraph.of(segment, returns) for segment in segments])
    first = min(graph.parts, key=lambda part: part.segment.first_scan)
    graph.graph.move(se2.compose(start, se2.inverse(graph.poses[first.offset + 1])))
    return graph


def place_segments(
    graph: LaserGraph,
    segments: Sequence[Segment],
    returns: Sequence[Returns],
    map_poses: Mapping[int, tuple[Floats, Floats]],
) -> list[LaserGraph]:
    """Add to a map's graph each segment that has scans with a pose on that map. Return the graphs of the others.

    `map_poses` has a pose and its covariance for some scans' numbers. The graph is empty if the map has none.
    """
    on_old_grid = not graph.frames
    others = []
    for segment in segments:
        own = LaserGraph.of(segment, returns)
        if placed := _key_frames_on_map(segment, map_poses):
            graph.absorb(own, placed, on_old_grid=on_old_grid)
        else:
            others.append(own)
    return others


def scan_poses(graph: LaserGraph, segments: Sequence[Segment]) -> tuple[Floats, Bools]:
    """Return the pose of each scan of the drive, and whether it has one."""
    poses = np.full((segments[-1].scans.stop, 3), np.nan)
    for part in graph.parts:
        poses[part.segment.scans] = graph.scan_poses(part)
    return poses, ~np.isnan(poses[:, 0])


def trajectory_of(graph: LaserGraph, segments: Sequence[Segment]) -> Trajectory:
    """Return the trajectory of the segments that are in the graph. It names the others as left out."""
    poses, is_placed = scan_poses(graph, segments)
    stamps = np.concatenate([segment.stamps for segment in segments])
    first_node = min(part.offset for part in graph.parts) + 1
    closures = [edge for edge, accepted in graph.loop_closures() if accepted and edge.second >= first_node]
    closure_ends = graph.poses[np.array([edge[:2] for edge in closures], int).reshape(-1, 2), :2]
    left_out = [
        LeftOut(segment.stamps[0], segment.stamps[-1], segment.metres())
        for segment in segments
        if not is_placed[segment.first_scan]
    ]
    unsure = unsure_places(graph, first_node)
    return Trajectory(stamps[is_placed], poses[is_placed], closure_ends, unsure, left_out=left_out)


def _key_frames_on_map(segment: Segment, map_poses: Mapping[int, tuple[Floats, Floats]]) -> dict[int, MapPose]:
    """Return the pose of each key frame, by its node, from the first of its scans that has one."""
    placed: dict[int, MapPose] = {}
    for index, odometry in enumerate(segment.poses):
        if segment.first_scan + index not in map_poses:
            continue
        node = int(np.searchsorted(segment.key_scans, index, "right"))
        pose, covariance = map_poses[segment.first_scan + index]
        back_to_key = se2.between(odometry, segment.poses[segment.key_scans[node - 1]])
        placed.setdefault(node, MapPose(se2.compose(pose, back_to_key), covariance))
    return placed
