"""What bundle adjustment knows of the key frames besides their pictures: a planar pose graph, and a level floor."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.mapping.camera.bundle import MOUNT_TILT
from wayfix.mapping.camera.key_views import KeyViews
from wayfix.mapping.pose_graph import Edge, PoseGraph
from wayfix.sensors.keyframes.projection import OFF_PLANE, PLANAR

# By how much a camera's height and tilt vary as the robot drives, in metres and radians.
LEVEL_SIGMAS = np.array([0.02, 0.02, 0.02])


class FloorPriors:
    """`edges` are between poses of the base. Node 0 is the map's origin, and node k + 1 is key frame k."""

    def __init__(self, views: KeyViews, edges: Sequence[Edge]) -> None:
        self._views = views
        self._graph = PoseGraph()
        self._graph.edges += edges

    def __call__(self, camera_poses: Floats) -> tuple[sparse.csr_array, Floats]:
        """Return the Hessian and the gradient for the state of `bundle`."""
        bases = base_poses(self._views, camera_poses)
        planar_hessian, planar_gradient = self._of_graph(camera_poses, bases)
        level_hessian, level_gradient = self._of_level_floor(camera_poses, bases)
        return planar_hessian + level_hessian, planar_gradient + level_gradient

    def _of_graph(self, camera_poses: Floats, bases: Floats) -> tuple[sparse.csr_array, Floats]:
        self._graph.poses = np.vstack([np.zeros(3), bases])
        hessian, gradient = self._graph.normal_equations()

        # The base swings about the camera when that turns.
        levers = bases[:, :2] - camera_poses[:, :2, 3]
        by_camera = np.zeros((len(bases), 3, 6))
        by_camera[:, np.arange(3), PLANAR] = 1.0
        by_camera[:, 0, 5] = -levers[:, 1]
        by_camera[:, 1, 5] = levers[:, 0]
        jacobian = sparse.hstack([sparse.block_diag(by_camera), sparse.csr_array((3 * len(bases), 6))], "csr")
        return jacobian.T @ hessian @ jacobian, jacobian.T @ gradient

    def _of_level_floor(self, camera_poses: Floats, bases: Floats) -> tuple[sparse.csr_array, Floats]:
        """Hold each camera at its mount's height and tilt. All share one error of that tilt, which turns with them."""
        by_camera = np.zeros((len(bases), 3, 6))
        by_camera[:, np.arange(3), OFF_PLANE] = 1.0
        by_mount = np.zeros((len(bases), 3, 6))
        by_mount[:, 1:, MOUNT_TILT] = [-se2.rotation(yaw)[:2, :2] for yaw in bases[:, 2]]
        jacobian = sparse.hstack([sparse.block_diag(by_camera), sparse.csr_array(by_mount.reshape(-1, 6))], "csr")
        information = sparse.diags_array(np.tile(LEVEL_SIGMAS**-2, len(bases)))
        return jacobian.T @ information @ jacobian, -(jacobian.T @ information @ self._off_plane(camera_poses).ravel())

    def _off_plane(self, camera_poses: Floats) -> Floats:
        """Return by how much each camera is higher than its mount, and is tilted about the map's x and y."""
        mounts = np.array([frame.mount for frame in self._views.frames])
        ups = (camera_poses[:, :3, :3] @ mounts[:, 2, :3, None])[..., 0]
        return np.column_stack([camera_poses[:, 2, 3] - mounts[:, 2, 3], -ups[:, 1], ups[:, 0]])


def base_poses(views: KeyViews, camera_poses: Floats) -> Floats:
    """Return the base's planar pose at each key frame."""
    return np.array([views.geometry(index).base_pose(pose) for index, pose in enumerate(camera_poses)])
