"""The rows' limits ``z(x)``, and how each kind is tied to the solver's variable ``u`` for them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import cvxpy as cp
import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.probability.arrays import Floats, Indices, Sparse, group_minimum

if TYPE_CHECKING:
    from chancecvx.reformulation.evaluation import Evaluation

_RISING = 1e-9
"""Of a right side, for one standard deviation: a slope that is more than rounding."""


@dataclass(frozen=True, eq=False)
class Limits:
    """``u <= z(x)``, which loses nothing where a higher limit never raises the terms."""

    monotone: ClassVar[bool] = True
    unit: ClassVar[float] = 1.0
    """How far ``u`` moves when ``z`` moves by one. Zero where only a point can tell."""
    expression: cp.Expression
    merged: Indices | None = None
    """For each entry of the expression the row that it limits, where some share a row."""

    @property
    def arguments(self) -> list[cp.Expression]:
        """All that the limits and the rows' law depend on."""
        return [self.expression]

    @property
    def variables(self) -> tuple[cp.Variable, ...]:
        """Any that the link brings besides ``u``."""
        return ()

    def link(self, u: cp.Variable) -> list[cp.Constraint]:
        return [(u if self.merged is None else u[self.merged]) <= self.expression]

    def tied(self, leaders: Indices, followers: Indices) -> Self:
        """With whatever limits a follower limiting its leader too."""
        if not followers.size:
            return self
        rows = np.arange(self.expression.size) if self.merged is None else self.merged
        leader = np.arange(rows.max() + 1)
        leader[followers] = leaders
        again = np.flatnonzero(leader[rows] != rows)
        expression = self.expression[np.r_[np.arange(len(rows)), again]]
        return replace(self, expression=expression, merged=np.r_[rows, leader[rows[again]]])

    def at_bounds(self, quantiles: Floats) -> "Limits":
        """The same limits, if all that is asked of them is to reach these."""
        return self

    def directions(self, values: Values) -> Sparse | None:
        """The rows' unit loadings, if they move with the decisions."""
        return None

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

    def link(self, u: cp.Variable) -> list[cp.Constraint]:
        return [u == self.expression]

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
