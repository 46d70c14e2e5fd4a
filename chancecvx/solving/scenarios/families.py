"""Plans from the safest to the boldest, made from the shaping observations alone."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from chancecvx.modeling.expressions import Values
from chancecvx.probability.arrays import Floats
from chancecvx.reformulation.scenarios import HeldOut
from chancecvx.solving.scenarios.programs import Program, TailMean
from chancecvx.solving.scenarios.subproblems import Plan, Subproblems
from chancecvx.solving.scenarios.table import Reading, ScenarioTable, upper_quantiles
from chancecvx.solving.scenarios.trimmer import ACCURACY, Trimmer

_EDGE_STEPS = 5
"""Of bisection, towards the safest plan that the other constraints allow."""
_SAME_PLAN = 1e-4
"""Of the solvers' tolerance on a cost, which a large constant in the rows inflates."""
_MOST_SKIPPED = 3
_SURE_ERRORS, _SURE_RANGE = 5, (0.15, 0.75)
"""Standard errors inside the risk at which a plan will pass, and limits on the part of it used."""
_WIDE_BAND, _WIDE_BAND_MEAN = 0.3, 1.16
"""A tail that a few observations show well, and its mean under the standard normal law."""
_NORMAL_DRAWS = 4000
_STRETCH_RANGE = (0.5, 3.0)


class Family(ABC):
    _coarse: ClassVar[Sequence[float]]
    """Falling cautions, for plans that can be blended."""
    _fine: ClassVar[Sequence[float]]

    def __init__(
        self, subproblems: Subproblems, own: list[HeldOut], tables: list[ScenarioTable]
    ) -> None:
        self._subproblems, self._own, self._tables = subproblems, own, tables
        self.last = Plan("")
        """The last that was solved for, which may say why there is none."""

    @abstractmethod
    def _prepare(self) -> None: ...

    @abstractmethod
    def _solve(self, caution: float) -> Plan: ...

    def plans(self, *, finely: bool) -> Iterator[Plan]:
        self._prepare()
        cautions = self._fine if finely else self._coarse
        too_safe, before, boldest, skipped = None, None, None, 0
        for caution in cautions:
            if skipped and caution != cautions[-1]:
                skipped -= 1
                continue
            self.last = plan = self._solve(caution)
            skipped = self._steps_to_skip(plan) if finely and plan.best is not None else 0
            if plan.best is None:
                if plan.is_unbounded:
                    return
                too_safe = caution
                continue
            if before is None and too_safe is not None:
                yield from self._near_the_edge(caution, too_safe)
            yield plan
            noise = _SAME_PLAN * self._subproblems.noise_at(plan.best)
            if before is not None and before.cost - plan.cost <= noise:  # it may no longer bind
                boldest = boldest or self._solve(cautions[-1])
                if boldest.best is not None and plan.cost - boldest.cost <= noise:
                    return
            before = plan

    def _steps_to_skip(self, plan: Plan) -> int:
        """After a plan that uses so little of the risk that its test is sure to pass."""

        def room(table: ScenarioTable) -> float:
            sure = np.clip(1 - _SURE_ERRORS / np.sqrt(len(table) * table.risks), *_SURE_RANGE)
            return np.min(1 - table.at(plan.values).risks / table.risks / sure)

        return int(np.ceil(_MOST_SKIPPED * max(min(map(room, self._tables)), 0)))

    def _near_the_edge(self, feasible: float, infeasible: float) -> list[Plan]:
        found: list[Plan] = []
        for _ in range(_EDGE_STEPS):
            if (plan := self._solve(middle := (feasible + infeasible) / 2)).best is None:
                infeasible = middle
            else:
                feasible, found = middle, [plan, *found]
        return found


class StretchedNormal(Family):
    """The optimum under a fitted normal law, whose spread is multiplied by the caution."""

    _coarse = (64, 12, 4, 2.4, 1.7, 1.3, 1.1, 0.95, 0.8, 0.6, 0.3, 0.05)
    _fine = (64, 12, 4, 3, *np.geomspace(2.4, 0.5, 46), 0.4, 0.3, 0.2, 0.05)

    def _prepare(self) -> None:
        """Each constraint starts from a stretch of its own, so that all come to bind together."""
        self._stretches = [1.0] * len(self._own)
        if len(self._own) > 1 and (plan := self._solve(1)).best is not None:
            self._stretches = [_heaviness(table.at(plan.values)) for table in self._tables]

    def _solve(self, caution: float) -> Plan:
        parts = [
            own.under_normal(table.outcomes, caution * stretch)
            for own, table, stretch in zip(self._own, self._tables, self._stretches, strict=True)
            if own.under_normal is not None
        ]
        return self._subproblems.solve(parts=parts)


class StretchedTail(Family):
    """The same without cones: a wide band's CVaR, on observations stretched about their mean."""

    _coarse, _fine = StretchedNormal._coarse, StretchedNormal._fine

    def _prepare(self) -> None:
        self._near: Values | None = None
        for _ in range(2):  # the first shows the rows' standard deviations
            self._near = self._subproblems.solve(self._programs(1), relaxed=True).point

    def _solve(self, caution: float) -> Plan:
        plan = self._subproblems.solve(self._programs(caution))
        self._near = plan.point or self._near
        return plan

    def _programs(self, caution: float) -> list[Program]:
        programs: list[Program] = []
        for table in self._tables:
            # At a caution of 1, one normal row would just keep its level.
            scores = -ndtri(np.minimum(table.risks, _WIDE_BAND)).min()
            stretched = table.outcomes.stretched(caution * scores / _WIDE_BAND_MEAN)
            reading, bands = replace(table, outcomes=stretched).at(self._near), 0 * table.risks
            programs.append(TailMean(reading, bands, bands + _WIDE_BAND, accuracy=ACCURACY))
        return programs


class ShiftedTail(Family):
    """A smooth trimmed CVaR, which must hold by as many standard deviations as the caution."""

    _coarse = (64, 12, 4, 2, 1.2, 0.7, 0.4, 0.2, 0.05, -0.1, -0.4, -1.0)
    _fine = (64, 12, 6, 4, 3, 2.4, *np.arange(2, 0.55, -0.1), *np.arange(0.5, -0.5, -0.04), -1.0)

    def _prepare(self) -> None:
        trimmer = Trimmer(self._subproblems, self._tables)
        trimmer.smooth()
        self._programs = trimmer.programs

    def _solve(self, caution: float) -> Plan:
        for program in self._programs:
            program.margins = np.full(len(program.margins), caution)
        return self._subproblems.solve(self._programs)


def _heaviness(reading: Reading) -> float:
    """The rows' upper quantile, against that of normal rows with their correlation."""
    table, live = reading.table, ~reading.is_still
    scores = live * (reading.violations - table.weights @ reading.violations) / reading.scales
    root = np.linalg.qr(scores / np.sqrt(len(scores)), mode="r")
    normals = np.random.default_rng(0).standard_normal((_NORMAL_DRAWS, len(root))) @ root

    def quantile(draws: Floats) -> float:
        weights = np.full(len(draws), 1 / len(draws))
        return upper_quantiles(table.rows.worst(draws), weights, np.minimum(table.risks, 0.3)).max()

    return (
        float(np.clip(quantile(scores) / quantile(normals), *_STRETCH_RANGE)) if live.any() else 1
    )
