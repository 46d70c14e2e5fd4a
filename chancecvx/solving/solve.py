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
    **solver_options: Any,
) -> Result:
    """Solve a problem with chance constraints, and set its variables, duals, status and value.

    Args:
        formulation: A name, the paper's label, an object from ``formulations``, or a mapping from
            chance constraints to those. ``"auto"`` is ``exact`` where that applies, and otherwise
            the tightest safe formulation.
        solver: The CVXPY solver for the master problems.
        seed: Chooses the sample points. The same call gives the same answer.
        rtol: The sampling error allowed, as a part of the risk ``1 - p``. An exact solution
            leaves at most twice this much of the risk unused.
        time_limit: Seconds. At this limit, at ``max_rounds`` and on Ctrl-C, the variables get
            the best safe point so far, or None.
        verbose: Print one line a round.
        solver_options: Passed to the solver, but for CVXPY's own keywords. Of those,
            ``warm_start=True`` sets out from the last solution of a problem with parameters.
    """
    started = time.monotonic()
    options = Options(solver, seed, rtol, time_limit, max_rounds, verbose, solver_options)
    with recalled(problem, options) as (statement, kept):
        result = run(statement, formulation, options.since(started), partial(adopt, problem), kept)
    result = replace(result, solve_time=time.monotonic() - started)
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


def solve_method(problem: cp.Problem, *args: Any, **kwargs: Any) -> float | None:
    """``problem.solve(method="chance")``."""
    solve(problem, *args, **kwargs)
    return problem.value
