"""Boole's inequality."""

from chancecvx.formulations.shared.conditions import judge_cones
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint
from chancecvx.reformulation.terms.orthant import tails


class Boole(RowFormulation):
    """The rows' own chances of failing add up to at most ``1 - p``.

    Side: inner. Convex where the marginal CDFs are concave: p >= 0.5 for normal and t laws.
    Source: Lejeune and Prékopa (2018), BO1, (9), Lemma 1.

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> round(cc.solve(problem, cc.formulations.Boole()).value / 4, 2)  # 2.5% each
        1.96
    """

    name = "boole"
    _requires = "the rows' risks add up to at most 1 - p"
    _labels = ("BO1",)
    _merges_rows = False

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if chance.law.marginals.concavity(chance.risk).cdf:
            return Properties("inner", True, "each row's risk is convex at this level (Lemma 1)")
        where = "for p >= 0.5" if chance.law.marginals.are_normal else "where its density falls"
        reason = f"a row's risk is convex only {where} (Lemma 1), and p is {1 - chance.risk:g}"
        return Properties("inner", False, reason)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        return Reformulation.proved(RiskConstraint.of(chance, tails(chance.law)))

    def _judge_cones(self, chance: ReducedConstraint) -> Properties:
        judge_cones(chance, "inner")
        return Properties("inner", False, "a row's share of the risk multiplies its spread")
