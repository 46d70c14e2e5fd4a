"""The conditional value at risk."""

from chancecvx.formulations.shared.outcome_formulation import TableFormulation, rows_of
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import Properties
from chancecvx.reformulation.scenarios import TailAverage


class CVaR(TableFormulation):
    """The worst row's violation, averaged over the worst ``1 - p`` of the outcomes, is at most 0.

    Rows are compared in the units that they were written in. Side: inner for a finite law, and
    unknown on draws. Convex. Source: Rockafellar and Uryasev (2000).
    """

    name = "cvar"

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return Properties("inner", True, "the average of a tail is convex")

    def _build(self, chance: ReducedConstraint) -> TailAverage:
        return TailAverage(rows_of(chance), chance.level.largest, self._table(chance))
