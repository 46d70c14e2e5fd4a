"""The conditional value at risk."""

from chancecvx.formulations.shared.outcome_formulation import TableFormulation, rows_of
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import Properties
from chancecvx.reformulation.scenarios import TailAverage


class CVaR(TableFormulation):
    """The worst row's violation, averaged over the worst ``1 - p`` of the outcomes, is at most 0.

    That average is the conditional value at risk. Rows are compared in their own units.

    Side: inner for a finite law, and unknown on draws. Convex.
    Source: Rockafellar and Uryasev (2000).

    Example:
        >>> demand, stock = cc.Discrete(np.arange(1, 11)), cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(stock), [cc.prob(demand <= stock) >= 0.8])
        >>> round(cc.solve(problem, cc.formulations.CVaR()).value, 1)  # the mean of 9 and 10
        9.5
    """

    name = "cvar"
    _requires = "the violation, averaged over the worst 1 - p of the outcomes, is at most 0"

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return Properties("inner", True, "the average of a tail is convex")

    def _build(self, chance: ReducedConstraint) -> TailAverage:
        return TailAverage(rows_of(chance), chance.level.largest, self._table(chance))
