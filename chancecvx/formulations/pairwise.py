"""Every pair of rows at the level of the whole."""

from chancecvx.formulations.shared.conditions import MOST_DENSE_ROWS, judge_blocks, require_pairs
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import Properties, Reformulation, SeparateConstraint
from chancecvx.reformulation.scales import log_scale
from chancecvx.reformulation.terms.adaptive import RiskiestPairs


class Pairwise(RowFormulation):
    """Every pair of rows holds with probability ``p``.

    Side: outer. Convex at every p, by log-concavity.
    Source: Lejeune and Prékopa (2018), BI3, (38), Theorem 6. Its moment rows never bind.

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> cc.solve(problem, cc.formulations.Pairwise()).value < cc.solve(problem, "exact").value
        True
    """

    name = "pairwise"
    _requires = "every pair of rows holds with probability p"
    _labels = ("BI3",)
    _most_rows = MOST_DENSE_ROWS

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_pairs(chance)
        # What makes all the rows convex together makes every pair of them so.
        theorem = "a pair's probability is log-concave at every level (Theorem 6)"
        return judge_blocks(chance, chance.law.blocks, "outer", theorem)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        terms = [RiskiestPairs(chance.law)]
        return Reformulation([SeparateConstraint.of(chance, terms, scale=log_scale(chance.level))])
