"""The product of the marginals."""

import numpy as np

from chancecvx.formulations.shared.conditions import judge_blocks, side_of_product
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint
from chancecvx.reformulation.scales import log_scale
from chancecvx.reformulation.terms.orthant import minus_log_marginals


class Product(RowFormulation):
    """The rows' own chances of holding multiply to at least ``p``.

    Side: inner if no correlation is negative, outer if none is positive, and exact if both. Convex
    at every p where the marginal CDFs are log-concave.
    Source: Lejeune and Prékopa (2018), S2, (4) and (45), Theorem 7.

    Example:
        >>> problem = cc.examples.cash_matching().problem  # no correlation is negative
        >>> cc.solve(problem, cc.formulations.Product()).side
        'inner'
    """

    name = "product"
    _requires = "the rows' probabilities multiply to at least p"
    _labels = ("S2",)
    _merges_rows = False

    def _judge(self, chance: ReducedConstraint) -> Properties:
        rows = np.arange(chance.law.size)
        side = side_of_product(chance, rows)
        theorem = "each row's probability is log-concave (Theorem 7)"
        return judge_blocks(chance, list(rows[:, None]), side, theorem)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        terms, scale = minus_log_marginals(chance.law), log_scale(chance.level)
        return Reformulation.proved(RiskConstraint.of(chance, terms, scale=scale))
