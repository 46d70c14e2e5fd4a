"""The paper's convex weakening of Hunter's bound."""

from chancecvx.formulations.shared.conditions import MOST_DENSE_ROWS, judge_pair_sum
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.bounds import graphs
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint
from chancecvx.reformulation.terms.orthant import pair_risks


class HunterConvex(RowFormulation):
    """Over the pairs of a tree, the chances that either row fails add up to at most ``1 - p``.

    It counts a row once for each pair that it is in, so it is usually looser than ``Boole``.

    Side: inner. Convex for p >= 0.841345. Source: Lejeune and Prékopa (2018), BH1, Theorem 5.

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> result = cc.solve(problem, cc.formulations.HunterConvex())
        >>> result.convex, result.feasible
        (True, True)
    """

    name = "hunter_convex"
    _requires = "the risks of the pairs along a tree add up to at most 1 - p"
    _labels = ("BH1",)
    _most_rows = MOST_DENSE_ROWS

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return judge_pair_sum(chance)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        tree = graphs.heaviest_tree(chance.law.correlation)
        return Reformulation.proved(RiskConstraint.of(chance, [pair_risks(chance.law, tree)]))
