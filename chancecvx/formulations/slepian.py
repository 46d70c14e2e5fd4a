"""Slepian's inequality: the joint constraint under another correlation matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.shared.block_product import BlockProduct
from chancecvx.formulations.shared.conditions import require_normal_dependence, side_of_product
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.inputs import as_correlation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.bounds.comparison_matrix import default_loadings
from chancecvx.probability.laws.covariance import factor_covariance
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.reformulation import Properties, Reformulation, Side

_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Slepian(RowFormulation):
    """All the rows would hold with probability ``p``, if they had other correlations.

    Side: inner if ``corr`` is nowhere above the true matrix, and outer if it is nowhere below.
    Convex at every p. Source: Lejeune and Prékopa (2018), S1, (42).

    Args:
        corr: A correlation matrix with a row for each row of the event. By default it is the
            one-factor matrix below the true one whose loadings have the largest product, or the
            identity if no correlation is positive.

    Raises:
        ModelError: At a solve, ``corr`` is above the true matrix in places and below it in others.

    Example:
        >>> problem = cc.examples.stabil_rows().problem
        >>> cc.solve(problem, cc.formulations.Slepian(np.ones((4, 4)))).side
        'outer'
    """

    corr: Any = None

    name = "slepian"
    _requires = "all the rows would hold with probability p under simpler correlations"
    _labels = ("S1",)
    _merges_rows = False  # until its own matrix is known
    _most_rows = 2_000

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_normal_dependence(chance)
        law = self._law(chance)
        excess = law.correlation - chance.law.correlation
        above, below = excess.max() > _ROUNDING, excess.min() < -_ROUNDING
        if above and below:
            pairs = (np.unravel_index(k, excess.shape) for k in (excess.argmax(), excess.argmin()))
            over, under = (
                f"{chance.name_pair(int(i), int(j), chance.law.correlation[i, j])} against "
                f"{law.correlation[i, j]:.3g}"
                for i, j in pairs
            )
            raise NotApplicable(f"corr must lie on one side of the truth, but {over}, and {under}")
        side: Side = "outer" if above else "inner" if below else "exact"
        theorem = "that probability is log-concave under any correlations (Theorem 1)"
        return BlockProduct(chance.merged(law)).judge(side, theorem)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        return BlockProduct(chance.merged(self._law(chance))).reformulation()

    def _law(self, chance: ReducedConstraint) -> RowLaw:
        if self.corr is not None:
            given = as_correlation(self.corr, "corr", chance.rows.margins.size)
            loadings = factor_covariance(given, "corr")[chance.rows.positions]
            return chance.law.with_loadings(loadings)
        outer = side_of_product(chance, np.arange(chance.law.size)) == "outer"
        kept, place = chance.law.distinct()
        loadings = default_loadings(chance.law.take(kept), independent=outer)
        return chance.law.with_loadings(loadings[place])
