"""Convex constraints under which the worst law in a ball keeps the level."""

from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values
from chancecvx.probability.arrays import Floats, Mask
from chancecvx.reformulation.ball import OverABall, WorstLimits
from chancecvx.solving.scenarios.programs import Limits, TailMean
from chancecvx.solving.scenarios.table import Reading, ScenarioTable

_ROUNDING = 1e-13
"""Of a risk: that of adding up the distances."""
_LEAST_BACKOFF = 1e-10
"""Of the radius's own part in a tail's mean, so that a hair is not lost in rounding."""
_MORE_CAUTION = 4.0
"""Times the error that a solver has just left, which its next solve may repeat."""


def safe_program(own: OverABall, table: ScenarioTable, near: Values | None) -> Limits | TailMean:
    if isinstance(own, WorstLimits):
        return Limits(own.rows, own.limits(), own.units)
    return WorstTailMean(own, table.at(near), np.zeros((len(table), own.rows.events), dtype=bool))


class WorstTailMean(TailMean):
    """The mean over the risk that is left, once some observations are given up, pays the radius.

    With none given up it is the worst-case CVaR. With those that fail at a point, it is the exact
    constraint there, if the rows are additive.
    """

    def __init__(self, own: OverABall, reading: Reading, given_up: Mask) -> None:
        self._own, self.given_up = own, given_up
        dropped = reading.table.weights @ given_up
        super().__init__(reading, dropped, own.risks - dropped, scales=own.units)

    def _weights_without(self, reading: Reading, dropped: Floats) -> Floats:
        return reading.table.weights[:, None] * ~self.given_up

    def constraints(self, slack: Any) -> list[cp.Constraint]:
        steepest, stated = self._own.steepest()
        added = cp.multiply(self._own.radius.value / self._bands, steepest)
        return stated + super().constraints(slack - added)

    def refine(self, values: Values, slack: Any) -> bool:
        return super().refine(values, slack - self._added(values))

    def back_off(self, values: Values) -> bool:
        own, added = self._own, self._added(values)
        is_over = own.risks_at(values) > own.risks * (1 + _ROUNDING)
        errors = np.maximum(self.heights(values) + self.margins + added, _LEAST_BACKOFF * added)
        self.margins = self.margins + is_over * _MORE_CAUTION * errors
        return bool(is_over.any())

    def _added(self, values: Values) -> Floats:
        return self._own.radius_at(values) / self._bands
