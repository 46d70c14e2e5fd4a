"""A chance-constrained problem as one plain DCP problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.dcp.budgets import Accuracy, budget_constraints
from chancecvx.errors import ModelError
from chancecvx.formulations.base import Formulation, NotApplicable, Verdict
from chancecvx.formulations.cones import Cones
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.event import ChanceConstraint
from chancecvx.modeling.expressions import abbreviate, has_infinity, select
from chancecvx.modeling.inputs import as_tolerance
from chancecvx.modeling.linear_part import parameters_in_noise
from chancecvx.modeling.requirement import Allowance, Requirement
from chancecvx.probability.arrays import Floats
from chancecvx.solving.statement import Statement

_SMALLEST_RISK = 1e-8
_WIDEST_RISKS = (0.99, 0.5, 0.158655)
"""A level that is a parameter may move down to the first of these that keeps convexity."""


def convexify(problem: cp.Problem, formulation: Any, tol: float = 1e-3) -> cp.Problem:
    """The problem under a convex formulation of one- and two-row terms, for any CVXPY solver.

    It has the same variables, and its parameters keep working. It adds only linear constraints
    (cones, for random coefficients), which misjudge the risk by at most ``tol`` of it, and only
    towards the formulation's own side: safe for an inner or exact one.
    """
    tol = min(as_tolerance(tol, "tol", 1e-5), 0.02)
    statement = Statement.of(problem)
    constraints = statement.certain
    ordinary_parameters = [p for c in statement.ordinary for p in c.parameters()]
    for constraint, need, (chosen, verdict) in zip(
        statement.chance, statement.needs, statement.choose(formulation), strict=True
    ):
        try:
            _require_nothing_frozen(constraint, need, ordinary_parameters)
            constraints += _state(constraint, need, chosen, verdict, tol)
        except NotApplicable as refusal:
            raise ModelError(
                f"{chosen.name} cannot be one DCP problem here: {refusal}. Use solve for it."
            ) from None
    return cp.Problem(problem.objective, constraints)


def _require_nothing_frozen(
    constraint: ChanceConstraint, need: Requirement, ordinary: list[cp.Parameter]
) -> None:
    """Some parameters decide the shape of the plain problem, which cannot follow them."""
    rows = constraint.event.inequalities
    roles = {
        "scales a random vector": [p for row in rows for p in parameters_in_noise(row.expr)],
        "is infinite, which drops its rows": [
            p for p in constraint.parameters() if has_infinity(p)
        ],
        "may set the range of a level that is a decision": ordinary * need.has_priced_level,
    }
    for role, parameters in roles.items():
        if parameters:
            raise NotApplicable(f"the parameter {parameters[0].name()} {role}, and would be frozen")


def _state(
    constraint: ChanceConstraint,
    need: Requirement,
    chosen: Formulation,
    verdict: Verdict,
    tol: float,
) -> list[cp.Constraint]:
    if not verdict.convex:
        raise NotApplicable(f"it is not convex, as {verdict.reason}")
    level = _Level(constraint, need, need.risk)
    if level.moves:
        widest = (risk for risk in _WIDEST_RISKS if _keeps(chosen, need, risk, verdict))
        level = replace(level, widest=max(next(widest, 0), need.risk))
    varies = level.moves or need.allowance.decision is not None
    smallest = min(float(need.allowance.largest.min(initial=1)), _SMALLEST_RISK if varies else 1)
    accuracy = Accuracy(tol, verdict.side != "outer", level.widest, smallest)

    plan = chosen._plan(need, Sampling())
    stated = [c for budget in plan.budgets for c in budget_constraints(budget, accuracy, level)]
    return stated + ([_cones(plan.cones, accuracy, level)] if plan.cones else [])


def _keeps(chosen: Formulation, need: Requirement, risk: float, verdict: Verdict) -> bool:
    try:
        wider = chosen._assess(replace(need, allowance=Allowance(np.array([risk]))))
    except NotApplicable:
        return False
    return wider.convex and wider.side == verdict.side


def _cones(cones: Cones, accuracy: Accuracy, level: "_Level") -> cp.Constraint:
    form = cones.form
    quantiles = level(
        lambda risk: form.marginals.quantile(accuracy.cushioned(risk) * cones.share), nonneg=True
    )
    return select(form.margins, form.positions) >= cp.multiply(quantiles, form.scales)


@dataclass(frozen=True, eq=False)
class _Level:
    """Makes a function of the allowed risk a constant, or a parameter that follows the level."""

    constraint: ChanceConstraint
    need: Requirement
    widest: float

    @property
    def moves(self) -> bool:
        return bool(self.constraint.level.parameters()) and self.need.allowance.decision is None

    def __call__(self, function: Callable[[Floats], Floats], **attributes: bool) -> Any:
        now = function(self.need.allowance.largest)
        if not self.moves:
            return now
        return cp.CallbackParam(lambda: function(self._risk()), np.shape(now), **attributes)

    def _risk(self) -> Floats:
        risk = self.constraint._fixed_risk(self.need.form)
        if risk.max() > self.widest * (1 + 1e-12):
            raise ModelError(
                f"The level {abbreviate(self.constraint.level)} is now {1 - risk.max():g}, and "
                f"this problem holds for levels from {1 - self.widest:g}. Use solve below that."
            )
        return risk
