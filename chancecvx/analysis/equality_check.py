"""Holding the policies' values to the equalities with noise, as the user wrote them."""

from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.equalities.elimination import is_noisy_equality
from chancecvx.modeling.expressions import abbreviate, current_values, evaluate, sensitivity
from chancecvx.modeling.structure import require_parameter_values, structure_of

_AGREEMENT = 1e-4
"""Of an entry's terms: a hundred times what a solve may leave."""
_DUST = 1e-6
"""Of the largest value of any of its variables, which a solver leaves in place of a zero."""


def require_equalities_hold(problem: cp.Problem) -> None:
    """A state's values follow from the controls', and go stale when those or the data change."""
    rng = np.random.default_rng(0)
    for equality in filter(is_noisy_equality, problem.constraints):
        if (values := current_values(equality)) is None:
            continue
        require_parameter_values(equality)
        structure = structure_of(equality)
        outcome: dict[int, Any] = dict(values)
        for vector in structure.vectors:
            normals = rng.standard_normal((1, vector._law.loadings.shape[1]))
            outcome[vector.id] = (vector._law.location + vector._law.noise(normals)).reshape(
                vector.shape
            )
        allowed = sensitivity(
            equality.expr, outcome, [*structure.variables, *structure.vectors], _AGREEMENT
        )
        # Each variable is moved from zero too, by a part of its own largest entry.
        dust = {
            v.id: _DUST * np.abs(outcome[v.id]).max() * rng.uniform(1, 2, v.shape)
            for v in structure.variables
        }
        residual = evaluate(equality.expr, outcome)
        moved = evaluate(
            equality.expr, outcome | {key: outcome[key] + own for key, own in dust.items()}
        )
        sides = sum(np.abs(evaluate(side, outcome)) for side in equality.args)
        if np.any(np.abs(residual) > allowed + np.abs(moved - residual) + _AGREEMENT * sides):
            raise ModelError(
                f"{abbreviate(equality)} does not hold at the present values, so they are no "
                "plan's. Solve again. To try given controls on changed data, solve with the "
                "controls fixed and no chance constraint, and then verify this problem."
            )
