"""Graph SLAM without a laser: dead reckoning, corrected by views, landmark sightings, beacon ranges and fixes."""

import math
from collections import defaultdict
from collections.abc import Collection
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, BeaconReading, Sightings
from wayfix.core.robot import Mount
from wayfix.mapping.beacons import Beacon, locate_beacons
from wayfix.mapping.camera.slam import CameraMap
from wayfix.mapping.camera_graph import CameraGraph
from wayfix.mapping.drive import Drive
from wayfix.mapping.geo import FIX_CORRELATION_TIME, fix_sigma, locate_origin
from wayfix.mapping.key_poses import FIRST_NODE, Attached, KeyPoses
from wayfix.mapping.landmark_slam import find_movers
from wayfix.mapping.pose_graph import ORIGIN, UNKNOWN_VARIANCE, Edge, PoseGraph
from wayfix.mapping.readings import Readings
from wayfix.mapping.reckoning import Reckoning
from wayfix.mapping.tags.layer import DriveTags
from wayfix.mapping.tags.loops import contradicted
from wayfix.mapping.trajectory import Trajectory, UnsurePlace
from wayfix.sensors.gnss.fixes import MapProjection
from wayfix.sensors.landmarks.slam import BEARING_SIGMA, RANGE_SHARE, RANGE_SIGMA

# The drive's readings are added in this many stages, so that each stage starts near its solution.
STAGES = 12
# How often the last stage, with all of them, is solved. Ranges are linearised anew each time.
FINAL_STAGES = 3

# An edge with this covariance holds a node's heading, and leaves its position free.
HEADING_ONLY = np.diag([UNKNOWN_VARIANCE, UNKNOWN_VARIANCE, 1e-8])
# A nearer landmark has the sideways error of one this many metres away, as it is no point.
MIN_SIGHTING_DISTANCE = 0.5
# Metres below which a range is not divided by, in turning its noise into that of a distance on the floor plan.
MIN_BEACON_DISTANCE = 1
# Seconds between the fixes that are used. More often, they would mostly repeat one error.
FIX_INTERVAL = FIX_CORRELATION_TIME / 4
# Each landmark is credited with this many sightings that fit, so that one outlier does not brand it as moving.
PRIOR_INLIERS = 2

# Metres of driving after which a landmark that is seen again counts as a loop closure in the report.
MIN_LOOP_LENGTH = 10.0
# The report warns if the drive ends with more than this many metres of dead reckoning alone.
REPORTED_OPEN_LENGTH = 30.0


def find_trajectory(drive: Drive, readings: Readings, start: Floats) -> Trajectory:
    """Find the trajectory of a drive that has no laser. `start` is its first pose, which sets the map's frame."""
    trajectory, _ = map_without_laser(drive, readings, start)
    return trajectory


def map_without_laser(
    drive: Drive, readings: Readings, start: Floats, *, closes_loops: bool = True, tags: DriveTags | None = None
) -> tuple[Trajectory, CameraMap | None]:
    """Return the trajectory and, if a camera saw enough, its map. Without `closes_loops` it ignores its revisits."""
    reckoning = Reckoning(drive)
    keys = KeyPoses(reckoning)
    camera = CameraGraph(reckoning, keys, start, closes_loops=closes_loops)
    by_tags = _closures_by_tags(keys, camera, tags) if tags else []
    loops = [*camera.loops, *by_tags]

    # Landmarks that move, such as other robots, spoil one pass and are left out of the next.
    movers: set[str] = set()
    while True:
        slam = _GraphSlam(keys, readings, camera.chain.poses, [*camera.chain.edges, *loops], movers)
        slam.solve()
        new_movers = find_movers(slam.outlier_shares())
        if not new_movers:
            break
        movers |= new_movers

    closures = slam.closures(loops)
    is_held_by_others = bool(slam.anchored_nodes or readings.sightings or by_tags)
    node_poses, camera_map = camera.adjust(slam.poses, is_held=is_held_by_others)
    stamps, poses = keys.stamps_and_poses(node_poses[FIRST_NODE:])
    blind_places = [UnsurePlace(poses[i, 0], poses[i, 1], "nothing told the motion here") for i in reckoning.blind]
    unsure = [place for place, _ in groupby(blind_places)]
    last_held_node = max([FIRST_NODE, *slam.anchored_nodes, *closures[:, 1]])
    open_length = keys.distance_between(last_held_node, keys.last_node)
    doubtful = []
    if open_length > REPORTED_OPEN_LENGTH:
        reason = f"no loop closes the last {open_length:.0f} m, so they may have drifted; end the drive where it began"
        doubtful.append(UnsurePlace(poses[-1, 0], poses[-1, 1], reason))
    return Trajectory(stamps, poses, node_poses[closures, :2], unsure + doubtful, doubtful), camera_map


def _closures_by_tags(keys: KeyPoses, camera: CameraGraph, tags: DriveTags) -> list[Edge]:
    """Return the closures of the loops that the camera's own leave open. Where it closes them, it does so better."""
    if not tags.found:
        return []
    graph = PoseGraph()
    graph.poses = camera.chain.poses.copy()
    graph.edges += [*camera.chain.edges, *camera.loops]
    graph.optimise()
    poses = graph.poses[FIRST_NODE:]
    closures = tags.closures(keys.stamps_and_poses(poses), FIRST_NODE + np.arange(len(poses)), keys.stamps, poses)
    open_loops = contradicted(closures, graph.poses)
    return open_loops if camera.loops or not open_loops else closures


class _Observation(NamedTuple):
    """A landmark as seen from a node."""

    step: Floats
    covariance: Floats


class _GraphSlam:
    """Adds readings to the edges between key poses. Landmarks and beacons become nodes after those.

    Each stage builds the graph anew, because a range is an edge only near the poses at which it was linearised.
    """

    def __init__(
        self, keys: KeyPoses, readings: Readings, poses: Floats, edges: list[Edge], movers: Collection[str]
    ) -> None:
        self.poses = poses.copy()
        """ORIGIN's pose, and then the key poses."""
        self.anchored_nodes: list[int] = []
        """The nodes that have a range or a fix."""
        self._keys = keys
        self._readings = readings
        self._pose_edges = edges
        self._observations = _observations_by_landmark(keys, readings.sightings, movers)
        self._graph = PoseGraph()
        self._landmark_nodes: dict[str, int] = {}
        self._accepted: dict[tuple[int, int], bool] = {}  # by the two nodes of an edge

    def solve(self) -> None:
        """Optimise `poses`, taking in more of the drive's readings at each stage."""
        shares = [1.0]
        if self._readings.sightings or self._readings.ranges or self._readings.fixes:
            shares = [stage / STAGES for stage in range(1, STAGES)] + [1.0] * FINAL_STAGES
        for share in shares:
            self._solve_up_to(math.ceil(share * self._keys.last_node))
        for edge, accepted in zip(self._graph.edges, self._graph.accepted.tolist(), strict=True):
            self._accepted[edge.first, edge.second] = accepted

    def outlier_shares(self) -> dict[str, float]:
        """Return, for each landmark, the share of its sightings that did not fit."""
        return {
            name: 1 - (len(self._inlier_nodes(name)) + PRIOR_INLIERS) / (len(observations) + PRIOR_INLIERS)
            for name, observations in self._observations.items()
        }

    def closures(self, loops: list[Edge]) -> Ints:
        """Return the pairs of nodes that close a loop: by an accepted visual closure, or by seeing a landmark again."""
        pairs = [(edge.first, edge.second) for edge in loops if self._accepted[edge.first, edge.second]]
        for name in self._observations:
            for earlier, later in pairwise(self._inlier_nodes(name)):
                if self._keys.distance_between(earlier, later) > MIN_LOOP_LENGTH:
                    pairs.append((earlier, later))
        return np.array(pairs, int).reshape(-1, 2)

    def _inlier_nodes(self, name: str) -> list[int]:
        """Return the nodes whose sighting of a landmark was accepted, in the order of the drive."""
        landmark = self._landmark_nodes[name]
        return [node for node in sorted(self._observations[name]) if self._accepted[node, landmark]]

    def _solve_up_to(self, last_node: int) -> None:
        """Optimise with all the odometry, and with the closures and readings up to a node."""
        if self._readings.ranges:
            self._rescale_to_odometry(last_node)
        self.anchored_nodes = []
        self._graph = PoseGraph()
        self._graph.poses = self.poses
        self._graph.edges += [edge for edge in self._pose_edges if not edge.robust or edge.second <= last_node]
        self._add_landmarks(last_node)
        self._add_ranges(last_node)
        self._add_fixes(last_node)
        self._graph.optimise()
        self.poses = self._graph.poses[: self._keys.last_node + 1]

    def _trajectory_up_to(self, last_node: int) -> tuple[Ints, Floats]:
        poses = self.poses[FIRST_NODE : last_node + 1]
        return self._keys.stamps[: len(poses)], poses

    def _rescale_to_odometry(self, last_node: int) -> None:
        """Scale the trajectory about its start to fit odometry's steps. Ranges may all read long, so give no scale."""
        _, poses = self._trajectory_up_to(last_node)
        estimated = np.array([se2.between(before, after)[:2] for before, after in pairwise(poses)]).ravel()
        odometry = np.array([edge.step[:2] for edge in self._keys.edges() if edge.second <= last_node]).ravel()
        if odometry @ estimated > 0:
            scale = odometry @ odometry / (odometry @ estimated)
            positions = self.poses[FIRST_NODE:, :2]
            positions += (positions - positions[0]) * (scale - 1)

    def _add_landmarks(self, last_node: int) -> None:
        """Add a node for each landmark, at the median of where it was seen, and an edge for each observation."""
        for name, all_observations in self._observations.items():
            observations = {node: seen for node, seen in all_observations.items() if node <= last_node}
            if not observations:
                continue
            guesses = [se2.compose(self.poses[node], seen.step) for node, seen in observations.items()]
            landmark = self._graph.add_node(np.median(guesses, axis=0))
            self._landmark_nodes[name] = landmark
            for node, seen in observations.items():
                self._graph.edges.append(Edge(node, landmark, seen.step, seen.covariance, robust=True))

    def _add_ranges(self, last_node: int) -> None:
        """Add a node for each beacon that can be located, and an edge for each node's first range to it."""
        beacons, _ = locate_beacons(self._readings.ranges_along(*self._trajectory_up_to(last_node)))
        beacon_nodes = {}
        for name, beacon in beacons.items():
            pose = se2.pose(*beacon.position)
            beacon_nodes[name] = self._graph.add_node(pose)
            # Its heading is held at zero, so that the edges from it are along the map's axes.
            self._graph.edges.append(Edge(ORIGIN, beacon_nodes[name], pose, HEADING_ONLY))

        used = set()
        for attached in self._keys.attach(self._readings.ranges):
            name = attached.reading.beacon
            if attached.node <= last_node and name in beacons and (attached.node, name) not in used:
                used.add((attached.node, name))
                self.anchored_nodes.append(attached.node)
                self._graph.edges.append(self._range_edge(attached, beacons[name], beacon_nodes[name]))

    def _range_edge(self, attached: Attached[BeaconReading], beacon: Beacon, beacon_node: int) -> Edge:
        """Linearise a range: the receiver is at the nearest point of its circle, and free to slide along it."""
        measured = attached.reading.range
        distance = beacon.planar_distance(measured)
        lever = self._lever(attached.node, attached.offset, self._readings.receiver)
        dx, dy = self.poses[attached.node, :2] + lever - beacon.position
        rotation = se2.rotation(math.atan2(dy, dx))
        outwards = rotation[:2, 0]

        # Under a high beacon, the range says little about the distance on the floor plan.
        radial_sigma = beacon.range_sigma * max(measured, MIN_BEACON_DISTANCE) / max(distance, MIN_BEACON_DISTANCE)
        tangential_sigma = radial_sigma + distance
        covariance = rotation @ np.diag([radial_sigma, tangential_sigma, 0]) ** 2 @ rotation.T
        step = se2.pose(*(distance * outwards - lever))
        return Edge(beacon_node, attached.node, step, _position_only(covariance), robust=True)

    def _add_fixes(self, last_node: int) -> None:
        """Add a node for the globe, which is free to shift and turn, and an edge from it for a fix now and then."""
        fixes, positions = self._readings.fixes_along(*self._trajectory_up_to(last_node))
        try:
            projection = MapProjection(locate_origin(fixes, positions, self._readings.name))
        except InputError:  # there are too few fixes so far to place the map
            return
        globe = self._graph.add_node(se2.pose())
        last_stamp = -math.inf
        for attached in self._keys.attach(self._readings.fixes):
            fix = attached.reading
            is_due = fix.stamp - last_stamp >= FIX_INTERVAL * SECOND and attached.node not in self.anchored_nodes[-1:]
            if attached.node > last_node or not is_due:
                continue
            lever = self._lever(attached.node, attached.offset, self._readings.antenna)
            position = np.array(projection.to_map(fix.latitude, fix.longitude)) - lever
            if not np.isfinite(position).all():
                continue
            last_stamp = fix.stamp
            self.anchored_nodes.append(attached.node)
            covariance = _position_only(fix_sigma(fix) ** 2 * np.eye(3))
            self._graph.edges.append(Edge(globe, attached.node, se2.pose(*position), covariance, robust=True))

    def _lever(self, node: int, offset: Floats, mount: Mount) -> Floats:
        """Return the vector from a node to a sensor on the base at this offset from it, along the map's axes."""
        sensor = se2.compose(self.poses[node], se2.compose(offset, se2.pose(mount.x, mount.y)))
        return sensor[:2] - self.poses[node, :2]


def _observations_by_landmark(
    keys: KeyPoses, sightings: list[Sightings], movers: Collection[str]
) -> dict[str, dict[int, _Observation]]:
    """Return the most certain observation of each landmark from each node. All those from one spot err alike."""
    observations = defaultdict[str, dict[int, _Observation]](dict)
    for attached in keys.attach(sightings):
        message = attached.reading
        for name, distance, bearing in zip(message.ids, message.ranges, message.bearings, strict=True):
            if name in movers:
                continue
            observation = _observation(attached, distance, bearing)
            best = observations[name].get(attached.node)
            if best is None or observation.covariance.trace() < best.covariance.trace():
                observations[name][attached.node] = observation
    return observations


def _observation(attached: Attached[Sightings], distance: float, bearing: float) -> _Observation:
    """Turn a range and a bearing from the base into a position as seen from its node."""
    from_base = se2.pose(distance * math.cos(bearing), distance * math.sin(bearing))
    range_sigma = RANGE_SIGMA + RANGE_SHARE * distance
    sideways_sigma = BEARING_SIGMA * max(distance, MIN_SIGHTING_DISTANCE)
    rotation = se2.rotation(bearing)
    noise = rotation @ np.diag([range_sigma, sideways_sigma, 0]) ** 2 @ rotation.T
    covariance = se2.propagate(attached.offset, attached.offset_covariance, from_base, noise)
    return _Observation(se2.compose(attached.offset, from_base), _position_only(covariance))


def _position_only(covariance: Floats) -> Floats:
    """Return the covariance of an edge that measures this position, and no heading."""
    widened = np.diag([0.0, 0.0, UNKNOWN_VARIANCE])
    widened[:2, :2] = covariance[:2, :2]
    return widened
