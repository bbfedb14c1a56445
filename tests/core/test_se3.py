import numpy as np
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from wayfix.core import se2, se3
from wayfix.core.matrices import inverse, solve_definite
from wayfix.core.robot import Mount

steps = arrays(float, 6, elements=st.floats(-3, 3))


@given(steps, steps)
def test_a_nudge_is_rigid_and_to_first_order_a_rotation_vector(first, second):
    motion = se3.nudged(np.eye(4), first)
    assert_allclose(se3.inverse(motion) @ motion, np.eye(4), atol=1e-12)
    turned = Rotation.from_rotvec(1e-3 * second[3:]).as_matrix() @ motion[:3, :3]
    assert_allclose(se3.nudged(motion, 1e-3 * second)[:3, :3], turned, atol=1e-7)


@given(steps)
def test_planar_poses_compose_alike_in_space(step):
    product = se3.to_planar(se3.from_planar(step[:3]) @ se3.from_planar(step[3:]))
    assert_allclose(se2.difference(product, se2.compose(step[:3], step[3:])), 0, atol=1e-9)


@given(steps)
def test_a_mount_survives_its_matrix(step):
    matrix = Mount(**dict(zip(Mount.model_fields, step.tolist(), strict=True))).matrix()
    assert_allclose(Mount.from_matrix(matrix).matrix(), matrix, atol=1e-6)


@given(arrays(float, (6, 6), elements=st.floats(-3, 3)), steps)
def test_small_matrices_against_numpy(root, right):
    matrix = root @ root.T + np.eye(6)
    assert_allclose(solve_definite(matrix, right), np.linalg.solve(matrix, right), atol=1e-9)
    assert_allclose(inverse(matrix[:3, :3].copy()), np.linalg.inv(matrix[:3, :3]), atol=1e-9)
    assert np.isnan(solve_definite(-matrix, right)).all()


@given(steps)
def test_exp_is_the_matrix_exponential_and_log_undoes_it(step):
    twist = step * [1, 1, 1, 0.5, 0.5, 0.5]
    generator = np.zeros((4, 4))
    generator[:3] = np.column_stack([np.cross(np.eye(3), twist[3:]), twist[:3]])
    assert_allclose(se3.exp(twist), expm(generator), atol=1e-7)
    assert_allclose(se3.log(se3.exp(twist)), twist, atol=1e-7)


@given(steps)
def test_a_motion_is_its_planar_pose_lifted(step):
    motion = se3.exp(step * [1, 1, 1, 0.3, 0.3, 0.3])
    assert_allclose(se3.lifted(se3.to_planar(motion), se3.off_plane(motion)), motion, atol=1e-7)
