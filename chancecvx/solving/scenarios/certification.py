"""For a law that can be sampled: shape a plan on some draws, test it on fresh ones, and correct it.

Every test has draws of its own and a part of the doubt, so however many are made, the chance that
an unsafe plan passes one is within the whole.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.modeling.draws import outcomes
from chancecvx.modeling.draws.function import DrawFunction
from chancecvx.modeling.draws.outcomes import Outcomes
from chancecvx.probability import streams
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.binomial import allowed_failures, share_held
from chancecvx.reformulation.scenarios import FreshDraws
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Certificate
from chancecvx.solving.scenarios.method import ScenarioMethod
from chancecvx.solving.scenarios.programs import Limits
from chancecvx.solving.scenarios.subproblems import Plan
from chancecvx.solving.scenarios.table import Reading, ScenarioTable
from chancecvx.solving.scenarios.trimmer import Trimmer

_TESTS = ((1 / 200, 0.01), (1 / 30, 0.01), (1 / 3, 0.02), (1, 0.6), (1, 0.2), (1, 0.1), (1, 0.06))
"""Each one's part of the most draws, and of the doubt. The first few give a plan soon."""
_LEAST_FAILURES = 50
"""Expected in the smallest test."""
_CAUTION = 1.3
"""Standard errors by which a plan aims inside its test: nine in ten then pass."""
_PLAUSIBLE = 3.0
"""Standard errors by which a measurement may have overstated a risk."""
_SAME_PLAN = 0.01
"""Of the solvers' tolerance on a cost, which a large constant in the rows inflates."""
_RETREATS = 5
_EDGES = np.r_[-np.geomspace(1e3, 1e-7, 1000), 0, np.geomspace(1e-7, 1e3, 1000)]
"""Of the histogram of losses, in standard deviations: a correction is found to 2% of itself."""
_ATOM_DRAWS = 5
"""A value that is drawn this often is an atom."""


class _Tally(NamedTuple):
    """Of one constraint's events, on fresh draws."""

    draws: int
    failures: Indices
    above: Indices
    """(events, edges): the losses beyond each edge."""

    def shifts(self, risks: Floats) -> Floats:
        """By how much more each event must hold, to fail this often."""
        is_within = self.above <= risks[:, None] * self.draws
        return _EDGES[np.where(is_within.any(axis=1), is_within.argmax(axis=1), -1)]


class Certification(ScenarioMethod):
    _kinds = (FreshDraws,)

    def run(self) -> Termination:
        self._subproblems = self._subproblems.roughly()
        self._vectors = list(dict.fromkeys(v for own in self._own for v in own.rows.vectors))
        drawn = self._planning_draws()
        self._tables = [ScenarioTable(own.rows, own.risks, drawn) for own in self._own]
        trimmer = Trimmer(self._subproblems, self._tables)
        if (plan := trimmer.smooth()).best is None:
            return self._without_a_plan(plan)
        self._programs, sizes, misses = trimmer.programs, self._test_sizes(), 0
        margins = [0 * own.risks for own in self._own]
        aims = margins
        for k, (count, (part, doubt)) in enumerate(zip(sizes, _TESTS, strict=True)):
            margins, plan = self._plan_towards(aims, margins)
            if plan.best is None:
                break
            tallies = self._measure(plan, count, k)
            is_passed = self._test(plan, tallies, doubt)
            if self._tracker.best is not None and (
                (is_passed and part == 1) or self._is_cheapest(margins, tallies)
            ):
                return Termination(cp.OPTIMAL)
            misses += part == 1
            ahead = min(k + 1, len(sizes) - 1)
            aims = [
                now + tally.shifts(_aim(own, count, sizes[ahead], _TESTS[ahead][1], misses))
                for own, now, tally in zip(self._own, margins, tallies, strict=True)
            ]
        if self._tracker.best is None:
            return self._without_a_plan(plan)
        return Termination(cp.OPTIMAL_INACCURATE, note="the last plans failed their tests")

    def _planning_draws(self) -> Outcomes:
        options, batches = self._progress.options, []
        risk = min(own.risks.min() for own in self._own)
        width = sum(v.size for v in self._vectors) + sum(own.rows.size for own in self._own)
        count = streams.planning_draws(risk, width, options.rtol)
        for batch in outcomes.stream(
            self._vectors, count, np.random.default_rng([options.seed, 0])
        ):
            self._progress.check_time()
            batches.append(batch)
        return Outcomes.equally_likely(
            {v: np.vstack([b[v] for b in batches]) for v in self._vectors}
        )

    def _test_sizes(self) -> list[int]:
        rtol, risk = self._progress.options.rtol, min(own.risks.min() for own in self._own)
        work = outcomes.sampling_work(self._vectors)
        work += sum(DrawFunction(t.rows.violations, t.at(None).values).work for t in self._tables)
        most = min(streams.draws_for(min(risk, 0.5), rtol), streams.most_draws(work, rtol))
        return [int(max(part * most, _LEAST_FAILURES / risk)) for part, _ in _TESTS]

    def _plan_towards(self, aims: list[Floats], last: list[Floats]) -> tuple[list[Floats], Plan]:
        """Where the other constraints do not allow these margins, it goes part of the way."""
        for _ in range(_RETREATS):
            if not (plan := self._plan_at(aims)).is_infeasible:
                break
            aims = [(aim + own) / 2 for aim, own in zip(aims, last, strict=True)]
        return aims, plan

    def _plan_at(self, margins: list[Floats]) -> Plan:
        for program, own in zip(self._programs, margins, strict=True):
            program.margins = own
        if (plan := self._subproblems.solve(self._programs)).best is None:
            return plan
        plan = self._clear_of_atoms(plan)
        lowered = [_down_to_atoms(table.at(plan.values)) for table in self._tables]
        if not any(lowered):
            return plan
        programs = [own or usual for own, usual in zip(lowered, self._programs, strict=True)]
        again = self._subproblems.landed(programs, self._subproblems.solve(programs))
        return again if again.best else plan

    def _clear_of_atoms(self, plan: Plan) -> Plan:
        """A solver's error must not leave a likely outcome just on the wrong side."""
        readings = [table.at(plan.values) for table in self._tables]
        hairs = [0 * own.risks for own in self._own]
        for reading, hair in zip(readings, hairs, strict=True):
            grazed = (reading.violations > 0) & (reading.violations <= reading.gauge.allowed)
            if not reading.table.is_additive and grazed[:, ~reading.is_still].sum() >= _ATOM_DRAWS:
                hair += np.max(
                    reading.gauge.allowed / reading.scales, where=~reading.is_still, initial=0
                )
        if not any(hair.any() for hair in hairs):
            return plan
        for program, hair in zip(self._programs, hairs, strict=True):
            program.margins = program.margins + hair
        again = self._subproblems.solve(self._programs)
        return again if again.cost <= plan.cost + self._subproblems.noise_at(plan.best) else plan

    def _measure(self, plan: Plan, count: int, test: int) -> list[_Tally]:
        counters = [
            _Counter(table.at(plan.values), program)
            for table, program in zip(self._tables, self._programs, strict=True)
        ]
        rng = np.random.default_rng([self._progress.options.seed, 1, test])
        for batch in outcomes.stream(self._vectors, count, rng):
            self._progress.check_time()
            for counter in counters:
                counter.add(batch)
        self._progress.evaluations += 1
        return [counter.tally(count) for counter in counters]

    def _test(self, plan: Plan, tallies: list[_Tally], part: float) -> bool:
        pairs = list(zip(self._own, tallies, strict=True))
        is_passed = all(
            np.all(tally.failures <= allowed_failures(tally.draws, own.risks, part * own.doubt))
            for own, tally in pairs
        )
        if is_passed and plan.best is not None:
            found = {
                own.rows: Certificate(own.confidence, share_held(tally.failures, tally.draws))
                for own, tally in pairs
            }
            best = replace(plan.best, certificates=plan.best.certificates | found)
            if plan.cost <= self._tracker.cost + self._subproblems.noise_at(best):
                self._tracker.overrule(best)
        used = max(np.max(tally.failures / tally.draws / own.risks) for own, tally in pairs)
        self._progress.record(plan.cost, float(used))
        return is_passed

    def _is_cheapest(self, margins: list[Floats], tallies: list[_Tally]) -> bool:
        """Whether more draws could gain nothing, as with integers, atoms or slack."""
        boldest = [
            now + tally.shifts(own.risks + _PLAUSIBLE * _error(own.risks, tally.draws))
            for own, now, tally in zip(self._own, margins, tallies, strict=True)
        ]
        plan, noise = self._plan_at(boldest), self._subproblems.noise_at(self._tracker.best)
        return plan.best is not None and plan.cost >= self._tracker.cost - _SAME_PLAN * noise


class _Counter:
    """Its memory does not grow with the draws."""

    def __init__(self, reading: Reading, program: Any) -> None:
        self._rows, self._allowed = reading.table.rows, reading.gauge.allowed
        self._function = DrawFunction(self._rows.violations, reading.values)
        self._is_apart = program.is_apart
        self._scales = np.where(self._is_apart, 1, program.scales)
        # Where the program takes the boundary to be, which is below zero if it has room to spare.
        self._centres = np.maximum(program.heights(reading.values) + program.margins, _EDGES[0])
        self._failures = np.zeros(self._rows.events, dtype=int)
        self._bins = np.zeros((self._rows.events, len(_EDGES) + 1), dtype=int)

    def add(self, draws: outcomes.Draws) -> None:
        excess = self._function(draws) - self._allowed
        excess /= self._scales
        if self._is_apart.any():
            excess[:, self._is_apart] = np.where(excess[:, self._is_apart] <= 0, -np.inf, np.inf)
        losses = self._rows.worst(excess)
        self._failures += np.sum(~(losses <= 0), axis=0)  # a row outside its domain is NaN
        places = _EDGES.searchsorted(losses - self._centres)
        places += self._bins.shape[1] * np.arange(self._rows.events)
        self._bins += np.bincount(places.ravel(), minlength=self._bins.size).reshape(
            self._bins.shape
        )

    def tally(self, draws: int) -> _Tally:
        return _Tally(draws, self._failures, draws - np.cumsum(self._bins, axis=1)[:, :-1])


def _aim(own: FreshDraws, measured: int, tested: int, part: float, misses: int) -> Floats:
    """The risks at which the next plan is likely to pass its test."""
    passing = allowed_failures(tested, own.risks, part * own.doubt) / tested
    caution = _CAUTION * (1 + misses) + np.sqrt(2 * np.log(own.rows.events))
    error = np.hypot(_error(own.risks, measured), _error(own.risks, tested))
    return np.maximum(passing - caution * error, own.risks / 10)


def _error(risks: Floats, draws: int) -> Floats:
    return np.sqrt(risks * (1 - risks) / draws)


def _down_to_atoms(reading: Reading) -> Limits | None:
    """Between two atoms of its noise, an additive row's limit buys nothing."""
    table = reading.table
    if not table.is_additive:
        return None
    holds = reading.violations <= reading.gauge.allowed
    highest = table.noise.max(axis=0, where=holds, initial=-np.inf)
    is_atom = (np.sum(table.noise == highest, axis=0) >= _ATOM_DRAWS) & ~holds.all(axis=0)
    if not is_atom.any():
        return None
    limits = np.where(is_atom, highest, table.noise[0] - reading.violations[0])
    return Limits(table.rows, limits, reading.scales)
