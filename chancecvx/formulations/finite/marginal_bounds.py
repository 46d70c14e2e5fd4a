"""The formulations that need only each row's own law."""

from typing import ClassVar

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.shared.outcome_formulation import OutcomeFormulation, rows_of
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.steps import Steps
from chancecvx.reformulation import Properties, Side
from chancecvx.reformulation.scenarios import FewFailures, RowLimits, ScenarioConstraint, Staircases

_MOST_STEPS = 50_000
"""Of all the rows together. Each is a binary variable, or a row."""


class EqualShares(OutcomeFormulation):
    """The same part of its event's risk for each row alone."""

    _side: ClassVar[Side]

    def _judge(self, chance: ReducedConstraint) -> Properties:
        rows = rows_of(chance)
        side = "exact" if rows.size == rows.events else self._side
        if chance.rows.marginals is not None:
            return Properties(side, True, "it is linear, with one quantile for each row")
        if chance.rows.table is None:
            raise NotApplicable("it needs each row's own law, and these can only be sampled")
        return Properties(side, True, "an integer program picks each row's failures")

    def _build(self, chance: ReducedConstraint) -> ScenarioConstraint:
        rows = rows_of(chance)
        shares = np.bincount(rows.owners) if self._side == "inner" else 1
        risks, alone = (chance.level.largest / shares)[rows.owners], rows.one_by_one()
        if (marginals := chance.rows.marginals) is None:
            return FewFailures(alone, risks, chance.rows.table)
        limits = [own.quantile(risk) for own, risk in zip(marginals, risks, strict=True)]
        return RowLimits(alone, risks, np.array(limits))


class Individual(EqualShares):
    name = "individual"
    _side = "outer"


class Bonferroni(EqualShares):
    name = "bonferroni"
    _side = "inner"


class Boole(Bonferroni):
    """``sum of Q_i <= 1 - p``. An integer program picks each row's limit."""

    name = "boole"

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if (rows := rows_of(chance)).size == rows.events:
            return super()._judge(chance)
        if rows.parts is None or chance.rows.marginals is None:
            raise NotApplicable("it needs additive rows, each with a law that can be listed")
        if (steps := sum(len(limits) for limits, _ in _staircases(chance))) > _MOST_STEPS:
            raise NotApplicable(
                f"it takes up to {_MOST_STEPS:,} limits to choose from, and the rows have {steps:,}"
            )
        return Properties(self._joint_side(chance), True, "an integer program picks the limits")

    def _joint_side(self, chance: ReducedConstraint) -> Side:
        return "inner"

    def _build(self, chance: ReducedConstraint) -> ScenarioConstraint:
        if (rows := rows_of(chance)).size == rows.events:
            return super()._build(chance)
        risks = chance.level.largest
        limits, tails = zip(*_staircases(chance), strict=True)
        pairs = zip(tails, self._cost(risks)[rows.owners], strict=True)
        return Staircases(rows, risks, [*limits], [self._cost(own) / whole for own, whole in pairs])

    def _cost(self, tails: Floats) -> Floats:
        return tails


class Product(Boole):
    """``sum of log F_i >= log p``, for rows that are independent."""

    name = "product"

    def _joint_side(self, chance: ReducedConstraint) -> Side:
        if not chance.rows.are_independent:
            raise NotApplicable("without a continuous law it needs independent rows")
        return "exact" if chance.rows.have_only_atoms else "inner"

    def _cost(self, tails: Floats) -> Floats:
        return -np.log1p(-tails)


def _staircases(chance: ReducedConstraint) -> list[tuple[Floats, Floats]]:
    marginals: list[Steps] = chance.rows.marginals
    risks = chance.level.largest[rows_of(chance).owners]
    return [own.staircase(risk) for own, risk in zip(marginals, risks, strict=True)]
