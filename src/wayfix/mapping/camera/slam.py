"""Camera SLAM from end to end. In its graphs, node 0 is the map's origin and node k + 1 is key frame k."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Floats
from wayfix.core.messages import DepthImage
from wayfix.mapping.camera.bundle import adjust
from wayfix.mapping.camera.chain import follow_odometry
from wayfix.mapping.camera.key_views import KeyViews
from wayfix.mapping.camera.loops import find_loops
from wayfix.mapping.camera.pose_priors import FloorPriors, base_poses
from wayfix.mapping.camera.reconstruction import Reconstruction
from wayfix.mapping.camera.revisits import with_revisits
from wayfix.mapping.camera.scale import rescaled
from wayfix.mapping.drive import Drive, on_floor
from wayfix.mapping.motion import VISION_NOISE
from wayfix.mapping.pose_graph import ORIGIN, Edge, PoseGraph
from wayfix.sensors.keyframes.projection import DEPTH_SCALE, calibration_sigmas, corrected, corrected_depth
from wayfix.sensors.landmarks.features import Features
from wayfix.sensors.places.recognition import Recogniser, map_places
from wayfix.site.places import PlaceLayer

log = logging.getLogger(__name__)

# The covariance of the first pose, which defines the map's frame and so is as good as exact.
START_COVARIANCE = 1e-8 * np.eye(3)
# m and rad by which a key frame may leave the pose that another sensor gave it, and by which that errs in a step.
ANCHOR_COVARIANCE = np.diag([0.03, 0.03, 0.03]) ** 2
KNOWN_STEP_COVARIANCE = np.diag([0.03, 0.03, 0.02]) ** 2
FIXED_SIGMA = 1e-6  # of a number that is not to be estimated

# The width of the robust kernel in each iteration of bundle adjustment. It starts wider when loops are closed, as the
# observations across a loop have large errors until the key frames have moved to them.
OPEN_LOOP_KERNELS = (10, 3, 1)
CLOSING_KERNELS = (100, 10, 1, 1)

# With fewer than these, the pictures show too little to map.
MIN_KEY_FRAMES = 5
MIN_POINTS = 50
MIN_FEATURES = 200


@dataclass(frozen=True, eq=False)
class CameraMap:
    """What camera SLAM has found. The site's layers are drawn from it."""

    views: KeyViews
    reconstruction: Reconstruction
    index: PlaceLayer
    """The key frames' visual words."""

    @property
    def poses(self) -> Floats:
        """The base's at each key frame."""
        return base_poses(self.views, self.reconstruction.camera_poses)

    def features(self) -> Iterator[tuple[Features, Floats]]:
        """Yield each key frame's SIFT features by the calibration that was found, and its camera's pose."""
        for frame, camera_pose in zip(self.views.frames, self.reconstruction.camera_poses, strict=True):
            points = corrected(frame.features.points, self.reconstruction.calibration)
            yield replace(frame.features, points=points), camera_pose

    def depth_images(self) -> Iterator[tuple[DepthImage, Floats]]:
        """Yield each key frame's depth image by the calibration that was found, and its camera's pose."""
        for view, camera_pose in zip(self.views, self.reconstruction.camera_poses, strict=True):
            yield corrected_depth(view.depth, self.reconstruction.calibration), camera_pose


class CameraSlam:
    """Tracks the key frames as it is made. Take its `steps` and `loops` to a pose graph, and the result to `finish`."""

    def __init__(self, views: KeyViews, start: Floats, odometry: Sequence[Edge]) -> None:
        """`start` is the base's pose at the first key frame, and `odometry` its step from each to the next."""
        self._views = views
        self._odometry = odometry
        self._start = start
        self._tracked, self._measured = follow_odometry(views, start, odometry)
        self._calibration_sigmas = calibration_sigmas(views[0].inverse_depth_sigma)

    @property
    def sees_enough(self) -> bool:
        features = sum(len(frame.features.points) for frame in self._views.frames)
        points = len(self._tracked.points)
        return len(self._views) >= MIN_KEY_FRAMES and points >= MIN_POINTS and features >= MIN_FEATURES

    @cached_property
    def steps(self) -> list[Edge]:
        """From each key frame to the next, where the camera measured it."""
        poses = base_poses(self._views, self._open_loop.camera_poses)
        return [
            edge._replace(
                step=se2.between(poses[edge.first - 1], poses[edge.second - 1]),
                covariance=edge.covariance + VISION_NOISE.covariance(edge.step),
            )
            for edge in self._measured
        ]

    @cached_property
    def _open_loop(self) -> Reconstruction:
        """The key frames, adjusted with no loop closed. That levels them, and finds most of the calibration."""
        return self._adjusted_freely(self._tracked, self._start, OPEN_LOOP_KERNELS)

    @cached_property
    def _index(self) -> PlaceLayer:
        descriptors = [frame.features.descriptors for frame in self._views.frames]
        poses = np.array([on_floor(pose) for pose in self._open_loop.camera_poses])
        return map_places(descriptors, poses, np.random.default_rng(0))

    def loops(self) -> list[Edge]:
        """Return the loop closures."""
        chain = PoseGraph()
        chain.poses = np.vstack([np.zeros(3), base_poses(self._views, self._open_loop.camera_poses)])
        chain.edges += [*self._odometry, *self.steps]
        return find_loops(self._views, self._open_loop, Recogniser(self._index), chain)

    def finish(self, poses: Floats, wheels: Sequence[Floats], *, revisits: bool = True) -> CameraMap:
        """Adjust the bundle from these poses of the base, of which only the first is held.

        `wheels` is their own total at each key frame, or empty. Without `revisits`, no loop is closed.
        """
        reconstruction = self._adjusted_freely(self._moved_to(poses, revisits=revisits), poses[0], CLOSING_KERNELS)
        reconstruction, rejected = rescaled(reconstruction, self._views, wheels)
        for ruler in rejected:
            log.warning(
                f"By {ruler.name}, the site would be {np.exp(ruler.log_scale):.2f} times as large as it is mapped. "
                "Check the camera's calibration, its mount's z and the size of the wheels."
            )
        return self._map_of(reconstruction)

    def finish_along(self, poses: Floats) -> CameraMap:
        """Adjust the bundle with the base held near these poses, which other sensors have given."""
        anchors = [Edge(ORIGIN, node, pose, ANCHOR_COVARIANCE) for node, pose in enumerate(poses, 1)]
        reconstruction = self._moved_to(poses, revisits=True)
        priors = FloorPriors(self._views, anchors)
        return self._map_of(adjust(reconstruction, priors, self._calibration_sigmas, CLOSING_KERNELS))

    def _adjusted_freely(
        self, reconstruction: Reconstruction, start: Floats, kernels: Sequence[float]
    ) -> Reconstruction:
        """Adjust a bundle of which only the first pose is held. Nothing in it tells the scale, so that stays."""
        priors = FloorPriors(self._views, [Edge(ORIGIN, 1, start, START_COVARIANCE), *self._odometry])
        sigmas = self._calibration_sigmas.copy()
        sigmas[DEPTH_SCALE] = FIXED_SIGMA
        return adjust(reconstruction, priors, sigmas, kernels)

    def _moved_to(self, poses: Floats, *, revisits: bool) -> Reconstruction:
        """Return the reconstruction with the base at these poses, and with the points found again from there."""
        before = base_poses(self._views, self._open_loop.camera_poses)
        motions = [se3.from_planar(se2.compose(new, se2.inverse(old))) for old, new in zip(before, poses, strict=True)]
        reconstruction = self._open_loop.moved_to(np.array(motions) @ self._open_loop.camera_poses)
        return with_revisits(reconstruction, self._views) if revisits else reconstruction

    def _map_of(self, reconstruction: Reconstruction) -> CameraMap:
        poses = np.array([on_floor(pose) for pose in reconstruction.camera_poses])
        return CameraMap(self._views, reconstruction, replace(self._index, poses=poses))


def map_along_known_poses(drive: Drive) -> CameraMap | None:
    """Map the camera of a drive whose poses are known, as from a laser. Return None if its pictures show too little."""
    views = KeyViews(drive)
    known_poses = drive.known_poses()
    poses: list[Floats] = []
    for message in drive.messages():
        base = known_poses.at(message.stamp) if views.takes(message) else None
        if base is not None:
            views.add(message, se3.to_planar(base))
            poses += [se3.to_planar(base)] * (len(views) - len(poses))
    if not poses:
        return None

    steps = [
        Edge(node, node + 1, se2.between(before, after), KNOWN_STEP_COVARIANCE)
        for node, (before, after) in enumerate(pairwise(poses), 1)
    ]
    slam = CameraSlam(views, poses[0], steps)
    return slam.finish_along(np.array(poses)) if slam.sees_enough else None
