"""An equal share of the risk for each row."""

from dataclasses import dataclass

from chancecvx.formulations.base import (
    Formulation,
    Plan,
    Verdict,
    judge_cones,
    judge_rows,
    plan_rows,
)
from chancecvx.formulations.cones import Cones
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement


@dataclass(frozen=True, eq=False)
class Bonferroni(Formulation):
    """``Q_i <= (1 - p) / r`` for each row.

    Side: inner. Linear. Source: BO3, (12).
    """

    name = "bonferroni"
    _labels = ("BO3",)
    _merges_rows = False

    def _judge(self, need: Requirement) -> Verdict:
        return judge_rows(need, "inner", 1 / need.form.size)

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        return plan_rows(need, 1 / need.form.size)

    def _judge_cones(self, need: Requirement) -> Verdict:
        return judge_cones(need, "inner" if need.joint and need.form.size > 1 else "exact")

    def _cones(self, need: Requirement) -> Cones:
        return Cones(need, share=1 / need.form.size if need.joint else 1)
