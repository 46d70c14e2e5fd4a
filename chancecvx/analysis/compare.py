"""All the formulations of one model, side by side."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.analysis import verify
from chancecvx.analysis.by_formulation import ByFormulation, refusal_notes, side_notes
from chancecvx.analysis.explain import assess
from chancecvx.analysis.jobs import Job, run_all
from chancecvx.analysis.table import Table
from chancecvx.errors import NotApplicable, SolverError
from chancecvx.formulations import registry
from chancecvx.modeling.measurement import is_a_worst_case
from chancecvx.modeling.views import Snapshot
from chancecvx.probability.estimate import Estimate
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.wording import describe_estimate, describe_interval, format_value
from chancecvx.solving.evidence import Outcome
from chancecvx.solving.result import Result
from chancecvx.solving.solve import adopt
from chancecvx.solving.statement import Statement
from chancecvx.waiting.wait import waiting


class Comparison(ByFormulation[Result]):
    """What ``compare`` returns: a mapping from names to each ``Result``. It prints as a table.

    Attributes:
        lower_bound: The best of the results' lower bounds on the true optimum.
        upper_bound: The best of their upper bounds.
        best: The name of the best safe result, or None.
        verified: By name, an independent ``Estimate`` for each chance constraint at that plan.
        skipped: By name, the reason for each formulation that has no result.

    Example:
        >>> found = cc.compare(cc.examples.stabil_rows().problem, ["boole", "product"])
        >>> list(found), list(found.skipped)  # the correlations have both signs
        (['boole'], ['product'])
    """

    def __init__(
        self,
        results: dict[str, Result],
        verified: dict[str, list[Estimate]],
        skipped: dict[str, str],
        sign: int,
    ) -> None:
        super().__init__(results)
        self.verified = verified
        self.skipped = skipped
        self.lower_bound = max((one.lower_bound for one in results.values()), default=-np.inf)
        self.upper_bound = min((one.upper_bound for one in results.values()), default=np.inf)
        safe = [
            (sign * one.value, k, name)
            for k, (name, one) in enumerate(results.items())
            if one.value is not None and one.side not in ("outer", "mixed") and one.feasible
        ]
        self.best: str | None = min(safe)[2] if safe else None

    @property
    def _probability_heading(self) -> str:
        snapshots = [one.snapshot for result in self.values() for one in result._outcomes]
        if any(map(is_a_worst_case, snapshots)):
            return "probability (worst case)"
        is_known = all(isinstance(one, Snapshot) for one in snapshots)
        return "probability (SciPy)" if is_known else "probability (counted)"

    def to_frame(self) -> Any:
        """The table, for further work.

        Returns:
            A pandas data frame with a row for each result. Its ``probability`` is the lowest of
            that result's verified ones.

        Raises:
            ImportError: pandas is not installed.

        Example:
            >>> cc.compare(cc.examples.stabil_rows().problem, ["boole"]).to_frame().side.to_dict()
            {'boole': 'inner'}
        """
        import pandas as pd

        return pd.DataFrame(self._records()).set_index("formulation")

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for name, one in self.items():
            lowest = min(self.verified[name], key=lambda e: np.min(e.value), default=None)
            records.append(
                {
                    "formulation": name,
                    "side": one.side,
                    "convex": one.convex,
                    "status": one.status,
                    "value": one.value,
                    "probability": None if lowest is None else float(np.min(lowest.value)),
                    "probability_error": None if lowest is None else lowest.error,
                    "lower_bound": one.lower_bound,
                    "upper_bound": one.upper_bound,
                    "solve_time": one.solve_time,
                }
            )
        return records

    def _table(self) -> Table:
        rows = [
            (
                *(name, one.side, "yes" if one.convex else "no", one.status),
                format_value(one.value, like=[other.value for other in self.values()]),
                ", ".join(map(describe_estimate, self.verified[name])),
                f"{one.solve_time:.2f} s",
            )
            for name, one in self.items()
        ]
        notes = refusal_notes(self.skipped, "was skipped")
        if any("±" in row[-2] for row in rows):
            notes.append("An error after ± is at 99.9% confidence, whatever that of the plan.")
        notes += side_notes(one.side for one in self.values())
        notes.append(f"True optimum: {describe_interval(self.lower_bound, self.upper_bound)}")
        notes += [f"Best safe plan: {self.best}"] if self.best else []
        header = (
            "formulation",
            "side",
            "convex",
            "status",
            "value",
            self._probability_heading,
            "time",
        )
        return Table(header, rows, numeric=("value", "time"), notes=tuple(notes))


def compare(
    problem: cp.Problem,
    formulations: Iterable[Any] | None = None,
    *,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Solve under each formulation that applies, and leave the variables at the best safe point.

    Args:
        problem: A problem with at least one chance constraint.
        formulations: Names or objects, or a mapping from labels of your own to those. By default
            they are all that suit the problem's random vectors.
        executor: A ``concurrent.futures.Executor``, such as a process pool, to solve in parallel.
            The results equal the serial ones.
        progress: Show a bar after three seconds, in a terminal or in Jupyter.
        **options: Those of ``solve``. A time limit is for each formulation.

    Returns:
        A ``Comparison``. A formulation that does not apply, or whose solver fails, is skipped.

    Raises:
        ModelError: The model or an option is at fault, or there is no formulation of that name.

    Example:
        >>> found = cc.compare(cc.examples.stabil_rows().problem, ["individual", "boole", "exact"])
        >>> found["individual"].value < found["exact"].value < found["boole"].value, found.best
        (True, 'exact')
    """
    settings = Options.from_keywords({**options, "progress": progress})
    with waiting("compare", wanted=settings.wants_bar):
        return _compare(problem, formulations, executor, settings)


def _compare(
    problem: cp.Problem, formulations: Any, executor: Executor | None, settings: Options
) -> Comparison:
    statement = Statement.of(problem, settings.seconds)
    statement.require_chance()
    jobs, skipped = {}, {}
    wanted = registry.labelled(
        registry.suited_to(statement.chance) if formulations is None else formulations
    )
    for name, formulation in wanted.items():
        if formulation is None or (verdict := assess(statement, formulation)).applies:
            jobs[name] = Job(
                problem.objective, problem.constraints, formulation or "auto", settings
            )
        else:
            skipped[name] = verdict.reason

    results, verified = {}, {}
    outcomes = run_all(_solve_and_check, list(jobs.values()), executor)
    for name, outcome in zip(jobs, outcomes, strict=True):
        if isinstance(outcome, str):
            skipped[name] = outcome
        else:
            results[name], verified[name] = outcome
    comparison = Comparison(results, verified, skipped, statement.sign)

    # Bounds that meet at infinity prove the problem infeasible or unbounded.
    proofs = [one for one in results.values() if one.lower_bound == one.upper_bound]
    if proofs or comparison.best:
        adopt(problem, proofs[0] if proofs else results[str(comparison.best)])
    return comparison


def _solve_and_check(job: Job) -> tuple[Result, list[Estimate]] | str:
    try:
        result = job.solve()
    except (SolverError, NotApplicable) as failure:
        return str(failure).rstrip(".")
    return result, [_check(result, one, job.options.seed) for one in result._outcomes]


def _check(result: Result, one: Outcome, seed: int) -> Estimate:
    if not isinstance(one.snapshot, Snapshot):  # SciPy has no rule for it, so its own count stands
        return result._estimate(one)
    return verify.check(
        one.snapshot, one.joint, one.shape, _points_for(one.snapshot.law.size), seed
    )


def _points_for(rows: int) -> int:
    """Fewer as SciPy's CDF gets slower, since every formulation's point is checked."""
    return int(np.clip(1e6 / max(rows, 1), 20_000, verify.DEFAULT_POINTS))
