"""``solve``, which also writes its result into the user's problem."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp

from chancecvx.conic.cvxpy_internals import write_back
from chancecvx.probability.qmc.sampler import DEFAULT_RTOL
from chancecvx.solving.core.options import Options
from chancecvx.solving.memory import recalled
from chancecvx.solving.result import Result
from chancecvx.solving.run import run
from chancecvx.waiting.clock import working_time
from chancecvx.waiting.wait import waiting, warn


def solve(
    problem: cp.Problem,
    formulation: Any = "auto",
    *,
    solver: str | None = None,
    seed: int = 0,
    rtol: float = DEFAULT_RTOL,
    time_limit: float | None = None,
    max_rounds: int = 1000,
    verbose: bool = False,
    progress: bool = True,
    **solver_options: Any,
) -> Result:
    """Solve a problem with chance constraints, and set its variables, duals, status and value.

    ``problem.solve(method="chance", ...)`` does the same, and returns only the value.

    Args:
        problem: A CVXPY problem that follows the DCP rules, but for its chance constraints and its
            equalities with noise. It may have integer variables and parameters.
        formulation: A name such as ``"boole"``, the paper's label, an object from ``formulations``,
            or a mapping from chance constraints to those. ``"auto"`` is ``exact`` where that
            applies, and otherwise the tightest safe formulation.
        solver: The CVXPY solver for the convex problems along the way. By default it is Clarabel,
            or HiGHS for integers.
        seed: Chooses the sample points, and the observations that are kept for a test. The same
            call gives the same answer.
        rtol: The sampling error allowed, as a part of the risk ``1 - p``. An exact solution
            leaves at most twice this much of the risk unused.
        time_limit: Seconds. At this limit, at ``max_rounds`` and on Ctrl-C, the variables get
            the best safe point so far, or None.
        max_rounds: The most steps to take.
        verbose: Print the model's size, a line for each ``Round``, and how the solve ended.
        progress: Show a bar after three seconds, in a terminal or in Jupyter.
        **solver_options: Passed to the solver, but for CVXPY's own keywords. Of those,
            ``warm_start=True`` sets out from the last solution of a problem with parameters.

    Returns:
        A ``Result``. A problem that is infeasible or unbounded has that as its status.

    Raises:
        ModelError: The model or an option is at fault, or the formulation does not apply.
        SolverError: The solver failed before any safe point was found.

    Example:
        >>> demand, stock = cc.Normal([100, 100], std=10), cp.Variable(2)
        >>> problem = cp.Problem(cp.Minimize(cp.sum(stock)), [cc.prob(demand <= stock) >= 0.95])
        >>> result = cc.solve(problem)
        >>> result.status, result.feasible, stock.value.round(1)
        ('optimal', True, array([119.5, 119.5]))
    """
    started, work_began = time.monotonic(), working_time()
    options = Options(solver, seed, rtol, time_limit, max_rounds, verbose, solver_options, progress)
    with (
        waiting("solve", wanted=options.wants_bar),
        recalled(problem, options) as (statement, kept),
    ):
        result = run(statement, formulation, options.since(started), partial(adopt, problem), kept)
    result = replace(result, solve_time=working_time() - work_began)
    adopt(problem, result)
    return result


def adopt(problem: cp.Problem, result: Result) -> None:
    """Leave the problem as if it had just been solved with this result."""
    statistics = {
        "solve_time": result.solve_time,
        "num_iters": result.iterations,
        "solver_specific_stats": result,
    }
    write_back(problem, result.status, result.value, result._values, result._duals, statistics)
    if result.status in cp.settings.INACCURATE:  # it begins as CVXPY's does, for people's filters
        warn(f"Solution may be inaccurate: the status is {result.status}. {result.message}".strip())


def solve_method(problem: cp.Problem, *args: Any, **kwargs: Any) -> float | None:
    """``problem.solve(method="chance")``."""
    solve(problem, *args, **kwargs)
    return problem.value
