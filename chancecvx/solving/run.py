"""From a statement and a choice of formulations to a ``Result``. No variable is touched."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.formulations.shared.choice import Choice, names_of
from chancecvx.modeling.expressions import evaluate
from chancecvx.modeling.views import Snapshot
from chancecvx.reformulation import Properties, Side
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.progress import LimitReached, Progress
from chancecvx.solving.core.termination import INFEASIBLE_STATUSES, UNBOUNDED_STATUSES, Termination
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.core.wording import describe_formulation
from chancecvx.solving.evidence import Outcome, of_each_constraint
from chancecvx.solving.log import print_closing, print_header
from chancecvx.solving.memory import Kept
from chancecvx.solving.messages import message, notes_on_draws
from chancecvx.solving.method import Task
from chancecvx.solving.methods import METHODS
from chancecvx.solving.result import Result
from chancecvx.solving.statement import Statement
from chancecvx.waiting.wait import say

_ENDLESS_COSTS = dict.fromkeys(INFEASIBLE_STATUSES, np.inf)
_ENDLESS_COSTS |= dict.fromkeys(UNBOUNDED_STATUSES, -np.inf)


def run(
    statement: Statement,
    formulation: Any,
    options: Options,
    on_interrupt: Callable[[Result], None] | None = None,
    kept: Kept | None = None,
) -> Result:
    """On Ctrl-C, ``on_interrupt`` gets the best safe point before the interrupt goes on."""
    attempt = _Attempt(statement, formulation, options)
    if options.verbose:
        print_header(statement, "minimise" if statement.sign > 0 else "maximise")
        say(f"formulation: {attempt.description}")
    try:
        ending = attempt.solve(kept or Kept())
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
    result = attempt.result(ending)
    if options.verbose:
        print_closing(result)
    return result


class _Attempt:
    def __init__(self, statement: Statement, formulation: Any, options: Options) -> None:
        self._statement, self.progress = statement, Progress(statement.sign, options)
        self._choices = statement.choose(formulation, self.progress.sampling)
        self._side, self._convex, _ = Properties.of_all([one.properties for one in self._choices])

    @property
    def description(self) -> str:
        return describe_formulation(names_of(self._choices), self._side, self._convex)

    @property
    def _bounds_truth(self) -> bool:
        """Whether a bound on the reformulated problem is one on the user's."""
        choices = self._choices
        others = [one.properties for one in choices if not one.reformulation.has_true_bound]
        side, convex, _ = Properties.of_all(others)
        # With random coefficients the methods report the individual constraints' bound.
        has_bound = convex or any(one.chance.has_random_coefficients for one in choices)
        is_whole = all(c.reformulation.cost is None and not c.chance.is_cut_off for c in choices)
        return has_bound and is_whole and side in ("exact", "outer")

    def solve(self, kept: Kept) -> Termination:
        problem, progress = self._statement.reformulated(self._choices), self.progress
        task = Task(problem, progress, progress.tracker, METHODS, self._bounds_truth)
        ending = replace(task, compiler=kept.compiler, earlier=kept.evaluations).solve()
        if progress.options.warm_start and (best := progress.tracker.best) is not None:
            kept.evaluations = best.iterate.evaluations
        return ending

    def result(self, ending: Termination) -> Result:
        statement, choices, tracker = self._statement, self._choices, self.progress.tracker
        sign = statement.sign
        if ending.status == cp.INFEASIBLE and any(one.chance.is_cut_off for one in choices):
            ending = Termination(cp.INFEASIBLE_INACCURATE)
        cost, constant, outcomes = _ENDLESS_COSTS.get(ending.status), self.progress.constant, []
        best = tracker.best if cost is None else None
        values = {} if best is None else statement.completed(best.values)
        is_safe = ending.status == cp.UNBOUNDED and all(c.reformulation.guarantee for c in choices)
        if best is not None:
            own = sign * float(evaluate(statement.objective.expr, best.values))
            cost = own if np.isfinite(own) else tracker.cost + constant
            parts = self._by_choice(best.iterate.evaluations)
            outcomes = [Outcome.of(choice, values, best, part) for choice, part in parts]
            is_safe = all(one.confidence for one in outcomes)
            pairs = list(zip(choices, outcomes, strict=True))
            if any(c.reformulation.guarantee and not one.confidence for c, one in pairs):
                tracker.withdraw_bound()  # it rests on the same numbers
                status = cp.OPTIMAL_INACCURATE if ending.status == cp.OPTIMAL else ending.status
                ending = Termination(status, note="the rows fail more often than is allowed")

        reached = np.inf if cost is None else cost
        proved = np.inf if ending.status == cp.INFEASIBLE else tracker.bound + constant
        least = min(proved, reached) if self._bounds_truth else -np.inf
        lower, upper = sorted(float(sign * end) for end in (least, reached if is_safe else np.inf))
        are_joint = all(one.joint for one in statement.chance)
        side = "inner" if self._side == "unknown" and is_safe and best else self._side
        # An inner search may have proved the true problem infeasible, by its bound.
        proof_side: Side = "exact" if ending.status == cp.INFEASIBLE and least == np.inf else side
        said = message(ending, proof_side, choices, has_point=best is not None, are_joint=are_joint)
        said = " ".join(filter(None, [said, *(notes_on_draws(statement, pairs) if best else ())]))
        return Result(
            status=ending.status,
            value=None if cost is None else float(sign * cost),
            formulation=names_of(choices),
            side=side,
            convex=self._convex,
            lower_bound=lower,
            upper_bound=upper,
            solve_time=self.progress.seconds_worked,
            history=tuple(self.progress.history),
            message=(ending.status == cp.INFEASIBLE and statement.elimination.note) or said,
            details=self._details(outcomes),
            _values=values,
            _duals={} if best is None else self._duals(best),
            _outcomes=tuple(of_each_constraint(statement.chance, pairs, values) if best else ()),
            _options=self.progress.options,
        )

    def _by_choice(self, of_risk_constraints: Iterable[Any]) -> Iterator[tuple[Choice, list[Any]]]:
        rest = iter(of_risk_constraints)
        return ((c, [*islice(rest, len(c.reformulation.risk_constraints))]) for c in self._choices)

    def _duals(self, best: Incumbent) -> dict[int, Any]:
        duals = {c.id: best.duals[c.id] for c in self._statement.ordinary if c.id in best.duals}
        if best.level_prices is None:
            return duals
        sources = {one.members[0].place: one.source for one in self._statement.chance}
        tables = {place: np.zeros(source.size) for place, source in sources.items()}
        for choice, prices in self._by_choice(best.level_prices):
            chance, members = choice.chance, choice.stated.rows_by_member()
            each = np.zeros(sum(len(rows) for _, rows in members))
            if prices:
                np.add.at(each, [0] if chance.joint else chance.rows.entries, prices[0])
            elif chance.rows.size:
                each[:] = np.nan  # its formulation has no price
            for member, rows in members:
                tables[member.place][member.entries] = each[rows]
        priced = (place for place, table in tables.items() if not np.isnan(table).any())
        return duals | {sources[k].id: tables[k].reshape(sources[k].shape) for k in priced}

    def _details(self, outcomes: list[Outcome]) -> dict[str, Any]:
        """Only a tested event, or a joint one that is one of the user's own, has a report."""
        reports: dict[int, dict[str, Any]] = {
            one.members[0].place: {} for one in self._statement.chance
        }
        joint = {one.members[0].place for one in self._statement.chance if one.joint}
        for choice, outcome in zip(self._choices, outcomes, strict=False):
            place = choice.stated.members[0].place
            if (unused := outcome.unused_risk) is not None:
                reports[place] = {"unused_risk": unused}
            elif place in joint and isinstance(outcome.snapshot, Snapshot):
                reports[place] = choice.formulation._details(choice.chance, outcome.snapshot)
        each = list(reports.values())
        if len(each) == 1:
            return each[0]
        return {key: [other.get(key) for other in each] for report in each for key in report}
