"""Convex constraints on outcomes, solved exactly by adding those that a point breaks."""

from dataclasses import replace

import numpy as np

from chancecvx.modeling.expressions import Values
from chancecvx.probability.binomial import allowed_failures
from chancecvx.reformulation.scenarios import EveryOutcome, RowLimits, TailAverage
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Certificate, Incumbent
from chancecvx.solving.scenarios.method import ScenarioMethod
from chancecvx.solving.scenarios.programs import Limits, Program, TailMean, holding
from chancecvx.solving.scenarios.subproblems import Plan
from chancecvx.solving.scenarios.table import ScenarioTable
from chancecvx.solving.scenarios.trimmer import coarse


class Generation(ScenarioMethod):
    _kinds = (RowLimits, EveryOutcome, TailAverage)

    def run(self) -> Termination:
        tables = [None if isinstance(c, RowLimits) else ScenarioTable.of(c) for c in self._own]
        fewer = [table and coarse(table) for table in tables]
        near = None
        if fewer != tables:  # its solution shows which of the many outcomes matter
            first = self._subproblems.solve(self._programs(fewer, None), relaxed=True)
            near = first.point
        self._stated = self._programs(tables, near)
        plan = self._subproblems.solve(self._stated)
        self._tracker.raise_bound(plan.bound)
        self._keep(plan)
        self._keep(plan := self._subproblems.landed(self._stated, plan))
        if plan.best is not None:
            self._progress.record(plan.cost, 1.0)
        return self._ending(plan)

    def _programs(self, tables: list[ScenarioTable | None], near: Values | None) -> list[Program]:
        programs: list[Program] = []
        for own, table in zip(self._own, tables, strict=True):
            if table is None:
                programs.append(Limits(own.rows, own.limits))
            elif isinstance(own, EveryOutcome):
                kept = np.ones((len(table), own.rows.events), dtype=bool)
                programs.append(holding(table.at(near), kept))
            else:
                ones = np.ones(own.rows.size)
                programs.append(TailMean(table.at(near), 0 * own.risks, own.risks, scales=ones))
        return programs

    def _salvage(self, best: Incumbent) -> None:
        if not any(program.refine(best.values, 0) for program in self._stated):
            self._tracker.offer(best)

    def _keep(self, plan: Plan) -> None:
        if plan.best is not None:
            claims = {
                own.rows: Certificate(own.confidence)
                for own in self._own
                if isinstance(own, EveryOutcome) and own.confidence and self._has_enough_draws(own)
            }
            self._tracker.overrule(replace(plan.best, certificates=plan.best.certificates | claims))

    def _has_enough_draws(self, own: EveryOutcome) -> bool:
        """By Campi and Garatti's theorem, in which nothing else may depend on the draws."""
        assert own.confidence is not None
        is_convex = self._subproblems.is_convex and not self._subproblems.rest.has_observed_means
        allowed = allowed_failures(len(own.outcomes), own.risks, 1 - own.confidence)
        return bool(np.all(own.rows.most_supports(is_convex=is_convex) <= allowed + 1))
