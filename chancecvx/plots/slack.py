"""How far a point is inside each constraint: positive where it holds, and continuous."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, Inequality, NonNeg, Zero

from chancecvx.errors import ModelError
from chancecvx.formulations import Moments
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.cones import Cones
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.expressions import Values, abbreviate, evaluate
from chancecvx.probability.arrays import Floats
from chancecvx.solving.loads import Loads
from chancecvx.solving.statement import Statement

Slack: TypeAlias = Callable[[Values], Floats]

_ROUNDING = 1e-6
"""Held variables come from a solver, which meets a constraint only to its tolerance."""
_LOG_RISK_PER_SD = 3.0
"""Roughly. It puts the slack of a row's floor on the scale of that of a load."""


def ordinary_slack(statement: Statement, samples: list[Values]) -> Slack:
    """Of every row without randomness, and of the domains of the variables and the atoms.

    Rows that are the same at all the ``samples`` do not move with the axes: they hold or not.
    """
    stated = [*statement.certain, *statement.chance]
    domains = [d for c in stated for arg in c.args for d in arg.domain]
    domains += statement.objective.expr.domain
    known = [d for d in domains if all(v.id in samples[0] for v in d.variables())]
    known = [d for d in known if all(p.value is not None for p in d.parameters())]

    moving, fixed_rows_hold = [], True
    for constraint in {c.id: c for c in statement.certain + known}.values():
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


def formulation_slack(statement: Statement, formulation: Any, sampling: Sampling) -> Slack:
    """Of each chance constraint, by the test that the solver applies under this formulation."""
    budgets, cones = [], []
    for (chosen, _), need in zip(statement.choose(formulation), statement.needs, strict=True):
        if isinstance(chosen, Moments):
            chosen = replace(chosen, alpha=0.0)  # it changes the objective, not the set
        plan = chosen._plan(need, sampling)
        budgets += plan.budgets
        cones += [] if plan.cones is None else [plan.cones]

    def slack(values: Values) -> Floats:
        parts = [_of_budget(b, values) for b in budgets] + [_of_cones(c, values) for c in cones]
        return np.array([np.inf, *parts])

    return slack


def _of_budget(budget: Budget, values: Values) -> float:
    limits = budget.tightest(evaluate(budget.limits, values))
    floor = _LOG_RISK_PER_SD * float(np.min(limits - budget.floor))
    # Far below a floor the answer is known, and the terms would be slow or meaningless.
    if not budget.terms or not floor > -_LOG_RISK_PER_SD:
        return floor
    allowance = budget.allowance
    risk = allowance.largest
    if allowance.decision is not None:
        risk = np.minimum(evaluate(allowance.decision, values), risk)
        if not risk.min() > 0:
            return -np.inf
    limits = np.minimum(limits, budget.ceiling)
    latent = budget.marginals.latent(limits)[0]
    for term in budget.terms:
        term.adapt(latent)
    return _lesser(floor, Loads.at(budget, limits, risk).use)


def _of_cones(cones: Cones, values: Values) -> float:
    form, risk = cones.form, cones.need.allowance.largest
    margins, scales = evaluate(form.margins, values)[form.positions], evaluate(form.scales, values)
    limits = np.clip(margins / np.maximum(scales, 1e-100), -1e6, 1e6)
    share = 1 if cones.reallocate else cones.share
    floor = _LOG_RISK_PER_SD * float(np.min(limits - form.marginals.quantile(share * risk)))
    if not cones.reallocate:
        return floor
    return _lesser(floor, form.marginals.tail(limits).sum() / cones.need.risk)


def _lesser(floor: float, use: float) -> float:
    load = float(-np.log(max(use, 1e-12)))
    # A load's boundary often runs beside a floor, whose kink would bend the interpolation.
    return load if load <= 0 else min(floor, load)
