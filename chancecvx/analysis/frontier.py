"""Cost against reliability."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import cvxpy as cp

from chancecvx.analysis.jobs import Job, run_all
from chancecvx.errors import ModelError
from chancecvx.modeling.chance_constraint import ChanceConstraint
from chancecvx.modeling.expressions import abbreviate
from chancecvx.solving.core.options import Options
from chancecvx.solving.result import Result
from chancecvx.solving.statement import chance_constraints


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
    """One ``Result`` for each level of ``constraint``; one that cannot be reached is infeasible.

    The problem is left as it was: ``result.value_of(x)`` gives each plan. ``options`` are those
    of ``solve``.
    """
    if not any(constraint is own for own in chance_constraints(problem)):
        raise ModelError(
            f"{abbreviate(constraint)} is not one of the problem's chance constraints. Keep the "
            "object that prob(...) >= p returned, and pass that."
        )
    if not isinstance(levels, Iterable):
        raise ModelError(f"levels must be a list of probabilities; got {levels!r}.")
    settings, jobs = Options.from_keywords(options), []
    for level in levels:
        moved = constraint.event >= level
        constraints = [moved if own is constraint else own for own in problem.constraints]
        chosen = formulation
        if isinstance(formulation, Mapping):
            chosen = {moved if key is constraint else key: one for key, one in formulation.items()}
        jobs.append(Job(problem.objective, constraints, chosen, settings))
    return run_all(Job.solve, jobs, executor, "frontier" if progress else None)
