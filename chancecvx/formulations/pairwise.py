"""Every pair of rows at the level of the whole."""

from chancecvx.formulations.shared.conditions import MOST_DENSE_ROWS, judge_blocks, require_pairs
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import Properties, Reformulation, SeparateConstraint
from chancecvx.reformulation.scales import log_scale
from chancecvx.reformulation.terms.adaptive import RiskiestPairs


class Pairwise(RowFormulation):
    """``F_ij >= p`` for all pairs, each taken on only once it matters.

    BI3's moment rows never bind, so this is all of it.
    Side: outer. Convex at every p, by log-concavity. Source: BI3, (38), Theorem 6.
    """

    name = "pairwise"
    _labels = ("BI3",)
    _most_rows = MOST_DENSE_ROWS

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_pairs(chance)
        # What makes all the rows convex together makes every pair of them so.
        theorem = "Theorem 6, at every p since each F_ij is log-concave"
        return judge_blocks(chance, chance.law.blocks, "outer", theorem)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        terms = [RiskiestPairs(chance.law)]
        return Reformulation([SeparateConstraint.of(chance, terms, scale=log_scale(chance.level))])
