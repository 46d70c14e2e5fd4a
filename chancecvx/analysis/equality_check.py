"""Holding the policies' values to the equalities with noise, as the user wrote them."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.equalities.elimination import is_noisy_equality
from chancecvx.modeling.expressions import Values, abbreviate, current_values, evaluate, sensitivity
from chancecvx.modeling.structure import require_parameter_values, structure_of
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import Floats

_AGREEMENT = 1e-4
"""Of an entry's terms: a hundred times what a solve may leave."""
_DUST = 5e-8
"""Of the largest value of any of its variables: fifty times what a solve may leave for a zero."""
_NOTHING = 1e-8
"""Of the equalities' largest value, or of 1: the same for an idle variable, which has no size."""
_OF_NOISE = 0.02
"""Of the noise that enters an entry: a shift that moves a usual risk by a twentieth of itself."""
_SOLVED, _ROUND_OFF = 1e-4, 1e-8
"""Of the allowance that those make: what a solver leaves in practice, and what rounding does."""
_OUTCOMES, _DRAWS = 2, 4
"""To check on, in case one is near the mean, and to gauge the noise by."""


def require_equalities_hold(problem: cp.Problem) -> None:
    """A state's values follow from the controls', and go stale when those or the data change."""
    rng = np.random.default_rng(0)
    equalities = [*filter(is_noisy_equality, problem.constraints)]
    structure = structure_of(equalities)
    known = [evaluate(v, own) for v in structure.variables if (own := current_values(v))]
    known += _draw(structure.vectors, rng).values()
    nothing = _NOTHING * max([1, *(np.abs(value).max(initial=0) for value in known)])
    for equality in equalities:
        if (values := current_values(equality)) is None:
            continue
        require_parameter_values(equality)
        if any(_is_broken(equality, values, nothing, rng) for _ in range(_OUTCOMES)):
            raise ModelError(
                f"{abbreviate(equality)} does not hold at the present values, so they are no "
                "plan's. Solve again. To try given controls on changed data, solve with the "
                "controls fixed and no chance constraint, and then verify this problem."
            )


def _is_broken(
    equality: cp.Constraint, values: Values, nothing: float, rng: np.random.Generator
) -> bool:
    structure = structure_of(equality)
    outcome = {**values, **_draw(structure.vectors, rng)}
    leaves = [*structure.variables, *structure.vectors]
    allowed = sensitivity(equality.expr, outcome, leaves, _AGREEMENT)
    # Each variable is moved from zero too, by a part of its own largest entry.
    sizes = {v: max(_DUST * np.abs(outcome[v.id]).max(), nothing) for v in structure.variables}
    dust = {v.id: outcome[v.id] + size * rng.uniform(1, 2, v.shape) for v, size in sizes.items()}
    residual, moved = (evaluate(equality.expr, at) for at in (outcome, outcome | dust))
    sides = sum(np.abs(evaluate(side, outcome)) for side in equality.args)
    allowed += np.abs(moved - residual) + _AGREEMENT * sides
    # Beside a large state, that much could be many times the noise that enters.
    noise = _entering_noise(equality, rng)
    closely = np.minimum(allowed, _OF_NOISE * noise + _SOLVED * allowed)
    return bool(np.any(np.abs(residual) > np.where(noise > _ROUND_OFF * allowed, closely, allowed)))


def _draw(vectors: Iterable[RandomVector], rng: np.random.Generator) -> Values:
    return {v.id: v._law.outcomes(1, rng).reshape(v.shape) for v in vectors}


def _entering_noise(equality: cp.Constraint, rng: np.random.Generator) -> Floats:
    """About how far each entry moves with the noise while no decision responds."""
    structure = structure_of(equality)
    zeros = {v.id: np.zeros(v.shape) for v in structure.variables}
    outcomes = ({**zeros, **_draw(structure.vectors, rng)} for _ in range(_DRAWS))
    return np.std([evaluate(equality.expr, outcome) for outcome in outcomes], axis=0)
