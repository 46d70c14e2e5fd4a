"""Cost against reliability."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.analysis.jobs import Job, run_all
from chancecvx.errors import ModelError
from chancecvx.modeling.chance_constraint import ChanceConstraint, RiskLimit
from chancecvx.modeling.expressions import abbreviate
from chancecvx.solving.core.options import Options
from chancecvx.solving.result import Result
from chancecvx.solving.statement import chance_constraints
from chancecvx.waiting.wait import waiting, warn


def frontier(
    problem: cp.Problem,
    constraint: ChanceConstraint,
    levels: Iterable[Any],
    formulation: Any = "auto",
    executor: Executor | None = None,
    *,
    progress: bool = True,
    **options: Any,
) -> list[Result]:
    """Solve at several levels of one chance constraint, to show what reliability costs.

    The problem is left as it was, and ``result.value_of(x)`` gives each plan.

    Args:
        problem: The problem.
        constraint: One of its chance constraints, as ``prob(...) >= p`` returned it.
        levels: The probabilities to ask for. For ``prob(failure) <= risk``, each is ``1 - risk``.
        formulation: As for ``solve``.
        executor: A ``concurrent.futures.Executor``, such as a process pool, to solve in parallel.
            The results equal the serial ones.
        progress: Show a bar after three seconds, in a terminal or in Jupyter.
        **options: Those of ``solve``. A time limit is for each level.

    Returns:
        A ``Result`` for each level, in order. One that cannot be reached is infeasible.

    Raises:
        ModelError: The constraint is not the problem's, or a level or the model is at fault.
        SolverError: The solver failed at some level before any safe point was found.

    Example:
        >>> stock = cp.Variable()
        >>> served = cc.prob(cc.Normal(100, std=10) <= stock) >= 0.95
        >>> problem = cp.Problem(cp.Minimize(stock), [served])
        >>> [round(one.value, 1) for one in cc.frontier(problem, served, [0.5, 0.9, 0.99])]
        [100.0, 112.8, 123.3]
    """
    if not any(constraint is own for own in chance_constraints(problem)):
        raise ModelError(
            f"{abbreviate(constraint)} is not one of the problem's chance constraints. Keep the "
            "object that prob(...) >= p returned, and pass that."
        )
    if not isinstance(levels, Iterable):
        raise ModelError(f"levels must be a list of probabilities; got {levels!r}.")
    settings, jobs = Options.from_keywords({**options, "progress": progress}), []
    at_levels = [
        constraint.event >= p for p in (levels.values() if isinstance(levels, Mapping) else levels)
    ]
    if isinstance(constraint, RiskLimit) and at_levels and all(map(_is_below_half, at_levels)):
        warn(
            "frontier's levels are the probabilities that a failure is avoided, and these are all "
            "below 0.5. If they are risks, pass 1 - risk for each."
        )
    for moved in at_levels:
        constraints = [moved if own is constraint else own for own in problem.constraints]
        chosen = formulation
        if isinstance(formulation, Mapping):
            chosen = {moved if key is constraint else key: one for key, one in formulation.items()}
        jobs.append(Job(problem.objective, constraints, chosen, settings))
    with waiting("frontier", wanted=settings.wants_bar):
        return run_all(Job.solve, jobs, executor)


def _is_below_half(constraint: ChanceConstraint) -> bool:
    level = constraint.level.value
    return level is not None and bool(np.all(level < 0.5))
