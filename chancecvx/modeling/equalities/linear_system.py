"""Which unknowns a sparse linear system determines.

Substitution settles most of a dynamical system, and keeps its zeros exact. Only what is left, such
as a network's equations, is factored.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from chancecvx.probability.arrays import (
    CANCELLED,
    Floats,
    Indices,
    Sparse,
    components,
    group_argmin,
    groups_of,
    spans,
    triplets,
)

_NULL, _FIRM = 1e-13, 1e-8
"""Of the largest singular value. Between them the rank is in doubt, and nothing is concluded."""
_SMALL_BLOCK = 300
"""Unknowns, below which a dense factorisation is as quick as a sparse one."""
_LARGEST_DENSE = 2500
"""Rows or unknowns. One singular value decomposition of this size takes seconds."""


class Solutions(NamedTuple):
    point: Floats
    """A solution, if there is one."""
    direction: Floats
    """A random vector of the null space, which is zero for each unknown that is determined."""
    rounding: Floats
    """The residual that a factorisation may leave in each row; infinite if it was not solved."""


def solutions(matrix: Sparse, right: Floats) -> Solutions:
    """Of ``matrix @ x == right``, where the matrix stores no zeros."""
    system = _System(matrix, right)
    system.substitute_forwards()
    definitions = system.set_aside_definitions()
    system.factor_the_rest()
    for rows, columns, pivots in reversed(definitions):
        system.solve_for(rows, columns, pivots)
    return Solutions(system.point, system.direction, system.rounding)


class _System:
    def __init__(self, matrix: Sparse, right: Floats) -> None:
        self._by_row, self._by_column, self._right = matrix, matrix.T.tocsr(), right
        height, width = matrix.shape
        self._rng = np.random.default_rng(0)
        self.point, self.direction = np.zeros(width), self._rng.uniform(1, 2, width)
        self.rounding = np.zeros(height)
        self._is_open_row, self._is_open_column = np.ones(height, bool), np.ones(width, bool)

    def substitute_forwards(self) -> None:
        """A row with one unknown left determines it."""
        unknowns = np.diff(self._by_row.indptr)
        rows: Indices = np.flatnonzero(unknowns == 1)
        while rows.size:
            rows, columns, pivots = _pivots(self._by_row, rows, self._is_open_column)
            self.solve_for(rows, columns, pivots)
            self._is_open_column[columns] = False
            rows = _after_removing(self._by_column, columns, unknowns)
        self._is_open_row = unknowns > 0

    def set_aside_definitions(self) -> list[tuple[Indices, Indices, Floats]]:
        """An unknown in only one row can always meet it, so that row binds no other."""
        uses = np.diff(self._by_column.indptr) * self._is_open_column
        columns: Indices = np.flatnonzero(uses == 1)
        definitions = []
        while columns.size:
            columns, rows, pivots = _pivots(self._by_column, columns, self._is_open_row)
            definitions.append((rows, columns, pivots))
            self._is_open_row[rows] = self._is_open_column[columns] = False
            columns = _after_removing(self._by_row, rows, uses)
        return definitions

    def solve_for(self, rows: Indices, columns: Indices, pivots: Floats) -> None:
        """Each row for one unknown, given the others."""
        whose, places = spans(self._by_row.indptr, rows)
        self.point[columns] = self.direction[columns] = 0
        for vector, right in ((self.point, self._right[rows]), (self.direction, 0.0)):
            with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses what overflows
                terms = self._by_row.data[places] * vector[self._by_row.indices[places]]
                rest, size = right - np.bincount(whose, terms), np.bincount(whose, np.abs(terms))
                vector[columns] = np.where(np.abs(rest) < CANCELLED * size, 0, rest / pivots)

    def factor_the_rest(self) -> None:
        rows, columns = np.flatnonzero(self._is_open_row), np.flatnonzero(self._is_open_column)
        if not rows.size:
            return
        right = (self._right - self._by_row @ self.point)[rows]
        row, column, value = triplets(self._by_row[rows][:, columns])
        labels = components(len(rows) + len(columns), row, len(rows) + column)
        # Every component of the noise tends to bring the same block.
        alike: dict[bytes, list[tuple[Indices, Indices]]] = {}
        blocks = {}
        for entries in groups_of(labels[row]):
            own_rows, i = np.unique(row[entries], return_inverse=True)
            own_columns, j = np.unique(column[entries], return_inverse=True)
            key = b"".join(part.tobytes() for part in (i, j, value[entries]))
            if key not in blocks:
                blocks[key] = sp.csr_array((value[entries], (i, j)))
            alike.setdefault(key, []).append((own_rows, own_columns))
        for key, places in alike.items():
            own_rows, own_columns = (np.array(part).T for part in zip(*places, strict=True))
            self._solve_block(blocks[key], right[own_rows], rows[own_rows], columns[own_columns])

    def _solve_block(self, block: Sparse, right: Floats, rows: Indices, columns: Indices) -> None:
        """The other arguments have a column for each copy of the block."""
        block, row_scales, column_scales = _equilibrated(block)
        right = right * row_scales[:, None]
        found = _by_sparse_factors(block, right) or _by_singular_values(block, right)
        if found is None:
            self.rounding[rows] = np.inf
            return
        point, null_space, error = found
        largest = np.abs(point).max(axis=0)
        point = point * (np.abs(point) > error * largest)
        direction = null_space @ self._rng.normal(size=(null_space.shape[1], right.shape[1]))
        self.point[columns], self.direction[columns] = column_scales[:, None] * [point, direction]
        self.rounding[rows] = np.outer(abs(block).sum(axis=1) / row_scales, 2 * error * largest)


def _pivots(matrix: Sparse, lines: Indices, is_open: np.ndarray) -> tuple[Indices, Indices, Floats]:
    """The one open entry of each line; the largest, where lines have theirs in the same place."""
    whose, places = spans(matrix.indptr, lines)
    whose, places = (part[is_open[matrix.indices[places]]] for part in (whose, places))
    best = group_argmin(-np.abs(matrix.data[places]), matrix.indices[places])
    return lines[whose[best]], matrix.indices[places[best]], matrix.data[places[best]]


def _after_removing(matrix: Sparse, lines: Indices, counts: Indices) -> Indices:
    """Takes these lines' entries off the counts, and gives the places that have one left."""
    places, removed = np.unique(matrix.indices[spans(matrix.indptr, lines)[1]], return_counts=True)
    counts[places] -= removed
    return places[counts[places] == 1]


def _equilibrated(block: Sparse) -> tuple[Sparse, Floats, Floats]:
    """By Ruiz's method, so that the user's units do not decide the rank."""
    row, column, value = triplets(block)
    row_scales, column_scales = np.ones(block.shape[0]), np.ones(block.shape[1])
    for _ in range(20):  # each pass halves the exponents, so these serve for any range
        sizes = np.abs(value) * row_scales[row] * column_scales[column]
        row_scales /= np.sqrt(np.bincount(row, sizes) / np.bincount(row))
        column_scales /= np.sqrt(np.bincount(column, sizes) / np.bincount(column))
    scaled = value * row_scales[row] * column_scales[column]
    return sp.csr_array((scaled, (row, column))), row_scales, column_scales


def _by_sparse_factors(block: Sparse, right: Floats) -> tuple[Floats, Floats, float] | None:
    """For a large block that determines all its unknowns. Others give None."""
    height, width = block.shape
    if not _SMALL_BLOCK < width <= height:
        return None
    # Least squares, since a network has an equation to spare. A small weight keeps the condition.
    augmented = sp.block_array(
        [[_FIRM * sp.eye_array(height), block], [block.T, None]], format="csc"
    )
    try:
        factors = sp.linalg.splu(augmented)
    except RuntimeError:  # exactly singular
        return None

    def solve(sides: Floats) -> Floats:
        return factors.solve(np.vstack([sides, np.zeros((width, sides.shape[1]))]))[height:]

    known = np.random.default_rng(0).normal(size=(width, 1))
    error = float(
        np.abs(solve(block @ known) - known).max()
    )  # a null space would lose a part of it
    return (solve(right), np.zeros((width, 0)), max(10 * error, _NULL)) if error < _FIRM else None


def _by_singular_values(block: Sparse, right: Floats) -> tuple[Floats, Floats, float] | None:
    """The shortest solutions, a basis of the null space, and the relative error of both."""
    if max(block.shape) > _LARGEST_DENSE:
        return None
    left, values, axes = scipy.linalg.svd(block.toarray())
    rank = np.count_nonzero(values > _NULL * values[0])
    if (spread := values[rank - 1] / values[0]) < _FIRM:
        return None
    error, null_space = 10 * np.finfo(float).eps / spread, axes[rank:].T
    point = axes[:rank].T @ (left[:, :rank].T @ right / values[:rank, None])
    return point, null_space * (np.linalg.norm(null_space, axis=1, keepdims=True) > error), error
