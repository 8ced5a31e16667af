"""What is done with NumPy in SciPy's stead, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from empc.base.numerics import block_diag, solve_discrete_are, solve_triangular


def test_blocks_of_any_shape():
    blocks = np.ones((2, 3)), np.arange(4), np.eye(0), np.zeros((0, 2)), [[5.0]]
    assert np.array_equal(block_diag(*blocks), linalg.block_diag(*blocks))


def test_back_substitution_on_a_badly_scaled_triangle():
    upper = np.random.default_rng(0).normal(size=(6, 6)) * np.logspace(-9, 9, 6)[:, None]
    expected = linalg.solve_triangular(upper, np.eye(6))
    assert_allclose(solve_triangular(upper, np.eye(6)), expected, rtol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_the_riccati_equation(seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(2, 3))
    # Without Q, doubling stays at P = 0, which is a solution but does not stabilise.
    given = A, B, C.T @ C * (seed % 4 > 0), np.eye(2)
    assert_allclose(solve_discrete_are(*given), linalg.solve_discrete_are(*given), 1e-8, 1e-10)
