"""What the formulations become over a Wasserstein ball."""

from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.finite.exact import Size, require_room, size_of
from chancecvx.formulations.shared.outcome_formulation import OutcomeFormulation, rows_of
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import BallRows
from chancecvx.reformulation import Properties, Reformulation, Side
from chancecvx.reformulation.ball import OverABall, WorstCase, WorstTailAverage, WorstTrimmedTail

Kind = TypeVar("Kind", bound=OverABall)

_IN_REACH = Size(20, 2_000)
"""Beyond this, HiGHS seldom ends within a minute."""


class CVaR(OutcomeFormulation):
    """The observations' CVaR, plus ``radius * largest steepness / (1 - p)``, is at most 0."""

    name = "cvar"
    _views = (BallRows,)

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return Properties("inner", True, "the worst average of a tail is convex")

    def _build(self, chance: ReducedConstraint) -> OverABall:
        return _stated(WorstTailAverage, chance)


class TrimmedCVaR(OutcomeFormulation):
    """The same, once some observations have been given up with their part of the risk."""

    name = "trimmed_cvar"
    _views = (BallRows,)

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return Properties("inner", False, "a local search picks the observations that fail")

    def _build(self, chance: ReducedConstraint) -> OverABall:
        return _stated(WorstTrimmedTail, chance)

    def _reformulate(self, chance: ReducedConstraint, properties: Properties) -> Reformulation:
        return replace(super()._reformulate(chance, properties), has_true_bound=True)


class EqualShares(OutcomeFormulation):
    """The same part of its event's risk for each additive row alone."""

    _side: ClassVar[Side]
    _views = (BallRows,)

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if (rows := rows_of(chance)).parts is None:
            raise NotApplicable("over a Wasserstein ball it needs rows whose noise is additive")
        side = "exact" if rows.size == rows.events else self._side
        return Properties(side, True, "it is linear, with one worst quantile for each row")

    def _build(self, chance: ReducedConstraint) -> OverABall:
        shares = 1 / np.bincount(rows_of(chance).owners) if self._side == "inner" else 1
        return _stated(OverABall, chance).row_by_row(shares)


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
        if not _stated(OverABall, chance).most_failures.any():
            return Properties("exact", True, "no observation may fail, so it is linear")
        require_room(chance)
        return Properties("exact", True, "an integer program picks the observations that fail")

    def _build(self, chance: ReducedConstraint) -> OverABall:
        if rows_of(chance).are_single_and_additive:
            return super()._build(chance)
        own = replace(_stated(WorstCase, chance), is_brief=self.is_brief)
        return own if own.most_failures.any() else _stated(WorstTailAverage, chance)


def is_in_reach(chance: ReducedConstraint) -> bool:
    if not chance.rows.size or rows_of(chance).are_single_and_additive:
        return True
    return (size := size_of(chance)).failures <= 1 or size.is_within(_IN_REACH)


def _stated(kind: type[Kind], chance: ReducedConstraint) -> Kind:
    view, risks = chance.rows, chance.level.largest
    return kind(rows_of(chance), risks, view.table, view.ball._radius, view.steepness)
