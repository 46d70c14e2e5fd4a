"""The paper's convex weakening of Hunter's bound."""

from chancecvx.formulations.shared.conditions import MOST_DENSE_ROWS, judge_pair_sum
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.bounds import graphs
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint
from chancecvx.reformulation.terms.orthant import pair_risks


class HunterConvex(RowFormulation):
    """``sum over the correlation tree of (1 - F_ij) <= 1 - p``.

    It counts a row once for each of its edges, so it is usually looser than ``boole``.
    Side: inner. Convex for p >= 0.841345. Source: BH1, (28), Theorem 5.
    """

    name = "hunter_convex"
    _labels = ("BH1",)
    _most_rows = MOST_DENSE_ROWS

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return judge_pair_sum(chance)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        tree = graphs.heaviest_tree(chance.law.correlation)
        return Reformulation.proved(RiskConstraint.of(chance, [pair_risks(chance.law, tree)]))
