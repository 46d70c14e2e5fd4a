"""Handing a cone program to a solver: Clarabel directly, and any other through CVXPY."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.solving.cone_program import Answer, Cone, ConeProgram
from chancecvx.solving.cvxpy_internals import solve_quietly

_DEFAULTS: dict[str, dict[str, Any]] = {
    # More threads are slower at these sizes, and do not survive a fork.
    cp.CLARABEL: {"verbose": False, "max_threads": 1},
    cp.SCS: {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
    cp.HIGHS: {"mip_rel_gap": 1e-7, "mip_abs_gap": 1e-8, "primal_feasibility_tolerance": 1e-9},
}
_TIGHT = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
_QUICK = {
    "iterative_refinement_reltol": 1e-8,
    "iterative_refinement_abstol": 1e-8,
    "tol_gap_rel": 1e-6,  # of the change in cost, since masters are centred
    "tol_feas": 1e-8,
}
"""Saves a third of the time of a large master. If either fails, Clarabel's own settings try."""
_LARGE = 5000
_TIME_LIMITS = {cp.CLARABEL: "time_limit", cp.HIGHS: "time_limit", cp.SCS: "time_limit_secs"}
_CLARABEL_CONES: dict[str, Any] = {
    "zero": lambda cone: clarabel.ZeroConeT(cone.size),
    "nonneg": lambda cone: clarabel.NonnegativeConeT(cone.size),
    "soc": lambda cone: clarabel.SecondOrderConeT(cone.size),
    "psd": lambda cone: clarabel.PSDTriangleConeT(cone.parameter),
    "exp": lambda cone: clarabel.ExponentialConeT(),
    "pow": lambda cone: clarabel.PowerConeT(cone.parameter),
    "genpow": lambda cone: clarabel.GenPowerConeT(cone.parameter, 1),
}
_UNREPORTED_GAP = 1e-4
"""The usual default gap of integer solvers, assumed where one does not report its own."""


@dataclass(frozen=True)
class Backend:
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def hasty(self) -> "Backend":
        """For an integer program of which any good point will do."""
        return Backend(
            self.name,
            {**self.options, "mip_rel_gap": 0.03} if self.name == cp.HIGHS else self.options,
        )

    def solve(self, program: ConeProgram, seconds: float = np.inf) -> Answer:
        options = dict(_DEFAULTS.get(self.name, {}))
        if np.isfinite(seconds) and self.name in _TIME_LIMITS:
            options[_TIME_LIMITS[self.name]] = max(seconds, 1e-3)
        options |= self.options
        if self.name == cp.CLARABEL:
            eager = _TIGHT | (_QUICK if len(program.b) > _LARGE else {})
            answer = _by_clarabel(program, eager | options)
            unclear = answer.status in ("failed", "infeasible_inaccurate")
            retry = unclear and not answer.note.endswith("MaxTime")
            return _by_clarabel(program, options) if retry else answer
        try:
            return _by_cvxpy(program, self.name, options)
        except cp.SolverError as failure:
            return Answer("failed", note=str(failure))


def _by_clarabel(program: ConeProgram, options: Mapping[str, Any]) -> Answer:
    settings = clarabel.DefaultSettings()
    for key, value in options.items():
        try:
            setattr(settings, key, value)
        except (AttributeError, TypeError):
            raise ModelError(
                f"{key}={value!r} is neither an argument of solve nor a setting of Clarabel."
            ) from None
    cones = [_CLARABEL_CONES[cone.kind](cone) for cone in program.cones if cone.size]
    upper = sp.triu(program.P, format="csc")
    found = clarabel.DefaultSolver(
        upper, program.q, program.A.tocsc(), program.b, cones, settings
    ).solve()
    status = str(found.status)
    if status == "PrimalInfeasible":
        return Answer("infeasible", dual=np.array(found.z))
    if status == "AlmostPrimalInfeasible":
        return Answer("infeasible_inaccurate", dual=np.array(found.z))
    if status == "DualInfeasible":
        return Answer("unbounded")
    # Clarabel often gives up a hair short of tolerances as tight as ours.
    nearly = max(found.r_prim, found.r_dual, abs(found.obj_val - found.obj_val_dual)) < 1e-6
    if status in ("Solved", "AlmostSolved") or nearly:
        return Answer("solved", np.array(found.x), np.array(found.s), np.array(found.z))
    return Answer("failed", note=f"Clarabel stopped with {status}", rough=np.array(found.x))


def _by_cvxpy(program: ConeProgram, solver: str, options: Mapping[str, Any]) -> Answer:
    width, mixed = len(program.q), program.integer.size > 0
    v = cp.Variable(width, integer=(program.integer,) if mixed else False)
    equal, below = program.rows_where("zero"), program.rows_where("nonneg")
    curved = ~(equal | below)
    inside = cp.Variable(len(program.b))
    rows = [
        (equal, lambda part: program.A[part] @ v == program.b[part]),
        (below, lambda part: program.A[part] @ v <= program.b[part]),
        (curved, lambda part: program.A[part] @ v + inside[part] == program.b[part]),
    ]
    linked = [(part, state(part)) for part, state in rows if part.any()]
    constraints = [constraint for _, constraint in linked]
    constraints += [_state(c, inside[span]) for c, span in program.spans() if not c.is_linear]
    objective = program.q @ v
    if program.P.nnz:
        objective += cp.quad_form(v, program.P, assume_PSD=True) / 2
    if mixed:  # a relative gap must be relative to the whole cost, and CVXPY drops constants
        one = cp.Variable(bounds=(1, 1))
        objective += program.offset * one

    found = solve_quietly(cp.Problem(cp.Minimize(objective), constraints), solver, options)
    if found.status in (cp.INFEASIBLE, cp.UNBOUNDED, "infeasible_or_unbounded"):
        # The caller checks an unbounded program for feasibility.
        surely_infeasible = found.status == cp.INFEASIBLE or not program.q.any()
        return Answer("infeasible" if surely_infeasible else "unbounded")
    statistics = found.attr.get("solver_specific_stats")
    has_point = found.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or (
        mixed and found.status == cp.USER_LIMIT and np.isfinite(found.opt_val)
    )
    if not has_point:
        return Answer("failed", note=f"{solver} stopped with {found.status}")

    point = np.asarray(found.primal_vars[v.id], dtype=float)
    slack = np.maximum(program.b - program.A @ point, 0) * below
    if curved.any():
        slack[curved] = found.primal_vars[inside.id][curved]
    if mixed:
        assumed = _UNREPORTED_GAP * abs(found.opt_val) if found.status == cp.OPTIMAL else np.inf
        proven = getattr(statistics, "mip_dual_bound", found.opt_val - assumed)
        return Answer("solved", point, slack, gap=max(found.opt_val - proven, 0))
    dual = np.zeros(len(program.b))
    for part, constraint in linked:
        dual[part] = found.dual_vars[constraint.id]
    return Answer("solved", point, slack, dual)


def _state(cone: Cone, s: cp.Expression) -> cp.Constraint:
    if cone.kind == "soc":
        return cp.SOC(s[0], s[1:])
    if cone.kind == "exp":
        return cp.ExpCone(s[0], s[1], s[2])
    if cone.kind == "pow":
        return cp.PowCone3D(s[0], s[1], s[2], cone.parameter)
    if cone.kind == "genpow":
        return cp.PowConeND(s[:-1], s[-1], np.array(cone.parameter))
    # Clarabel packs the upper triangle by columns, and multiplies off the diagonal by sqrt(2).
    place = np.zeros((cone.parameter,) * 2, dtype=int)
    place[np.tril_indices(cone.parameter)] = np.arange(cone.size)
    place = np.maximum(place, place.T)
    weights = np.where(np.eye(cone.parameter), 1, np.sqrt(0.5))
    return cp.multiply(weights, cp.reshape(s[place.ravel()], place.shape, order="C")) >> 0
