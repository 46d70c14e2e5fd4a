"""Boole's inequality."""

from dataclasses import dataclass

from chancecvx.formulations.base import Formulation, Plan, Verdict, judge_cones
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.cones import Cones
from chancecvx.formulations.terms.base import Term
from chancecvx.formulations.terms.orthant import tails
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement


@dataclass(frozen=True, eq=False)
class Boole(Formulation):
    """``sum of Q_i <= 1 - p``.

    Side: inner. Convex where the marginal CDFs are concave: p >= 0.5 for normal and t laws.
    Source: BO1, (9), Lemma 1.
    """

    name = "boole"
    _labels = ("BO1",)
    _merges_rows = False

    def _judge(self, need: Requirement) -> Verdict:
        if need.law.marginals.concavity(need.risk).cdf:
            return Verdict("inner", True, "Lemma 1: each marginal CDF is concave at this level")
        condition = "p >= 0.5" if need.law.marginals.are_normal else "concave marginal CDFs"
        return Verdict("inner", False, f"Lemma 1 needs {condition}; p is {1 - need.risk:g}")

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        return Plan([Budget.of(need, tails(need.law))])

    def _judge_cones(self, need: Requirement) -> Verdict:
        alone = judge_cones(need, "exact")
        if not need.joint or need.form.size == 1:
            return alone
        return Verdict("inner", False, "each row's share of the risk multiplies its scale")

    def _cones(self, need: Requirement) -> Cones:
        rows = need.form.size if need.joint else 1
        return Cones(need, share=1 / rows, reallocate=rows > 1)


def improve_on_boole(need: Requirement, terms: list[Term]) -> Plan:
    """A non-convex sum that is never above Boole's, searched from Boole's solution."""
    # A higher limit can lose more overlap than it saves risk, so these sums are not monotone.
    return Plan([Budget.of(need, terms, monotone=False, opening=tails(need.law))])
