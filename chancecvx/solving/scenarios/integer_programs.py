"""A finite chance constraint as linear constraints, with a binary variable for each failure."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.expressions import Values
from chancecvx.probability.arrays import Floats, Indices, Mask, distinct_keys
from chancecvx.solving.scenarios.table import WILD, ScenarioTable


class Failures(NamedTuple):
    """A variable for each *cell*, an outcome and an event, that may fail."""

    table: ScenarioTable
    cells: Indices
    fail: cp.Variable

    @classmethod
    def of(cls, table: ScenarioTable, outcome: Indices, row: Indices) -> tuple["Failures", Indices]:
        """With each pair's place among the cells."""
        cells, place = distinct_keys(outcome * table.rows.events + table.rows.owners[row])
        return cls(table, cells, cp.Variable(max(len(cells), 1), boolean=True)), place

    def budget(self, held_back: float) -> cp.Constraint:
        table, (outcome, event) = self.table, np.divmod(self.cells, self.table.rows.events)
        if np.ptp(table.weights):
            weights, right = table.weights[outcome] / table.budgets[event], 1 - held_back
        else:  # in whole numbers, which a solver's tolerance cannot stretch
            weights, right = np.ones(len(event)), np.floor(table.budgets / table.weights[0])
        shape = table.rows.events, self.fail.size
        matrix = sp.csr_array((weights, (event, np.arange(len(event)))), shape)
        return cp.Constant(matrix) @ self.fail <= right

    def kept(self, values: Values) -> Mask:
        kept = np.ones((len(self.table), self.table.rows.events), dtype=bool)
        if self.cells.size:
            kept.flat[self.cells] = values[self.fail.id] < 0.5
        return kept


def tamed_noise(table: ScenarioTable) -> Floats:
    """Lowering a wild value only relaxes a program, and spares the solver a huge step."""
    return np.minimum(table.noise, table.quantiles + WILD * table.noise_spreads)


def extended(table: ScenarioTable) -> tuple[Failures, list[cp.Constraint]]:
    """For additive rows. Source: Luedtke, Ahmed and Nemhauser (2010).

    Each distinct value above a row's quantile is a step down from the largest. A step is taken only
    after the one above it, and only if the outcomes on it fail.
    """
    noise = tamed_noise(table)
    outcome, row = np.nonzero(noise > table.quantiles)
    failures, cell = Failures.of(table, outcome, row)
    if not row.size:
        return failures, [table.decided + table.quantiles <= 0]
    steps, step = np.unique(np.c_[row, -noise[outcome, row]], axis=0, return_inverse=True)
    owner, value = steps[:, 0].astype(int), -steps[:, 1]
    has_next = np.r_[owner[1:] == owner[:-1], False]
    heights = value - np.where(has_next, np.roll(value, -1), table.quantiles[owner])
    taken, each = cp.Variable(len(steps)), np.arange(len(steps))
    descent = cp.Constant(sp.csr_array((heights, (owner, each)), (table.rows.size, len(steps))))
    constraints = [
        table.decided + noise.max(axis=0) <= descent @ taken,
        taken[step.ravel()] <= failures.fail[cell],
        taken >= 0,
    ]
    if (upper := each[has_next]).size:
        constraints.append(taken[upper + 1] <= taken[upper])
    return failures, constraints


def switched(table: ScenarioTable, most: Floats) -> tuple[Failures, list[cp.Constraint]]:
    """For any rows, given the ``most`` that each can be violated on each outcome."""
    can_fail = table.weights[:, None] <= table.budgets[table.rows.owners]
    outcome, row = np.nonzero(is_free := can_fail & (most > 0))
    failures, cell = Failures.of(table, outcome, row)
    constraints = (
        [table.tamed(held[0], held[1], 0)] if (held := np.nonzero(~is_free))[0].size else []
    )
    if row.size:
        allowed = cp.multiply(most[outcome, row], failures.fail[cell])
        constraints.append(table.tamed(outcome, row, allowed))
    return failures, constraints
