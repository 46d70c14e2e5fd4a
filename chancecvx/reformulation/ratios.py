"""The limits of rows with random coefficients: each is a margin over a scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values, evaluate, select
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import CoefficientRows
from chancecvx.modeling.views.noise_map import NoiseMap
from chancecvx.modeling.views.scales import Scales
from chancecvx.probability.arrays import (
    Floats,
    Indices,
    Mask,
    Sparse,
    row_norms,
    scale_rows,
    unit_rows,
)
from chancecvx.reformulation.limits import Limits, LoweredLimits, TiedLimits

OfQuantiles: TypeAlias = Callable[[Callable[[Floats], Floats]], Any]
"""Applies a function to the rows' quantiles. It gives numbers, or a parameter that follows them."""

_LEAST_SCALE = 1e-4
"""Of the widest row's, in proportion: a row at its cone's tip still needs a unit."""
_VANISHED, _REVIVED = 1e-4, 0.03
"""Of a row's reach. A scale below the first may be dust, and may come back at about the second."""
SHIFT = 1.0
"""Added to the solver's margins and scales, so that a tip's rows have a size to be checked by."""
_FAR = 1e6
"""Keeps a limit finite at a tip, for a picture."""
_FARTHEST_CENTRE = 10.0
"""Above a quantile: as far as a normal row's ceiling."""
DUST = 1e-7
"""Of its unit: a scale that a solver may have left in place of a zero."""
_UNMET = 1e-6
"""Of its unit: how far a solver may miss a row whose noise has vanished."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RatioLimits(Limits):
    """``margin(x) / scale(x)``. No solver takes it, only its ``cones`` or its ``parts``."""

    rows: CoefficientRows
    turning: Mask | None = None
    """The rows whose direction in the noise moves. None if the terms ignore directions."""

    @property
    def scales(self) -> Scales:
        return self.rows.scales

    @property
    def noise(self) -> NoiseMap:
        return self.scales.noise

    @property
    def arguments(self) -> list[cp.Expression]:
        return [self.expression, self.noise.inputs]

    def link(self, u: cp.Variable) -> list[cp.Constraint]:
        raise TypeError("A ratio cannot be compiled: a method must replace it first.")

    def at(self, values: Values) -> Floats:
        scales = np.maximum(self.scales.at(values), 1e-100)
        return np.clip(evaluate(self.expression, values) / scales, -_FAR, _FAR)

    def directions(self, values: Values) -> Sparse | None:
        """A row at its tip has none, and keeps the side on which it was last seen."""
        if self.turning is None:
            return None
        now, usual = unit_rows(self.noise.at(evaluate(self.noise.inputs, values))), self._usual
        is_tip = row_norms(now) == 0
        self._sides[~is_tip] = np.where((now * usual).sum(axis=1) < 0, -1, 1)[~is_tip]
        return now + scale_rows(usual, self._sides * is_tip)

    @cached_property
    def _usual(self) -> Sparse:
        return unit_rows(self.noise.probes[0])

    @cached_property
    def _sides(self) -> Floats:
        return np.ones(self.noise.shape[0])

    def cones(self, quantiles: Floats, near: Values | None) -> "ConeLimits":
        """In units of the scales at these decisions, or at decisions of size 1."""
        units = self.scales.nominal
        if near is not None:
            scales = self.scales.at(near)
            units = np.maximum(scales, _LEAST_SCALE * units * ((scales / units).max() or 1))
        return self._cones(quantiles, units)

    def at_bounds(self, quantiles: Floats) -> "ConeLimits":
        return self.cones(quantiles, None)

    def needed(self, of_quantiles: OfQuantiles, scales: Scales) -> cp.Expression:
        """The margins at which the limits reach their quantiles."""
        return cp.multiply(of_quantiles(lambda quantiles: np.maximum(quantiles, 0)), scales.of_rows)

    def _cones(self, quantiles: Floats, units: Floats) -> "ConeLimits":
        slack = self.expression - self.needed(lambda function: function(quantiles), self.scales)
        limits = quantiles + cp.multiply(1 / units, slack)
        return self._kind_of_cones(limits, ratio=self, units=units, quantiles=quantiles)

    @property
    def _kind_of_cones(self) -> type["ConeLimits"]:
        return ConeLimits

    def parts(self, near: Values | None, sizes: Values) -> "SplitLimits":
        """In units of the scales at these decisions, or else of those that their sizes allow."""
        scales, used = self.scales, np.zeros(0, dtype=int)
        if self.turning is not None:
            used = np.unique(self.noise.column_norms[self.turning][:, :-1].indices)
        reach = np.where((reach := scales.reach(sizes)) > 0, reach, scales.nominal)
        seen = reach if near is None else scales.at(near)
        units = np.where(seen > _VANISHED * reach, seen, _REVIVED * reach)
        units = units[scales.leaders][scales.labels] * scales.multiples
        return SplitLimits(
            self.expression, rows=self.rows, turning=self.turning, units=units, used=used
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeLimits(Limits):
    """Concave, and on the same side of some quantiles as the ratio is, whatever the units."""

    unit = 0.0
    ratio: RatioLimits
    units: Floats
    quantiles: Floats

    def centre(self, true: Floats, evaluated: Floats) -> Floats:
        """At a tip the ratio is at its ceiling, where a heavy tail would cost every digit."""
        return np.minimum(evaluated, self.quantiles + _FARTHEST_CENTRE)

    def read(self, values: Values, ceiling: Floats) -> tuple[Floats, Floats]:
        margins, scales = evaluate(self.ratio.expression, values), self.ratio.scales.at(values)
        # A row whose noise has vanished is an ordinary constraint, and is checked as one.
        return _ratios(margins, scales, ceiling), scales / self.units

    def is_at_a_tip(self, limits: Floats, spreads: Floats, bounds: Floats) -> bool:
        return bool(np.any(limits < bounds))


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitLimits(RatioLimits):
    """The solver has ``u`` for the margins, and variables of their own for the scales."""

    units: Floats
    """Of each row's margin and scale."""
    used: Indices
    """The inputs that turn the rows."""

    def at_bounds(self, quantiles: Floats) -> ConeLimits:
        return self._cones(quantiles, self.units)

    @cached_property
    def variables(self) -> tuple[cp.Variable, ...]:
        sizes = len(self.scales.leaders), len(self.used)
        return tuple(cp.Variable(size) for size in sizes if size)

    def link(self, u: cp.Variable) -> list[cp.Constraint]:
        (scale, *inputs), units = self.variables, self.units
        return [
            u - SHIFT <= cp.multiply(1 / units, self.expression),
            *self.scales.at_most(scale - SHIFT, units[self.scales.leaders]),
            *(own == select(self.noise.inputs, self.used) for own in inputs),
        ]

    def read(self, values: Values, ceiling: Floats) -> tuple[Floats, Floats]:
        margins, scales = evaluate(self.expression, values), self.scales.at(values)
        is_unmet = (scales == 0) & (margins < -_UNMET * self.units)
        return np.where(is_unmet, -1, _ratios(margins, scales, ceiling)), scales / self.units

    def has_certain_failure(self, values: Values, strictly: Mask) -> bool:
        """Whether a row with no noise left fails: at all, or by more than a measurement excuses."""
        rows, margins = self.rows, evaluate(self.rows.margins, values)
        failing = (self.scales.at(values) == 0) & (margins[rows.positions] < 0)
        if not failing.any():
            return False
        if np.any(failing & strictly):
            return True
        return not rows.met(values, margins, rows.positions[~failing])[rows.positions].all()

    def is_at_a_tip(self, limits: Floats, spreads: Floats, bounds: Floats) -> bool:
        return bool(np.any((spreads > 0) & (spreads < DUST) & (limits < 2 * bounds + 2)))


def _ratios(margins: Floats, scales: Floats, ceiling: Floats) -> Floats:
    with np.errstate(over="ignore"):
        ratios = np.divide(margins, scales, out=ceiling.copy(), where=scales != 0)
    return np.clip(ratios, -ceiling, ceiling)


def limits_of(chance: ReducedConstraint, *, monotone: bool = True) -> Limits:
    rows, merger = chance.rows, chance.merger
    if isinstance(rows, CoefficientRows):
        return RatioLimits(select(rows.margins, rows.positions), rows=rows)
    merged = merger.place if merger is not None and merger.law.size < rows.size else None
    if monotone:
        return Limits(rows.limits, merged)
    can_tie = merged is None and rows.limits.is_affine()
    return (TiedLimits if can_tie else LoweredLimits)(rows.limits, merged)
