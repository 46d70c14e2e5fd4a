"""The user's model, compiled once, with a variable for each row's limit and each risk."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.formulations.budget import Budget
from chancecvx.modeling.expressions import evaluate
from chancecvx.probability.arrays import Floats, Indices, Sparse
from chancecvx.solving.cone_balance import balance_cones
from chancecvx.solving.cvxpy_internals import Compilation
from chancecvx.solving.scaling import equilibrate

_DUST = 1e-8
"""In scaled units: what an interior-point solver leaves in place of a zero."""


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of the user's ordinary constraints."""

    v: Floats
    cost: float
    """To be minimised: the objective, negated for ``Maximize``."""
    values: dict[int, Any]
    limits: list[Floats]
    """For each budget, ``z(x)`` from the user's own expressions, not from the solver."""
    risks: list[Floats]
    accurate: bool


class CompiledModel:
    def __init__(
        self, objective: Any, constraints: list[cp.Constraint], budgets: list[Budget]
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
        self._compilation = Compilation(problem)
        program = self._compilation.program
        if np.isnan(program.b).any() or not np.isfinite(np.r_[program.q, program.A.data]).all():
            raise ModelError("The problem's data holds a NaN or an infinite coefficient.")
        # An infinite limit, as in x <= inf, is no constraint.
        endless = program.b == np.inf
        program.A.data[np.repeat(endless, np.diff(program.A.indptr))] = 0
        program.b[endless] = 1

        columns_of, none = self._compilation.columns_of, np.zeros(0, dtype=int)
        self.limit_columns: list[Indices] = [columns_of(u) for u in limits]
        self.risk_columns: list[Indices] = [none if e is None else columns_of(e) for e in risks]
        self._anchors = np.concatenate([*self.limit_columns, *self.risk_columns, program.integer])
        self.program = program
        self._rows, self._column_scale = sp.eye_array(len(program.b)), np.ones(len(program.q))
        self._transform(self._rows)

    def rebalance(self, v: Floats) -> None:
        """Change the scale of ``program`` to suit the sizes that its cones have near this point."""
        self._transform(balance_cones(self.program, v))

    def _transform(self, rows: Sparse) -> None:
        program = self.program
        moved = replace(program, A=sp.csr_array(rows @ program.A), b=rows @ program.b)
        self.program, row_scale, column_scale = equilibrate(moved, self._anchors)
        self._rows = sp.diags_array(row_scale) @ rows @ self._rows
        self._column_scale = self._column_scale * column_scale

    def point(self, v: Floats, cost: float, *, accurate: bool) -> Point:
        dust = _DUST if any(budget.conic for budget in self._budgets) else 0
        values, _ = self._compilation.invert(v * (np.abs(v) > dust) * self._column_scale)
        limits, risks = [], []
        for budget, columns in zip(self._budgets, self.limit_columns, strict=True):
            own = budget.tightest(evaluate(budget.limits, values))
            # Rounding can leave a domain, as in sqrt(-1e-12).
            limits.append(np.where(np.isnan(own), v[columns], own))
            decision = budget.allowance.decision
            risk = budget.allowance.largest if decision is None else evaluate(decision, values)
            risks.append(np.clip(np.atleast_1d(risk), 0, _most_risk(budget)))
        return Point(v, cost, values, limits, risks, accurate)

    def duals(self, point: Point, multipliers: Floats) -> dict[int, Any]:
        """The duals of the user's constraints, by id."""
        v = point.v * self._column_scale
        return self._compilation.invert(v, multipliers @ self._rows)[1]


def _link(variable: cp.Variable, budget: Budget) -> cp.Constraint:
    if budget.merged is not None:
        return variable[budget.merged] <= budget.limits
    return variable == budget.limits if budget.is_tied else variable <= budget.limits


def _most_risk(budget: Budget) -> Floats | float:
    """A minimised risk stands for the load itself, which can be many times any row's tail."""
    return budget.allowance.largest * (100 + 2 * budget.size if budget.allowance.minimised else 1)
