"""Boole's inequality."""

from chancecvx.formulations.shared.conditions import judge_cones
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint
from chancecvx.reformulation.terms.orthant import tails


class Boole(RowFormulation):
    """``sum of Q_i <= 1 - p``.

    Side: inner. Convex where the marginal CDFs are concave: p >= 0.5 for normal and t laws.
    Source: BO1, (9), Lemma 1.
    """

    name = "boole"
    _labels = ("BO1",)
    _merges_rows = False

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if chance.law.marginals.concavity(chance.risk).cdf:
            return Properties("inner", True, "Lemma 1: each marginal CDF is concave at this level")
        condition = "p >= 0.5" if chance.law.marginals.are_normal else "concave marginal CDFs"
        return Properties("inner", False, f"Lemma 1 needs {condition}; p is {1 - chance.risk:g}")

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        return Reformulation.proved(RiskConstraint.of(chance, tails(chance.law)))

    def _judge_cones(self, chance: ReducedConstraint) -> Properties:
        judge_cones(chance, "inner")
        return Properties("inner", False, "each row's share of the risk multiplies its scale")
