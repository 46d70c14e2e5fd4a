"""``-log F`` of blocks whose rows turn with the decisions, so that their correlations move."""

from dataclasses import replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, Sparse, triplets
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.qmc.sample import Sample
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.probability.qmc.turning import TurningSampler
from chancecvx.probability.quadrature import bivariate, orthants, univariate
from chancecvx.reformulation.terms.base import LocalModel, Term
from chancecvx.reformulation.terms.orthant import SmallBlocks
from chancecvx.reformulation.terms.sampled import UNLIKELY, SampledBlock


def turning_blocks(law: RowLaw, blocks: list[Indices], sampling: Sampling) -> list[Term]:
    small: dict[tuple[int, float], list[Indices]] = {}
    terms: list[Term] = []
    for rows in blocks:
        df = law.marginals.df[rows[0]]
        if len(rows) <= orthants.LARGEST - (df != univariate.NORMAL):
            small.setdefault((len(rows), df), []).append(rows)
        else:
            terms.append(TurningSampledBlock(law, rows, sampling))
    return [*(TurningSmallBlocks(law, np.array(batch)) for batch in small.values()), *terms]


class TurningSmallBlocks(SmallBlocks):
    def facing(self, directions: Sparse | None) -> Self:
        if directions is not None and directions is not self.law.loadings:
            self.law = replace(self.law, loadings=directions)
            self.use(self.rows)
        return self

    def expand(self, limits: Floats) -> LocalModel:
        model, rows = super().expand(limits), self.rows
        value, gradient, hessian = model.taylor
        # Plackett's identity: a normal CDF's slope in a correlation is its mixed derivative.
        slopes = hessian - gradient[:, :, None] * gradient[:, None, :]
        if self.df != univariate.NORMAL:
            h, k = limits[rows].T
            pair = bivariate.correlation_slope(h, k, self.correlation[:, 0, 1], self.df)
            slopes = -(pair * np.exp(value))[:, None, None] + 0 * slopes
        slopes = slopes * (1 - np.eye(rows.shape[1]))
        first, second = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
        pairs = sp.csr_array((slopes.ravel(), (first.ravel(), second.ravel())), [len(limits)] * 2)
        return model._replace(turning=pairs @ self.law.loadings)


class TurningSampledBlock(SampledBlock):
    _sampler: TurningSampler
    _bounds = False

    def __init__(self, law: RowLaw, rows: Indices, sampling: Sampling) -> None:
        super().__init__(law, rows, sampling)
        self._directions, self._columns = law.loadings, np.unique(law.loadings[rows].indices)

    def _make_sampler(self, law: RowLaw, sampling: Sampling) -> TurningSampler:
        return TurningSampler(law, sampling, UNLIKELY)

    def facing(self, directions: Sparse | None) -> Self:
        if directions is not None and directions is not self._directions:
            self._directions, self._latest = directions, None
            self._sampler.turn(directions[self._rows][:, self._columns].toarray())
        return self

    def expand(self, limits: Floats) -> LocalModel:
        model, sample = super().expand(limits), self._pilot(limits)
        slopes = self._turning(sample)
        if (anchor := self._best_estimate(sample)[0]) is not None:
            slopes += self._turning(anchor.measured) - self._turning(anchor.steering)
        slopes[np.setdiff1d(np.arange(len(slopes)), sample.rows)] = 0
        row, column, value = triplets(sp.csr_array(slopes))
        layout = (value, (self._rows[row], self._columns[column]))
        return model._replace(turning=sp.csr_array(layout, self._directions.shape))

    def _turning(self, sample: Sample) -> Floats:
        slopes = np.zeros((len(self._rows), len(self._columns)))
        if sample.turning is not None:
            slopes[sample.rows] = -sample.turning / sample.probability
        return slopes
