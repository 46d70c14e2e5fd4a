"""How far a point is inside each constraint: positive where it holds, and continuous."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, Inequality, NonNeg, Zero

from chancecvx.errors import ModelError, NotApplicable
from chancecvx.formulations import Moments
from chancecvx.modeling.expressions import Values, abbreviate, evaluate
from chancecvx.probability.arrays import Floats
from chancecvx.probability.estimate import TIE
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import Evaluation, RiskConstraint
from chancecvx.reformulation.ball import OverABall, WorstCase, WorstLimits, WorstTailAverage
from chancecvx.reformulation.scenarios import (
    EveryOutcome,
    FewFailures,
    RowLimits,
    ScenarioConstraint,
    Staircases,
    TailAverage,
)
from chancecvx.solving.scenarios.table import ScenarioTable, upper_quantiles, weight_above
from chancecvx.solving.statement import Statement

Slack: TypeAlias = Callable[[Values], Floats]

_ROUNDING = 1e-6
"""Held variables come from a solver, which meets a constraint only to its tolerance."""
_OVERSPENT = 2.0
"""Of the risk: any cost above 1 will do for a row that is below its lowest limit."""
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
    counted = [_outcome_slack(one) for one in problem.scenario_constraints]
    return lambda values: np.concatenate(
        [plain(values), [_risk_slack(one, values) for one in risky], *(f(values) for f in counted)]
    )


def _outcome_slack(constraint: ScenarioConstraint) -> Slack:
    """In the rows' own units."""
    if isinstance(constraint, RowLimits | WorstLimits):
        (stated,) = constraint.written_out()
        return lambda values: -evaluate(stated.expr, values)
    if isinstance(constraint, WorstTailAverage | WorstCase):
        return partial(_ball_slack, constraint, ScenarioTable.of(constraint))
    if isinstance(constraint, Staircases):
        return partial(_staircase_slack, constraint)
    if not isinstance(constraint, EveryOutcome | TailAverage | FewFailures):
        raise NotApplicable(
            "calibrated and trimmed_cvar each find one plan, and have no region of their own. "
            "Draw cvar or scenario, or exact under a finite law such as Discrete(draws)."
        )
    table = ScenarioTable.of(constraint)

    def slack(values: Values) -> Floats:
        losses = table.rows.worst(table.at(values).violations)
        if isinstance(constraint, EveryOutcome):
            return -losses.max(axis=0)
        if isinstance(constraint, FewFailures):
            return -upper_quantiles(losses, table.weights, table.budgets)
        return -_tail_means(losses, table)

    return slack


def _ball_slack(constraint: OverABall, table: ScenarioTable, values: Values) -> Floats:
    losses = table.rows.worst(table.at(values).violations / constraint.units)
    if isinstance(constraint, WorstCase):  # an observation that fails costs the radius nothing
        losses = np.minimum(losses, 0)
    return -_tail_means(losses, table) - constraint.radius_at(values) / table.risks


def _tail_means(losses: Floats, table: ScenarioTable) -> Floats:
    weights = table.weights[:, None]
    shares = np.clip(table.risks - weight_above(losses, weights), 0, weights)
    return np.sum(shares * losses, axis=0) / table.risks


def _staircase_slack(constraint: Staircases, values: Values) -> Floats:
    assert constraint.rows.parts is not None
    rooms = -evaluate(constraint.rows.parts.decided, values)
    costs = [
        np.r_[_OVERSPENT, own][limits.searchsorted(room, "right")]
        for limits, own, room in zip(constraint.limits, constraint.costs, rooms, strict=True)
    ]
    return 1 + TIE - np.bincount(constraint.rows.owners, costs).astype(float)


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
