"""Each row at the level of the whole."""

from dataclasses import dataclass

from chancecvx.formulations.base import (
    Formulation,
    Plan,
    Verdict,
    judge_cones,
    judge_rows,
    plan_rows,
)
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement


@dataclass(frozen=True, eq=False)
class Individual(Formulation):
    """``Q_i <= 1 - p`` for each row.

    Side: outer. Linear. Source: SP2, (3).
    """

    name = "individual"
    _labels = ("SP2",)
    _merges_rows = False

    def _judge(self, need: Requirement) -> Verdict:
        return judge_rows(need, "outer")

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        return plan_rows(need)

    def _judge_cones(self, need: Requirement) -> Verdict:
        return judge_cones(need, "outer" if need.joint and need.form.size > 1 else "exact")
