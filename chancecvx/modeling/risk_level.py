"""The risk ``1 - p`` that a chance constraint allows, as a number or as a decision."""

from dataclasses import dataclass, replace
from typing import Self

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.probability.arrays import Floats, Indices

LARGEST_RISK = 0.999
"""A level that is a decision is searched down to 0.001."""
_USUAL_RISK = 0.05


@dataclass(frozen=True, eq=False)
class RiskLevel:
    """A fixed risk: one number or, with ``joint=False``, one for each row."""

    largest: Floats
    """The risk itself or, where it is a decision, the most that it can be."""

    @property
    def unit(self) -> float:
        return float(self.largest.max())

    @property
    def usual(self) -> Floats:
        """Where a search starts."""
        return self.largest

    def take(self, entries: Indices) -> Self:
        return replace(self, largest=self.largest[entries])

    def at(self, values: Values, rows: int) -> Floats:
        return self.largest

    def link(self, rows: int) -> tuple[cp.Variable | None, list[cp.Constraint]]:
        """The solver's variable for the risk, and the constraints that tie it to the model."""
        return None, []

    def for_solver(self, risk: Floats) -> Floats:
        """The value of that variable at this risk."""
        return np.zeros(0)


@dataclass(frozen=True, eq=False)
class DecidedRisk(RiskLevel):
    decision: cp.Expression
    """A concave vector."""

    @property
    def usual(self) -> Floats:
        return np.minimum(self.largest, _USUAL_RISK)

    def take(self, entries: Indices) -> Self:
        return replace(self, largest=self.largest[entries], decision=self.decision[entries])

    def at(self, values: Values, rows: int) -> Floats:
        return np.clip(evaluate(self.decision, values), 0, self._most(rows))

    def link(self, rows: int) -> tuple[cp.Variable | None, list[cp.Constraint]]:
        risk, unit = cp.Variable(self.decision.size), self.unit
        return risk, [risk <= self.decision / unit, risk >= 0, risk <= self._most(rows) / unit]

    def for_solver(self, risk: Floats) -> Floats:
        return risk / self.unit

    def _most(self, rows: int) -> Floats:
        return self.largest


class PricedRisk(DecidedRisk):
    """A decision that the user's model trades against others."""


class MinimisedRisk(DecidedRisk):
    """The whole objective, so any increasing function of the risk serves as well."""

    def _most(self, rows: int) -> Floats:
        # It stands for the terms' value, which can be many times any row's tail.
        return self.largest * (100 + 2 * rows)
