"""The values of CVXPY expressions that are optimisation problems, with no variable written to."""

from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import PartialProblem

from chancecvx.probability.arrays import Floats

_NOT_FOR_THE_SOLVER = ("verbose", "warm_start", "enforce_dpp", "ignore_dpp", "canon_backend")


def support_value(node: Any, direction: Floats) -> Floats:
    """Of a ``suppfunc``."""
    if not np.isfinite(direction).all():
        return np.array(np.nan)
    point, constraints = node._parent.x, node._parent.constraints
    # As in CVXPY: on an unbounded set, a solver's rounding of zero would give infinity.
    objective = direction.round(9).ravel(order="F") @ cp.vec(point, order="F")
    return _optimum(cp.Problem(cp.Maximize(objective), constraints), None, {})


def partial_value(node: Any, values: Mapping[int, Any]) -> Floats:
    """Of a ``partial_optimize``."""
    (inner,) = node.args
    # CVXPY lists the variables that a nested one optimises among those to hold fixed.
    free = {variable.id for variable in inner.variables()} - set(_optimised_within(inner))
    fixed = [v == values[v.id] for v in node.dont_opt_vars if v.id in free]
    options = {k: v for k, v in node._solve_kwargs.items() if k not in _NOT_FOR_THE_SOLVER}
    return _optimum(cp.Problem(inner.objective, fixed + inner.constraints), node.solver, options)


def _optimised_within(item: Any) -> Iterator[int]:
    if isinstance(item, PartialProblem):
        yield from {v.id for v in item.variables()} - {v.id for v in item.dont_opt_vars}
    for part in item if isinstance(item, list) else item.args:
        yield from _optimised_within(part)


def _optimum(problem: cp.Problem, solver: str | None, options: dict[str, Any]) -> Floats:
    """NaN if the solver fails."""
    if solver is None and not problem.is_mixed_integer():
        solver = cp.CLARABEL  # CVXPY's choice for a quadratic program is far less accurate
    modes = {"gp": options.pop("gp", False), "ignore_dpp": True}
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(options), **modes)
    value = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse).opt_val
    return np.array(np.nan if value is None else value, dtype=float)
