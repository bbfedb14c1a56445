"""Graph SLAM without a laser: dead reckoning, straightened by views, sightings, ranges and fixes."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import groupby, pairwise

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount
from wayfix.mapping.beacons import locate_beacons
from wayfix.mapping.drive import Drive
from wayfix.mapping.geo import LASTS, LEAST_SIGMA, locate_origin
from wayfix.mapping.key_poses import KeyPoses
from wayfix.mapping.landmark_slam import restless
from wayfix.mapping.pose_graph import ORIGIN, Edge, PoseGraph
from wayfix.mapping.readings import Readings
from wayfix.mapping.reckoning import Reckoning
from wayfix.mapping.trajectory import Trajectory
from wayfix.mapping.visual_loops import visual_chain, visual_loops
from wayfix.sensors.gnss.fixes import USUAL_UERE, MapProjection, sigma_of
from wayfix.sensors.landmarks.slam import BEARING_SIGMA, RANGE_SHARE, RANGE_SIGMA

STAGES, LAST_STAGES = 12, 3  # in which the drive is taken in, so that no guess is far off; and those over all of it
UNMEASURED = 1e6  # the variance of a point's heading
UPRIGHT = np.diag([UNMEASURED, UNMEASURED, 1e-8])
AGAIN = 10.0  # m of driving after which a landmark that is seen again closes a loop
OPEN_END = 30.0  # m of dead reckoning at the end that are worth a remark


def find_trajectory(drive: Drive, readings: Readings, start: Floats) -> Trajectory:
    reckoning = Reckoning(drive)
    keys, movers = KeyPoses(reckoning), set[str]()
    chain = visual_chain(reckoning.views, keys, start)
    loops = visual_loops(reckoning.views, keys, chain)
    while True:  # things that move, such as other robots, spoil one pass and are left out of the next
        slam = _Slam(keys, readings, chain.poses, [*chain.edges, *loops], movers)
        if not (found := restless(slam.unrest())):
            break
        movers |= found
    stamps, poses = keys.stamps_and_poses(slam.poses[1:])
    pairs = slam.closures(loops)
    unsure = [(poses[i, 0], poses[i, 1], "nothing told the motion here") for i in reckoning.blind]
    unsure = [place for place, _ in groupby(unsure)]
    if (way := keys.way[-1] - keys.way[max([1, *slam.fixed, *pairs[:, 1]]) - 1]) > OPEN_END:
        unsure.append((poses[-1, 0], poses[-1, 1], f"no loop closes the last {way:.0f} m, so they may have drifted"))
    return Trajectory(stamps, poses, slam.poses[pairs, :2], unsure)


class _Slam:
    """Key pose k is node k + 1. Each stage builds the graph anew, as a range is an edge only near its last guess."""

    def __init__(
        self, keys: KeyPoses, readings: Readings, poses: Floats, edges: list[Edge], movers: Collection[str]
    ) -> None:
        self.keys, self.readings, count = keys, readings, len(keys.stamps)
        self.poses = poses.copy()
        self.fixed: list[int] = []
        """The nodes that a range or a fix holds."""
        self.sighted = self._sightings(movers)
        self._believed: dict[tuple[int, int], bool] = {}
        self._nodes: dict[str, int] = {}
        staged = readings.sightings or readings.ranges or readings.fixes
        for share in [*np.arange(1, STAGES) / STAGES, *[1] * LAST_STAGES] if staged else [1]:
            horizon, self.graph = math.ceil(share * count), PoseGraph()
            if readings.ranges:
                self._scale_as_odometry(horizon)
            self.graph.poses, self.fixed = self.poses, []
            self.graph.edges += [edge for edge in edges if not edge.doubtful or edge.second <= horizon]
            self.graph.edges += [*self._landmarks(horizon), *self._ranges(horizon), *self._fixes(horizon)]
            self.graph.optimise()
            self.poses = self.graph.poses[: count + 1]
        pairs = (edge[:2] for edge in self.graph.edges)
        self._believed = dict(zip(pairs, self.graph.accepted.tolist(), strict=True))

    def unrest(self) -> dict[str, float]:
        """For each landmark, the share of its sightings that did not fit."""
        return {name: 1 - (len(self._seen_from(name)) + 2) / (len(seen) + 2) for name, seen in self.sighted.items()}

    def closures(self, loops: list[Edge]) -> np.ndarray:
        """Pairs of nodes."""
        pairs, way = [edge[:2] for edge in loops if self._believed[edge[:2]]], self.keys.way
        for name in self.sighted:
            pairs += [(a, b) for a, b in pairwise(self._seen_from(name)) if way[b - 1] - way[a - 1] > AGAIN]
        return np.array(pairs, int).reshape(-1, 2)

    def _seen_from(self, name: str) -> list[int]:
        return [node for node in sorted(self.sighted[name]) if self._believed[node, self._nodes[name]]]

    def _sightings(self, movers: Collection[str]) -> dict[str, dict[int, tuple[Floats, Floats]]]:
        """By landmark and node, a step and its covariance: of the surest sighting, as all from there err alike."""
        sighted = defaultdict[str, dict[int, tuple[Floats, Floats]]](dict)
        for message, node, offset, drift in self.keys.attach(self.readings.sightings):
            for name, distance, bearing in zip(message.ids, message.ranges, message.bearings, strict=True):
                step, turn = (
                    np.r_[distance * np.array([math.cos(bearing), math.sin(bearing)]), 0],
                    se2.rotation(bearing),
                )
                noise = np.diag([RANGE_SIGMA + RANGE_SHARE * distance, BEARING_SIGMA * max(distance, 0.5), 0]) ** 2
                covariance = _of_point(se2.propagate(offset, drift, step, turn @ noise @ turn.T))
                if name not in movers and (
                    node not in sighted[name] or covariance.trace() < sighted[name][node][1].trace()
                ):
                    sighted[name][node] = se2.compose(offset, step), covariance
        return sighted

    def _landmarks(self, horizon: int) -> Iterator[Edge]:
        for name, sightings in self.sighted.items():
            if seen := [(node, *rest) for node, rest in sightings.items() if node <= horizon]:
                guesses = [se2.compose(self.poses[node], step) for node, step, _ in seen]
                self._nodes[name] = point = self.graph.add_node(np.median(guesses, axis=0))
                yield from (Edge(node, point, step, covariance, True) for node, step, covariance in seen)

    def _ranges(self, horizon: int) -> Iterator[Edge]:
        """A range is a tangent to its circle, seen from a beacon whose heading is held to the map's."""
        beacons = locate_beacons(self.readings.heard(self.keys.stamps[:horizon], self.poses[1 : horizon + 1]))[0]
        points = {name: self.graph.add_node(np.r_[beacon.place, 0]) for name, beacon in beacons.items()}
        yield from (Edge(ORIGIN, point, self.graph.poses[point].copy(), UPRIGHT) for point in points.values())
        taken = set()
        for reading, node, offset, _ in self.keys.attach(self.readings.ranges):
            if node <= horizon and (beacon := beacons.get(reading.beacon)) and (node, reading.beacon) not in taken:
                taken.add((node, reading.beacon))
                arm, distance = self._arm(node, offset, self.readings.receiver), beacon.flat(reading.range)
                x, y = self.poses[node, :2] + arm - beacon.place
                turn, sigma = se2.rotation(math.atan2(y, x)), beacon.noise * max(reading.range, 1) / max(distance, 1)
                covariance = _of_point(turn @ np.diag([sigma, sigma + distance, 0]) ** 2 @ turn.T)
                self.fixed.append(node)
                yield Edge(points[reading.beacon], node, np.r_[distance * turn[:2, 0] - arm, 0], covariance, True)

    def _scale_as_odometry(self, horizon: int) -> None:
        """Ranges may all read long, so they do not say how large the drive is."""
        told = np.array([edge.step[:2] for edge in self.keys.edges()][: horizon - 1]).ravel()
        found = np.array([se2.between(a, b)[:2] for a, b in pairwise(self.poses[1 : horizon + 1])]).ravel()
        if told @ found > 0:
            self.poses[1:, :2] += (self.poses[1:, :2] - self.poses[1, :2]) * (told @ told / (told @ found) - 1)

    def _arm(self, node: int, offset: Floats, mount: Mount) -> Floats:
        """From a node to a sensor, on the map's axes."""
        sensor = se2.compose(self.poses[node], se2.compose(offset, se2.pose(mount.x, mount.y)))
        return sensor[:2] - self.poses[node, :2]

    def _fixes(self, horizon: int) -> Iterator[Edge]:
        """They are seen from a node of their own, the globe, which moves as later ones come in."""
        readings = self.readings
        with suppress(InputError):
            way = self.keys.stamps[:horizon], self.poses[1 : horizon + 1]
            projection = MapProjection(locate_origin(*readings.fixed(*way), readings.name))
            globe, last = self.graph.add_node(se2.pose()), -math.inf
            for fix, node, offset, _ in self.keys.attach(readings.fixes):
                if node <= horizon and fix.stamp - last >= LASTS * SECOND / 4 and node not in self.fixed[-1:]:
                    arm = self._arm(node, offset, readings.antenna)
                    place = np.array(projection.to_map(fix.latitude, fix.longitude)) - arm
                    if np.isfinite(place).all():
                        last, sigma = fix.stamp, max(sigma_of(fix, USUAL_UERE), LEAST_SIGMA)
                        self.fixed.append(node)
                        yield Edge(globe, node, np.r_[place, 0], _of_point(sigma**2 * np.eye(3)), True)


def _of_point(covariance: Floats) -> Floats:
    return np.block([[covariance[:2, :2], np.zeros((2, 1))], [0, 0, UNMEASURED]])
