"""Any other solver, through CVXPY."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.conic.backends.dialects import DIALECTS, Dialect
from chancecvx.conic.backends.settings import Settings
from chancecvx.conic.backends.worker import run_in_thread
from chancecvx.conic.cones import Cone, packing, packing_weights
from chancecvx.conic.cvxpy_internals import solve_raw
from chancecvx.conic.program import Claim, ConeProgram
from chancecvx.waiting.wait import warn

_CLEARLY_CHEAPER = 1e-5
"""Of the cost unit: ten times the usual feasibility tolerance of an integer solver."""
_STATUSES: dict[str, Any] = {
    cp.OPTIMAL: "solved",
    cp.OPTIMAL_INACCURATE: "solved",
    cp.INFEASIBLE: "infeasible",
    cp.UNBOUNDED: "unbounded",
    "infeasible_or_unbounded": "unbounded",
    cp.USER_LIMIT: "limit",
}
_SCS_INTERRUPTED = -5
_SCIP_STATUSES = {"gaplimit": cp.OPTIMAL, "userinterrupt": cp.USER_LIMIT}
"""CVXPY takes these for an inaccuracy and a failure."""


def solve(program: ConeProgram, settings: Settings, seconds: float) -> Claim:
    deadline, dialect = time.monotonic() + seconds, DIALECTS.get(settings.name, Dialect())
    if program.integer.size and np.isfinite(seconds) and dialect.time_limit is None:
        warn(
            f"{settings.name} cannot be told time_limit, so it may overrun it. Pass it its own "
            "option for that, or use solver='HIGHS'."
        )
    claim = _solve(program, settings, deadline)
    # A solver that gives no dual bound proves one by finding that nothing is cheaper.
    while program.integer.size and dialect.bound is None and claim.status == "solved":
        assert claim.v is not None
        cost = program.cost(claim.v)
        cutoff = cost - settings.gap * abs(cost) - _CLEARLY_CHEAPER
        cheaper = _solve(program, settings, deadline, cutoff)
        if cheaper.status == "infeasible":
            return replace(claim, bound=cutoff)
        if cheaper.v is None or program.cost(cheaper.v) >= cost:
            return replace(claim, status="limit")
        claim = cheaper
    return claim


def _solve(
    program: ConeProgram, settings: Settings, deadline: float, cutoff: float = np.inf
) -> Claim:
    problem, v, linked = _state(program, cutoff)
    name, mixed = settings.name, program.integer.size > 0
    dialect = DIALECTS.get(name, Dialect())
    options = dict(dialect.tuned or {}) if settings.tuned else {}
    if dialect.time_limit and np.isfinite(deadline):
        options = _merged(options, dialect.time_limit(max(deadline - time.monotonic(), 1e-3)))
    if dialect.gap and mixed:
        options = _merged(options, dialect.gap(settings.gap))
    if name == cp.SCIPY:
        options = _merged(options, {"scipy_options": {"method": "highs"}})
    work = partial(
        solve_raw, problem, name, _merged(options, settings.options), verbose=settings.verbose
    )
    try:
        raw, invert = run_in_thread(work) if name == cp.SCIPY else work()  # SciPy's is HiGHS
    except cp.SolverError as failure:
        return Claim("failed", note=str(failure))

    if name == cp.SCS and raw["info"]["status_val"] == _SCS_INTERRUPTED:
        return Claim("interrupted")
    interrupted = name == cp.SCIP and raw["scip_status"] == "userinterrupt"
    if name == cp.SCIP and "primal" in raw:
        raw["status"] = _SCIP_STATUSES.get(raw["scip_status"], raw["status"])
    found = invert()
    status, note = _STATUSES.get(found.status, "failed"), f"{name} stopped with {found.status}"
    if mixed and found.status == cp.OPTIMAL_INACCURATE:
        status = "limit"
    point = found.primal_vars.get(v.id) if found.primal_vars else None
    if point is not None:
        point = np.asarray(point, dtype=float).reshape(v.shape)
    if mixed:
        bound = dialect.bound(raw) if dialect.bound and point is not None else -np.inf
        return Claim("interrupted" if interrupted else status, point, bound=bound, note=note)
    duals = [(found.dual_vars or {}).get(constraint.id) for _, constraint in linked]
    if any(part is None for part in duals):
        return Claim(status, point, note=note)
    dual = np.zeros(len(program.b))
    for (rows, _), part in zip(linked, duals, strict=True):
        dual[rows] = part
    return Claim(status, point, dual, note=note)


def _merged(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
    """The second's options win, however it capitalises them, and inside dictionaries too."""
    overridden = {str(key).lower() for key in theirs}
    nested = {k: _merged(v, theirs[k]) for k, v in ours.items() if isinstance(theirs.get(k), dict)}
    return {k: v for k, v in ours.items() if k.lower() not in overridden} | dict(theirs) | nested


def _state(program: ConeProgram, cutoff: float) -> tuple[cp.Problem, cp.Variable, list[Any]]:
    """The problem, its variable, and each set of rows with the constraint that has its duals."""
    A, b, cones, mixed = program.A, program.b, program.cones, program.integer.size > 0
    v = cp.Variable(len(program.q), integer=(program.integer,) if mixed else False)
    curved = np.flatnonzero(~cones.linear)
    inside = cp.Variable(max(len(curved), 1))
    kinds = [
        (cones.equalities, lambda rows: A[rows] @ v == b[rows]),
        (cones.inequalities, lambda rows: A[rows] @ v <= b[rows]),
        (~cones.linear, lambda rows: A[rows] @ v + inside == b[rows]),
    ]
    linked = [(rows, state(rows)) for rows, state in kinds if rows.any()]
    constraints = [constraint for _, constraint in linked]
    for cone, span in cones.spans("soc", "psd", "exp", "pow"):
        start = np.searchsorted(curved, span.start)
        constraints.append(_state_cone(cone, inside[start : start + cone.size]))
    cost = program.q @ v
    if program.P.nnz:
        cost += cp.quad_form(v, program.P, assume_PSD=True) / 2
    if np.isfinite(cutoff):
        constraints.append(cost <= cutoff - program.offset)
    if mixed:  # a relative gap must be relative to the whole cost, and CVXPY drops constants
        cost += program.offset * cp.Variable(bounds=(1, 1))
    return cp.Problem(cp.Minimize(cost), constraints), v, linked


def _state_cone(cone: Cone, s: cp.Expression) -> cp.Constraint:
    if cone.kind == "soc":
        return cp.SOC(s[0], s[1:])
    if cone.kind == "exp":
        return cp.ExpCone(s[0], s[1], s[2])
    if cone.kind == "pow" and cone.size == 3:
        return cp.PowCone3D(s[0], s[1], s[2], cone.parameter[0])
    if cone.kind == "pow":
        return cp.PowConeND(s[:-1], s[-1], cone.parameter)
    place = packing(cone.parameter)
    matrix = cp.reshape(s[place.ravel()], place.shape, order="C")
    return cp.multiply(packing_weights(cone.parameter), matrix) >> 0
