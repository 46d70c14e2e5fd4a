"""Deterministic stand-ins for a chance constraint, solved by plain CVXPY."""

import itertools
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.stats import norm

from differential.writing import Written

STRICT = {
    cp.HIGHS: {"mip_rel_gap": 1e-9, "mip_feasibility_tolerance": 1e-8},
    cp.CLARABEL: {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9},
}
"""Four digits beyond what the judge asks of a value."""
STRICT_VIOLATION = 1e-7
"""A tenth of what the judge allows a point."""
SECONDS = 20
"""Against hangs only: these solves take milliseconds."""
KNOTS = np.geomspace(1, 1e-5, 80)
"""A row's shares of the risk at which its curve is sampled. Lines then err by under 0.3% of it."""


class Inaccurate(Exception):
    """Plain CVXPY gave no answer that can be trusted."""


@dataclass(frozen=True)
class Optimum:
    value: float
    """The clean cost: infinity if infeasible, and minus infinity if unbounded."""
    x: np.ndarray | None = None
    terms: float = 1.0


def each_row(risk):
    """Every row may fail with this probability."""
    return lambda written: [written.quantile_rows(norm.isf(risk))]


def shared(risk, *, product, inner):
    """The rows share the risk, by Boole's sum or by their product.

    A row's load is convex in its score, so chords lie above it and tangents below.
    """
    scores = norm.isf(risk * KNOTS)
    if product:
        loads, slopes = -norm.logcdf(scores), -norm.pdf(scores) / norm.cdf(scores)
    else:
        loads, slopes = norm.sf(scores), -norm.pdf(scores)
    if inner:
        slopes = np.r_[np.diff(loads) / np.diff(scores), 0]
    heights, slopes = (loads - slopes * scores) / loads[0], slopes / loads[0]

    def constraints(written):
        event = written.model.event
        deviations = np.linalg.norm(event.factor[event.random], axis=1)
        score, share = cp.Variable(len(deviations)), cp.Variable(len(deviations), nonneg=True)
        return [
            written.quantile_rows(scores[0]),
            written.affine(-1 / deviations * event.affine[event.random]) >= score,
            cp.outer(np.ones(len(slopes)), share) >= heights[:, None] + cp.outer(slopes, score),
            cp.sum(share) <= 1,
        ]

    return constraints


def optimum(model, stand_in, *, strict=True):
    """``strict`` asks for a reference; without it the solvers keep their default tolerances."""
    written = Written(model)
    problem = cp.Problem(written.objective, written.constraints + stand_in(written))
    if problem.is_lp() or not problem.is_mixed_integer():
        return _solve(written, problem, strict)

    # HiGHS takes no cones, but such models have only a few binary variables.
    written = Written(model, relaxed=True)
    binary = cp.hstack(written.variables)[model.by_column("whole")]
    choice = cp.Parameter(binary.size)
    constraints = [*written.constraints, *stand_in(written), binary == choice]
    problem, optima = cp.Problem(written.objective, constraints), []
    for choice.value in map(np.array, itertools.product([0, 1], repeat=binary.size)):
        optima.append(_solve(written, problem, strict))
    return min(optima, key=lambda one: one.value)


def _solve(written, problem, strict):
    solver = cp.HIGHS if problem.is_lp() else cp.CLARABEL
    options = STRICT[solver] if strict else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=solver, time_limit=SECONDS, warm_start=False, **options)
    except (cp.SolverError, ValueError) as error:  # the latter for a status that CVXPY lacks
        raise Inaccurate(f"{solver} failed") from error
    if problem.status == cp.INFEASIBLE:
        return Optimum(np.inf)
    if problem.status == cp.UNBOUNDED:
        return Optimum(-np.inf)
    if problem.status == cp.settings.INFEASIBLE_OR_UNBOUNDED:  # HiGHS's presolve does not say which
        anything = cp.Problem(cp.Minimize(0), problem.constraints)
        anything.solve(solver=solver, time_limit=SECONDS)
        return Optimum(-np.inf if anything.status == cp.OPTIMAL else np.inf)
    if problem.status != cp.OPTIMAL:
        raise Inaccurate(f"{solver} ended {problem.status}")
    model, x = written.model, written.clean_point(lambda variable: variable.value)
    if strict and model.violation(x) > STRICT_VIOLATION:
        raise Inaccurate(f"{solver} broke a constraint by {model.violation(x):.1e}")
    return Optimum(model.cost.at(x).item(), x, model.cost.terms(x).item())
