"""How far a point is inside each constraint: positive where it holds, and continuous."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, Inequality, NonNeg, Zero

from chancecvx.errors import ModelError
from chancecvx.formulations import Moments
from chancecvx.modeling.expressions import Values, abbreviate, evaluate
from chancecvx.probability.arrays import Floats
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import Evaluation, RiskConstraint
from chancecvx.solving.statement import Statement

Slack: TypeAlias = Callable[[Values], Floats]

_ROUNDING = 1e-6
"""Held variables come from a solver, which meets a constraint only to its tolerance."""
_LOG_RISK_PER_SD = 3.0
"""Roughly. It puts the slack of a quantile bound on the scale of that of a value."""


def ordinary_slack(statement: Statement, samples: list[Values]) -> Slack:
    """Of the ordinary constraints, and of the domains of the variables and the atoms."""
    stated = [*statement.ordinary, *(one.source for one in statement.chance)]
    domains = [d for c in stated for arg in c.args for d in arg.domain]
    domains += statement.objective.expr.domain
    known = [d for d in domains if all(v.id in samples[0] for v in d.variables())]
    known = [d for d in known if all(p.value is not None for p in d.parameters())]
    return _slack_of(statement.ordinary + known, samples)


def _slack_of(constraints: list[cp.Constraint], samples: list[Values]) -> Slack:
    """Rows that are the same at all the ``samples`` do not move with the axes: they hold or not."""
    moving, fixed_rows_hold = [], True
    for constraint in {c.id: c for c in constraints}.values():
        table = np.array([_rows(constraint, values) for values in samples])
        moves = ~np.all(table == table[0], axis=0)
        if isinstance(constraint, Equality | Zero):
            if moves.any():
                raise ModelError(
                    f"The equality {abbreviate(constraint)} moves with the axes, so the regions "
                    "have no area. Use it to eliminate a variable, or plot a problem without it."
                )
            table = -np.abs(table)
        size = max(np.abs(_finite(evaluate(arg, samples[0]))).max() for arg in constraint.args)
        fixed_rows_hold &= bool(np.all(table[0, ~moves] >= -_ROUNDING * (1 + size)))
        if moves.any():
            moving.append((constraint, moves))
    if not fixed_rows_hold:
        return lambda values: -np.ones(1)
    return lambda values: np.concatenate([[np.inf], *(_rows(c, values)[m] for c, m in moving)])


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)


def _rows(constraint: cp.Constraint, values: Values) -> Floats:
    if isinstance(constraint, Inequality):
        return -evaluate(constraint.expr, values).ravel()
    if isinstance(constraint, NonNeg | Equality | Zero):
        return evaluate(constraint.expr, values).ravel()
    if isinstance(constraint, SOC):
        top, body = (evaluate(arg, values) for arg in constraint.args)
        return top.ravel() - np.linalg.norm(body, axis=constraint.axis if body.ndim > 1 else None)
    if isinstance(constraint, PSD):
        matrix = evaluate(constraint.expr, values)
        return np.asarray(np.linalg.eigvalsh(matrix + matrix.mT)[..., 0].ravel(), dtype=float)
    raise ModelError(
        f"A {type(constraint).__name__} constraint cannot be drawn. Restate it as an inequality "
        "of atoms, or plot a problem without it."
    )


def formulation_slack(
    statement: Statement, formulation: Any, sampling: Sampling, samples: list[Values]
) -> Slack:
    """Of all that a formulation adds to the problem, by the test that the solver applies."""
    choices = [
        # Alpha changes the objective and not the set, and brings a variable that has no value.
        replace(one, formulation=replace(one.formulation, alpha=0.0))
        if isinstance(one.formulation, Moments)
        else one
        for one in statement.choose(formulation, sampling)
    ]
    problem = replace(statement, ordinary=[]).reformulated(choices)
    plain, risky = _slack_of(problem.constraints, samples), problem.risk_constraints
    return lambda values: np.r_[plain(values), [_risk_slack(one, values) for one in risky]]


def _risk_slack(constraint: RiskConstraint, values: Values) -> float:
    limits = constraint.limits.at(values)
    of_bounds = _LOG_RISK_PER_SD * float(np.min(limits - constraint.quantile_bounds))
    # Far below a quantile bound the answer is known, and the terms would be slow or meaningless.
    if constraint.is_linear or not of_bounds > -_LOG_RISK_PER_SD:
        return of_bounds
    if not (risk := constraint.level.at(values, constraint.size)).min() > 0:
        return -np.inf
    latent = constraint.marginals.latent(np.minimum(limits, constraint.ceiling))[0]
    for term in constraint.terms:
        term.adapt(latent)
    at = Evaluation.at(constraint, limits, risk, constraint.limits.directions(values))
    of_value = float(-np.log(max(at.risk_ratio, 1e-12)))
    # The boundary often runs beside a quantile bound, whose kink would bend the interpolation.
    return of_value if of_value <= 0 else min(of_bounds, of_value)
