"""Turning numbers as people hold them into arrays, or into an error that says what is wrong."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.probability.arrays import Floats, Sparse


def as_numbers(value: Any, name: str, *, infinite: bool = False) -> Floats:
    """A float64 copy of ``value``, with no NaN, and no infinity unless allowed."""
    require_no_expression(value, name)
    try:
        if np.iscomplexobj(value) or np.ma.is_masked(value) or value is None:
            raise TypeError("it is complex, masked or missing")
        array = np.array(value.toarray() if sp.issparse(value) else value, dtype=float)
    except (TypeError, ValueError) as cause:
        raise ModelError(f"{name} must be real numbers; got {value!r:.60} ({cause}).") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        where = tuple(int(k) for k in np.argwhere(bad)[0])
        entry = f"{name}{list(where)}" if where else name
        shown = "NaN" if np.isnan(array[where]) else array[where]
        raise ModelError(f"{entry} is {shown}: give a finite number, or drop that entry.")
    if array.size == 0:
        raise ModelError(f"{name} is empty; give it at least one number.")
    return array


def require_no_expression(value: Any, name: str) -> None:
    if isinstance(value, cp.Expression):
        raise ModelError(
            f"{name} must be numbers; got the CVXPY expression {value}. Put decisions and "
            "parameters in the inequality instead, as in prob(x >= shift + scale * xi)."
        )


def as_matrix(value: Any, name: str) -> Floats | Sparse:
    """Like ``as_numbers``, but a sparse matrix stays sparse."""
    if not sp.issparse(value):
        return as_numbers(value, name)
    matrix = sp.csr_array(value)
    if matrix.nnz:
        as_numbers(matrix.data, f"{name}.data")
    return matrix.astype(float)


def as_square(value: Any, name: str, size: int | None = None) -> Floats | Sparse:
    matrix = as_matrix(value, name)
    if matrix.ndim < 2 and matrix.size == 1 and size in (None, 1):
        return matrix.reshape(1, 1)
    if matrix.ndim != 2 or matrix.shape != (size or matrix.shape[0],) * 2:
        wanted = f"{size} by {size}, one row for each component" if size else "a square matrix"
        hint = (
            " For independent components pass their standard deviations as std=."
            if matrix.ndim < 2 and name == "cov"
            else ""
        )
        raise ModelError(f"{name} has shape {matrix.shape}; it must be {wanted}.{hint}")
    return matrix


def as_correlation(value: Any, name: str, size: int | None = None) -> Floats | Sparse:
    matrix = as_square(value, name, size)
    k = np.abs(matrix.diagonal() - 1).argmax()
    if abs(matrix[k, k] - 1) > 1e-6:
        raise ModelError(
            f"{name}[{k}, {k}] is {matrix[k, k]:g}; a correlation matrix has ones on its "
            "diagonal. Divide a covariance by its standard deviations first."
        )
    return matrix


def as_components(value: Any, name: str, shape: tuple[int, ...], **options: bool) -> Floats:
    """One number for each component, in row order. A single number stands for all of them."""
    array, size = as_numbers(value, name, **options), int(np.prod(shape))
    flat = array.size == size and array.size in array.shape
    if array.ndim and array.shape != shape and not flat:
        raise ModelError(f"{name} has shape {array.shape}; it must be one number or {shape}.")
    return np.broadcast_to(array.ravel(), size).copy()


def as_seed(seed: Any) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ModelError(f"seed must be a non-negative integer; got {seed!r}.")
    return int(seed)


def as_tolerance(value: Any, name: str, smallest: float) -> float:
    if not isinstance(value, int | float | np.floating) or not smallest <= value <= 0.5:
        raise ModelError(f"{name} must be a number from {smallest:g} to 0.5; got {value!r}.")
    return float(value)
