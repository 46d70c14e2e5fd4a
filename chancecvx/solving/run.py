"""From a statement and a choice of formulations to a ``Result``. No variable is touched."""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.formulations.shared.choice import Choice
from chancecvx.modeling.expressions import evaluate
from chancecvx.reformulation import Properties
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.progress import LimitReached, Progress
from chancecvx.solving.core.termination import INFEASIBLE_STATUSES, UNBOUNDED_STATUSES, Termination
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.evidence import Outcome
from chancecvx.solving.messages import message
from chancecvx.solving.method import Task
from chancecvx.solving.methods import METHODS
from chancecvx.solving.result import Result
from chancecvx.solving.statement import Statement

_ENDLESS_COSTS = dict.fromkeys(INFEASIBLE_STATUSES, np.inf)
_ENDLESS_COSTS |= dict.fromkeys(UNBOUNDED_STATUSES, -np.inf)


def run(
    statement: Statement,
    formulation: Any,
    options: Options,
    on_interrupt: Callable[[Result], None] | None = None,
) -> Result:
    """On Ctrl-C, ``on_interrupt`` gets the best safe point before the interrupt goes on."""
    attempt = _Attempt(statement, formulation, options)
    try:
        ending = attempt.solve()
    except LimitReached as limit:
        ending = Termination(cp.USER_LIMIT, note=str(limit))
    except SolverError as failure:
        if attempt.progress.tracker.best is None:
            raise
        ending = Termination(cp.OPTIMAL_INACCURATE, note=str(failure))
    except KeyboardInterrupt:
        if on_interrupt is not None:
            on_interrupt(attempt.result(Termination(cp.USER_LIMIT, note="interrupted")))
        raise
    return attempt.result(ending)


class _Attempt:
    def __init__(self, statement: Statement, formulation: Any, options: Options) -> None:
        self._statement, self.progress = statement, Progress(statement.sign, options)
        self._choices = statement.choose(formulation, options.sampling)
        self._side, self._convex, _ = Properties.of_all([one.properties for one in self._choices])

    @property
    def _bounds_truth(self) -> bool:
        """Whether a bound on the reformulated problem is one on the user's."""
        is_relaxation = self._convex and self._side in ("exact", "outer")
        return is_relaxation and all(one.reformulation.cost is None for one in self._choices)

    def solve(self) -> Termination:
        problem, progress = self._statement.reformulated(self._choices), self.progress
        return Task(problem, progress, progress.tracker, METHODS, self._bounds_truth).solve()

    def result(self, ending: Termination) -> Result:
        sign, choices, tracker = self._statement.sign, self._choices, self.progress.tracker
        if ending.status == cp.INFEASIBLE and any(one.chance.is_cut_off for one in choices):
            ending = Termination(cp.INFEASIBLE_INACCURATE)
        cost, constant, outcomes = _ENDLESS_COSTS.get(ending.status), self.progress.constant, []
        best = tracker.best if cost is None else None
        is_safe = ending.status == cp.UNBOUNDED and all(c.reformulation.guarantee for c in choices)
        if best is not None:
            own = sign * float(evaluate(self._statement.objective.expr, best.values))
            cost = own if np.isfinite(own) else tracker.cost + constant
            parts = self._by_choice(best.iterate.evaluations)
            outcomes = [Outcome.of(choice, best.values, part) for choice, part in parts]
            is_safe = all(one.confidence for one in outcomes)
            pairs = zip(choices, outcomes, strict=True)
            if any(c.reformulation.guarantee and not one.confidence for c, one in pairs):
                tracker.withdraw_bound()  # it rests on the same numbers
                status = cp.OPTIMAL_INACCURATE if ending.status == cp.OPTIMAL else ending.status
                ending = Termination(status, note="one row alone fails more often than is allowed")

        reached = np.inf if cost is None else cost
        proved = np.inf if ending.status == cp.INFEASIBLE else tracker.bound + constant
        least = min(proved, reached) if self._bounds_truth else -np.inf
        lower, upper = sorted(float(sign * end) for end in (least, reached if is_safe else np.inf))
        names = dict.fromkeys(one.formulation.name for one in choices)
        return Result(
            status=ending.status,
            value=None if cost is None else float(sign * cost),
            formulation=" + ".join(names) or "exact",
            side=self._side,
            convex=self._convex,
            lower_bound=lower,
            upper_bound=upper,
            solve_time=time.monotonic() - self.progress.started,
            history=tuple(self.progress.history),
            message=message(ending, self._side, choices, has_point=best is not None),
            details=self._details(outcomes),
            _values={} if best is None else best.values,
            _duals={} if best is None else self._duals(best),
            _outcomes=tuple(outcomes),
            _options=self.progress.options,
        )

    def _by_choice(self, of_risk_constraints: Iterable[Any]) -> Iterator[tuple[Choice, list[Any]]]:
        rest = iter(of_risk_constraints)
        return ((c, [*islice(rest, len(c.reformulation.risk_constraints))]) for c in self._choices)

    def _duals(self, best: Incumbent) -> dict[int, Any]:
        duals = {c.id: best.duals[c.id] for c in self._statement.ordinary if c.id in best.duals}
        if best.level_prices is not None:
            for choice, prices in self._by_choice(best.level_prices):
                source, chance = choice.stated.source, choice.chance
                each = np.zeros(source.size)
                if prices:
                    each[[0] if chance.joint else chance.rows.positions] = prices[0]
                if prices or not chance.rows.size:
                    duals[source.id] = each.reshape(source.shape)
        return duals

    def _details(self, outcomes: list[Outcome]) -> dict[str, Any]:
        parts = zip(self._choices, outcomes, strict=False)
        reports = [one.formulation._details(one.chance, outcome.snapshot) for one, outcome in parts]
        if len(reports) == 1:
            return reports[0]
        return {key: [other.get(key) for other in reports] for report in reports for key in report}
