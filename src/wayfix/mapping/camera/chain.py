"""The front end of camera mapping: each key frame is tracked on the points of those before it, and adds its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.estimation.odometry.choice import CLUSTERED_CHI_SQUARE
from wayfix.mapping.camera.key_views import KeyViews
from wayfix.mapping.camera.reconstruction import Observations, Reconstruction
from wayfix.mapping.pose_graph import Edge
from wayfix.sensors.keyframes.matching import Matches
from wayfix.sensors.keyframes.new_points import new_points
from wayfix.sensors.keyframes.projection import PLANAR, project
from wayfix.sensors.keyframes.support import find_distinctive
from wayfix.sensors.keyframes.tracking import Fit, Prior, track
from wayfix.sensors.keyframes.view import CameraView
from wayfix.site.keyframes import MapPoints

MAX_UNSEEN = 3  # key frames in a row that may miss a point before it is no longer looked for
MOST_POINTS = 600  # that are looked for in one key frame, which is about all that are in view
PERSON_SIZE = 0.8  # m across on the floor plan, in a stride
MIN_STEP_COVARIANCE = np.diag([0.01, 0.01, 0.005]) ** 2  # m and rad, by which the last key frame itself may be off
MIN_INFORMATION = 1e-3 * np.eye(3)  # so that a fit which leaves a direction open still has a covariance


class Chain:
    """Give it the key frames in their order."""

    def __init__(self) -> None:
        self.camera_poses: list[Floats] = []
        self._observations: list[Observations] = []
        self._rng = np.random.default_rng(0)

        # The points that are still looked for, their numbers, and the last key frame that saw each.
        self._active = MapPoints.none()
        self._numbers: Ints = np.empty(0, int)
        self._last_seen: Ints = np.empty(0, int)
        self._retired: list[tuple[Ints, MapPoints]] = []
        self._moving: list[int] = []  # the numbers of the points that were on people
        self._point_count = 0

    def add(self, view: CameraView, prior: Prior) -> Fit:
        """Add a key frame, and return how it fits the points so far. If it does not, it stays at its prior."""
        key_frame = len(self.camera_poses)
        fit = self._track_background(view, prior)
        camera_pose = fit.camera_pose if fit.is_found else prior.camera_pose
        self.camera_poses.append(camera_pose)

        inliers = fit.inliers.take(np.full(len(fit.inliers.points), fit.is_found))
        self._observations.append(Observations.of(key_frame, inliers, self._numbers))
        self._last_seen[inliers.points] = key_frame
        _update_positions(self._active, inliers, camera_pose, fit.calibration)

        taken = fit.sought.take(np.isin(fit.sought.points, inliers.points))
        points, first_sights = new_points(view, camera_pose, key_frame, taken)
        numbers = self._point_count + np.arange(len(points))
        self._point_count += len(points)
        self._observations.append(Observations.of(key_frame, first_sights, numbers))

        self._retire(key_frame - self._last_seen >= MAX_UNSEEN)
        self._active = MapPoints.joined([self._active, points])
        self._numbers = np.concatenate([self._numbers, numbers])
        self._last_seen = np.concatenate([self._last_seen, np.full(len(points), key_frame)])
        return fit

    def reconstruction(self) -> Reconstruction:
        """Return all the key frames so far, with the points that were seen again."""
        parts = [*self._retired, (self._numbers, self._active)]
        order = np.argsort(np.concatenate([numbers for numbers, _ in parts]))
        points = MapPoints.joined([points for _, points in parts]).take(order)
        camera_poses = np.array(self.camera_poses)
        points = replace(points, rays=points.positions - camera_poses[points.key_frames, :3, 3])
        whole = Reconstruction(camera_poses, points, Observations.joined(self._observations))
        is_static = ~np.isin(np.arange(len(points)), self._moving)
        kept = whole.with_points(is_static & (whole.sightings() > 1))
        return replace(kept, points=replace(kept.points, is_distinctive=find_distinctive(kept.points, self._rng)))

    def _track_background(self, view: CameraView, prior: Prior) -> Fit:
        """Track a key frame. Whenever that has followed a person, give up their points and track it again."""
        while True:
            fit = track(view, self._active, prior, self._rng, most=MOST_POINTS)
            if not (fit.is_found and _follows_a_person(fit, prior, self._active)):
                return fit
            self._moving += self._numbers[fit.inliers.points].tolist()
            self._retire(np.isin(np.arange(len(self._active)), fit.inliers.points))

    def _retire(self, is_retired: Bools) -> None:
        self._retired.append((self._numbers[is_retired], self._active.take(is_retired)))
        self._active = self._active.take(~is_retired)
        self._numbers = self._numbers[~is_retired]
        self._last_seen = self._last_seen[~is_retired]


def follow_odometry(views: KeyViews, start: Floats, steps: Sequence[Edge]) -> tuple[Reconstruction, list[Edge]]:
    """Track the key frames from the first one's pose. `steps` are the base's by odometry, from each to the next.

    Returns the reconstruction, and those steps as the camera has measured them.
    """
    chain = Chain()
    chain.add(views[0], Prior.on_floor(views[0], start, MIN_STEP_COVARIANCE))
    pose = start
    measured = []
    for index, odometry in enumerate(steps, 1):
        view = views[index]
        covariance = se2.propagate(pose, MIN_STEP_COVARIANCE, odometry.step, odometry.covariance)
        prior = Prior.on_floor(view, se2.compose(pose, odometry.step), covariance)
        prior.camera_pose[2, 3] = chain.camera_poses[-1][2, 3]  # A camera that is mounted askew seems to climb.
        fit = chain.add(view, prior)
        step = se2.between(pose, view.base_pose(chain.camera_poses[-1]))
        if fit.is_found:
            covariance = base_covariance(view, fit, pose[2])
            measured.append(odometry._replace(step=step, covariance=covariance, robust=True))
        pose = se2.compose(pose, step)
    return chain.reconstruction(), measured


def base_covariance(view: CameraView, fit: Fit, heading: float) -> Floats:
    """Return the covariance of the base's pose by a fit, along axes with this heading."""
    at_lever = np.linalg.inv(fit.information + MIN_INFORMATION)
    at_base = se2.propagate(view.lever_pose(fit.camera_pose), at_lever, se2.inverse(view.lever), MIN_STEP_COVARIANCE)
    to_axes = se2.rotation(-heading)
    return np.asarray(to_axes @ at_base @ to_axes.T)


def _follows_a_person(fit: Fit, prior: Prior, points: MapPoints) -> bool:
    """Return whether a fit's inliers lie on one small thing, and take the camera away from where odometry has it."""
    low, high = np.percentile(points.positions[fit.inliers.points, :2], [15, 85], axis=0)
    if np.linalg.norm(high - low) > PERSON_SIZE:
        return False
    turn = se3.to_planar(fit.camera_pose @ se3.inverse(prior.camera_pose))[2]
    offset = np.append((fit.camera_pose - prior.camera_pose)[:2, 3], turn)
    return bool(offset @ prior.information[np.ix_(PLANAR, PLANAR)] @ offset > CLUSTERED_CHI_SQUARE)


def _update_positions(points: MapPoints, matches: Matches, camera_pose: Floats, calibration: Floats) -> None:
    """Correct points in place by their new measurements, each with a Kalman filter of its own."""
    covariances = points.covariances[matches.points]
    projection = project(camera_pose, calibration, points.positions[matches.points])
    shared = projection.by_point @ covariances
    gains = np.linalg.solve(shared @ projection.by_point.mT + matches.covariances, shared).mT
    points.positions[matches.points] += (gains @ (matches.measurements - projection.expected)[..., None])[..., 0]
    updated = covariances - gains @ shared
    points.covariances[matches.points] = (updated + updated.mT) / 2
