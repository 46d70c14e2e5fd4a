"""Testing plans in a fixed order, from the safest, and stopping before the first that fails.

To end at an unsafe plan the walk must have passed the first unsafe one, which the shaping
observations alone decide. So many tests cost no more doubt than one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from chancecvx.modeling.expressions import evaluate
from chancecvx.probability.arrays import Indices, Mask
from chancecvx.reformulation.problem import sign_of
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.scenarios.families import Family
from chancecvx.solving.scenarios.subproblems import Plan, Subproblems
from chancecvx.solving.scenarios.table import ScenarioTable

BLENDED = "blended"
"""The status of a plan that lies between two which were solved for."""
_BLENDS = np.linspace(0, 1, 33)[1:-1]


@dataclass(frozen=True, eq=False)
class Test:
    """Each event may fail on so many of some observations."""

    tables: list[ScenarioTable]
    allowed: list[Indices]

    @classmethod
    def in_sample(cls, tables: list[ScenarioTable]) -> Self:
        return cls(tables, [np.floor(table.budgets * len(table)).astype(int) for table in tables])

    def failing(self, plan: Plan) -> list[Mask]:
        return [table.at(plan.values).failing for table in self.tables]

    def passes(self, failing: list[Mask]) -> bool:
        pairs = zip(failing, self.allowed, strict=True)
        return all(np.all(own.sum(axis=0) <= allowed) for own, allowed in pairs)


@dataclass(frozen=True, eq=False)
class Walk:
    subproblems: Subproblems
    are_additive: bool

    def admitted(self, family: Family, test: Test) -> Iterator[Plan]:
        """From the first that passes a test which is free to use."""
        plans = family.plans(finely=not self._can_blend)
        for plan in plans:
            if test.passes(test.failing(plan)):
                yield plan
                yield from plans

    def cheapest(
        self, plans: Iterator[Plan], test: Test, keep: Callable[[Plan], Any] = lambda plan: None
    ) -> Plan | None:
        """Of those before any that fails. ``keep`` gets each better one that was solved for."""
        best = None
        for plan in self._passing(plans, test):
            if best is None or plan.cost <= best.cost:
                best = plan
                if plan.status != BLENDED:
                    keep(plan)
        return best

    def _passing(self, plans: Iterator[Plan], test: Test) -> Iterator[Plan]:
        last: Plan | None = None
        before: list[Mask] = []
        for plan in plans:
            after = test.failing(plan)
            # Rows are convex, so an outcome that holds at both ends holds in between.
            if last and self._can_blend and not test.passes([*map(np.logical_or, before, after)]):
                for weight in _BLENDS:
                    if not test.passes(test.failing(blend := self._blend(last, plan, weight))):
                        return
                    yield blend
            if not test.passes(after):
                return
            yield plan
            last, before = plan, after

    @property
    def _can_blend(self) -> bool:
        """A blend has no measurement of any risk constraint, until it is solved for again."""
        has_risks = bool(self.subproblems.rest.risk_constraints)
        return self.subproblems.is_convex and (self.are_additive or not has_risks)

    def _blend(self, first: Plan, second: Plan, weight: float) -> Plan:
        assert first.best is not None
        a, b, objective = first.values, second.values, self.subproblems.rest.objective
        values = {k: (1 - weight) * a[k] + weight * b[k] for k in a.keys() & b.keys()}
        cost = sign_of(objective) * float(evaluate(objective.expr, values))
        cost -= self.subproblems.progress.constant
        point = replace(first.best.iterate.point, values=values, cost=cost)
        return Plan(BLENDED, Incumbent(replace(first.best.iterate, point=point)))
