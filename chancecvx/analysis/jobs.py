"""Running several solves, here or on any ``concurrent.futures.Executor``."""

import sys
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

T = TypeVar("T")

_QUIET_SECONDS = 3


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


def run_all(
    task: Callable[[Job], T], jobs: list[Job], executor: Executor | None, title: str | None
) -> list[T]:
    """The outcomes, in order. With a ``title``, a long run shows a progress bar."""
    from tqdm import tqdm

    style = {"desc": title, "delay": _QUIET_SECONDS, "leave": False}
    # A log file has no use for a bar. Jupyter shows one, though it is no terminal.
    style["disable"] = title is None or not (sys.stderr.isatty() or "ipykernel" in sys.modules)
    if executor is None:
        return [task(job) for job in tqdm(jobs, **style)]
    if not hasattr(executor, "submit"):
        raise ModelError(
            f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4); "
            f"got {executor!r}."
        )
    futures = [executor.submit(task, job) for job in jobs]
    try:
        for future in tqdm(as_completed(futures), total=len(futures), **style):
            future.result()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
    return [future.result() for future in futures]
