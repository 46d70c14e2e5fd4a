"""Running several solves, here or on any ``concurrent.futures.Executor``."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Any, TypeVar

import cvxpy as cp

from chancecvx.errors import ModelError
from chancecvx.solving.core.options import Options
from chancecvx.solving.result import Result
from chancecvx.solving.run import run
from chancecvx.solving.statement import Statement
from chancecvx.waiting.wait import counting

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Job:
    """One solve. It holds the problem's parts, since a solved ``cp.Problem`` may not pickle."""

    objective: Any
    constraints: list[cp.Constraint]
    formulation: Any
    options: Options

    def solve(self) -> Result:
        started, problem = time.monotonic(), cp.Problem(self.objective, self.constraints)
        statement = Statement.of(problem, self.options.seconds)
        return run(statement, self.formulation, self.options.since(started))


def run_all(task: Callable[[Job], T], jobs: list[Job], executor: Executor | None) -> list[T]:
    """The outcomes, in order."""
    if executor is None:
        return [task(job) for job in counting(jobs, len(jobs))]
    if not hasattr(executor, "submit"):
        raise ModelError(
            f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4); "
            f"got {executor!r}."
        )
    futures = [executor.submit(task, job) for job in jobs]
    try:
        for future in counting(as_completed(futures), len(futures)):
            future.result()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
    return [future.result() for future in futures]
