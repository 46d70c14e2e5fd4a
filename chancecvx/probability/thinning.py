"""A matrix with fewer entries that gives every vector the same norm."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Sparse

_ROUND_OFF = 1e-14
"""Of a column's norm: what a factorisation leaves in place of a zero."""
_SPARSE = 0.05
"""Of its rows times its columns. A matrix with fewer entries would only fill in."""
_WORTHWHILE = 0.7
"""Of the entries. For less gain the matrix stays as the user wrote it, with exact zeros."""


def thinned(matrix: Sparse) -> Sparse:
    """A line's response to the shares of a total error has rank 2, however many the errors."""
    used, column = np.unique(matrix.indices, return_inverse=True)
    lines = np.flatnonzero(np.diff(matrix.indptr))
    if len(lines) < matrix.shape[0]:
        matrix = matrix[lines]
    if len(lines) < 2 or matrix.nnz < _SPARSE * len(lines) * len(used):
        return matrix
    dense = sp.csr_array((matrix.data, column, matrix.indptr), (len(lines), len(used))).toarray()
    factor = _triangle(dense)
    if np.count_nonzero(factor) > _WORTHWHILE * matrix.nnz:
        return matrix
    row, column = np.nonzero(factor)
    return sp.csr_array((factor[row, column], (row, used[column])), (len(factor), matrix.shape[1]))


def _triangle(dense: Floats) -> Floats:
    """R of a pivoted QR factorisation, which leaves the constant, in the last column, to last."""
    norms = np.maximum(np.linalg.norm(dense, axis=0), np.finfo(float).tiny)
    weights = np.append(np.ones(len(norms) - 1), 1e-3)
    upper, order = scipy.linalg.qr(
        dense * (weights / norms), mode="r", pivoting=True, check_finite=False
    )
    upper = upper[:, np.argsort(order)] / weights
    upper[np.abs(upper) < _ROUND_OFF] = 0
    return upper[upper.any(axis=1)] * norms
