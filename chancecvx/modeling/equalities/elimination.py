"""Ordinary constraints without noise, and without the gains that their equalities determine."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from chancecvx.errors import ModelError
from chancecvx.modeling.affine.atoms import summation
from chancecvx.modeling.affine.collapse import collapsed
from chancecvx.modeling.affine.linear_part import LinearPart
from chancecvx.modeling.affine.noise_part import parameters_in_noise, require_affine_coefficients
from chancecvx.modeling.columns import require_no_column_broadcast
from chancecvx.modeling.determined import Determined
from chancecvx.modeling.equalities.equations import Contradiction, Equations
from chancecvx.modeling.equalities.linear_system import Solutions
from chancecvx.modeling.expressions import (
    Values,
    abbreviate,
    concatenate,
    evaluate,
    flatten,
    sensitivity,
    unflatten,
)
from chancecvx.modeling.outcomes import at_centre
from chancecvx.modeling.policy import Gain
from chancecvx.modeling.structure import Noise, random_vectors_in, structure_of
from chancecvx.probability.arrays import Indices, row_norms

_GAIN_ERROR = 1e-9
"""Of a gain that was solved for. The equations are met to this part of their terms."""


@dataclass(frozen=True, eq=False)
class Elimination:
    """What the equalities say of the decisions that multiply the noise."""

    determined: Determined | None = None
    constraints: list[cp.Constraint] = field(default_factory=list)
    """The equations that are left for the solver."""
    remainders: dict[cp.Variable, tuple[cp.Variable, Indices]] = field(default_factory=dict)
    """For a gain that is partly determined, the variable for its other entries, and which."""
    sources: list[cp.Constraint] = field(default_factory=list)
    """The equalities that the equations came from."""
    note: str = ""
    """Why the solver will find the problem infeasible, where that is plain already."""

    @classmethod
    def of(cls, constraints: list[cp.Constraint]) -> Self:
        noisy = [one for one in constraints if is_noisy_equality(one)]
        for equality in noisy:
            _require_affine(equality)
        plain = [one for one in constraints if _is_of_gains_alone(one)]
        if not (noisy or plain):
            return cls()
        equations = Equations.of(plain, noisy)
        try:
            return cls._of_solutions(equations, equations.solve())
        except Contradiction as why:
            return replace(cls.of(noisy), note=str(why))

    @classmethod
    def _of_solutions(cls, equations: Equations, found: Solutions) -> Self:
        point, direction, gains, left = {}, {}, {}, []
        remainders: dict[cp.Variable, tuple[cp.Variable, Indices]] = {}
        is_left = np.ones(len(found.point), dtype=bool)
        starts = np.cumsum([0, *(variable.size for variable in equations.variables)])
        for variable, start in zip(equations.variables, starts, strict=False):
            own = slice(start, start + variable.size)
            at, slope, rest = found.point[own], found.direction[own], variable
            # Any other variable stays, since it may have bounds or be an integer.
            if isinstance(variable, Gain) and not slope.all():
                is_left[own], free = slope != 0, np.flatnonzero(slope)
                gains[variable] = cp.Constant(np.where(slope, 0, at).reshape(variable.shape))
                if not free.size:
                    continue
                rest, at, slope = cp.Variable(len(free)), at[free], slope[free]
                placed = cp.Constant(summation(free, variable.size)) @ rest
                gains[variable] += unflatten(placed, variable.shape)
                remainders[variable] = rest, free
            point[rest.id], direction[rest.id] = at.reshape(rest.shape), slope.reshape(rest.shape)
            left.append(flatten(rest))

        matrix = equations.matrix[:, is_left]
        right = equations.right - equations.matrix @ np.where(is_left, 0, found.point)
        rows = np.flatnonzero(equations.are_noisy & (np.diff(matrix.indptr) > 0))
        kept = [cp.Constant(matrix[rows]) @ concatenate(left) == right[rows]] if rows.size else []
        return cls(Determined(point, direction, gains), kept, remainders, equations.equalities)

    def of_expression(self, expression: cp.Expression) -> cp.Expression:
        return expression if self.determined is None else self.determined.eliminate(expression)

    def of_model(self, objective: Any, constraints: list[cp.Constraint]) -> tuple[Any, list[Any]]:
        """Each constraint keeps its id, and so gets its dual. A noisy one holds at the mean."""
        if self.determined is None:
            return objective, constraints
        restated = (self._without_gains(_at_the_mean(one)) for one in constraints)
        stated = [one for one in restated if one is not None] + self.constraints
        if self._holds_gain(objective):
            objective = type(objective)(self.of_expression(objective.expr))
        # No gain can be replaced within such an atom as partial_optimize.
        within = [item for item in (objective, *stated) if structure_of(item).opaque]
        return objective, stated + (self.definitions if self._holds_gain(within) else [])

    @property
    def definitions(self) -> list[cp.Constraint]:
        """Of the gains that were eliminated."""
        return [gain == rest for gain, rest in self._gains.items()]

    @property
    def frozen_parameters(self) -> list[cp.Parameter]:
        """Those whose present values went into the equations."""
        noisy = (one.expr for one in self.sources if is_noisy_equality(one))
        plain = structure_of([one for one in self.sources if not is_noisy_equality(one)])
        scaling = (p for one in noisy for p in parameters_in_noise(one, with_decisions=True))
        return [*scaling, *plain.parameters]

    def parameters_beside_gains(self, constraints: list[cp.Constraint]) -> tuple[cp.Parameter, ...]:
        """Their values decide which rows ``of_model`` empties."""
        stated = [_at_the_mean(one) for one in constraints if self._holds_gain(one)]
        return structure_of([one for one in stated if self._holds_gain(one)]).parameters

    def with_gains(self, values: Values) -> Values:
        """A solution in the user's own variables too."""
        if not self._gains:
            return values
        unused = {rest.id: np.zeros(rest.shape) for rest, _ in self.remainders.values()}
        values = {**unused, **values}
        return {**values, **{gain.id: evaluate(rest, values) for gain, rest in self._gains.items()}}

    def with_remainders(self, values: Values) -> Values:
        """A point in the user's variables, in the solver's too."""
        parts = self.remainders.items()
        return {**values, **{rest.id: np.ravel(values[g.id])[free] for g, (rest, free) in parts}}

    @property
    def _gains(self) -> dict[cp.Variable, cp.Expression]:
        return {} if self.determined is None else self.determined.gains

    def _holds_gain(self, item: Any) -> bool:
        return self.determined is not None and self.determined.holds_gain(item)

    def _without_gains(self, constraint: cp.Constraint) -> cp.Constraint | None:
        """A row that now has no decision, and holds but for rounding, is emptied."""
        if not self._holds_gain(constraint):
            return constraint
        new = constraint.copy([self.of_expression(side) for side in constraint.args])
        if not isinstance(new, Equality | Inequality) or not _is_affine_throughout(new.expr):
            return new
        moves = sum(map(row_norms, LinearPart().of(new.expr).values()), np.zeros(new.size)) > 0
        zeros = {v.id: np.zeros(v.shape) for v in structure_of([constraint, new]).variables}
        values = self.with_gains(zeros)
        excess = evaluate(constraint.expr, values)
        allowed = sensitivity(constraint.expr, values, self._gains, _GAIN_ERROR)
        holds = (np.abs(excess) if isinstance(new, Equality) else excess) <= allowed
        was_solved = any(constraint is source for source in self.sources)
        idle = ~moves.reshape(new.shape) & (holds | was_solved)
        if idle.all() and not structure_of(new).variables:
            return None
        if not (idle := idle & np.isfinite(excess)).any():
            return new
        return new.copy([cp.multiply(1.0 - idle, new.expr), cp.Constant(0)])


def is_noisy_equality(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, Equality | cp.Zero) and bool(random_vectors_in(constraint))


def _at_the_mean(constraint: cp.Constraint) -> cp.Constraint:
    if not is_noisy_equality(constraint):
        return constraint
    return constraint.copy([collapsed(at_centre(side)) for side in constraint.args])


def _is_of_gains_alone(constraint: cp.Constraint) -> bool:
    if not isinstance(constraint, Equality | cp.Zero) or random_vectors_in(constraint):
        return False
    kinds = {type(variable) for variable in structure_of(constraint).variables}
    return kinds == {Gain} and _is_affine_throughout(constraint.expr)


def _is_affine_throughout(expression: cp.Expression) -> bool:
    structure = structure_of(expression)
    return expression.is_affine() and not (structure.opaque or structure.has_complex_leaf)


def _require_affine(equality: cp.Constraint) -> None:
    require_no_column_broadcast(equality.expr)
    require_affine_coefficients(equality.expr)
    if structure_of(equality).noise == Noise.NONLINEAR or not equality.expr.is_affine():
        raise ModelError(
            f"{abbreviate(equality)} has noise in it, so it must be real, affine in the noise and "
            "affine in the decisions. If it defines a maximum of rows, write that maximum itself "
            "in prob(). A product of noises, as in a state that grows at a random rate, has no "
            "known law there: linearise it about the means, or take logarithms."
        )
