"""Slepian's inequality: the joint constraint under another correlation matrix."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chancecvx.formulations.base import Formulation, NotApplicable, Plan, Side, Verdict
from chancecvx.formulations.block_product import BlockProduct
from chancecvx.formulations.conditions import require_normal_dependence, side_of_product
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.inputs import as_correlation
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.bounds.comparison_matrix import default_loadings
from chancecvx.probability.laws.covariance import factor_covariance
from chancecvx.probability.laws.row_law import RowLaw

_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Slepian(Formulation):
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

    def _judge(self, need: Requirement) -> Verdict:
        require_normal_dependence(need)
        law = self._law(need)
        excess = law.correlation - need.law.correlation
        above, below = excess.max() > _ROUNDING, excess.min() < -_ROUNDING
        if above and below:
            pairs = (np.unravel_index(k, excess.shape) for k in (excess.argmax(), excess.argmin()))
            over, under = (
                f"{need.name_pair(int(i), int(j), need.law.correlation[i, j])} against "
                f"{law.correlation[i, j]:.3g}"
                for i, j in pairs
            )
            raise NotApplicable(f"corr must lie on one side of the truth, but {over}, and {under}")
        side: Side = "outer" if above else "inner" if below else "exact"
        return BlockProduct(need.merged(law)).judge(
            side, "Theorem 1: F is log-concave under any matrix"
        )

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        return BlockProduct(need.merged(self._law(need))).plan(sampling)

    def _law(self, need: Requirement) -> RowLaw:
        if self.corr is not None:
            given = as_correlation(self.corr, "corr", need.form.margins.size)
            return replace(need.law, loadings=factor_covariance(given, "corr")[need.form.positions])
        outer = side_of_product(need, np.arange(need.law.size)) == "outer"
        kept, place = need.law.distinct()
        loadings = default_loadings(need.law.take(kept), independent=outer)
        return replace(need.law, loadings=loadings[place])
