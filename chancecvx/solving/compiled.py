"""The user's model, compiled once, with a variable for each row's limit and each risk."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.conic import checks
from chancecvx.conic.cvxpy_internals import Compilation
from chancecvx.conic.program import ConeProgram
from chancecvx.conic.scaling import about
from chancecvx.conic.size_fit import guess_sizes
from chancecvx.conic.switches import without_false_switches
from chancecvx.errors import ModelError
from chancecvx.formulations.budget import Budget
from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.probability.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of the user's ordinary constraints."""

    v: Floats
    cost: float
    """To be minimised: the objective less its constant, negated for ``Maximize``."""
    values: dict[int, Any]
    limits: list[Floats]
    """For each budget, ``z(x)`` from the user's own expressions, not from the solver."""
    risks: list[Floats]
    spreads: list[Floats]
    """For each budget, how far the solver's variable moves when ``z`` moves by one."""
    accurate: bool
    """The point has passed the check on the user's ordinary constraints."""


class CompiledModel:
    def __init__(
        self,
        objective: Any,
        constraints: list[cp.Constraint],
        budgets: list[Budget],
        **keywords: Any,
    ) -> None:
        self._budgets = budgets
        limits = [cp.Variable(budget.size) for budget in budgets]
        decisions = [budget.allowance.decision for budget in budgets]
        risks = [None if decision is None else cp.Variable(decision.size) for decision in decisions]
        links = [_link(u, budget) for u, budget in zip(limits, budgets, strict=True)]
        for risk, budget in zip(risks, budgets, strict=True):
            if risk is not None and budget.allowance.decision is not None:
                allowed = budget.allowance.decision / budget.risk_unit
                links += [risk <= allowed, risk >= 0, risk <= _most_risk(budget) / budget.risk_unit]
        spare = cp.Variable()  # CVXPY compiles nothing for a problem with no variables
        problem = cp.Problem(objective, [*constraints, *links, spare == 0])
        self._compilation = Compilation(problem, **keywords)
        self.program = _with_finite_data(self._compilation.program)
        self.constant = self._compilation.constant
        if not np.isfinite(self.constant):
            raise ModelError("The objective holds a NaN or an infinite constant.")

        columns_of, none = self._compilation.columns_of, np.zeros(0, dtype=int)
        self.limit_columns: list[Indices] = [columns_of(u) for u in limits]
        self.risk_columns: list[Indices] = [none if e is None else columns_of(e) for e in risks]
        self.anchors: Indices = np.concatenate([none, *self.limit_columns, *self.risk_columns])
        """The columns of the limits and risks, whose units are natural ones."""
        self.sizes = self._guess_sizes()
        self.program = without_false_switches(self.program, self.sizes)

    def _guess_sizes(self) -> Floats:
        """How large each variable is likely to be."""
        program, (lower, upper) = self.program, self.program.bounds
        known, floors = np.full(len(program.q), np.nan), np.zeros(len(program.q))
        known[self.anchors] = known[program.integer[(upper - lower)[program.integer] <= 1]] = 1
        for budget, columns in zip(self._budgets, self.limit_columns, strict=True):
            if budget.ratio is not None:  # its unit is only assumed
                known[columns], floors[columns] = 0, budget.floor
        sizes = guess_sizes(about(program, floors) if floors.any() else program, known)
        sizes[program.integer], sizes[self.anchors] = np.maximum(sizes[program.integer], 1), 1
        return sizes

    def point(self, v: Floats, cost: float, sizes: Floats, *, accurate: bool) -> Point:
        point = self._point(v, cost, accurate)
        pairs = zip(self._budgets, point.limits, strict=True)
        if accurate and any(b.ratio is not None and np.any(z < b.floor) for b, z in pairs):
            # At a cone's tip a decision of 1e-20 is as random as one of 1, and only zero is safe.
            swept = v * (np.abs(v) > checks.DUST * sizes)
            if np.any(swept != v) and checks.feasible_point(self.program, swept, sizes)[1]:
                return self._point(swept, cost, accurate)
        return point

    def duals(self, point: Point, multipliers: Floats) -> dict[int, Any]:
        """The duals of the user's constraints, by id."""
        return self._compilation.invert(point.v, multipliers)[1]

    def _point(self, v: Floats, cost: float, accurate: bool) -> Point:
        values, _ = self._compilation.invert(v)
        limits, risks, spreads = [], [], []
        for budget, columns in zip(self._budgets, self.limit_columns, strict=True):
            own, spread = _limits(budget, values)
            # Rounding can leave a domain, as in sqrt(-1e-12).
            limits.append(np.where(np.isnan(own), v[columns], own))
            spreads.append(spread)
            decision = budget.allowance.decision
            risk = budget.allowance.largest if decision is None else evaluate(decision, values)
            risks.append(np.clip(np.atleast_1d(risk), 0, _most_risk(budget)))
        return Point(v, cost, values, limits, risks, spreads, accurate)


def _with_finite_data(program: ConeProgram) -> ConeProgram:
    """An infinite limit, as in ``x <= inf``, is no constraint. Any other is a mistake."""
    endless = (program.b == np.inf) & program.cones.inequalities
    data = np.concatenate([program.q, program.P.data, program.A.data, program.b[~endless]])
    if not np.isfinite(data).all():
        raise ModelError("The problem's data holds a NaN or an infinite coefficient.")
    if endless.any():
        program.A.data[np.repeat(endless, np.diff(program.A.indptr))] = 0
        program.A.eliminate_zeros()
        program.b[endless] = 1
    return program


def _limits(budget: Budget, values: Values) -> tuple[Floats, Floats]:
    """The limits at these values, and their spreads."""
    if budget.ratio is None:
        return budget.tightest(evaluate(budget.limits, values)), np.ones(budget.size)
    margins, scales = (evaluate(part, values) for part in budget.ratio[:2])
    # A row whose noise has vanished is an ordinary constraint, and is checked as one.
    with np.errstate(over="ignore"):
        limits = np.divide(margins, scales, out=budget.ceiling.copy(), where=scales != 0)
    return np.minimum(limits, budget.ceiling), scales / budget.ratio.assumed


def _link(variable: cp.Variable, budget: Budget) -> cp.Constraint:
    if budget.merged is not None:
        return variable[budget.merged] <= budget.limits
    return variable == budget.limits if budget.is_tied else variable <= budget.limits


def _most_risk(budget: Budget) -> Floats | float:
    """A minimised risk stands for the load itself, which can be many times any row's tail."""
    return budget.allowance.largest * (100 + 2 * budget.size if budget.allowance.minimised else 1)
