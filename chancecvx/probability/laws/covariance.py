"""Checking a covariance matrix and factoring it as ``L @ L.T``."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.probability.arrays import (
    CANCELLED,
    Floats,
    Sparse,
    compact,
    components,
    groups_of,
    row_norms,
    scale_rows,
)
from chancecvx.waiting.wait import waiting

_ROUNDING = 1e-6
"""On the correlation scale. Wide enough for a matrix that was once float32."""
_SMALLEST_PIVOT = 1e-11
_LARGEST_DENSE = 1000
_DEPENDENT = 1e-10
"""Of its scale: a component with less noise of its own has only the rounding of the factor."""


@waiting("factorising")
def factor_covariance(matrix: Floats | Sparse, name: str) -> Sparse:
    """A factor of a square matrix, which may be singular. Blocks of zeros stay exactly zero."""
    covariance = sp.csr_array(matrix)
    covariance.eliminate_zeros()
    variances = covariance.diagonal()
    if (variances < 0).any():
        k = variances.argmin()
        raise ModelError(f"{name}[{k}, {k}] is {variances[k]:g}: a variance cannot be negative.")
    scales = np.sqrt(variances)
    inverse = 1 / np.where(scales > 0, scales, scales.max() or 1)
    correlation = sp.csr_array(scale_rows(covariance, inverse) @ sp.diags_array(inverse))
    _require_symmetry(covariance, correlation, name)
    correlation = sp.csr_array(correlation + correlation.T) / 2

    groups = groups_of(components(len(scales), *correlation.nonzero()))
    single = [rows for rows in groups if len(rows) == 1]
    factors, order = [sp.eye_array(len(single))], single.copy()
    for rows in (rows for rows in groups if len(rows) > 1):
        block = correlation if len(groups) == 1 else correlation[rows][:, rows]
        factor = _factor_correlation(block)
        if factor is None:
            smallest = scipy.linalg.eigvalsh(covariance[rows][:, rows].toarray())[0]
            raise ModelError(
                f"{name} is not positive semidefinite: it has the eigenvalue {smallest:.2g}. "
                "Check its entries, or estimate it from complete observations, as by Normal.fit."
            )
        factors.append(factor)
        order.append(rows)
    stacked = sp.csr_array(sp.block_diag(factors))[np.argsort(np.concatenate(order))]
    return scale_rows(stacked, scales)


def column_basis(factor: Sparse) -> Sparse:
    """A basis of its columns that is the identity on as many rows as it can be."""
    size, (row, column) = factor.shape[0], factor.nonzero()
    labels, norms = components(size + factor.shape[1], row, size + column)[:size], row_norms(factor)
    groups = [rows for rows in groups_of(labels) if len(rows) > 1]
    alone = np.flatnonzero(np.bincount(labels)[labels] == 1)
    blocks = [sp.eye_array(len(alone), format="csr")[:, norms[alone] > 0]]
    for rows in groups:
        unit = compact(factor[rows]) / norms[rows, None]
        triangle, order = scipy.linalg.qr(unit.T, mode="r", pivoting=True)
        rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT))
        basis = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
        basis[:, :rank], basis[np.abs(basis) < CANCELLED] = np.eye(rank), 0
        scales = norms[rows[order]]
        blocks.append(sp.csr_array((basis * scales / scales[:rank, None]).T[np.argsort(order)]))
    return sp.csr_array(sp.block_diag(blocks))[np.argsort(np.concatenate([alone, *groups]))]


def _require_symmetry(covariance: Sparse, correlation: Sparse, name: str) -> None:
    difference = abs(correlation - correlation.T).tocoo()
    if difference.nnz and difference.data.max() > _ROUNDING:
        worst = difference.data.argmax()
        i, j = sorted((difference.row[worst], difference.col[worst]))
        half_filled = not (sp.triu(covariance, 1).nnz and sp.tril(covariance, -1).nnz)
        remedy = "Correct the asymmetry; no entry is averaged for you."
        if half_filled:
            remedy = "Only one triangle is filled: mirror it, or pass a lower Cholesky factor L as "
            remedy += "factor=L." if name == "cov" else "L @ L.T."
        raise ModelError(
            f"{name} is not symmetric: [{i}, {j}] is {covariance[i, j]:g} "
            f"and [{j}, {i}] is {covariance[j, i]:g}. {remedy}"
        )


def _factor_correlation(correlation: Sparse) -> Sparse | None:
    size = correlation.shape[0]
    large_and_sparse = size > _LARGEST_DENSE and correlation.nnz < 0.05 * size**2
    if large_and_sparse and (factor := _sparse_cholesky(correlation)) is not None:
        return factor
    dense = correlation.toarray()
    lower, failed = scipy.linalg.lapack.dpotrf(dense, lower=True, clean=True)
    if not failed and lower.diagonal().min() ** 2 > _SMALLEST_PIVOT:
        return sp.csr_array(lower)
    values, vectors = scipy.linalg.eigh(dense)
    if values[0] < -_ROUNDING * np.sqrt(size):
        return None
    # Positive eigenvalues no larger than the negative ones are the same rounding.
    keep = values > max(1e-14 * values[-1], -2 * values[0])
    kept = vectors[:, keep] * np.sqrt(values[keep])
    norms = np.linalg.norm(kept, axis=1, keepdims=True)
    return sp.csr_array(kept / np.where(norms > 0, norms, 1))


def _sparse_cholesky(correlation: Sparse) -> Sparse | None:
    """SuperLU without pivoting, which for a positive definite matrix is Cholesky's method."""
    try:
        lu = sp.linalg.splu(
            correlation.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # exactly singular
        return None
    pivots = lu.U.diagonal()
    if pivots.min() < _SMALLEST_PIVOT or not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    return sp.csr_array(lu.L @ sp.diags_array(np.sqrt(pivots)))[lu.perm_r]
