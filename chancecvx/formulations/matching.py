"""Boole's inequality over disjoint pairs."""

import numpy as np

from chancecvx.formulations.shared.conditions import MOST_DENSE_ROWS, judge_pair_sum
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.bounds.overlaps import overlapping_pairs
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint
from chancecvx.reformulation.terms.orthant import pair_risks, tails


class Matching(RowFormulation):
    """Over disjoint pairs of rows, the chances that either fails add up to at most ``1 - p``.

    A row that is left over adds its own chance of failing.

    Side: inner, and never looser than ``Boole``. Convex for p >= 0.841345, by the proof of
    Theorem 5 of Lejeune and Prékopa (2018). Source: it is not in that paper.

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> cc.solve(problem, cc.formulations.Matching()).value < cc.solve(problem, "boole").value
        True
    """

    name = "matching"
    _requires = "the risks of disjoint pairs of rows add up to at most 1 - p"
    _most_rows = MOST_DENSE_ROWS

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return judge_pair_sum(chance)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        pairs = overlapping_pairs(chance.law, chance.risk)
        left_over = np.setdiff1d(np.arange(chance.law.size), pairs)
        terms = [pair_risks(chance.law, pairs), *tails(chance.law, left_over)]
        return Reformulation.proved(RiskConstraint.of(chance, terms))
