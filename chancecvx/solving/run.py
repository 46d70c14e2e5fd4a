"""From a statement and a choice of formulations to a ``Result``. No variable is touched."""

import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.formulations.base import Formulation, Plan, Side, Verdict
from chancecvx.modeling.expressions import evaluate
from chancecvx.solving.alternation import Alternation
from chancecvx.solving.engine import Engine
from chancecvx.solving.iterate import Ending
from chancecvx.solving.messages import INFEASIBLE_STATUSES, UNBOUNDED_STATUSES, message
from chancecvx.solving.options import Options
from chancecvx.solving.progress import Incumbent, LimitReached, Progress
from chancecvx.solving.result import Outcome, Result
from chancecvx.solving.statement import Statement


def run(
    statement: Statement,
    formulation: Any,
    options: Options,
    on_interrupt: Callable[[Result], None] | None = None,
) -> Result:
    """On Ctrl-C, ``on_interrupt`` gets the best safe point before the interrupt goes on."""
    attempt = _Attempt(statement, formulation, options)
    try:
        ending = attempt.search()
    except LimitReached as limit:
        ending = Ending(cp.USER_LIMIT, note=str(limit))
    except SolverError as failure:
        if attempt.progress.best is None:
            raise
        ending = Ending(cp.OPTIMAL_INACCURATE, note=str(failure))
    except KeyboardInterrupt:
        if on_interrupt is not None:
            on_interrupt(attempt.result(Ending(cp.USER_LIMIT, note="interrupted")))
        raise
    return attempt.result(ending)


def combined_side(verdicts: list[Verdict]) -> Side:
    sides = {verdict.side for verdict in verdicts} - {"exact"}
    return "mixed" if len(sides) > 1 else sides.pop() if sides else "exact"


class _Attempt:
    def __init__(self, statement: Statement, formulation: Any, options: Options) -> None:
        self._statement, self._options = statement, options
        self.progress = Progress(
            statement.sign, options.time_limit, options.max_rounds, options.verbose
        )
        chosen = statement.choose(formulation)
        self._formulations: list[Formulation] = [one for one, _ in chosen]
        self._verdicts = [verdict for _, verdict in chosen]
        self._side = combined_side(self._verdicts)
        self._convex = all(verdict.convex for verdict in self._verdicts)
        self.progress.reports_bound = self._bounds_truth
        self._plans: list[Plan] = []
        self._fallbacks = statement.fallbacks(formulation, self._formulations)

    @property
    def _bounds_truth(self) -> bool:
        return self._convex and self._side in ("exact", "outer")

    def search(self) -> Ending:
        statement = self._statement
        pairs = zip(self._formulations, statement.needs, strict=True)
        plans = self._plans = [one._plan(need, self._options.sampling) for one, need in pairs]
        objective = statement.objective
        for cost in (plan.cost for plan in plans if plan.cost is not None):
            objective = type(objective)(objective.expr + statement.sign * cost)
        constraints = statement.certain + [c for plan in plans for c in plan.constraints]
        engine = Engine(objective, constraints, self._options, self.progress)
        budgets = [budget for plan in plans for budget in plan.budgets]
        if cones := [plan.cones for plan in plans if plan.cones is not None]:
            return Alternation(engine, budgets, cones, self._convex).run()
        return engine.run(budgets, convex=self._convex)

    def result(self, ending: Ending) -> Result:
        statement = self._statement
        if ending.status == cp.INFEASIBLE and any(need.is_cut_off for need in statement.needs):
            ending = Ending(cp.INFEASIBLE_INACCURATE)
        status = ending.status
        endless = dict.fromkeys(INFEASIBLE_STATUSES, np.inf) | dict.fromkeys(
            UNBOUNDED_STATUSES, -np.inf
        )
        cost, constant = endless.get(status), self.progress.constant
        best = self.progress.best if cost is None else None
        outcomes: tuple[Outcome, ...] = ()
        if best is not None:
            own = statement.sign * float(evaluate(statement.objective.expr, best.values))
            cost, outcomes = (
                own if np.isfinite(own) else best.cost + constant,
                self._outcomes(best, ending),
            )

        safe = self._side in ("exact", "inner") and all(one.guaranteed for one in outcomes)
        upper = cost if safe and cost is not None and status != cp.UNBOUNDED_INACCURATE else np.inf
        lower = min(self.progress.bound + constant, np.inf if cost is None else cost)
        if status == cp.INFEASIBLE:
            lower = np.inf
        if not self._bounds_truth:
            lower = -np.inf
        lower, upper = sorted((statement.sign * lower, statement.sign * upper))
        names = dict.fromkeys(one.name for one in self._formulations)
        return Result(
            status=status,
            value=None if cost is None else float(statement.sign * cost),
            formulation=" + ".join(names) or "exact",
            side=self._side,
            convex=self._convex,
            lower_bound=float(lower),
            upper_bound=float(upper),
            solve_time=time.monotonic() - self.progress.started,
            history=tuple(self.progress.history),
            message=message(
                ending, self._side, self._verdicts, self._fallbacks, has_point=best is not None
            ),
            details=self._details(outcomes),
            _values={} if best is None else best.values,
            _duals={} if best is None else self._duals(best),
            _outcomes=outcomes,
            _options=self._options,
        )

    def _outcomes(self, best: Incumbent, ending: Ending) -> tuple[Outcome, ...]:
        met = ending.last is None or ending.last.is_safe or ending.status == cp.OPTIMAL
        parts = zip(self._statement.chance, self._statement.needs, self._verdicts, strict=True)
        return tuple(
            Outcome(
                need.form.at(best.values),
                evaluate(constraint.level, best.values).ravel(),
                need.joint,
                constraint.shape,
                guaranteed=met and verdict.side != "outer",
            )
            for constraint, need, verdict in parts
        )

    def _duals(self, best: Incumbent) -> dict[int, Any]:
        duals = {c.id: best.duals[c.id] for c in self._statement.ordinary if c.id in best.duals}
        if best.level_prices is None:
            return duals
        # Prices come for all the budgets, and then for all the cones.
        prices = iter(best.level_prices)
        own = [[next(prices) for _ in plan.budgets] for plan in self._plans]
        own = [
            [next(prices)] if plan.cones else found
            for plan, found in zip(self._plans, own, strict=True)
        ]
        for constraint, need, found in zip(
            self._statement.chance, self._statement.needs, own, strict=True
        ):
            price = found[0] if found else np.zeros(need.form.size)
            each = need.form.on_all_rows(price) if not need.joint else price.sum()
            duals[constraint.id] = np.reshape(each, constraint.shape)
        return duals

    def _details(self, outcomes: tuple[Outcome, ...]) -> dict[str, Any]:
        parts = zip(self._formulations, self._statement.needs, outcomes, strict=False)
        reports = [one._details(need, outcome.snapshot) for one, need, outcome in parts]
        if len(reports) == 1:
            return reports[0]
        return {key: [other.get(key) for other in reports] for report in reports for key in report}
