"""Boole's inequality over disjoint pairs."""

from dataclasses import dataclass

import numpy as np

from chancecvx.formulations.base import Formulation, Plan, Verdict
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.conditions import MOST_DENSE_ROWS, judge_pair_sum
from chancecvx.formulations.terms.orthant import pair_risks, tails
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.bounds.overlaps import overlapping_pairs


@dataclass(frozen=True, eq=False)
class Matching(Formulation):
    """``sum over disjoint pairs of (1 - F_ij)``, plus any row left over, ``<= 1 - p``.

    Side: inner, and never looser than ``boole``. Convex for p >= 0.841345, by the proof of
    Theorem 5. Source: not in the paper.
    """

    name = "matching"
    _most_rows = MOST_DENSE_ROWS

    def _judge(self, need: Requirement) -> Verdict:
        return judge_pair_sum(need)

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        pairs = overlapping_pairs(need.law, need.risk)
        left_over = np.setdiff1d(np.arange(need.law.size), pairs)
        terms = [pair_risks(need.law, pairs), *tails(need.law, left_over)]
        return Plan([Budget.of(need, terms)])
