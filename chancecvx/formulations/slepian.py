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
    """``F(z; corr) >= p``, where ``corr`` has a row and a column for each row of the event.

    By default ``corr`` is the best one-factor matrix below the true one, or the identity if no
    correlation is positive.
    Side: inner if ``corr`` is nowhere above the true matrix, outer if nowhere below. Convex at
    every p. Source: S1, (42).
    """

    corr: Any = None

    name = "slepian"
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
        theorem = "Theorem 1: F is log-concave under any matrix"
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
