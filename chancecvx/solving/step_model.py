"""One budget's part of a second-order step: its quadratic model, floors and trust region."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.cones import Cone
from chancecvx.formulations.budget import Budget
from chancecvx.probability.arrays import Floats, Indices, Sparse, scale_rows
from chancecvx.probability.quadrature import univariate
from chancecvx.solving.curvature import curvature
from chancecvx.solving.loads import Loads

_ERRORS_OF_MARGIN = 1.12
_MOST_REDUCTION = 0.6
"""A quadratic model of a tail bottoms out at half its value, so a step asks for no more."""
_SPARED_SHARE = 0.02
"""Of the risk, at radius 1: what all the spared rows together may take unseen."""
_CONE_BALANCE = 0.03
"""The constant side of a rotated cone: about the size of the square on its other side."""
_FURTHER = 0.3
"""How much further a row held by the trust region is assumed to want to go."""


def aim(loads: Loads, cushion: float, error: float) -> Floats:
    """The loads to land on: inside the capacities by the sampling error and a cushion."""
    return loads.capacities - _ERRORS_OF_MARGIN * error - cushion * loads.units


def excess(loads: Loads, cushion: float, error: float) -> float:
    return float((loads.values - aim(loads, cushion, error)).max()) if loads.patches else 0.0


class Prices(NamedTuple):
    """What a step's multipliers say of one budget, in units of cost."""

    load: float
    """Of one unit of load."""
    whole: float
    """Of the whole risk, floors included."""
    level: Floats
    """Of one unit of each level ``p``."""
    region: float
    """What the trust region kept the step from gaining, roughly."""

    @classmethod
    def of_capacity(cls, loads: Loads, whole: float) -> "Prices":
        """From the price of the whole capacity alone."""
        load = whole / float(loads.units.max()) if loads.patches else 0.0
        return cls(load, whole, load * loads.budget.capacity(loads.risk)[1], 0.0)


def level_prices(budget: Budget, floor_prices: Floats) -> Floats:
    """What one unit of each fixed level costs through the floors, from their multipliers."""
    density = np.maximum(budget.marginals.density(budget.floor), 1e-300)
    each = floor_prices * budget.floor_share / density * (budget.allowance.decision is None)
    return each if budget.allowance.largest.size > 1 else each.sum(keepdims=True)


@dataclass
class StepModel:
    draft: ProgramBuilder
    loads: Loads
    limit_columns: Indices
    risk_columns: Indices
    radius: float
    cushion: float
    relief: float = 0.0
    """How far short of its aim the step was asked to stop."""

    def add(self, correction: float, *, overload: Indices | None, curved: bool) -> None:
        """Aim lower by ``correction``. An ``overload`` column lets the loads exceed the aim."""
        if self.loads.budget.is_tied and self.loads.patches:
            self._untie()
        self._add_region(cushioned=overload is None)
        self._load_rows = np.zeros(0, dtype=int)
        loads = self.loads
        if not loads.patches:
            return
        target = aim(loads, self.cushion, loads.error) - correction
        each = np.arange(len(target))
        if overload is None and not self.risk_columns.size:
            eased = np.maximum(target, _MOST_REDUCTION * loads.values)
            self.relief, target = float((eased - target).max()), eased

        gradient = loads.gradients.tocoo()
        row = gradient.row
        terms = [(row, self.limit_columns[gradient.col], gradient.data / loads.units[row])]
        if self.risk_columns.size:
            slope = (
                loads.budget.risk_unit * loads.budget.capacity(loads.risk)[1][loads.risk_of_load]
            )
            terms.append((each, self.risk_columns[loads.risk_of_load], -slope / loads.units))
        if overload is not None:
            terms.append((each, overload, -1.0))
        if curved:
            terms += self._add_curvature()
        self._load_rows = self.draft.add_rows(terms, (target - loads.values) / loads.units)

    def _untie(self) -> None:
        """Let the model see a limit as lower than it is, except where a higher one adds load.

        That makes a row's model flat, rather than rising again, once its tail has gone.
        """
        loads, draft, true = self.loads, self.draft, self.limit_columns
        seen = self.limit_columns = draft.add_columns(len(true), loads.limits)
        room = draft.centre[true] - loads.limits
        rising = (loads.gradients.toarray() / loads.units[:, None]).max(axis=0) > 1e-9
        rising &= room <= 0
        for rows, sign in ((np.arange(len(true)), 1.0), (np.flatnonzero(rising), -1.0)):
            each = np.arange(len(rows))
            draft.add_rows([(each, seen[rows], sign), (each, true[rows], -sign)], sign * room[rows])

    def _add_region(self, *, cushioned: bool) -> None:
        budget, limits, columns = self.loads.budget, self.loads.limits, self.limit_columns
        marginals = budget.marginals
        if not budget.terms:
            floor = budget.cushioned_floor(self.cushion * cushioned)
            self._low_rows = self.draft.at_least(columns, floor)
            self._on_floor = np.ones(budget.size, dtype=bool)
            self._high_rows, self._high_reach = np.zeros(0, dtype=int), np.zeros(0)
            self._low_reach = np.zeros(budget.size)
            return
        # A row that no sample sees has no gradient, and would fall too far. Rows that stay far
        # from tight are spared.
        scores = marginals.score(limits)
        risk = min(float(self.loads.units.min()), 1)
        far = univariate.quantile(_SPARED_SHARE * self.radius**2 * risk / budget.size)
        lowest = np.minimum(scores - self.radius, far)
        low, high = marginals.from_score(lowest), marginals.from_score(scores + self.radius)
        self._on_floor = low <= budget.floor
        self._low_reach = (limits - low) / (scores - lowest)
        low = np.maximum(low, budget.floor)
        # The model of a normal tail stops pulling a limit up after 1 / z, and needs no fence.
        fenced = (self.radius * scores < 1) | (not marginals.are_normal)
        self._high_reach = (high - limits)[fenced].clip(0) / self.radius
        self._low_rows = self.draft.at_least(columns, low)
        self._high_rows = self.draft.at_most(columns[fenced], np.maximum(high, low + 1e-9)[fenced])

    def _add_curvature(self) -> list[tuple[Any, Any, Any]]:
        """The terms that add ``|factor @ step|^2 / 2`` to each load's row."""
        loads = self.loads
        factor, owner = curvature(loads)
        hubs = self.draft.add_columns(factor.shape[1] - loads.budget.size)
        columns = np.r_[self.limit_columns, hubs]
        factor = scale_rows(factor, loads.units[owner] ** -0.5)
        terms = []
        if len(loads.values) > loads.budget.size:
            # Many loads of a few rows each: they share one square for each row.
            alone = np.diff(factor.indptr) == 1
            rows = np.arange(loads.budget.size)
            squares = self._add_squares(sp.eye_array(len(rows), format="csr"), rows, columns)
            diagonal = factor[alone]
            terms.append((owner[alone], squares[diagonal.indices], diagonal.data**2))
            factor, owner = factor[~alone], owner[~alone]
        bent, group = np.unique(owner, return_inverse=True)
        return [*terms, (bent, self._add_squares(factor, group, columns), 1.0)]

    def _add_squares(self, factor: Sparse, group: Indices, columns: Indices) -> Indices:
        """A column above ``|factor @ step|^2 / 2`` for each group of rows, by a rotated cone."""
        order = np.argsort(group, kind="stable")
        entries, sizes = factor[order].tocoo(), np.bincount(group) + 2
        heads = np.cumsum(sizes) - sizes
        squares = self.draft.add_columns(len(sizes))
        place = np.arange(len(group)) + 2 * (group[order] + 1)
        right = np.zeros(sizes.sum())
        right[heads], right[heads + 1] = _CONE_BALANCE, -_CONE_BALANCE
        terms = [
            (heads, squares, -1.0),
            (heads + 1, squares, -1.0),
            (place[entries.row], columns[entries.col], np.sqrt(2 * _CONE_BALANCE) * entries.data),
        ]
        self.draft.add_rows(terms, right, [Cone("soc", int(size)) for size in sizes])
        return squares

    def prices(self, dual: Floats) -> Prices:
        loads, budget = self.loads, self.loads.budget
        low, high, each = (
            dual[r].clip(0) for r in (self._low_rows, self._high_rows, self._load_rows)
        )
        region = _FURTHER * ((low * ~self._on_floor) @ self._low_reach + high @ self._high_reach)

        level = level_prices(budget, low * self._on_floor)
        per_load = each / loads.units
        slope = budget.capacity(loads.risk)[1]
        whole = each.sum() + level @ loads.risk
        level = level + slope * np.bincount(loads.risk_of_load, per_load, loads.risk.size)
        return Prices(float(per_load.sum()), float(whole), level, float(region))
