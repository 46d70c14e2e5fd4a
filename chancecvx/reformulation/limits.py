"""The rows' limits ``z(x)``, and how each kind is tied to the solver's variable ``u`` for them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.modeling.expressions import Values, evaluate, select
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import CoefficientRows
from chancecvx.probability.arrays import Floats, Indices, group_minimum

if TYPE_CHECKING:
    from chancecvx.reformulation.evaluation import Evaluation

_RISING = 1e-9
"""Of a right side, for one standard deviation: a slope that is more than rounding."""
_LEAST_SCALE = 1e-4
"""Of the widest row's, in proportion: a row at its cone's tip still needs a unit."""


@dataclass(frozen=True, eq=False)
class Limits:
    """``u <= z(x)``, which loses nothing where a higher limit never raises the terms."""

    monotone: ClassVar[bool] = True
    unit: ClassVar[float] = 1.0
    """How far ``u`` moves when ``z`` moves by one. Zero where only a point can tell."""
    expression: cp.Expression
    merged: Indices | None = None
    """For each entry of the expression the row that it limits, where some share a row."""

    def link(self, u: cp.Variable) -> cp.Constraint:
        return (u if self.merged is None else u[self.merged]) <= self.expression

    def at(self, values: Values) -> Floats:
        limits = evaluate(self.expression, values)
        return limits if self.merged is None else group_minimum(limits, self.merged)

    def read(self, values: Values, ceiling: Floats) -> tuple[Floats, Floats]:
        """The limits at a solver's point, and each one's unit there."""
        return self.at(values), np.ones(len(ceiling))

    def require(self, builder: ProgramBuilder, u: Indices) -> None:
        """Keep the limits at or above the builder's centre."""
        builder.hold(u)

    def centre(self, true: Floats, evaluated: Floats) -> Floats:
        """Where ``u`` stands for a step, given where the terms were evaluated."""
        return evaluated

    def modelled(self, builder: ProgramBuilder, u: Indices, at: "Evaluation") -> Indices:
        """The columns that a step's model of the terms is in."""
        return u

    def after_step(self, true: Floats, u: Floats) -> Floats:
        """Where to evaluate the terms."""
        return true


class LoweredLimits(Limits):
    """For terms that may rise with a limit: a bound that holds at ``u`` serves for ``z(x)``."""

    monotone = False

    def after_step(self, true: Floats, u: Floats) -> Floats:
        return np.minimum(true, u)


class TiedLimits(Limits):
    """``u == z(x)``, for the same terms where ``z`` is affine."""

    monotone = False

    def link(self, u: cp.Variable) -> cp.Constraint:
        return u == self.expression

    def require(self, builder: ProgramBuilder, u: Indices) -> None:
        builder.at_least(u, builder.centre[u])

    def centre(self, true: Floats, evaluated: Floats) -> Floats:
        return true

    def modelled(self, builder: ProgramBuilder, u: Indices, at: "Evaluation") -> Indices:
        # Seen as lower than it is, a row's model stays flat once its tail has gone.
        seen, room = builder.add_columns(len(u), at.limits), builder.centre[u] - at.limits
        rising = ((at.gradients.toarray() / at.units[:, None]).max(axis=0) > _RISING) & (room <= 0)
        for rows, sign in ((np.arange(len(u)), 1.0), (np.flatnonzero(rising), -1.0)):
            each = np.arange(len(rows))
            builder.add_rows([(each, seen[rows], sign), (each, u[rows], -sign)], sign * room[rows])
        return seen


@dataclass(frozen=True, eq=False, kw_only=True)
class RatioLimits(Limits):
    """``margin(x) / scale(x)``, for random coefficients. No solver takes it, only its ``cones``."""

    rows: CoefficientRows

    def link(self, u: cp.Variable) -> cp.Constraint:
        raise TypeError("A ratio cannot be compiled: a method must replace it by its cones first.")

    def at(self, values: Values) -> Floats:
        scales = np.maximum(evaluate(self.rows.scales, values), 1e-100)
        return np.clip(evaluate(self.expression, values) / scales, -1e6, 1e6)  # finite at a tip

    def cones(self, quantiles: Floats, near: Values | None) -> "ConeLimits":
        """In units of the scales at these decisions, or at decisions of size 1."""
        units = np.array([sp.linalg.norm(matrix) for matrix in self.rows.noise])
        if near is not None:
            scales = evaluate(self.rows.scales, near)
            units = np.maximum(scales, _LEAST_SCALE * units * ((scales / units).max() or 1))
        slack = self.expression - cp.multiply(np.maximum(quantiles, 0), self.rows.scales)
        return ConeLimits(quantiles + cp.multiply(1 / units, slack), ratio=self, units=units)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeLimits(Limits):
    """Concave, and on the same side of some quantiles as the ratio is, whatever the units."""

    unit = 0.0
    ratio: RatioLimits
    units: Floats

    def read(self, values: Values, ceiling: Floats) -> tuple[Floats, Floats]:
        margins = evaluate(self.ratio.expression, values)
        scales = evaluate(self.ratio.rows.scales, values)
        # A row whose noise has vanished is an ordinary constraint, and is checked as one.
        with np.errstate(over="ignore"):
            limits = np.divide(margins, scales, out=ceiling.copy(), where=scales != 0)
        return np.minimum(limits, ceiling), scales / self.units


def limits_of(chance: ReducedConstraint, *, monotone: bool = True) -> Limits:
    rows, merger = chance.rows, chance.merger
    if isinstance(rows, CoefficientRows):
        return RatioLimits(select(rows.margins, rows.positions), rows=rows)
    merged = merger.place if merger is not None and merger.law.size < rows.size else None
    if monotone:
        return Limits(rows.limits, merged)
    can_tie = merged is None and rows.limits.is_affine()
    return (TiedLimits if can_tie else LoweredLimits)(rows.limits, merged)
