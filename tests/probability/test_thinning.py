"""A thinner matrix must give every vector the same norm."""

import numpy as np
import pytest
import scipy.sparse as sp

from chancecvx.probability.thinning import thinned


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_low_rank_in_any_units(rank):
    rng = np.random.default_rng(rank)
    units = 10 ** rng.uniform(-8, 8, 12)
    matrix = rng.normal(size=(60, rank)) @ rng.normal(size=(rank, 12)) * units
    thin, vectors = thinned(sp.csr_array(matrix)), rng.normal(size=(12, 20)) / units[:, None]
    assert thin.shape == (rank, 12)
    norms = (np.linalg.norm(own @ vectors, axis=0) for own in (thin, matrix))
    np.testing.assert_allclose(*norms, rtol=1e-10)


def test_a_sparse_matrix_keeps_its_zeros():
    matrix = sp.diags_array(np.arange(1.0, 31), format="csr")
    assert (thinned(matrix) != matrix).nnz == 0
