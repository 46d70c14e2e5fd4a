"""What each of CVXPY's other solvers calls its time limit, its gap and its dual bound."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp


class Dialect(NamedTuple):
    time_limit: Callable[[float], dict[str, Any]] | None = None
    gap: Callable[[float], dict[str, Any]] | None = None
    bound: Callable[[Any], float] | None = None
    """From the solver's own result for an integer program."""
    tuned: dict[str, Any] | None = None
    """Settings that make its answers accurate enough for the checks."""


def _named(*path: str, unit: Callable[[float], Any] = float) -> Callable[[float], dict[str, Any]]:
    """An option, which may be inside a dictionary of options."""

    def option(value: float) -> dict[str, Any]:
        inner = {path[-1]: unit(value)}
        return {path[0]: inner} if len(path) > 1 else inner

    return option


def _milliseconds(seconds: float) -> int:
    return min(math.ceil(1000 * seconds), 2**31 - 1)


DIALECTS = {
    cp.SCS: Dialect(
        _named("time_limit_secs"), tuned={"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 20_000}
    ),
    cp.OSQP: Dialect(_named("time_limit"), tuned={"eps_abs": 1e-9, "eps_rel": 1e-9}),
    cp.SCIPY: Dialect(
        _named("scipy_options", "time_limit"),
        _named("scipy_options", "mip_rel_gap"),
        lambda raw: raw["mip_dual_bound"],
    ),
    cp.SCIP: Dialect(
        _named("limits/time"), _named("limits/gap"), lambda raw: raw["model"].getDualbound()
    ),
    cp.GUROBI: Dialect(_named("TimeLimit"), _named("MIPGap"), lambda raw: raw["model"].ObjBound),
    cp.CPLEX: Dialect(
        _named("cplex_params", "timelimit"),
        _named("cplex_params", "mip.tolerances.mipgap"),
        lambda raw: raw["model"].solution.MIP.get_best_objective(),
    ),
    cp.XPRESS: Dialect(_named("timelimit"), _named("miprelstop")),
    cp.GLPK_MI: Dialect(_named("tm_lim", unit=_milliseconds)),
    cp.GLPK: Dialect(_named("tm_lim", unit=_milliseconds)),
    cp.MOSEK: Dialect(_named("mosek_params", "MSK_DPAR_OPTIMIZER_MAX_TIME")),
    cp.COPT: Dialect(_named("TimeLimit")),
    cp.CBC: Dialect(_named("maximumSeconds")),
    cp.GLOP: Dialect(_named("time_limit_sec")),
    cp.PDLP: Dialect(_named("time_limit_sec")),
}


def without_gap(solver: str, options: Mapping[str, Any]) -> tuple[float, dict[str, Any]]:
    """The relative gap among a solver's options, or else zero, and the other options."""
    if solver == cp.HIGHS:
        return _taken_out(options, {"mip_rel_gap": 0, "highs_options": {"mip_rel_gap": 0}})
    named = DIALECTS.get(solver, Dialect()).gap
    return _taken_out(options, named(0) if named else {})


def _taken_out(options: Mapping[str, Any], names: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    gap, rest = 0.0, dict(options)
    for name, inner in names.items():
        if isinstance(given := rest.get(name), Mapping) and inner:
            own, rest[name] = _taken_out(given, inner)
            gap = own or gap
        elif isinstance(given, float | int) and given > 0:  # a bad one is the solver's to refuse
            gap = rest.pop(name)
    return gap, rest
