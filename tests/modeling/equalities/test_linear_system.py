"""The sparse elimination, against dense null spaces of small integer systems."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from chancecvx.modeling.equalities.linear_system import solutions


@pytest.mark.parametrize("seed", range(8))
def test_what_is_determined_in_any_units(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        height, width = rng.integers(1, 14, 2)
        whole = rng.integers(-2, 3, (height, width)) * (rng.random((height, width)) < 0.3)
        whole = np.vstack([whole, whole[:1] - whole[-1:]])  # a redundant row
        truth, units = rng.normal(size=width), 10 ** rng.uniform(-6, 6, width)
        matrix = 10 ** rng.uniform(-6, 6, (height + 1, 1)) * whole / units
        right = matrix @ (units * truth)
        point, direction, _ = solutions(sp.csr_array(matrix), right)
        is_free = np.abs(scipy.linalg.null_space(whole)).sum(axis=1) > 1e-9
        np.testing.assert_array_equal(direction != 0, is_free)
        np.testing.assert_allclose((point / units)[~is_free], truth[~is_free], rtol=1e-7)
        for vector, wanted in ((point, right), (direction, 0)):
            assert np.all(
                np.abs(matrix @ vector - wanted) <= 1e-7 * (np.abs(matrix) @ np.abs(vector))
            )


@pytest.mark.parametrize("is_grounded", [True, False])
def test_a_large_network(is_grounded):
    size = 400
    shift = sp.csr_array(np.roll(np.eye(size), 1, axis=1) + np.roll(np.eye(size), 7, axis=1))
    laplacian = sp.csr_array(4 * sp.eye_array(size) - shift - shift.T)[:, int(is_grounded) :]
    angles = np.random.default_rng(0).normal(size=laplacian.shape[1])
    point, direction, _ = solutions(laplacian, laplacian @ angles)
    assert (direction == 0).all() if is_grounded else (direction != 0).all()
    np.testing.assert_allclose(np.diff(point), np.diff(angles), atol=1e-9)


def test_a_rank_in_doubt_determines_nothing():
    _, direction, rounding = solutions(sp.csr_array([[1, 1], [1, 1 + 1e-10]]), np.array([1.0, 2]))
    assert direction.all() and np.isinf(rounding).all()
