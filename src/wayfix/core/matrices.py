"""Angles and small matrices inside compiled kernels, where LAPACK would cost more than the work."""

import math

import numpy as np

from wayfix.core.arrays import Floats, exact_kernel, kernel


@kernel
def wrap(angle: float) -> float:
    return angle - math.tau * math.floor(angle / math.tau + 0.5)


@kernel
def norm(x: float, y: float) -> float:
    """Return the length of a vector. `math.hypot` takes several times as long, to guard against overflow."""
    return math.sqrt(x * x + y * y)


@kernel
def square(m: Floats, x: float, y: float, z: float) -> float:
    """v^T m v, for a symmetric m."""
    mixed = m[0, 1] * x * y + m[0, 2] * x * z + m[1, 2] * y * z
    return float(m[0, 0] * x * x + m[1, 1] * y * y + m[2, 2] * z * z + 2 * mixed)


@kernel
def product(left: Floats, right: Floats) -> Floats:
    result = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            result[a, b] = left[a, 0] * right[0, b] + left[a, 1] * right[1, b] + left[a, 2] * right[2, b]
    return result


@kernel
def multiply_add(a: float, b: float, c: float) -> float:
    """Return a b + c, rounded only once where the processor can."""
    return a * b + c


@exact_kernel
def matrix_product(left: Floats, right: Floats) -> Floats:
    """Return the product of two small matrices of any shape. Its terms are added one by one, as BLAS adds them."""
    result = np.zeros((left.shape[0], right.shape[1]))
    for a in range(left.shape[0]):
        for k in range(left.shape[1]):
            for b in range(right.shape[1]):
                result[a, b] = multiply_add(left[a, k], right[k, b], result[a, b])
    return result


@kernel
def inverse(m: Floats) -> Floats:
    result = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            r = (b + 1) % 3
            s = (b + 2) % 3
            c = (a + 1) % 3
            d = (a + 2) % 3
            result[a, b] = m[r, c] * m[s, d] - m[r, d] * m[s, c]
    determinant = m[0, 0] * result[0, 0] + m[0, 1] * result[1, 0] + m[0, 2] * result[2, 0]
    for a in range(3):
        for b in range(3):
            result[a, b] /= determinant
    return result


@kernel
def determinant(m: Floats) -> float:
    minors = m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1], m[1, 2] * m[2, 0] - m[1, 0] * m[2, 2]
    return float(m[0, 0] * minors[0] + m[0, 1] * minors[1] + m[0, 2] * (m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0]))


@kernel
def marginalise(system: Floats, x: float, y: float, fourth: float) -> None:
    """In place, from normal equations: a unit normal unknown that shifts the first, second and fourth by so much."""
    column = np.empty(len(system))
    for a in range(len(system)):
        column[a] = system[a, 0] * x + system[a, 1] * y + system[a, 3] * fourth
    stiffness = 1 + column[0] * x + column[1] * y + column[3] * fourth
    for a in range(len(system)):
        for b in range(len(system)):
            system[a, b] -= column[a] * column[b] / stiffness


@kernel
def solve_definite(matrix: Floats, right: Floats) -> Floats:
    """By Cholesky's method. NaN where the matrix is not positive definite."""
    root = np.zeros_like(matrix)
    x = right.copy()
    for a in range(len(x)):
        for b in range(a + 1):
            left = matrix[a, b]
            for k in range(b):
                left -= root[a, k] * root[b, k]
            root[a, b] = np.sqrt(left) if a == b else left / root[b, b]
        for k in range(a):
            x[a] -= root[a, k] * x[k]
        x[a] /= root[a, a]
    for a in range(len(x) - 1, -1, -1):
        for k in range(a + 1, len(x)):
            x[a] -= root[k, a] * x[k]
        x[a] /= root[a, a]
    return x
