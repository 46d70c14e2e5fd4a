"""A chance-constrained problem as one plain DCP problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.dcp.risk_constraints import Accuracy, as_constraints
from chancecvx.errors import ModelError, NotApplicable
from chancecvx.formulations import registry
from chancecvx.formulations.shared.choice import Choice, assess
from chancecvx.modeling.affine.noise_part import parameters_in_noise
from chancecvx.modeling.expressions import abbreviate, has_infinity
from chancecvx.modeling.inputs import as_tolerance
from chancecvx.modeling.risk_level import DecidedRisk, RiskLevel
from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.vectors.ambiguous import balls_in
from chancecvx.probability.arrays import Floats
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation.scenarios import RowLimits
from chancecvx.solving.statement import Statement
from chancecvx.waiting.wait import waiting

_SIMPLEST = ("boole", "bonferroni")
"""Safe, and quick enough to try before they are advised."""
_COARSEST = 0.02
_SMALLEST_RISK = 1e-8
_FARTHEST = 15
"""Times the present quantile. Farther out in a heavy tail, a solver no longer sees the slopes."""
_WIDEST_RISKS = (0.99, 0.5, 0.158655)
"""A level that is a parameter may move down to the first of these that keeps convexity."""


@waiting("convexify")
def convexify(problem: cp.Problem, formulation: Any, tol: float = 1e-3) -> cp.Problem:
    """Restate a problem with chance constraints as one plain problem, for any CVXPY solver.

    It adds only linear constraints, or cones for random coefficients. They misjudge the risk only
    towards the formulation's own side, so an inner or exact one stays safe.

    Args:
        problem: The problem.
        formulation: A convex one that involves no more than two rows at a time, such as
            ``"bonferroni"``, ``"boole"``, ``"product"`` or ``"matching"``.
        tol: The part of the risk by which it may be misjudged. A smaller one adds more constraints.

    Returns:
        A DCP problem on the same variables, whose parameters keep working.

    Raises:
        ModelError: The formulation cannot be one DCP problem here, or a parameter would be frozen.

    Example:
        >>> demand, stock = cc.Normal([100, 100], std=10), cp.Variable(2)
        >>> problem = cp.Problem(cp.Minimize(cp.sum(stock)), [cc.prob(demand <= stock) >= 0.95])
        >>> round(float(cc.convexify(problem, "boole").solve(solver=cp.HIGHS)), 1)  # 2.5% each
        239.2
    """
    tol = min(as_tolerance(tol, "tol", 1e-5), _COARSEST)
    statement = Statement.of(problem)
    if frozen := statement.elimination.frozen_parameters:
        raise ModelError(
            f"The parameter {frozen[0].name()} sets a gain or scales the noise in an equality, and "
            "would be frozen in one DCP problem. Use solve, or put numbers in its place."
        )
    try:
        return _as_one_problem(statement, formulation, tol)
    except NotApplicable as refusal:
        has_ball = any(balls_in(one.views.inequalities) for one in statement.chance)
        safe = ("cvar", *_SIMPLEST) if has_ball else _SIMPLEST
        others = [name for name in safe if _can_state(statement, name)]
        advice = f"convexify does take {' and '.join(others)} here." if others else ""
        raise NotApplicable(refusal.args[0], advice) if advice else refusal from None


def _as_one_problem(statement: Statement, formulation: Any, tol: float) -> cp.Problem:
    choices, stated = statement.choose(formulation, Sampling(), pool=False), []
    choices = [_for_every_radius(choice) for choice in choices]
    ordinary_parameters = list(structure_of(statement.ordinary).parameters)
    for choice in choices:
        try:
            _require_nothing_frozen(choice, ordinary_parameters)
            stated += _state(choice, tol)
        except NotApplicable as refusal:
            raise NotApplicable(
                f"{choice.formulation.name} cannot be one DCP problem here: {refusal}. "
                "Use solve for it."
            ) from None
    plain = statement.reformulated(choices)
    return cp.Problem(
        plain.objective, plain.constraints + stated + statement.elimination.definitions
    )


def _for_every_radius(choice: Choice) -> Choice:
    """A radius that is 0 now is a parameter, and may grow."""
    stated = choice.stated
    if stated.is_over_a_ball or not balls_in(stated.views.inequalities):
        return choice
    try:
        return assess(registry.over_a_ball(choice.formulation), stated, Sampling(), integer=False)
    except NotApplicable as refusal:
        raise NotApplicable(
            f"{choice.formulation.name} cannot follow a radius that is a parameter: {refusal}."
        ) from None


def _can_state(statement: Statement, formulation: str) -> bool:
    try:
        _as_one_problem(statement, formulation, _COARSEST)
    except NotApplicable:
        return False
    return all(
        one.properties.side != "unknown" for one in statement.choose(formulation, Sampling())
    )


def _require_nothing_frozen(choice: Choice, ordinary: list[cp.Parameter]) -> None:
    """Some parameters decide the shape of the plain problem, which cannot follow them."""
    constraint, is_decided = choice.stated.source, isinstance(choice.chance.level, DecidedRisk)
    rows = constraint.event.inequalities
    roles = {
        "scales a random vector": [p for row in rows for p in parameters_in_noise(row.expr)],
        "is infinite, which drops its rows": [
            p for p in constraint.parameters() if has_infinity(p)
        ],
        "may set the range of a level that is a decision": ordinary * is_decided,
    }
    if balls_in(rows):
        found = (parameters_in_noise(row.expr, with_decisions=True) for row in rows)
        roles["scales a random vector"] = [parameter for own in found for parameter in own]
    elif choice.is_on_outcomes and choice.chance.rows.size:
        parts = choice.chance.rows.by_entry.parts
        is_live = not isinstance(choice.reformulation.scenario_constraints[0], RowLimits)
        roles["scales a random vector"] = [] if is_live else parts.noise.parameters
    for role, parameters in roles.items():
        if parameters:
            raise NotApplicable(f"the parameter {parameters[0].name()} {role}, and would be frozen")


def _state(choice: Choice, tol: float) -> list[cp.Constraint]:
    chance, (side, convex, reason) = choice.chance, choice.properties
    if not convex:
        raise NotApplicable(f"it is not convex, as {reason}")
    level = _Level(choice, chance.risk)
    if choice.is_on_outcomes:
        if level.moves:
            raise NotApplicable("its level is a parameter, and would be frozen")
        return [c for own in choice.reformulation.scenario_constraints for c in own.written_out()]
    if level.moves:
        widest = (risk for risk in _WIDEST_RISKS if _keeps(choice, risk))
        level = replace(level, widest=max(next(widest, 0), chance.risk))
    if level.moves and not all(one.is_linear for one in choice.reformulation.risk_constraints):
        marginals = chance.law.marginals
        farthest = _FARTHEST * np.maximum(marginals.quantile(chance.risk), 1)
        level = replace(level, narrowest=float(marginals.tail(farthest).max()))
    varies = level.moves or isinstance(chance.level, DecidedRisk)
    smallest = min(
        float(chance.level.largest.min()), max(_SMALLEST_RISK, level.narrowest) if varies else 1
    )
    accuracy = Accuracy(tol, side != "outer", level.widest, smallest)
    parts = choice.reformulation.risk_constraints
    return [one for part in parts for one in as_constraints(part, accuracy, level)]


def _keeps(choice: Choice, risk: float) -> bool:
    try:
        wider = choice.formulation._assess(
            replace(choice.chance, level=RiskLevel(np.array([risk])))
        )
    except NotApplicable:
        return False
    return wider.convex and wider.side == choice.properties.side


@dataclass(frozen=True, eq=False)
class _Level:
    """Makes a function of the allowed risk a constant, or a parameter that follows the level."""

    choice: Choice
    widest: float
    narrowest: float = 0.0

    @property
    def moves(self) -> bool:
        level = self.choice.stated.source.level
        return bool(level.parameters()) and not level.variables()

    def __call__(self, function: Callable[[Floats], Floats], **attributes: bool) -> Any:
        now = function(self.choice.chance.level.largest)
        if not self.moves:
            return now
        return cp.CallbackParam(lambda: function(self._risk()), np.shape(now), **attributes)

    def _risk(self) -> Floats:
        stated = self.choice.stated
        now = replace(stated, level=RiskLevel(stated.source._fixed_risk()))
        risk = now.reduce(self.choice.formulation._views, Sampling()).level.largest
        if risk.max() > self.widest * (1 + 1e-12):
            raise ModelError(
                f"The level {abbreviate(stated.source.level)} is now {1 - risk.max():g}, and "
                f"this problem holds for levels from {1 - self.widest:g}. Use solve below that."
            )
        if risk.min() < self.narrowest:
            raise ModelError(
                f"The level {abbreviate(stated.source.level)} now leaves a risk of {risk.min():g}, "
                f"and for this heavy tail the problem holds down to {self.narrowest:g}. Call "
                "convexify again, or use solve."
            )
        return risk
