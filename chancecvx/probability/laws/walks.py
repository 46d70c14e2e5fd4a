"""Running totals of independent normal steps. Their loadings' triangle is formed only on demand."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import (
    Floats,
    Indices,
    Sparse,
    groups_of,
    multiply,
    require_triangle,
    row_norms,
    scale_rows,
    spans,
)
from chancecvx.probability.laws.row_law import ROUNDING, RowLaw, band_height
from chancecvx.probability.laws.row_marginals import RowMarginals
from chancecvx.probability.laws.standardisation import StandardRows
from chancecvx.probability.quadrature.chain import Chain


@dataclass(frozen=True, eq=False)
class Walks:
    """Equally long ones. State ``k`` is the sum of its walk's steps up to step ``k``."""

    steps: Sparse
    """The loadings of each walk's steps in turn. No two share a column."""
    length: int

    def totals(self, of_steps: Floats) -> Floats:
        """Along the first axis."""
        by_walk = of_steps.reshape(-1, self.length, *of_steps.shape[1:])
        return by_walk.cumsum(axis=1).reshape(of_steps.shape)

    @cached_property
    def variances(self) -> Floats:
        return self.totals(row_norms(self.steps) ** 2)

    def standardise(self, coefficients: Sparse) -> StandardRows:
        """Of rows that each hold at most one state."""
        rows, states = coefficients.nonzero()
        is_random = self.variances[states] > 0
        rows, states = rows[is_random], states[is_random]
        factors = np.asarray(coefficients[rows, states]) if rows.size else np.zeros(0)
        # States whose variances differ only by rounding are one. Bins keep that from adding up.
        bins = np.floor(np.log(self.variances.clip(np.finfo(float).tiny)) / ROUNDING)
        moves = np.diff(bins, prepend=np.nan) != 0
        moves[:: self.length] = True
        states = np.maximum.accumulate(np.arange(len(moves)) * moves)[states]
        law = WalkLaw(self, states, np.sign(factors))
        return StandardRows(
            rows, law, 0 * factors, np.abs(factors) * np.sqrt(self.variances[states])
        )


class WalkLaw(RowLaw):
    """Each row is a state of some walks, or its negative."""

    walks: Walks
    states: Indices
    signs: Floats

    def __init__(self, walks: Walks, states: Indices, signs: Floats) -> None:
        marginals, family = RowMarginals.alike(len(states)), np.full(len(states), -1)
        vars(self).update(
            walks=walks, states=states, signs=signs, marginals=marginals, family=family
        )

    @cached_property
    def loadings(self) -> Sparse:
        starts = self.states - self.states % self.walks.length
        require_triangle(int(np.sum(self.states - starts + 1)))
        bounds = np.c_[starts, self.states + 1].ravel()
        row, step = spans(bounds, 2 * np.arange(self.size))
        sums = sp.csr_array(
            (np.ones(len(row)), (row, step)), (self.size, len(self.walks.variances))
        )
        return scale_rows(multiply(sums, self.walks.steps), self._factors)

    @property
    def width(self) -> int:
        return self.walks.steps.shape[1]

    @property
    def most_rank(self) -> int:
        return len(np.unique(self.states))

    def on(self, normals: Floats) -> Floats:
        return self._factors[:, None] * self.walks.totals(self.walks.steps @ normals)[self.states]

    def take(self, rows: Indices) -> "WalkLaw":
        return WalkLaw(self.walks, self.states[rows], self.signs[rows])

    @cached_property
    def correlation(self) -> Floats:
        return self._between(*np.ix_(np.arange(self.size), np.arange(self.size)))

    def correlation_within(self, rows: Indices) -> Floats:
        return self._between(rows[:, :, None], rows[:, None, :])

    def correlated_pairs(self, sign: int) -> Iterator[tuple[Indices, Indices, Floats]]:
        if sign < 0 and not np.ptp(self.signs):
            return
        each, band = np.arange(self.size), band_height(self.size, self.size**2)
        for rows in (each[start : start + band] for start in range(0, self.size, band)):
            values = self._between(rows[:, None], each)
            first, second = np.nonzero((sign * values > 0) & (rows[:, None] < each))
            if first.size:
                yield rows[first], second, values[first, second]

    @cached_property
    def blocks(self) -> list[Indices]:
        return groups_of(self.states // self.walks.length)

    def distinct(self, labels: Indices | None = None) -> tuple[Indices, Indices]:
        keys = np.c_[self.states, self.signs, np.zeros(self.size) if labels is None else labels]
        _, leaders, sets = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        kept = np.sort(leaders)
        return kept, np.searchsorted(kept, leaders[sets.ravel()])

    @cached_property
    def chain(self) -> Chain | None:
        states, place = np.unique(self.states, return_inverse=True)
        if len(self.blocks) > 1:
            return None
        return Chain(np.log(self.walks.variances[states]) / 2, place, self.signs > 0)

    @property
    def _factors(self) -> Floats:
        return self.signs / np.sqrt(self.walks.variances[self.states])

    def _between(self, first: Indices, second: Indices) -> Floats:
        walk, variances = self.states // self.walks.length, self.walks.variances[self.states]
        ratios = variances[first] / variances[second]
        signs = self.signs[first] * self.signs[second] * (walk[first] == walk[second])
        return signs * np.sqrt(np.minimum(ratios, 1 / ratios))
