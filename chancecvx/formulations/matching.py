"""Boole's inequality over disjoint pairs."""

import numpy as np

from chancecvx.formulations.shared.conditions import MOST_DENSE_ROWS, judge_pair_sum
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.bounds.overlaps import overlapping_pairs
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint
from chancecvx.reformulation.terms.orthant import pair_risks, tails


class Matching(RowFormulation):
    """``sum over disjoint pairs of (1 - F_ij)``, plus any row left over, ``<= 1 - p``.

    Side: inner, and never looser than ``boole``. Convex for p >= 0.841345, by the proof of
    Theorem 5. Source: not in the paper.
    """

    name = "matching"
    _most_rows = MOST_DENSE_ROWS

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return judge_pair_sum(chance)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        pairs = overlapping_pairs(chance.law, chance.risk)
        left_over = np.setdiff1d(np.arange(chance.law.size), pairs)
        terms = [pair_risks(chance.law, pairs), *tails(chance.law, left_over)]
        return Reformulation.proved(RiskConstraint.of(chance, terms))
