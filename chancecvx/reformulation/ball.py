"""Constraints under the worst law in a Wasserstein ball."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from chancecvx.modeling.affine.atoms import summation
from chancecvx.modeling.draws.ball import BallEvent
from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.probability.arrays import Floats, Indices, distinct_keys, group_maximum
from chancecvx.probability.estimate import TIE
from chancecvx.probability.laws.wasserstein import worst_quantile
from chancecvx.reformulation.scenarios import OnOutcomes


@dataclass(frozen=True, eq=False)
class OverABall(OnOutcomes):
    """Its outcomes are the observations."""

    radius: cp.Expression
    steepness: cp.Expression
    """The dual norm of each row's coefficients."""

    @cached_property
    def units(self) -> Floats:
        """Of the rows. Additive ones are in distances, which serves their worst case best."""
        return np.ones(self.rows.size) if self.rows.parts is None else evaluate(self.steepness, {})

    @property
    def most_failures(self) -> Indices:
        """For each event: fewer than its risk allows, since the radius makes some more fail."""
        return np.ceil(self.risks * len(self.outcomes) * (1 - TIE)).astype(int) - 1

    def row_by_row(self, shares: Floats | float = 1) -> "WorstLimits":
        """With each row as an event of its own, at this share of its event's risk."""
        risks = (shares * self.risks)[self.rows.owners]
        return WorstLimits(
            self.rows.one_by_one(), risks, self.outcomes, self.radius, self.steepness
        )

    def at(self, values: Values) -> BallEvent:
        return BallEvent.at(self.rows.violations, self.rows.owners, values)

    def risks_at(self, values: Values) -> Floats:
        return self.at(values).risk_range(joint=False)[1]

    def radius_at(self, values: Values) -> Floats:
        """For each event, in its rows' units: the radius times the largest steepness."""
        steepness = evaluate(self.steepness, values) / self.units
        return self.radius.value * group_maximum(steepness, self.rows.owners)

    def steepest(self) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Each event's largest steepness, in the rows' units, with what defines it."""
        if self.rows.parts is not None:
            return cp.Constant(np.ones(self.rows.events)), []
        largest = cp.Variable(self.rows.events)
        return largest, [self.steepness <= largest[self.rows.owners]]


class WorstLimits(OverABall):
    """Each event is one additive row, which holds up to its worst quantile."""

    def limits(self) -> Floats:
        assert self.rows.parts is not None
        noise, radii = self.rows.parts.noise(self.outcomes.draws), self.radius.value * self.units
        return np.array(list(map(worst_quantile, noise.T, self.risks, radii)))

    def written_out(self) -> list[cp.Constraint]:
        assert self.rows.parts is not None
        moves = self.radius.parameters()
        limits = cp.CallbackParam(self.limits, self.rows.size) if moves else self.limits()
        return [self.rows.parts.decided + limits <= 0]


class WorstTailAverage(OverABall):
    """The observations' tail average, plus what the radius can add to it, holds."""

    def written_out(self) -> list[cp.Constraint]:
        steepest, stated = self.steepest()
        averages, own = self._averages() if self.rows.parts is None else self._compact_averages()
        return [*stated, *own, averages + cp.multiply(self.radius / self.risks, steepest) <= 0]

    def _compact_averages(self) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Only a row's largest values can be in the tail."""
        rows, count = self.rows, len(self.outcomes)
        assert rows.parts is not None
        noise, failures = rows.parts.noise(self.outcomes.draws) / self.units, self.most_failures
        quantiles = np.sort(noise, axis=0)[-1 - failures[rows.owners], np.arange(rows.size)]
        level, own = cp.Variable(rows.events), cp.Variable(rows.size)
        stated = [rows.parts.decided / self.units + quantiles <= own, own <= level[rows.owners]]
        outcome, row = np.nonzero(noise > quantiles)
        if not row.size:
            return level, stated
        cells, cell = distinct_keys(outcome * rows.events + rows.owners[row])
        excess = cp.Variable(len(cells), nonneg=True)
        above = noise[outcome, row] - quantiles[row]
        stated.append(own[row] + above <= level[rows.owners[row]] + excess[cell])
        totals = cp.Constant(summation(cells % rows.events, rows.events)) @ excess
        return level + totals / (count * self.risks), stated


class WorstTrimmedTail(OverABall):
    """The same without some observations, which a local search gives up with their risk."""


@dataclass(frozen=True, eq=False)
class WorstCase(OverABall):
    """Additive rows keep their level under the worst law: the best choice of those."""

    is_brief: bool = False
    """As for ``FewFailures``."""
