"""Graph SLAM by laser. The front end is laser odometry, and the back end a pose graph of its key frames."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams
from wayfix.core.reliability import expected_error
from wayfix.mapping.loop_closure import LoopCloser
from wayfix.mapping.motion import motion_between, motion_of_steps
from wayfix.mapping.pose_graph import MIN_ODOMETRY_COVARIANCE, ORIGIN, Edge, PoseGraph
from wayfix.mapping.submaps import KeyFrame, Submap
from wayfix.mapping.trajectory import Trajectory, UnsurePlace
from wayfix.sensors.laser.odometry import LaserOdometry

# The motion between key frames, in metres plus radians. Laser odometry drifts by about a centimetre over it.
KEY_FRAME_SPACING = 1.0
# A key frame holds the surfaces that were seen in this many metres of driving, which fills in what people hid.
KEY_FRAME_HISTORY = 2.0
# Key frames in a submap: enough to outvote a bad match, and few enough for the submap to be rigid.
SUBMAP_FRAMES = 5
SUBMAP_LENGTH = SUBMAP_FRAMES * KEY_FRAME_SPACING

# The covariance of the first pose, which defines the map's frame and so is as good as exact.
START_COVARIANCE = MIN_ODOMETRY_COVARIANCE / 1e4
# The covariance of a step in which laser odometry lost track, as when the robot was carried: 1 m and 0.5 rad.
LOST_TRACK_COVARIANCE = np.diag([1.0, 1.0, 0.5]) ** 2
# About this many key frames in a row see the same walls of an existing map, and so share their error on it.
CORRELATED_MAP_POSES = 4
# A new loop closure may disagree with the graph by this much (10 cm and 0.02 rad) before the graph is optimised.
TOLERATED_CLOSURE_ERROR = np.diag([0.1, 0.1, 0.02]) ** 2

# The report names a step whose expected error is over this many metres: several times that of a well-matched one.
REPORTED_STEP_ERROR = 0.06
# It names the pose that is least certain relative to the start, if its expected error is over this many metres.
REPORTED_TOTAL_ERROR = 1.0
# About how many key frames are sampled to find that pose.
SAMPLED_KEY_FRAMES = 100


class KeyScan(NamedTuple):
    """A scan that became a key frame."""

    scan: int
    """Its number among all the scans."""
    node: int


class MapPose(NamedTuple):
    """Where a localizer put a scan on an existing map."""

    pose: Floats
    covariance: Floats


class LaserSlam:
    """Call `add` with each scan that laser odometry has matched, and then `finish`."""

    def __init__(self, odometry: LaserOdometry, start: Floats | None) -> None:
        """`start` is the first scan's pose on the map. Without it, the poses that `finish` is given set the frame."""
        self.odometry = odometry
        self.graph = PoseGraph()
        self.closer = LoopCloser(self.graph)
        self.keys: list[KeyScan] = []
        self._start = start
        self._stamps: list[int] = []
        self._odometry_poses: list[Floats] = []
        self._lost_track_nodes: list[int] = []
        self._submap_frames: list[KeyFrame] = []  # of the submap that is being gathered
        self._last_scan: Beams | None = None
        self._last_key_scan: Beams | None = None
        # The local map of the last scan. Laser odometry has replaced its own by the time that it reports a lost track.
        self._local_map = odometry.map

    def add(self, beams: Beams) -> None:
        """Take the scan that laser odometry has just matched."""
        lost_track = self._last_scan is not None and beams.epoch != self._last_scan.epoch
        if lost_track:
            self._end_submap_early()
        self._stamps.append(beams.stamp)
        self._odometry_poses.append(beams.pose)
        self._last_scan = beams
        self._local_map = self.odometry.map
        if lost_track or self._is_key_frame_due(beams):
            self._add_key_frame(beams, lost_track)
        if len(self._submap_frames) == SUBMAP_FRAMES:
            self._end_submap()

    def finish(self, map_poses: Mapping[int, MapPose] | None = None) -> Trajectory:
        """Optimise the graph, and return the pose of every scan.

        `map_poses` ties some scans, by their numbers, to an existing map.
        """
        self._end_submap_early()
        if map_poses:
            self._anchor_to_map(map_poses)
        self.graph.optimise()
        closed = [(edge.first, edge.second) for edge, accepted in self._loop_closures() if accepted]
        closure_ends = self.graph.poses[np.array(closed, int).reshape(-1, 2), :2]
        return Trajectory(np.array(self._stamps), self._scan_poses(), closure_ends, self._unsure_places())

    def _is_key_frame_due(self, beams: Beams) -> bool:
        last = self._last_key_scan
        return last is None or motion_between(last.pose, beams.pose) >= KEY_FRAME_SPACING

    def _add_key_frame(self, beams: Beams, lost_track: bool = False) -> None:
        """Make the latest scan a key frame."""
        node = self._add_node(beams, lost_track)
        if lost_track:
            self._lost_track_nodes.append(node)
        self._last_key_scan = beams
        self.keys.append(KeyScan(len(self._stamps) - 1, node))
        self._submap_frames.append(KeyFrame.of(node, beams, self._local_map.standing(KEY_FRAME_HISTORY)))

    def _add_node(self, beams: Beams, lost_track: bool) -> int:
        """Add a scan's node to the graph, with the odometry edge from the last key frame."""
        last = self._last_key_scan
        if last is None:
            if self._start is None:
                return self.graph.add_node(se2.pose())
            return self.graph.extend(ORIGIN, self._start, START_COVARIANCE)
        drift = (beams.drift - last.drift).reshape(3, 3)  # along the odom frame's axes
        to_last = se2.rotation(-last.pose[2])
        extra = LOST_TRACK_COVARIANCE if lost_track else MIN_ODOMETRY_COVARIANCE
        covariance = to_last @ drift @ to_last.T + extra
        return self.graph.extend(self.keys[-1].node, se2.between(last.pose, beams.pose), covariance)

    def _end_submap_early(self) -> None:
        """End the submap at the latest scan, however few key frames it has."""
        if self._last_scan and self._last_scan is not self._last_key_scan:
            self._add_key_frame(self._last_scan)
        if self._submap_frames:
            self._end_submap()

    def _end_submap(self) -> None:
        """Make a submap of the gathered key frames, and add its loop closures to the graph."""
        surfaces = self._local_map.standing(SUBMAP_LENGTH)
        submap = Submap(self._submap_frames, surfaces, self.odometry.settings.range_sigma)
        self._submap_frames = []
        closures = self.closer.closures(submap)
        self.graph.edges += closures
        if any(self._disagrees_with_graph(edge) for edge in closures):
            self.graph.optimise()

    def _disagrees_with_graph(self, edge: Edge) -> bool:
        error = self.graph.error(edge)
        return bool(error @ np.linalg.solve(edge.covariance + TOLERATED_CLOSURE_ERROR, error) > 1)

    def _anchor_to_map(self, map_poses: Mapping[int, MapPose]) -> None:
        """Move each node into an existing map's frame, and tie it there if one of its own scans was localized.

        The two frames may differ by any turn, which Gauss-Newton could not undo. So each node starts from the
        localized scan that is nearest in time.
        """
        localized_scans = np.array(sorted(map_poses))
        key_scans = np.array([key.scan for key in self.keys])
        slam_poses = self.graph.poses.copy()
        for scan, node in self.keys:
            nearest = localized_scans[np.abs(localized_scans - scan).argmin()]
            on_map = map_poses[nearest]
            its_key = self.keys[key_scans.searchsorted(nearest, "right") - 1]
            from_its_key = se2.between(self._odometry_poses[its_key.scan], self._odometry_poses[nearest])
            in_slam_frame = se2.compose(slam_poses[its_key.node], from_its_key)
            pose = se2.compose(on_map.pose, se2.between(in_slam_frame, slam_poses[node]))
            self.graph.poses[node] = pose
            if its_key.node == node:
                covariance = CORRELATED_MAP_POSES * on_map.covariance
                self.graph.edges.append(Edge(ORIGIN, node, pose, covariance, robust=True))

    def _scan_poses(self) -> Floats:
        """Return every scan's pose: by odometry from the key frames before and after it, weighted by nearness."""
        odometry = np.array(self._odometry_poses)
        key_scans, key_nodes = np.array(self.keys).T
        before = key_scans.searchsorted(np.arange(len(odometry)), "right") - 1
        after = np.minimum(before + 1, len(key_scans) - 1)
        from_before = _moved_by_odometry(self.graph.poses[key_nodes[before]], odometry[key_scans[before]], odometry)
        from_after = _moved_by_odometry(self.graph.poses[key_nodes[after]], odometry[key_scans[after]], odometry)

        motion = np.concatenate([[0], motion_of_steps(odometry).cumsum()])
        since_before = motion - motion[key_scans[before]]
        between_keys = motion[key_scans[after]] - motion[key_scans[before]]
        fraction = since_before / (between_keys + 1e-9)  # a robot at rest has no motion between them
        poses = from_before + fraction[:, None] * se2.difference(from_after, from_before)
        return np.column_stack([poses[:, :2], se2.wrap(poses[:, 2])])

    def _loop_closures(self) -> list[tuple[Edge, bool]]:
        """Return each loop closure, and whether the graph accepted it."""
        edges = zip(self.graph.edges, self.graph.accepted.tolist(), strict=True)
        return [(edge, accepted) for edge, accepted in edges if edge.robust and edge.first != ORIGIN]

    def _unsure_places(self) -> list[UnsurePlace]:
        """Return the places to warn of, at least a submap's length apart."""
        places: list[UnsurePlace] = []
        for node, reason in self._unsure_nodes():
            x, y, _ = self.graph.poses[node].tolist()
            if all(math.dist((x, y), (other.x, other.y)) > SUBMAP_LENGTH for other in places):
                places.append(UnsurePlace(x, y, reason))
        return places

    def _unsure_nodes(self) -> Iterator[tuple[int, str]]:
        """Yield each node at which the map may be wrong, with the reason."""
        for node in self._lost_track_nodes:
            yield node, "the laser lost track of the motion"

        closures = self._loop_closures()
        closed_nodes = {edge.second for edge, accepted in closures if accepted}
        for edge, _ in closures:
            if edge.second not in closed_nodes:
                yield edge.second, "a loop closure was refused"

        held_nodes = closed_nodes | {edge.first for edge in self.graph.edges if edge.robust}
        for edge in self.graph.edges:
            is_weak_odometry = not edge.robust and expected_error(edge.covariance) > REPORTED_STEP_ERROR
            if is_weak_odometry and held_nodes.isdisjoint((edge.first, edge.second)):
                yield edge.second, "the laser saw too little to measure the way"

        error, node = self._least_certain_node()
        if error > REPORTED_TOTAL_ERROR:
            yield node, f"it may be {error:.1f} m off against the start; a drive that closes more loops would help"

    def _least_certain_node(self) -> tuple[float, int]:
        """Return the largest expected error on the map, in metres, and the node that has it."""
        stride = len(self.keys) // SAMPLED_KEY_FRAMES + 1
        nodes = [key.node for key in self.keys[::stride]]
        errors = [expected_error(covariance) for covariance in self.graph.covariances(ORIGIN, nodes)]
        return max(zip(errors, nodes, strict=True))


def _moved_by_odometry(poses: Floats, odometry_then: Floats, odometry_now: Floats) -> Floats:
    """Move each pose as odometry moved between two of its own. All three are (n, 3)."""
    odom_to_map = poses[:, 2] - odometry_then[:, 2]
    shift_in_odom = (odometry_now - odometry_then)[:, :2] @ [1, 1j]  # as x + iy
    shift = np.exp(1j * odom_to_map) * shift_in_odom
    return np.column_stack([poses[:, 0] + shift.real, poses[:, 1] + shift.imag, odometry_now[:, 2] + odom_to_map])
