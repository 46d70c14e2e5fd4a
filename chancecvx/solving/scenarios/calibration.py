"""For observations: shape a family of plans on some, and test them in a fixed order on the rest.

All the constraints share one split and one walk, so that none is shaped by another's test.
"""

from dataclasses import replace
from functools import partial
from itertools import chain

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import evaluate
from chancecvx.probability.arrays import Indices
from chancecvx.probability.binomial import allowed_failures, draws_to_test, share_held
from chancecvx.reformulation.scenarios import FreshDraws, HeldOut
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Certificate, Incumbent
from chancecvx.solving.scenarios.families import Family, ShiftedTail, StretchedNormal, StretchedTail
from chancecvx.solving.scenarios.method import ScenarioMethod
from chancecvx.solving.scenarios.programs import Limits
from chancecvx.solving.scenarios.subproblems import Plan, Subproblems
from chancecvx.solving.scenarios.table import ScenarioTable
from chancecvx.solving.scenarios.walk import BLENDED, Test, Walk

_TAIL_TO_TRIM = 40
"""Shaping observations within the risk. With fewer, a trimmed tail follows their accidents."""
_MOST_PLANS = 200
"""In one walk and its trials. A sampled constraint's doubt is shared among them."""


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
        pairs = zip(self._own, testing, strict=True)
        test = Test(testing, [allowed_failures(len(t), own.risks, own.doubt) for own, t in pairs])
        rest = self._on_shaping_data({count: own[0] for count, own in splits.items()})
        walk = Walk(rest, all(table.is_additive for table in self._tables))
        for kind in self._kinds_by_merit(walk, shaping):
            plans = walk.admitted(family := kind(rest, self._own, shaping), Test.in_sample(shaping))
            # A second family may be tried only while the test has not been used.
            if (first := next(plans, None)) is not None:
                best = walk.cheapest(chain([first], plans), test, partial(self._keep, test=test))
                return self._conclude(best, family.last, test)
        return self._without_a_plan(family.last)

    def _by_order_statistics(self) -> Termination:
        """With nothing to shape, every observation tests."""
        programs, allowed = [], []
        for own, table in zip(self._own, self._tables, strict=True):
            allowed.append(allowed_failures(len(table), own.risks, own.doubt))
            limits = np.sort(table.noise, axis=0)[-1 - allowed[-1], np.arange(own.rows.size)]
            programs.append(Limits(own.rows, limits, table.noise_spreads))
        self._counted = Test(self._tables, allowed)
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
        return Subproblems(self._subtask(problem=problem)).roughly()

    def _kinds_by_merit(self, walk: Walk, shaping: list[ScenarioTable]) -> list[type[Family]]:
        """With enough to go on, each is shaped on half of these, and walked on the other half."""
        if any(own.under_normal is None for own in self._own):
            return [ShiftedTail]
        is_short = min(len(table) * table.risks.min() for table in shaping) < _TAIL_TO_TRIM
        # With integers, the cones of a normal law take many times as long as a tail's rows.
        if self._subproblems.has_integers and not walk.are_additive:
            return [StretchedTail, ShiftedTail] if is_short else [ShiftedTail]
        kinds: list[type[Family]] = [StretchedNormal, ShiftedTail]
        if is_short:
            return kinds
        orders = [np.random.default_rng(0).permutation(len(table)) for table in shaping]
        first, second = (
            [table.take(order[k::2]) for table, order in zip(shaping, orders, strict=True)]
            for k in (0, 1)
        )

        relaxed = replace(walk, subproblems=walk.subproblems.without_integers())

        def cost(kind: type[Family]) -> float:
            family, test = kind(relaxed.subproblems, self._own, first), Test.in_sample(second)
            best = relaxed.cheapest(relaxed.admitted(family, test), test)
            return np.inf if best is None else best.cost

        return sorted(kinds, key=cost)

    def _conclude(self, last: Plan | None, solved: Plan, test: Test) -> Termination:
        if last is None:
            return Termination(cp.INFEASIBLE_INACCURATE)
        if all(table.is_additive for table in self._tables):
            # Whatever keeps these limits is as safe, so the true cost may now be minimised.
            programs = [
                Limits(table.rows, -evaluate(table.decided, last.values), table.noise_spreads)
                for table in test.tables
            ]
            polished = self._subproblems.solve(programs)
            if polished.best is not None:
                last = self._subproblems.landed(programs, polished)
        if last.status != BLENDED or not self._subproblems.rest.risk_constraints:
            self._keep(last, test)
        return Termination(cp.UNBOUNDED_INACCURATE if solved.is_unbounded else cp.OPTIMAL)

    def _keep(self, plan: Plan, test: Test) -> None:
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
