"""The paper's convex weakening of Hunter's bound."""

from dataclasses import dataclass

from chancecvx.formulations.base import Formulation, Plan, Verdict
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.conditions import MOST_DENSE_ROWS, judge_pair_sum
from chancecvx.formulations.terms.orthant import pair_risks
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.bounds import graphs


@dataclass(frozen=True, eq=False)
class HunterConvex(Formulation):
    """``sum over the correlation tree of (1 - F_ij) <= 1 - p``.

    It counts a row once for each of its edges, so it is usually looser than ``boole``.
    Side: inner. Convex for p >= 0.841345. Source: BH1, (28), Theorem 5.
    """

    name = "hunter_convex"
    _labels = ("BH1",)
    _most_rows = MOST_DENSE_ROWS

    def _judge(self, need: Requirement) -> Verdict:
        return judge_pair_sum(need)

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        tree = graphs.heaviest_tree(need.law.correlation)
        return Plan([Budget.of(need, [pair_risks(need.law, tree)])])
