"""Every pair of rows at the level of the whole."""

from dataclasses import dataclass

from chancecvx.formulations.base import Formulation, Plan, Verdict
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.conditions import MOST_DENSE_ROWS, judge_blocks, require_pairs
from chancecvx.formulations.terms.adaptive import RiskiestPairs
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement


@dataclass(frozen=True, eq=False)
class Pairwise(Formulation):
    """``F_ij >= p`` for all pairs, each taken on only once it matters.

    BI3's moment rows never bind, so this is all of it.
    Side: outer. Convex at every p, by log-concavity. Source: BI3, (38), Theorem 6.
    """

    name = "pairwise"
    _labels = ("BI3",)
    _most_rows = MOST_DENSE_ROWS

    def _judge(self, need: Requirement) -> Verdict:
        require_pairs(need)
        # What makes all the rows convex together makes every pair of them so.
        theorem = "Theorem 6, at every p since each F_ij is log-concave"
        return judge_blocks(need, need.law.blocks, "outer", theorem)

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        return Plan([Budget.of(need, [RiskiestPairs(need.law)], logarithmic=True, separate=True)])
