"""For observations: shape a family of plans on some, and test them in a fixed order on the rest.

The walk stops before the first plan that fails. To end at an unsafe plan it must have passed the
first unsafe one, which the shaping observations alone decide, so many tests cost no more doubt than
one. That needs one walk, and one split, for all the constraints.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import evaluate
from chancecvx.probability.arrays import Indices
from chancecvx.probability.binomial import allowed_failures, draws_to_test, share_held
from chancecvx.reformulation.problem import sign_of
from chancecvx.reformulation.scenarios import FreshDraws, HeldOut
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Certificate, Incumbent
from chancecvx.solving.scenarios.families import Family, ShiftedTail, StretchedNormal
from chancecvx.solving.scenarios.method import ScenarioMethod
from chancecvx.solving.scenarios.programs import Limits
from chancecvx.solving.scenarios.subproblems import Plan, Subproblems
from chancecvx.solving.scenarios.table import ScenarioTable

_BLENDS = np.linspace(0, 1, 33)[1:-1]
"""The plans tested between two that were solved for."""
_TAIL_TO_TRIM = 40
"""Shaping observations within the risk. With fewer, a trimmed tail follows their accidents."""
_MOST_PLANS = 200
"""In one walk and its trials. A sampled constraint's doubt is shared among them."""


class _Test:
    """Each event may fail on so many of some observations."""

    def __init__(self, tables: list[ScenarioTable], allowed: list[Indices]) -> None:
        self.tables, self._allowed = tables, allowed

    def failing(self, plan: Plan) -> list[np.ndarray]:
        return [table.at(plan.values).failing for table in self.tables]

    def passes(self, failing: list[np.ndarray]) -> bool:
        pairs = zip(failing, self._allowed, strict=True)
        return all(np.all(own.sum(axis=0) <= allowed) for own, allowed in pairs)

    @classmethod
    def in_sample(cls, tables: list[ScenarioTable]) -> "_Test":
        return cls(tables, [np.floor(table.budgets * len(table)).astype(int) for table in tables])


class Calibration(ScenarioMethod):
    _kinds = (HeldOut,)

    def run(self) -> Termination:
        self._tables = [ScenarioTable.of(own) for own in self._own]
        if all(own.rows.are_single_and_additive for own in self._own):
            return self._by_order_statistics()
        splits = self._splits()
        shaping, testing = (
            [table.take(splits[len(table)][k]) for table in self._tables] for k in (0, 1)
        )
        self._shaping = self._on_shaping_data({count: own[0] for count, own in splits.items()})
        pairs = zip(self._own, testing, strict=True)
        test = _Test(testing, [allowed_failures(len(t), own.risks, own.doubt) for own, t in pairs])
        for kind in self._kinds_by_merit(shaping):
            family = kind(self._shaping, self._own, shaping)
            plans = self._admitted(family, _Test.in_sample(shaping))
            # A second family may be tried only while the test has not been used.
            if (first := next(plans, None)) is not None:
                last = self._walk(first, plans, test, partial(self._keep, test=test))
                return self._conclude(last, family.last, test)
        return self._without_a_plan(family.last)

    def _by_order_statistics(self) -> Termination:
        """With nothing to shape, every observation tests."""
        programs, allowed = [], []
        for own, table in zip(self._own, self._tables, strict=True):
            allowed.append(allowed_failures(len(table), own.risks, own.doubt))
            limits = np.sort(table.noise, axis=0)[-1 - allowed[-1], np.arange(own.rows.size)]
            programs.append(Limits(own.rows, limits, table.noise_spreads))
        self._shaping, self._counted = self._subproblems, _Test(self._tables, allowed)
        self._keep(plan := self._subproblems.solve(programs), self._counted)
        self._keep(self._subproblems.landed(programs, plan), self._counted)
        return self._ending(plan)

    def _salvage(self, best: Incumbent) -> None:
        if all(own.rows.are_single_and_additive for own in self._own):
            self._keep(Plan(cp.USER_LIMIT, best), self._counted)

    def _splits(self) -> dict[int, tuple[Indices, Indices]]:
        """The observations that shape and those that test, alike for all records of one length."""
        splits: dict[int, tuple[Indices, Indices]] = {}
        for count in {len(table) for table in self._tables}:
            alike = (own for own in self._own if len(own.outcomes) == count)
            tested = max(draws_to_test(count, own.risks.min(), own.doubt) for own in alike)
            order = np.random.default_rng([self._progress.options.seed, 3]).permutation(count)
            splits[count] = np.sort(order[tested:]), np.sort(order[:tested])
        return splits

    def _on_shaping_data(self, kept: dict[int, Indices]) -> Subproblems:
        """The rest of the problem, with no expectation in its cost that has seen the test."""
        rest = self._subproblems.rest
        others = [
            replace(one, tries=one.tries * _MOST_PLANS) if isinstance(one, FreshDraws) else one
            for one in rest.scenario_constraints
        ]
        objective = rest.objective if rest.objective_on is None else rest.objective_on(kept)
        problem = replace(rest, objective=objective, scenario_constraints=others)
        return Subproblems(self._subtask(problem=problem))

    def _kinds_by_merit(self, shaping: list[ScenarioTable]) -> list[type[Family]]:
        """With enough to go on, each is shaped on half of these, and walked on the other half."""
        if any(own.under_normal is None for own in self._own):
            return [ShiftedTail]
        kinds: list[type[Family]] = [StretchedNormal, ShiftedTail]
        if min(len(table) * table.risks.min() for table in shaping) < _TAIL_TO_TRIM:
            return kinds
        orders = [np.random.default_rng(0).permutation(len(table)) for table in shaping]
        first, second = (
            [table.take(order[k::2]) for table, order in zip(shaping, orders, strict=True)]
            for k in (0, 1)
        )

        def cost(kind: type[Family]) -> float:
            test = _Test.in_sample(second)
            plans = self._admitted(kind(self._shaping, self._own, first), test)
            start = next(plans, None)
            last = start and self._walk(start, plans, test, lambda plan: None)
            return np.inf if last is None else last.cost

        return sorted(kinds, key=cost)

    def _admitted(self, family: Family, test: _Test) -> Iterator[Plan]:
        """From the first that passes a test which is free to use."""
        plans = family.plans(finely=not self._can_blend)
        for plan in plans:
            if test.passes(test.failing(plan)):
                yield plan
                yield from plans

    def _walk(
        self, first: Plan, later: Iterator[Plan], test: _Test, keep: Callable[[Plan], None]
    ) -> Plan | None:
        """The last plan before any that fails."""
        if not test.passes(before := test.failing(last := first)):
            return None
        keep(last)
        for plan in later:
            start, after = last, test.failing(plan)
            # Rows are convex, so an outcome that holds at both ends holds in between.
            if self._can_blend and not test.passes(list(map(np.logical_or, before, after))):
                for weight in _BLENDS:
                    if not test.passes(test.failing(blend := self._blend(start, plan, weight))):
                        return last
                    last = blend
            if not test.passes(after):
                return last
            keep(last := plan)
            before = after
        return last

    @property
    def _are_additive(self) -> bool:
        return all(table.is_additive for table in self._tables)

    @property
    def _can_blend(self) -> bool:
        """A blend has no measurement of any risk constraint, until it is solved for again."""
        has_risks = bool(self._shaping.rest.risk_constraints)
        return self._shaping.is_convex and (self._are_additive or not has_risks)

    def _blend(self, first: Plan, second: Plan, weight: float) -> Plan:
        assert first.best is not None
        a, b, objective = first.values, second.values, self._shaping.rest.objective
        values = {k: (1 - weight) * a[k] + weight * b[k] for k in a.keys() & b.keys()}
        cost = sign_of(objective) * float(evaluate(objective.expr, values))
        point = replace(
            first.best.iterate.point, values=values, cost=cost - self._progress.constant
        )
        return Plan("blended", Incumbent(replace(first.best.iterate, point=point)))

    def _conclude(self, last: Plan | None, solved: Plan, test: _Test) -> Termination:
        if last is None:
            return Termination(cp.INFEASIBLE_INACCURATE)
        if self._are_additive:
            # Whatever keeps these limits is as safe, so the true cost may now be minimised.
            programs = [
                Limits(table.rows, -evaluate(table.decided, last.values), table.noise_spreads)
                for table in test.tables
            ]
            polished = self._subproblems.solve(programs)
            if polished.best is not None:
                last = self._subproblems.landed(programs, polished)
        if last.status != "blended" or not self._shaping.rest.risk_constraints:
            self._keep(last, test)
        return Termination(cp.UNBOUNDED_INACCURATE if solved.is_unbounded else cp.OPTIMAL)

    def _keep(self, plan: Plan, test: _Test) -> None:
        if plan.best is None:
            return
        counts = [own.sum(axis=0) for own in test.failing(plan)]
        parts = list(zip(self._own, counts, test.tables, strict=True))
        found = {
            own.rows: Certificate(own.confidence, share_held(count, len(table)))
            for own, count, table in parts
        }
        self._tracker.overrule(replace(plan.best, certificates=plan.best.certificates | found))
        used = max(np.max(count / len(table) / own.risks) for own, count, table in parts)
        self._progress.record(plan.cost, float(used))
