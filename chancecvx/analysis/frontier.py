"""Cost against reliability."""

import warnings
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
    at_levels = [
        constraint.event >= p for p in (levels.values() if isinstance(levels, Mapping) else levels)
    ]
    if isinstance(constraint, RiskLimit) and at_levels and all(map(_is_below_half, at_levels)):
        warnings.warn(
            "frontier's levels are the probabilities that a failure is avoided, and these are all "
            "below 0.5. If they are risks, pass 1 - risk for each.",
            stacklevel=2,
        )
    for moved in at_levels:
        constraints = [moved if own is constraint else own for own in problem.constraints]
        chosen = formulation
        if isinstance(formulation, Mapping):
            chosen = {moved if key is constraint else key: one for key, one in formulation.items()}
        jobs.append(Job(problem.objective, constraints, chosen, settings))
    return run_all(Job.solve, jobs, executor, "frontier" if progress else None)


def _is_below_half(constraint: ChanceConstraint) -> bool:
    level = constraint.level.value
    return level is not None and bool(np.all(level < 0.5))
