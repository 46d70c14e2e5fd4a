"""The product of the marginals."""

from dataclasses import dataclass

import numpy as np

from chancecvx.formulations.base import Formulation, Plan, Verdict
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.conditions import judge_blocks, side_of_product
from chancecvx.formulations.terms.orthant import minus_log_marginals
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement


@dataclass(frozen=True, eq=False)
class Product(Formulation):
    """``sum of log F_i >= log p``.

    Side: inner if no correlation is negative, outer if none is positive, exact if both. Convex at
    every p where the marginal CDFs are log-concave. Source: S2, (4) and (45), Theorem 7.
    """

    name = "product"
    _labels = ("S2",)
    _merges_rows = False

    def _judge(self, need: Requirement) -> Verdict:
        rows = np.arange(need.law.size)
        side = side_of_product(need, rows)
        theorem = "Theorem 7: each marginal CDF is log-concave"
        return judge_blocks(need, list(rows[:, None]), side, theorem)

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        return Plan([Budget.of(need, minus_log_marginals(need.law), logarithmic=True)])
