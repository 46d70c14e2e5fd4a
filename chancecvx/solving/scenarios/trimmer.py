"""Trimmed CVaR: give up some of the worst outcomes, average a band of the next, and narrow it.

A *share* of 1 is plain CVaR, whose band is the whole risk. At a share ``s`` below that, ``1 - s``
of the risk is dropped and the band is ``2 s`` of it, so it lies across the boundary. At 0 the whole
risk is dropped, and every other outcome holds.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from chancecvx.modeling.expressions import Values
from chancecvx.probability.arrays import Floats, Mask
from chancecvx.solving.scenarios.programs import Limits, Program, TailMean, holding
from chancecvx.solving.scenarios.subproblems import Plan, Subproblems
from chancecvx.solving.scenarios.table import Reading, ScenarioTable, weight_above

_WIDEST_BAND = 400
"""Outcomes on each side of the boundary. More would slow each step, and move it little."""
_COARSE_TAIL = 200
"""Outcomes within the risk, among those on which a first point is found."""
_WHOLE_TAIL = 80
"""The same, and two more for each row, in a program that will be solved with integers."""
_NARROWING = 0.5
_GROWTH = 8
_MOST_REPEATS = 4
_SETTLED = 0.02
"""Of what the steps have gained so far: a repeat that gains less is the last."""
_OVERSHOOTS = ((3, 0.25), (2, 0), (1.5, 0), (1.2, 0))
"""Times the risk that is given up, and the share of any band on the way back."""
ACCURACY = 0.01
"""In standard deviations. A step only picks outcomes, so its mean may be off by this much."""


def coarse(table: ScenarioTable) -> ScenarioTable:
    """A random part of a long table."""
    return (
        _thinned(table, _COARSE_TAIL)
        if len(table) * table.risks.min() > 2 * _COARSE_TAIL
        else table
    )


def _without_wild(table: ScenarioTable) -> ScenarioTable:
    """CVaR would go to any length to cover them, and leave no noise to tell the outcomes by."""
    if table.rows.are_single_and_additive or not (is_wild := table.wildness > 1).any():
        return table
    return table.take(~is_wild) if table.weights @ is_wild <= table.budgets.min() else table


def _thinned(table: ScenarioTable, tail: float) -> ScenarioTable:
    """With no more outcomes within the risk than this."""
    if len(table) <= (count := int(tail / table.risks.min())):
        return table
    return table.take(np.sort(np.random.default_rng(0).permutation(len(table))[:count]))


class Trimmer:
    def __init__(
        self,
        subproblems: Subproblems,
        tables: Sequence[ScenarioTable],
        on_plan: Callable[[Plan], Any] = lambda plan: None,
    ) -> None:
        """``on_plan`` gets each step's plan, safe or not, unless its integers were relaxed."""
        self._subproblems, self._tables, self._on_plan = subproblems, tables, on_plan
        self.values: Values | None = None
        self.programs: list[Any] = []
        """Those of the last step."""
        self._first_cost = np.inf

    @property
    def is_trivial(self) -> bool:
        return all(table.rows.are_single_and_additive for table in self._tables)

    def start(self) -> Plan:
        """Plain CVaR, which is safe unless a table is long or has wild outcomes."""
        plan = self._step(
            [_band(_without_wild(coarse(table)).at(None), 1) for table in self._tables]
        )
        self._first_cost = plan.cost
        return plan

    def approach(self) -> None:
        """On ever larger parts of long tables, since a narrow band moves only a little way."""
        tail = _WIDEST_BAND / _NARROWING
        while _GROWTH**0.5 * tail < self._tail:
            part = Trimmer(self._subproblems, [_thinned(table, tail) for table in self._tables])
            part.values = self.values
            part.narrow([next(part.shares())])
            self.values, tail = part.values, _GROWTH * tail

    def smooth(self) -> Plan:
        """At the widest band that can be met, which follows the table's accidents least."""
        if self._subproblems.has_integers and not self.is_trivial:
            self._tables = [_thinned(t, _WHOLE_TAIL + 2 * t.rows.size) for t in self._tables]
        plan = self.start()
        if self.is_trivial:
            return plan
        self.approach()
        for share in self.shares():
            if (plan := self.narrow([share])).best is not None:
                return self._from_outside(plan, share)
        return plan

    def _from_outside(self, plan: Plan, share: float) -> Plan:
        """CVaR may have covered outliers, which the bands then never give up."""
        values, programs = self.values, self.programs
        self._overshoot(values, _OVERSHOOTS[0][0], relaxed=True)
        if (other := self.narrow([share])).cost < plan.cost:
            return other
        self.values, self.programs = values, programs
        return plan

    @property
    def _tail(self) -> float:
        return max(len(table) * table.risks.max() for table in self._tables)

    def narrow(self, shares: Iterable[float]) -> Plan:
        plan = Plan("")
        for share in shares:
            plan = self._repeat(partial(_band, share=share), 1 - share, relaxed=True)
        return plan

    def shares(self) -> Iterator[float]:
        """Down to a band of about one outcome on each side."""
        share = min(_NARROWING, _WIDEST_BAND / self._tail)
        yield share
        while (share := share * _NARROWING) * self._tail >= 0.75:
            yield share

    def finish(self) -> Plan:
        """With no band, so that the plan is safe."""
        return self._repeat(lambda own: holding(own, _kept(own)), 1, relaxed=False)

    def shake(self, best: Callable[[], Values]) -> None:
        """From the best plan it gives up too much, and meets the boundary from the other side."""
        for times, share in _OVERSHOOTS:
            self._overshoot(best(), times, relaxed=False)
            self.narrow([min(share, next(self.shares()))] if share else [])
            self.finish()
        self.values = best()

    def _overshoot(self, values: Values | None, times: float, *, relaxed: bool) -> None:
        readings = [table.at(values) for table in self._tables]
        self._step([holding(own, _kept(own, times)) for own in readings], relaxed=relaxed)

    def _repeat(
        self, program_at: Callable[[Reading], Program], dropped: float, *, relaxed: bool
    ) -> Plan:
        """``dropped`` is the part of the risk that the programs give up."""
        last, kept = Plan(""), None
        for _ in range(_MOST_REPEATS):
            readings = [table.at(before := self.values) for table in self._tables]
            earlier, kept = kept, [_kept(own, dropped) for own in readings]
            if last.best and earlier and all(map(np.array_equal, kept, earlier)):
                break
            plan = self._step([*map(program_at, readings)], relaxed=relaxed)
            if np.isinf(self._first_cost):
                self._first_cost = plan.cost
            gained = abs(self._first_cost - plan.cost) if plan.best else np.inf
            if self.values is before or self.is_trivial:
                return plan
            if plan.best and last.best and last.cost - plan.cost <= _SETTLED * gained:
                return plan
            last = plan
        return last

    def _step(self, programs: list[Program], *, relaxed: bool = True) -> Plan:
        """Where the programs cannot be met, it moves to the point that comes nearest."""
        self.programs, subproblems = programs, self._subproblems
        plan = reached = subproblems.solve(programs, relaxed=relaxed)
        if plan.is_infeasible:
            reached = subproblems.least_violation(programs, relaxed=relaxed)
        elif plan.best is not None and not (relaxed and subproblems.has_integers):
            self._on_plan(plan)
        if reached.best is not None:
            self.values = reached.values
        return plan


def _band(reading: Reading, share: float) -> Program:
    risks = reading.table.risks
    if reading.table.rows.are_single_and_additive:
        return Limits.at_quantiles(reading)
    bands = risks if share == 1 else 2 * share * risks
    return TailMean(reading, (1 - share) * risks, bands, accuracy=ACCURACY)


def _kept(reading: Reading, times: float = 1) -> Mask:
    """All but each event's worst outcomes, as many as this many times its budget takes."""
    table, losses = reading.table, reading.losses
    weights = table.weights[:, None]
    budgets = np.minimum(times * table.budgets, (1 + table.budgets) / 2)
    kept = weight_above(losses, weights) + weights > budgets
    if np.ptp(weights):  # a lighter outcome may fit where a heavy one did not
        for event, budget in enumerate(budgets):
            _drop_lighter(kept[:, event], losses[:, event], table.weights, budget)
    return kept


def _drop_lighter(kept: Mask, losses: Floats, weights: Floats, budget: float) -> None:
    left = budget - weights[~kept].sum()
    fitting = np.flatnonzero(kept & (weights <= left))
    for outcome in fitting[np.argsort(-losses[fitting])]:
        if weights[outcome] <= left:
            kept[outcome], left = False, left - weights[outcome]
