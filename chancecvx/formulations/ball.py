"""What the formulations become over a Wasserstein ball."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.finite.exact import MOST_ROWS, Size, size_of
from chancecvx.formulations.shared.outcome_formulation import OutcomeFormulation, rows_of
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import BallRows
from chancecvx.reformulation import Properties, Side
from chancecvx.reformulation.ball import WorstCase, WorstLimits, WorstTailAverage
from chancecvx.reformulation.scenarios import ScenarioConstraint

_IN_REACH = Size(20, 2_000)
"""Beyond this, HiGHS seldom ends within a minute."""


class CVaR(OutcomeFormulation):
    """The observations' CVaR, plus ``radius * steepest row / (1 - p)``, is at most 0."""

    name = "cvar"
    _views = (BallRows,)

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return Properties("inner", True, "the worst average of a tail is convex")

    def _build(self, chance: ReducedConstraint) -> WorstTailAverage:
        view = chance.rows
        shared = rows_of(chance), chance.level.largest, view.table
        return WorstTailAverage(*shared, view.ball._radius, view.steepness)


class EqualShares(OutcomeFormulation):
    """The same part of its event's risk for each additive row alone."""

    _side: ClassVar[Side]
    _views = (BallRows,)

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if (rows := rows_of(chance)).parts is None:
            raise NotApplicable("over a Wasserstein ball it needs rows whose noise is additive")
        side = "exact" if rows.size == rows.events else self._side
        return Properties(side, True, "linear: one worst quantile for each row")

    def _build(self, chance: ReducedConstraint) -> ScenarioConstraint:
        view, rows = chance.rows, rows_of(chance)
        shares = np.bincount(rows.owners) if self._side == "inner" else 1
        risks = (chance.level.largest / shares)[rows.owners]
        return WorstLimits(rows.one_by_one(), risks, view.table, view.ball._radius, view.steepness)


class Individual(EqualShares):
    name = "individual"
    _side = "outer"


class Bonferroni(EqualShares):
    name = "bonferroni"
    _side = "inner"


@dataclass(frozen=True, eq=False)
class Exact(Individual):
    """The strengthened integer program of Ho-Nguyen and others."""

    is_brief: bool = False

    name = "exact"

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if (alone := super()._judge(chance)).side == "exact":
            return alone
        if (rows := size_of(chance).rows) > MOST_ROWS:
            raise NotApplicable(
                f"its integer program would have {rows:,} rows, and takes up to {MOST_ROWS:,}"
            )
        return Properties("exact", True, "an integer program picks the observations that fail")

    def _build(self, chance: ReducedConstraint) -> ScenarioConstraint:
        if (rows := rows_of(chance)).are_single_and_additive:
            return super()._build(chance)
        view, risks = chance.rows, chance.level.largest
        return WorstCase(rows, risks, view.table, view.ball._radius, view.steepness, self.is_brief)


def is_in_reach(chance: ReducedConstraint) -> bool:
    if not chance.rows.size or rows_of(chance).are_single_and_additive:
        return True
    return size_of(chance).is_within(_IN_REACH)
