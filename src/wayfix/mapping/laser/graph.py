"""The pose graph of a laser's key frames: of one segment, or of several that have been joined."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.mapping.laser.loop_closure import LoopCloser
from wayfix.mapping.laser.segments import Segment
from wayfix.mapping.laser.submaps import KeyFrame, Submap
from wayfix.mapping.motion import motion_between, motion_of_steps
from wayfix.mapping.occupancy import VIEW_LENGTH, Occupancy, draw
from wayfix.mapping.pose_graph import MIN_ODOMETRY_COVARIANCE, ORIGIN, Edge, PoseGraph
from wayfix.mapping.returns import Returns

# The covariance of the first pose, which defines the graph's frame and so is as good as exact.
START_COVARIANCE = MIN_ODOMETRY_COVARIANCE / 1e4
# A new loop closure may disagree with the graph by this much (10 cm and 0.02 rad) before the graph is optimised.
TOLERATED_CLOSURE_ERROR = np.diag([0.1, 0.1, 0.02]) ** 2
# The motion between key scans, in metres plus radians: two for each view of the occupancy grid.
KEY_SCAN_SPACING = VIEW_LENGTH / 2
# About this many key frames in a row see the same walls of an existing map, and so share their error on it.
CORRELATED_MAP_POSES = 4


class MapPose(NamedTuple):
    """Where something was found to be on an existing map."""

    pose: Floats
    covariance: Floats


class KeyScan(NamedTuple):
    """A scan that is kept, so that the map can be drawn again when the graph has changed."""

    node: int
    offset: Floats
    """The base at the scan, as seen from that node."""
    returns: Returns
    drive: int = 0
    """How many updates of the site came before it."""


class Part(NamedTuple):
    """A segment in a graph."""

    segment: Segment
    offset: int
    """What is added to the segment's own numbers of its nodes."""


class LaserGraph:
    """Node n is the key frame `frames[n - 1]`."""

    def __init__(self) -> None:
        self.graph = PoseGraph()
        self.closer = LoopCloser(self.graph)
        self.frames: list[KeyFrame] = []
        self.key_scans: list[KeyScan] = []
        self.parts: list[Part] = []
        """The segments of this drive. Those of a stored graph are not among them."""

    @classmethod
    def of(cls, segment: Segment, returns: Sequence[Returns] = ()) -> "LaserGraph":
        """Return the graph of one segment, with its loops closed. `returns` are the whole drive's."""
        made = cls()
        made.parts.append(Part(segment, 0))
        for submap in segment.submaps:
            made.extend(submap)
        made.graph.optimise()
        made.key_scans = list(key_scans_of(segment, returns))
        return made

    @property
    def poses(self) -> Floats:
        return self.graph.poses

    def metres(self) -> float:
        return sum(part.segment.metres() for part in self.parts)

    def extend(self, submap: Submap) -> None:
        """Add the next submap of the graph's only segment, and close its loops."""
        for frame in submap.frames:
            if self.frames:
                self.graph.extend(self.frames[-1].node, *odometry_between(self.frames[-1], frame))
            else:
                self.graph.extend(ORIGIN, se2.pose(), START_COVARIANCE)
            self.frames.append(frame)
        self._add_closures(self.closer.closures(submap))

    def absorb(self, other: "LaserGraph", placed: Mapping[int, MapPose], *, on_old_grid: bool = False) -> None:
        """Take in another graph, some of whose nodes have been found on this one's map, and close the loops with it.

        With `on_old_grid` they were found on a map that has no graph, and are held there.
        """
        offset = len(self.frames)
        base_submaps = len(self.closer.submaps)
        ties = [self._tie(node + offset, found, on_old_grid) for node, found in placed.items()]
        own_edges = [edge for edge in other.graph.edges if edge.first != ORIGIN]
        self.graph.poses = np.vstack([self.poses, _laid_along(other.poses, placed)])
        self.graph.edges += ties
        self.graph.edges += [
            edge._replace(first=edge.first + offset, second=edge.second + offset) for edge in own_edges
        ]
        self.graph.optimise()

        submaps = [submap.renumbered(offset) for submap in other.closer.submaps]
        for submap in submaps:
            self.frames += submap.frames
            self.closer.keep(submap)
        self.key_scans += [scan._replace(node=scan.node + offset) for scan in other.key_scans]
        self.parts += [Part(part.segment, part.offset + offset) for part in other.parts]
        for submap, way_back in _outwards_from(min(placed) + offset, submaps):
            self._add_closures(self.closer.closures_to_base(submap, base_submaps, way_back))
        self.graph.optimise()

    def scan_poses(self, part: Part) -> Floats:
        """Return the pose of each scan of a segment: by odometry from the key frames before and after it."""
        odometry = np.array(part.segment.poses)
        key_scans = np.array(part.segment.key_scans)
        key_poses = self.poses[part.offset + 1 :]
        before = key_scans.searchsorted(np.arange(len(odometry)), "right") - 1
        after = np.minimum(before + 1, len(key_scans) - 1)
        from_before = _moved_by_odometry(key_poses[before], odometry[key_scans[before]], odometry)
        from_after = _moved_by_odometry(key_poses[after], odometry[key_scans[after]], odometry)

        motion = np.concatenate([[0], motion_of_steps(odometry).cumsum()])
        since_before = motion - motion[key_scans[before]]
        between_keys = motion[key_scans[after]] - motion[key_scans[before]]
        fraction = since_before / (between_keys + 1e-9)  # a robot at rest has no motion between them
        poses = from_before + fraction[:, None] * se2.difference(from_after, from_before)
        return np.column_stack([poses[:, :2], se2.wrap(poses[:, 2])])

    def draw(self, scans: Sequence[KeyScan], resolution: float, frame: Floats) -> Occupancy:
        """Draw some of the key scans where the graph has them now."""
        poses = se2.compose_all(self.poses[[scan.node for scan in scans]], np.array([scan.offset for scan in scans]))
        return draw([scan.returns._replace(scan=i) for i, scan in enumerate(scans)], poses, resolution, frame)

    def loop_closures(self) -> list[tuple[Edge, bool]]:
        """Return each loop closure, and whether the graph accepted it."""
        edges = zip(self.graph.edges, self.graph.accepted.tolist(), strict=True)
        return [(edge, accepted) for edge, accepted in edges if edge.robust and edge.first != ORIGIN]

    def _tie(self, node: int, found: MapPose, on_old_grid: bool) -> Edge:
        """Return the edge to a new node that was found on this graph's map: from the nearest node, which drew it."""
        nearest = ORIGIN
        if not on_old_grid:
            nearest = 1 + int(np.linalg.norm(self.poses[1:, :2] - found.pose[:2], axis=1).argmin())
        to_nearest = se2.rotation(-self.poses[nearest, 2])
        covariance = CORRELATED_MAP_POSES * to_nearest @ found.covariance @ to_nearest.T
        return Edge(nearest, node, se2.between(self.poses[nearest], found.pose), covariance, robust=True)

    def _add_closures(self, closures: list[Edge]) -> None:
        self.graph.edges += closures
        if any(self._disagrees_with_graph(edge) for edge in closures):
            self.graph.optimise()

    def _disagrees_with_graph(self, edge: Edge) -> bool:
        error = self.graph.error(edge)
        return bool(error @ np.linalg.solve(edge.covariance + TOLERATED_CLOSURE_ERROR, error) > 1)


def odometry_between(earlier: KeyFrame, later: KeyFrame) -> tuple[Floats, Floats]:
    """Return laser odometry's step from one key frame to another, and its covariance."""
    drift = (later.beams.drift - earlier.beams.drift).reshape(3, 3)  # along the odom frame's axes
    to_earlier = se2.rotation(-earlier.beams.pose[2])
    covariance = to_earlier @ drift @ to_earlier.T + MIN_ODOMETRY_COVARIANCE
    return se2.between(earlier.beams.pose, later.beams.pose), covariance


def key_scans_of(segment: Segment, returns: Sequence[Returns]) -> Iterator[KeyScan]:
    """Yield a segment's scans at every KEY_SCAN_SPACING, for each laser."""
    last_poses: dict[bytes, Floats] = {}
    for scan in returns:
        index = scan.scan - segment.first_scan
        if not 0 <= index < len(segment.poses):
            continue
        pose = segment.poses[index]
        laser = scan.origin.tobytes()
        if laser not in last_poses or motion_between(last_poses[laser], pose) >= KEY_SCAN_SPACING:
            last_poses[laser] = pose
            node = int(np.searchsorted(segment.key_scans, index, "right"))
            yield KeyScan(node, se2.between(segment.poses[segment.key_scans[node - 1]], pose), scan)


def _laid_along(poses: Floats, placed: Mapping[int, MapPose]) -> Floats:
    """Return a first guess at a graph's nodes on another map: each is moved as the nearest placed one along the drive.

    The two frames may differ by any turn, which Gauss-Newton could not undo.
    """
    nodes = np.array(list(placed))
    moves = np.array([se2.compose(found.pose, se2.inverse(poses[node])) for node, found in placed.items()])
    nearest = [np.abs(nodes - node).argmin() for node in range(1, len(poses))]
    return se2.compose_all(moves[nearest], poses[1:])


def _outwards_from(node: int, submaps: list[Submap]) -> Iterator[tuple[Submap, list[KeyFrame]]]:
    """Yield the submaps from a node to the end, and then back to the start, each with the key frames on the way."""
    later = [submap for submap in submaps if submap.frames[-1].node >= node]
    earlier = submaps[: len(submaps) - len(later)]
    for side, direction in (later, 1), (earlier[::-1], -1):
        way_back: list[KeyFrame] = []
        for submap in side:
            yield submap, way_back
            way_back += submap.frames[::direction]


def _moved_by_odometry(poses: Floats, odometry_then: Floats, odometry_now: Floats) -> Floats:
    """Move each pose as odometry moved between two of its own. All three are (n, 3)."""
    odom_to_map = poses[:, 2] - odometry_then[:, 2]
    shift_in_odom = (odometry_now - odometry_then)[:, :2] @ [1, 1j]  # as x + iy
    shift = np.exp(1j * odom_to_map) * shift_in_odom
    return np.column_stack([poses[:, 0] + shift.real, poses[:, 1] + shift.imag, odometry_now[:, 2] + odom_to_map])
