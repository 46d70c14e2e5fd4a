"""Array types, and the sparse products that several modules need."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.spatial import KDTree

from chancecvx.errors import TooLarge

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sp.csr_array

CANCELLED = 1e-12
"""Of a sum's terms: what a few thousand roundings can leave of zero."""
_LARGEST_TRIANGLE = 51_000_000
"""That of 10,000 steps, which takes a few gigabytes on its way to a law."""


def require_triangle(entries: int) -> None:
    if entries > _LARGEST_TRIANGLE:
        raise TooLarge(
            f"As a matrix these running totals have {entries:,} entries, and up to "
            f"{_LARGEST_TRIANGLE:,} are taken. Use fewer and longer steps. Exact and boole need no "
            "matrix if the steps are independent and normal, and each row of the event holds one "
            "entry of the total and no other noise. Add a random start to the first step."
        )


def multiply(left: Sparse, right: Sparse) -> Sparse:
    """``left @ right``, through BLAS where that is the faster way."""
    per_column = np.bincount(left.indices, minlength=left.shape[1])
    sparse_work = per_column @ np.diff(right.indptr).astype(float)
    if sparse_work > 0.05 * left.shape[0] * left.shape[1] * right.shape[1]:
        return sp.csr_array(left.toarray() @ right.toarray())
    return sp.csr_array(left @ right)


def triplets(matrix: Sparse) -> tuple[Indices, Indices, Floats]:
    """The row, column and value of each stored entry, several times sooner than ``tocoo``."""
    return (
        np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)),
        matrix.indices,
        matrix.data,
    )


def spans(bounds: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """The chosen ranges ``bounds[k] : bounds[k + 1]`` end to end: whose each place is, and it."""
    counts = bounds[chosen + 1] - bounds[chosen]
    whose = np.repeat(np.arange(len(chosen)), counts)
    return whose, np.arange(len(whose)) + (bounds[chosen] - np.cumsum(counts) + counts)[whose]


def without_cancelled(total: Sparse, sizes: Sparse) -> Sparse:
    """Sums, less those that are only the rounding of their terms, whose sizes add to ``sizes``."""
    return sp.csr_array(total - total.multiply(CANCELLED * sizes > abs(total)))


def compact(matrix: Sparse) -> Floats:
    """The non-zero columns of a matrix, dense."""
    used = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0
    return (matrix if used.all() else matrix[:, used]).toarray()


def row_norms(matrix: Sparse) -> Floats:
    squares = sp.csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape)
    return np.sqrt(squares.sum(axis=1))


def scale_rows(matrix: Sparse, factors: Floats) -> Sparse:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def unit_rows(matrix: Sparse) -> Sparse:
    """Rows of zeros stay so."""
    norms = row_norms(matrix)
    return scale_rows(matrix, np.divide(1, norms, out=np.zeros(len(norms)), where=norms > 0))


def near_pairs(points: Floats, distance: float) -> tuple[Indices, Indices]:
    """The two ends of enough pairs of rows, this near in every entry, to connect all such pairs."""
    _, kept, place = np.unique(
        np.round(points * (4 / distance)), axis=0, return_index=True, return_inverse=True
    )
    first, second = kept[
        KDTree(points[kept]).query_pairs(distance, np.inf, output_type="ndarray").T
    ]
    return np.r_[first, np.arange(len(points))], np.r_[second, kept[place.ravel()]]


def distinct_keys(keys: Indices) -> tuple[Indices, Indices]:
    """``np.unique`` with its inverse, and with no sort where the keys fill much of their range."""
    if not keys.size or keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    is_used = np.bincount(keys) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[keys]


def groups_of(labels: Indices) -> list[Indices]:
    """The positions that share each label, in order of first appearance."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if labels.size else []
    return sorted(groups, key=lambda group: group[0])


def components(size: int, first: Indices, second: Indices) -> Indices:
    """A label for each vertex's connected component, given the two ends of every edge."""
    graph = sp.coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return sp.csgraph.connected_components(graph, directed=False)[1]


def group_minimum(values: Floats, labels: Indices) -> Floats:
    """The lowest value for each label 0, 1, 2, ..."""
    lowest = np.full(labels.max() + 1, np.inf)
    with np.errstate(invalid="ignore"):  # NaN passes through
        np.minimum.at(lowest, labels, values)
    return lowest


def group_argmin(values: Floats, labels: Indices) -> Indices:
    """Where each label's lowest value is, in order of label. Ties go to the earliest."""
    order = np.lexsort((values, labels))
    return order[np.unique(labels[order], return_index=True)[1]]


def group_maximum(values: Floats, labels: Indices, count: int = 0) -> Floats:
    """The highest value for each of at least ``count`` labels; -inf for one that has none."""
    highest = np.full(max(labels.max(initial=-1) + 1, count), -np.inf)
    np.maximum.at(highest, labels, values)
    return highest
