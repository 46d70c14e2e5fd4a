"""Each row's noise as an affine function of the variables, and what that shows of the rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.affine.linear_part import LinearPart
from chancecvx.modeling.affine.noise_part import Entries
from chancecvx.modeling.expressions import concatenate, evaluate, flatten
from chancecvx.probability.arrays import (
    Floats,
    Indices,
    Mask,
    Sparse,
    components,
    distinct_keys,
    group_maximum,
    multiply,
    near_pairs,
    row_norms,
    scale_rows,
    spans,
    triplets,
    unit_rows,
)

_SAME = 1e-11
"""Between fingerprints of order one: the rounding of long sums. A solver sees far less."""
_CANCELLED = 1e-15
"""Of a coefficient's terms: only the rounding of their sum."""
_ROUND_OFF = 1e-13
"""Of its neighbours: what a computed matrix, such as a network's responses, has for a zero."""
_PROBES = 3


@dataclass(frozen=True, eq=False)
class NoiseMap:
    """Row ``i`` has the noise ``(M_i @ inputs) @ e``, where ``e`` is standard normal or t.

    The matrices ``M_i`` are stacked, without their empty lines.
    """

    inputs: cp.Expression
    """Affine in the decisions, and lastly 1."""
    lines: Entries
    """With the entry of ``e`` for the column, in order of row."""
    shape: tuple[int, int]
    """The rows, and the entries of ``e``."""

    @classmethod
    def of(cls, factors: cp.Expression, parts: list[tuple[Sparse, Entries]], size: int) -> Self:
        """From each random vector's loadings, and its components' coefficients in the factors."""
        loadings = sp.block_diag([own for own, _ in parts], format="csr")
        starts, width = np.cumsum([0, *(own.shape[0] for own, _ in parts)]), loadings.shape[1]
        row = np.concatenate([own.row for _, own in parts]).astype(int)
        component = np.concatenate(
            [k + own.column for k, (_, own) in zip(starts, parts, strict=False)]
        )
        entry, places = spans(loadings.indptr, component)
        keys, line = distinct_keys(row[entry] * width + loadings.indices[places])
        mixing = sp.csr_array((loadings.data[places], (line, entry)), (len(keys), len(row)))
        matrix = multiply(mixing, sp.vstack([own.matrix for _, own in parts], format="csr"))
        return cls(factors, Entries(*np.divmod(keys, width), matrix), (size, width))

    def in_variables(self) -> Self:
        """With the variables themselves for inputs, and any parameters at their present values."""
        slopes = LinearPart().of(self.inputs)
        constant = evaluate(self.inputs, {v.id: np.zeros(v.shape) for v in slopes})
        affine = sp.hstack([*slopes.values(), sp.csr_array(constant[:, None])], format="csr")
        matrix = multiply(self.lines.matrix, affine)
        matrix.eliminate_zeros()
        matrix.data[_is_round_off(self.lines.row, matrix)] = 0
        matrix.eliminate_zeros()
        inputs = concatenate([*map(flatten, slopes), cp.Constant(np.ones(1))])
        return type(self)(inputs, self.lines._replace(matrix=matrix), self.shape)

    def at(self, inputs: Floats) -> Sparse:
        """The rows' loadings on ``e``."""
        values = self.lines.matrix @ inputs
        return self._as_rows(
            values * (np.abs(values) > _CANCELLED * (self._sizes @ np.abs(inputs)))
        )

    def of_row(self, row: int) -> Entries:
        return self.lines.take(slice(*self._bounds[row : row + 2]))

    def slopes(self, weights: Sparse) -> Sparse:
        """The gradient of each row's ``weights[i] @ loadings[i]`` in the inputs."""
        row, column, matrix = self.lines
        layout = (weights[row, column], np.arange(len(row)), self._bounds)
        return sp.csr_array(sp.csr_array(layout, (self.shape[0], len(row))) @ matrix)

    @cached_property
    def column_norms(self) -> Sparse:
        """(rows, inputs): of each ``M_i``."""
        row, _, matrix = self.lines
        layout = (np.ones(len(row)), np.arange(len(row)), self._bounds)
        return sp.csr_array(
            sp.csr_array(layout, (self.shape[0], len(row))) @ matrix.power(2)
        ).sqrt()

    @cached_property
    def probes(self) -> list[Sparse]:
        """The loadings at arbitrary inputs, in units in which each matters to its row alike.

        The first inputs are positive.
        """
        row, _, matrix = self.lines
        line, column, value = triplets(matrix)
        if line.size:
            value = value / self.column_norms[row[line], column]
        even = sp.csr_array((value, matrix.indices, matrix.indptr), matrix.shape)
        first, *others = np.random.default_rng(0).normal(size=(_PROBES, matrix.shape[1]))
        return [self._as_rows(even @ inputs) for inputs in (0.5 + np.abs(first), *others)]

    @cached_property
    def scale_labels(self) -> Indices:
        """Rows share a label if their scales keep one proportion at all inputs."""
        norms = unit_rows(self.column_norms)
        logs = sp.csr_array((1 + np.log(norms.data) / 40, norms.indices, norms.indptr), norms.shape)
        counts = np.maximum(np.diff(norms.indptr), 1) ** 0.5
        mixed = logs @ np.random.default_rng(1).normal(size=norms.shape[1])
        prints = np.array([mixed, *map(row_norms, self.probes)]) / counts
        return np.unique(
            components(len(counts), *near_pairs(prints.T, _SAME)), return_inverse=True
        )[1]

    @cached_property
    def is_constant(self) -> Mask:
        return row_norms(self.column_norms[:, :-1]) == 0

    @cached_property
    def is_on_a_line(self) -> Mask:
        """The rows whose loadings only stretch, or change their sign."""
        first, *others = map(unit_rows, self.probes)
        along = [other - scale_rows(first, (first * other).sum(axis=1)) for other in others]
        return np.max([row_norms(rest) for rest in along], axis=0) < _SAME

    def is_rigid(self, rows: Indices) -> bool:
        """Whether these rows have one scale, and the same correlations, at all inputs."""
        if np.ptp(self.scale_labels[rows]):
            return False
        weights = np.sin(np.arange(1, len(rows) + 1) ** 2.0) / len(rows) ** 0.5
        sums = [own @ (own.T @ weights) for own in (unit_rows(one[rows]) for one in self.probes)]
        return bool(np.ptp(sums, axis=0).max() < _SAME)

    def _as_rows(self, values: Floats) -> Sparse:
        return sp.csr_array((values, self.lines.column, self._bounds), self.shape)

    @cached_property
    def _bounds(self) -> Indices:
        return np.searchsorted(self.lines.row, np.arange(self.shape[0] + 1))

    @cached_property
    def _sizes(self) -> Sparse:
        return abs(self.lines.matrix)


def _is_round_off(rows: Indices, matrix: Sparse) -> Mask:
    """The entries that are negligible in both their row and their column, in any units.

    Left in, they would make a row random where its noise has vanished, with a margin of zero.
    """
    line, column, value = triplets(matrix)
    row, sizes = rows[line], np.abs(value)
    if not sizes.size or sizes.min() >= _ROUND_OFF * sizes.max():
        return np.zeros(len(sizes), dtype=bool)

    def evened(first: Indices, second: Indices) -> Floats:
        once = sizes / group_maximum(sizes, first)[first]
        return once / group_maximum(once, second)[second]

    is_tiny = np.maximum(evened(row, column), evened(column, row)) < _ROUND_OFF
    return is_tiny & _is_on_a_cycle(row, column, is_tiny)


def _is_on_a_cycle(row: Indices, column: Indices, is_tiny: Mask) -> Mask:
    """The entries that no change of units can enlarge without shrinking another.

    Each entry leads from its row to its input, and all but the tiny ones lead back.
    """
    inputs = row.max() + 1 + column
    starts, ends = np.r_[row, inputs[~is_tiny]], np.r_[inputs, row[~is_tiny]]
    graph = sp.csr_array((np.ones(len(starts)), (starts, ends)), (inputs.max() + 1,) * 2)
    labels = sp.csgraph.connected_components(graph, connection="strong")[1]
    return labels[row] == labels[inputs]
