"""A safe plan over a ball. CVaR counts how badly an observation fails; the worst law does not."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values
from chancecvx.probability.arrays import Indices, Mask
from chancecvx.reformulation import Reformulation
from chancecvx.reformulation.ball import WorstTrimmedTail
from chancecvx.reformulation.scenarios import ScenarioConstraint
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.scenarios.ball.integer_program import with_fewer_failures
from chancecvx.solving.scenarios.ball.method import BallGeneration
from chancecvx.solving.scenarios.ball.programs import WorstTailMean
from chancecvx.solving.scenarios.relaxation import relaxation
from chancecvx.solving.scenarios.subproblems import Plan
from chancecvx.solving.scenarios.trimmer import Trimmer

_NARROWING = 0.5
"""Of the observations that may fail, and are not yet given up: the part that a step leaves."""
_MOST_DESCENTS = 8
_MOST_STARTS = 3
_SETTLED = 0.05
"""Of what the descents have gained so far: one that gains less is the last."""


class _Step(NamedTuple):
    plan: Plan
    """With any integers relaxed."""
    programs: list[WorstTailMean]


class BallTrimming(BallGeneration):
    _kinds: ClassVar[tuple[type[ScenarioConstraint], ...]] = (WorstTrimmedTail,)

    def run(self) -> Termination:
        if (last := self._trim()).status == cp.UNBOUNDED:
            return self._ending(last)
        return self._after_trimming(last, self._bound())

    def _trim(self) -> Plan:
        """Returns the last plan. The best one goes to the tracker."""
        if (found := self._ever_more()).plan.best is not None:
            found = self._descended(found)
            counts = [program.given_up.sum(axis=0) for program in found.programs]
            if any(np.any(2 * n > c.most_failures) for n, c in zip(counts, self._own, strict=True)):
                other = self._descended(self._step(counts, self._as_under_a_finite_law()))
                found = min(found, other, key=lambda step: step.plan.cost)
        return self._hold(found.programs)

    def _ever_more(self) -> _Step:
        """From CVaR, it gives up more of the worst observations for as long as that pays."""
        near, best, misses = self._rough_point(), None, []
        for counts in self._rising_counts():
            step = self._step(counts, near)
            if best is not None and step.plan.cost >= best.plan.cost:
                break
            if step.plan.is_unbounded:
                return step
            if (near := step.plan.point) is not None:
                best = step
            elif (near := self._nearest_to(step)) is None:
                break
            else:
                misses.append(near)
        return best or (misses and self._from_outside(misses)) or step

    def _from_outside(self, misses: list[Values]) -> _Step | None:
        """Under a tight budget no count may fit. Then it lowers the worst risk until one does."""
        most = [own.most_failures for own in self._own]
        starts = [*sorted(misses, key=self._used)[:_MOST_STARTS], self._as_under_a_finite_law()]
        for near in filter(None, starts):
            for _ in range(_MOST_DESCENTS):
                if (step := self._step(most, near, above=0)).plan.best is not None:
                    return step
                nearer = self._nearest_to(step)
                if nearer is None or self._used(nearer) >= self._used(near):
                    break
                near = nearer
        return None

    def _nearest_to(self, step: _Step) -> Values | None:
        return self._subproblems.least_violation(step.programs, relaxed=True).point

    def _as_under_a_finite_law(self) -> Values | None:
        """With a small radius the problem is nearly that one, whose search sees further."""
        tables = [*map(with_fewer_failures, self._own, self._tables)]
        trimmer = Trimmer(self._subproblems.without_integers(), tables)
        trimmer.start()
        trimmer.approach()
        trimmer.narrow(trimmer.shares())
        return trimmer.values

    def _descended(self, step: _Step) -> _Step:
        """Giving up just those that fail keeps the point feasible, so no step costs more."""
        most, first = [own.most_failures for own in self._own], step.plan.cost
        for _ in range(_MOST_DESCENTS if step.plan.best else 0):
            before, trial = step.plan.cost, self._step(most, step.plan.point, above=0)
            step = trial if trial.plan.cost < before else step
            if before - step.plan.cost <= _SETTLED * (first - step.plan.cost):
                break
        return step

    def _step(self, counts: list[Indices], near: Values | None, above: float = -np.inf) -> _Step:
        """Without so many of each event's worst observations, of those with a loss above this."""
        given_up = []
        for own, table, count in zip(self._own, self._tables, counts, strict=True):
            losses = table.rows.worst(table.at(near).violations / own.units)
            ranks = np.argsort(np.argsort(-losses, axis=0), axis=0)
            given_up.append((ranks < count) & (losses > above))
        plan = self._subproblems.solve(programs := self._without(given_up, near), relaxed=True)
        if not self._subproblems.has_integers:
            self._salvage(plan.best)
        return _Step(plan, programs)

    def _rising_counts(self) -> Iterator[list[Indices]]:
        """For each constraint's events: from none to all that may fail."""
        left = [own.most_failures for own in self._own]
        while True:
            yield [own.most_failures - some for own, some in zip(self._own, left, strict=True)]
            if not any(some.any() for some in left):
                return
            left = [(_NARROWING * some).astype(int) for some in left]

    def _without(self, given_up: list[Mask], near: Values | None) -> list[WorstTailMean]:
        parts = zip(self._own, self._tables, given_up, strict=True)
        return [WorstTailMean(own, table.at(near), cells) for own, table, cells in parts]

    def _bound(self) -> Plan:
        """From each additive row's worst quantile, and the observations' own law."""
        best, cuts = self._tracker.best, []
        near = None if best is None else best.values
        for own, table in zip(self._own, self._tables, strict=True):
            table = with_fewer_failures(own, table)
            cuts += relaxation(table, self._subproblems.rest.constraints, near)
            cuts += own.row_by_row().written_out() if table.is_additive else []
        plan = self._subproblems.solve(parts=[Reformulation(constraints=cuts)], relaxed=True)
        self._tracker.raise_bound(plan.bound)
        return plan
