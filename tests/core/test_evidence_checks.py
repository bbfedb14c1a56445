import numpy as np
import pytest

from wayfix.core.evidence import eigenvalues_exceed, is_covariance


def test_the_pivots_agree_with_the_eigenvalues():
    rng = np.random.default_rng(0)
    for _ in range(200):
        root = rng.normal(size=(3, 3))
        matrix = root + root.T
        least = np.linalg.eigvalsh(matrix)[0]
        assert eigenvalues_exceed(matrix, least - 1e-9)
        assert not eigenvalues_exceed(matrix, least + 1e-9)
        assert not eigenvalues_exceed(matrix, least + 10)


@pytest.mark.parametrize("matrix", [np.zeros((3, 3)), np.eye(3), np.diag([0.0, 4.0, 0.0]), np.ones((3, 3))])
def test_a_covariance_may_be_singular(matrix):
    assert is_covariance(matrix)


@pytest.mark.parametrize(
    "matrix", [np.diag([1, -0.01, 1]), np.diag([1, np.nan, 1]), np.diag([1, 1, np.inf]), np.triu(np.ones((3, 3)))]
)
def test_a_covariance_is_finite_symmetric_and_not_negative(matrix):
    assert not is_covariance(matrix)
