"""Convex constraints on a table. Only the outcomes that have come to matter are written out."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.draws.rows import RandomRows
from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.probability.arrays import Floats, Indices, Mask, distinct_keys
from chancecvx.solving.scenarios.table import Reading, weight_above

_HAIR = 2e-9
"""Of a row's terms: twice what an interior-point solver leaves unmet."""
_WIDEST_HAIR = 1e-5
"""Of a row's spread, however large a constant it has."""
_FEW_PAIRS = 400
"""So few rows times outcomes cost less to solve at once than to generate."""
_MOST_PAIRS = 200_000
"""At which the search for outcomes that would bound the cost gives up."""
_ROWS_AN_OUTCOME = 3
"""Its worst ones. Seldom does another overtake them in one step."""
_SEEDED_BAND = 1.5
"""Times a band's weight: the outcomes that a step may bring into it."""
_LEAST_SEEDS = 10


class Program(ABC):
    """A relaxation of some convex constraints, until ``refine`` finds nothing to add."""

    @abstractmethod
    def constraints(self, slack: Any) -> list[cp.Constraint]:
        """Each row is eased by ``slack`` standard deviations."""

    def refine(self, values: Values, slack: float) -> bool:
        """Adds what this point breaks, if anything."""
        return False

    def widen(self) -> bool:
        """Adds more outcomes, if any could bound the cost."""
        return False

    @property
    def is_whole(self) -> bool:
        """Whether a ray that it allows is one that the whole constraints allow."""
        return True

    def back_off(self, values: Values) -> bool:
        """Tightens by a hair, if the solver's error has left an outcome on the wrong side."""
        return False


class Limits(Program):
    """Additive rows that hold for any noise up to their limits."""

    def __init__(self, rows: RandomRows, limits: Floats, scales: Floats | None = None) -> None:
        assert rows.parts is not None
        self._decided, self._owners, self._limits = rows.parts.decided, rows.owners, limits
        self.scales = np.ones(rows.size) if scales is None else scales
        self.margins = np.zeros(rows.events)
        """In standard deviations."""
        self.is_apart = self.scales == 0
        self._backoffs = np.zeros(rows.size)

    @classmethod
    def at_quantiles(cls, reading: Reading) -> "Limits":
        return cls(reading.table.rows, reading.table.quantiles, reading.scales * ~reading.is_still)

    def constraints(self, slack: Any) -> list[cp.Constraint]:
        return [self._decided + (self._needed + self._backoffs) <= slack * self.scales]

    def heights(self, values: Values) -> Floats:
        """What ``margins`` holds below zero."""
        excess = evaluate(self._decided, values) + self._limits
        return np.divide(excess, self.scales, out=0 * excess, where=self.scales > 0)

    def back_off(self, values: Values) -> bool:
        excess = evaluate(self._decided, values) + self._needed
        sizes = np.abs(self._limits)
        return _back_off(
            self._backoffs, excess, np.where(sizes > 0, sizes, self.scales), self.scales
        )

    @property
    def _needed(self) -> Floats:
        return self._limits + self.margins[self._owners] * self.scales


class _Generated(Program):
    """It keeps a working set of pairs, each an outcome and a row."""

    def __init__(self, reading: Reading, possible: Mask) -> None:
        self._table, self._possible = reading.table, possible
        self._working = possible.copy() if possible.sum() <= _FEW_PAIRS else np.zeros_like(possible)
        self._seeds = max(_LEAST_SEEDS, sum(v.size for v in self._table.rows.variables))

    def widen(self) -> bool:
        # Additive rows are bounded from the start.
        if self._table.is_additive or (count := self._working.sum()) > _MOST_PAIRS:
            return False
        rest = np.argwhere(self._possible & ~self._working)
        added = np.random.default_rng(0).permutation(rest)[: 2 * count + _FEW_PAIRS]
        self._working[*added.T] = True
        return bool(added.size)

    @property
    def is_whole(self) -> bool:
        return self._table.is_additive or np.array_equal(self._working, self._possible)

    def _add_worst(self, scores: Floats, wanted: Mask, count: int) -> bool:
        """Each row's worst few among the pairs that are wanted."""
        wanted = wanted & self._possible & ~self._working
        for row in np.flatnonzero(wanted.any(axis=0)):
            own = np.flatnonzero(wanted[:, row])
            if len(own) > count:
                own = own[np.argpartition(-scores[own, row], count)[:count]]
            self._working[own, row] = True
        return bool(wanted.any())


class Holding(_Generated):
    """Some pairs hold outright."""

    def __init__(self, reading: Reading, held: Mask) -> None:
        super().__init__(reading, held)
        self._scales, self._backoffs = reading.scales, np.zeros(held.shape[1])
        self._each = max(2 * self._seeds // held.shape[1], _LEAST_SEEDS)
        self._add_worst(reading.violations, held, self._each)

    def constraints(self, slack: Any) -> list[cp.Constraint]:
        outcome, row = np.nonzero(self._working)
        if not row.size:
            return []
        return [self._table.tamed(outcome, row, slack * self._scales[row] - self._backoffs[row])]

    def refine(self, values: Values, slack: float) -> bool:
        violations = self._table.at(values).violations
        return self._add_worst(violations, violations > slack * self._scales, self._each)

    def back_off(self, values: Values) -> bool:
        reading = self._table.at(values)
        excess = reading.violations.max(axis=0, where=self._possible, initial=-np.inf)
        # A row whose noise has vanished has no room to give.
        excess = np.where(reading.is_still, 0, excess)
        return _back_off(self._backoffs, excess, reading.gauge.sizes, reading.scales)


def holding(reading: Reading, kept: Mask) -> Program:
    """Each event holds on its own kept outcomes, given as (outcomes, events)."""
    table, held = reading.table, kept[:, reading.table.rows.owners]
    if not table.is_additive:
        return Holding(reading, held)
    lowest = table.noise.min(axis=0)
    limits = np.maximum(table.noise.max(axis=0, where=held, initial=-np.inf), lowest)
    return Limits(table.rows, limits, reading.scales * ~reading.is_still)


class TailMean(_Generated):
    """Each event's mean loss, over a band of its worst outcomes, is at most zero.

    The weight ``dropped``, of those that are worst at the reading, does not count. A row with no
    noise there would put a floor under every loss, so it is held apart.
    """

    def __init__(
        self,
        reading: Reading,
        dropped: Floats,
        bands: Floats,
        *,
        scales: Floats | None = None,
        accuracy: float = 0,
    ) -> None:
        """``scales`` replace the standard deviations, and then no row is held apart."""
        table = reading.table
        self.scales = reading.scales if scales is None else scales
        self.is_apart = reading.is_still & (scales is None)
        self._weights = self._weights_without(reading, dropped)
        kept = self._weights[:, table.rows.owners] > 0
        super().__init__(reading, kept & ~self.is_apart)
        self._still = Holding(reading, kept & self.is_apart) if self.is_apart.any() else None
        self._bands, self._accuracy = np.minimum(bands, 1 - dropped), accuracy
        self.margins = np.zeros(table.rows.events)
        """In the scales' units."""
        self._seed(reading)

    def _weights_without(self, reading: Reading, dropped: Floats) -> Floats:
        """(outcomes, events)"""
        whole = reading.table.weights[:, None]
        if not dropped.any():
            return np.broadcast_to(whole, (len(whole), len(dropped)))
        return np.clip(weight_above(reading.losses, whole) + whole - dropped, 0, whole)

    def constraints(self, slack: Any) -> list[cp.Constraint]:
        stated = [] if self._still is None else self._still.constraints(slack)
        (outcome, row), rows = np.nonzero(self._working), self._table.rows
        if not row.size:
            return stated
        cells, cell = distinct_keys(outcome * rows.events + rows.owners[row])
        level, excess = cp.Variable(rows.events), cp.Variable(len(cells))
        own, event = np.divmod(cells, rows.events)
        shares = self._weights[own, event] / self._bands[event]
        means = sp.csr_array((shares, (event, np.arange(len(cells)))), (rows.events, len(cells)))
        losses, links = self._losses(outcome, row, slack)
        return [
            *(*stated, *links, excess >= 0),
            losses <= level[rows.owners[row]] + excess[cell],
            level + cp.Constant(means) @ excess + self.margins <= slack,
        ]

    def heights(self, values: Values) -> Floats:
        """The means, which ``margins`` holds below zero."""
        return self._means(self._table.at(values))

    def _means(self, reading: Reading) -> Floats:
        losses = self._table.rows.worst(reading.scaled(self.scales, self.is_apart))
        shares = np.clip(self._bands - weight_above(losses, self._weights), 0, self._weights)
        return np.sum(shares * losses, axis=0) / self._bands

    def refine(self, values: Values, slack: float) -> bool:
        reading = self._table.at(values)
        is_changed = self._still is not None and self._still.refine(values, slack)
        if np.any(self._means(reading) + self.margins > slack + self._accuracy):
            return self._seed(reading) or is_changed
        return is_changed

    def back_off(self, values: Values) -> bool:
        """Where the band's losses tie, its mean is the boundary itself."""
        table, reading = self._table, self._table.at(values)
        is_over = table.weights @ table.rows.worst(reading.violations > 0) > table.budgets
        if self._accuracy or not is_over.any():
            return False
        scaled = table.rows.worst(np.array([reading.gauge.sizes / self.scales]))[0]
        worst = table.rows.worst(reading.violations / self.scales).max(axis=0)
        self.margins = self.margins + is_over * np.maximum(_HAIR * scaled, 3 * worst)
        return True

    def widen(self) -> bool:
        return super().widen() | (self._still is not None and self._still.widen())

    def _losses(
        self, outcome: Indices, row: Indices, slack: Any
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        table = self._table
        if not table.is_additive:
            return cp.multiply(1 / self.scales[row], table.instances(outcome, row)), []
        # One variable for each row keeps the pairs sparse.
        own, centres = cp.Variable(table.rows.size), table.quantiles
        noise = (table.noise[outcome, row] - centres[row]) / self.scales[row]
        # A row's plain mean is below that of any band, and stops every ray that the band would.
        live, owners = np.flatnonzero(~self.is_apart), table.rows.owners
        means = (self._plain_means - centres) / self.scales + self.margins[owners]
        link = cp.multiply(1 / self.scales, table.decided + centres) <= own
        slacks = slack[owners[live]] if np.shape(slack) else slack
        return own[row] + noise, [link, own[live] + means[live] <= slacks]

    @cached_property
    def _plain_means(self) -> Floats:
        weights = self._weights[:, self._table.rows.owners]
        return np.einsum("ij,ij->j", weights, self._table.noise) / weights.sum(axis=0)

    def _seed(self, reading: Reading) -> bool:
        """The worst rows of the outcomes in the band at this point, and of some below it."""
        rows, scaled = self._table.rows, reading.scaled(self.scales, self.is_apart)
        before, losses = self._working.sum(), rows.worst(scaled)
        extra = min(self._seeds, 10 * _LEAST_SEEDS) * self._table.weights.mean()
        is_near = weight_above(losses, self._weights) < _SEEDED_BAND * self._bands + extra
        near = np.flatnonzero(is_near.any(axis=1))
        left, possible = scaled[near], is_near[near][:, rows.owners] & self._possible[near]
        floors = losses.min(axis=0, where=is_near, initial=np.inf)[rows.owners]
        for _ in range(_ROWS_AN_OUTCOME):
            is_worst = (left >= rows.worst(left)[:, rows.owners]) & (left >= floors)
            self._working[near] |= is_worst & possible
            left = np.where(is_worst, -np.inf, left)
        # Rows below those may be in the band too, and no row may be left without a limit.
        if self._working.sum() == before or not self._working.any(axis=0).all():
            self._working[near] |= possible & (scaled[near] >= floors) & bool(before)
            self._add_worst(scaled, self._possible, 2 if not before else 0)
        return bool(self._working.sum() > before)


def _back_off(backoffs: Floats, excess: Floats, sizes: Floats, scales: Floats) -> bool:
    """A row that is met exactly, as by whole numbers, is left alone."""
    if not np.any(excess > 0):
        return False
    error = np.max(np.divide(excess, sizes, out=0 * sizes, where=sizes > 0))
    hairs = np.maximum(np.minimum(_HAIR * sizes, _WIDEST_HAIR * scales), 3 * error * sizes)
    backoffs += np.where((excess > -hairs) & (excess != 0), hairs, 0)
    return True
