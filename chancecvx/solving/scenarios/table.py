"""An event's rows on a table of outcomes, and their values at one point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import cvxpy as cp
import numpy as np

from chancecvx.modeling.draws.function import DrawFunction
from chancecvx.modeling.draws.gauge import Gauge, gauge
from chancecvx.modeling.draws.instances import require_finite
from chancecvx.modeling.draws.outcomes import Outcomes
from chancecvx.modeling.draws.rows import RandomRows, arbitrary_values
from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.probability.arrays import Floats, Indices, Mask
from chancecvx.probability.estimate import TIE
from chancecvx.probability.outliers import without_outliers
from chancecvx.reformulation.scenarios import OnOutcomes

WILD = 1e3
"""Standard deviations. An outcome beyond them would make the others look like round-off."""
_MEDIAN_SAMPLE = 1000
_OUTSIDE = 1e150
"""The violation of a row outside its domain. Its square is still finite."""


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    rows: RandomRows
    risks: Floats
    outcomes: Outcomes

    @classmethod
    def of(cls, constraint: OnOutcomes) -> Self:
        return cls(constraint.rows, constraint.risks, constraint.outcomes)

    def __len__(self) -> int:
        return len(self.outcomes)

    @property
    def weights(self) -> Floats:
        return self.outcomes.weights

    @property
    def budgets(self) -> Floats:
        """The weight of the outcomes on which each event may fail."""
        return self.risks * (1 + TIE)

    @property
    def is_additive(self) -> bool:
        return self.rows.parts is not None

    @property
    def decided(self) -> cp.Expression:
        assert self.rows.parts is not None
        return self.rows.parts.decided

    @cached_property
    def noise(self) -> Floats:
        """Of additive rows: (outcomes, rows)."""
        assert self.rows.parts is not None
        return require_finite(self.rows.parts.noise(self.outcomes.draws), self.rows.violations)

    @cached_property
    def noise_spreads(self) -> Floats:
        return self.spreads(self.noise)

    @cached_property
    def quantiles(self) -> Floats:
        """The limit that each additive row would need alone."""
        return upper_quantiles(self.noise, self.weights, self.budgets[self.rows.owners])

    def spreads(self, values: Floats) -> Floats:
        """Each column's standard deviation without outliers. It is zero only if it is constant."""
        if (is_outside := values == _OUTSIDE).any():
            inside = values.max(axis=0, where=~is_outside, initial=-_OUTSIDE)
            values = np.where(
                is_outside, np.where(inside > -_OUTSIDE, 2 * np.abs(inside), 0) + 1, values
            )
        shifted = without_outliers(values, self.weights, self.risks.min(), are_rows=True)
        shifted -= shifted[0].copy()
        shifted -= self.weights @ shifted
        return np.sqrt(self.weights @ np.square(shifted, out=shifted))

    @cached_property
    def wildness(self) -> Floats:
        """How many times each outcome's rows exceed the largest usual ones, or else 1."""
        reading = self.at(None)
        usual = np.median(reading.violations[:: len(self) // _MEDIAN_SAMPLE + 1], axis=0)
        far = np.abs(reading.violations - usual) * (reading.violations < _OUTSIDE)
        return np.maximum((far / reading.scales).max(axis=1) / WILD, 1)

    def tamed(self, outcome: Indices, row: Indices, allowed: Any) -> cp.Constraint:
        """These pairs' violations are at most ``allowed``, in numbers that a solver can take."""
        excess = self.instances(outcome, row) - allowed
        wildness = self.wildness[outcome]
        return (cp.multiply(1 / wildness, excess) if np.any(wildness > 1) else excess) <= 0

    def take(self, kept: Any) -> Self:
        return type(self)(self.rows, self.risks, self.outcomes.take(kept))

    def instances(self, outcome: Indices, row: Indices) -> cp.Expression:
        return self.rows.instances(self.outcomes.draws, outcome, row)

    def at(self, values: Values | None) -> "Reading":
        """With None, at some point that shows how the outcomes differ."""
        if self.is_additive:
            if values is None:
                return Reading(self, arbitrary_values(self.decided), self.noise - self.quantiles)
            decided = np.nan_to_num(evaluate(self.decided, values), nan=_OUTSIDE, posinf=_OUTSIDE)
            return Reading(self, values, self.noise + decided)
        values = arbitrary_values(self.rows.violations) if values is None else values
        violations = DrawFunction(self.rows.violations, values)(self.outcomes.draws)
        np.nan_to_num(violations, copy=False, nan=_OUTSIDE, posinf=_OUTSIDE, neginf=-_OUTSIDE)
        return Reading(self, values, violations)


@dataclass(frozen=True, eq=False)
class Reading:
    table: ScenarioTable
    values: Values
    violations: Floats
    """(outcomes, rows)"""

    @cached_property
    def gauge(self) -> Gauge:
        return gauge(self.table.rows.violations, self.values, self.table.rows.probes)

    @cached_property
    def failing(self) -> Mask:
        """(outcomes, events)"""
        return self.table.rows.worst(self.violations > self.gauge.allowed)

    @property
    def risks(self) -> Floats:
        return self.table.weights @ self.failing

    @property
    def is_safe(self) -> bool:
        return bool(np.all(self.risks <= self.table.budgets))

    @cached_property
    def is_still(self) -> Mask:
        """The rows that have no noise here, as at the tip of a cone."""
        if self.table.is_additive:
            return self._spreads == 0
        return (self._spreads == 0) | (self.gauge.is_still & (self._spreads <= self.gauge.allowed))

    @cached_property
    def scales(self) -> Floats:
        """Each row's standard deviation, or some positive size if it is still."""
        if not self.is_still.any():
            return self._spreads
        return np.where(self.is_still, np.maximum(self.gauge.sizes, 1), self._spreads)

    @cached_property
    def losses(self) -> Floats:
        """Each event's worst row that is not still, in standard deviations."""
        return self.table.rows.worst(self.scaled(self.scales, self.is_still))

    def scaled(self, scales: Floats, left_out: Mask) -> Floats:
        scaled = self.violations / scales
        scaled[:, left_out] = -_OUTSIDE
        return scaled

    @cached_property
    def _spreads(self) -> Floats:
        table = self.table
        return table.noise_spreads if table.is_additive else table.spreads(self.violations)


def weight_above(losses: Floats, weights: Floats) -> Floats:
    """For each entry, the weight before it when its column is sorted downwards."""
    order = np.argsort(-losses, axis=0, kind="stable")
    own = np.take_along_axis(np.broadcast_to(weights, losses.shape), order, axis=0)
    above = np.empty(losses.shape)
    np.put_along_axis(above, order, np.cumsum(own, axis=0) - own, axis=0)
    return above


def upper_quantiles(table: Floats, weights: Floats, budgets: Floats) -> Floats:
    """Each column's lowest entry that has no more than its budget of weight above it."""

    def of(column: Floats, budget: float) -> float:
        order = np.argsort(-column)
        count = int(np.searchsorted(np.cumsum(weights[order]), budget, "right"))
        return column[order[min(count, len(order) - 1)]]

    return np.array([of(column, budget) for column, budget in zip(table.T, budgets, strict=True)])
