"""Convex constraints that every safe point meets, chosen to be tight near one point."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import isotonic_regression

from chancecvx.modeling.expressions import Values
from chancecvx.probability.arrays import Floats
from chancecvx.solving.scenarios import big_m
from chancecvx.solving.scenarios.table import ScenarioTable

_CUTS_A_TABLE = 40
_CUT_WORK = 3e6
"""Coefficients compared: a fraction of a second."""


def relaxation(
    table: ScenarioTable, ordinary: list[cp.Constraint], near: Values | None
) -> list[cp.Constraint]:
    if table.is_additive:
        return [table.decided + table.quantiles <= 0, *_by_blame(table, near)]
    return _quantile_cuts(table, ordinary, near) if big_m.is_affine(table) else []


def _by_blame(table: ScenarioTable, near: Values | None) -> list[cp.Constraint]:
    """Each outcome is blamed on its worst row at this point, and counts only if that row fails.

    So none counts twice. Each row's count is a staircase, and is replaced by its convex envelope.
    """
    rows, reading = table.rows, table.at(near)
    if rows.size == rows.events:
        return []
    is_beyond = table.noise > table.quantiles
    scores = np.where(is_beyond, reading.violations / reading.scales, -np.inf)
    blamed = np.empty((len(table), rows.events), dtype=int)
    for event, (start, end) in enumerate(
        pairwise(rows.owners.searchsorted(range(rows.events + 1)))
    ):
        blamed[:, event] = start + scores[:, start:end].argmax(axis=1)
    lines = []
    for row, event in enumerate(rows.owners):
        own = is_beyond[:, row] & (blamed[:, event] == row)
        excess = (table.noise[own, row] - table.quantiles[row]) / reading.scales[row]
        shares = table.weights[own] / table.budgets[event]
        lines.append(_envelope(excess, shares))
    line_rows = np.repeat(np.arange(rows.size), [len(slopes) for _, slopes in lines])
    if not line_rows.size:
        return []
    heights, slopes = map(np.concatenate, zip(*lines, strict=True))
    room, counts = cp.Variable(rows.size), cp.Variable(rows.size, nonneg=True)
    totals = sp.csr_array((np.ones(rows.size), (rows.owners, np.arange(rows.size))))
    return [
        table.decided + table.quantiles + cp.multiply(reading.scales, room) <= 0,
        counts[line_rows] >= heights + cp.multiply(slopes, room[line_rows]),
        cp.Constant(totals) @ counts <= 1,
    ]


def _envelope(excess: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The heights at zero and the slopes of the lines under the weight above each limit."""
    limits, place = np.unique(np.r_[0, excess], return_inverse=True)
    if not (widths := np.diff(limits)).size:
        return widths, widths
    drops = np.bincount(place[1:], shares)[1:]
    fit = isotonic_regression(-drops / widths, weights=widths)
    slopes = fit.x[starts := fit.blocks[:-1]]
    return np.cumsum(drops[::-1])[::-1][starts] - slopes * limits[starts], slopes


def _quantile_cuts(
    table: ScenarioTable, ordinary: list[cp.Constraint], near: Values | None
) -> list[cp.Constraint]:
    """No safe point violates a row by more than its big M."""
    box, size = big_m.Box.implied(table, ordinary), table.rows.size
    parts = []
    for row, violations in enumerate(table.at(near).violations.T):
        # Outcomes about the boundary point the way that the constraint does.
        own = np.argsort(np.abs(violations))[: max(_CUTS_A_TABLE // size, 2)]
        most = big_m.most_violated(table, row, own, violations, box, _CUT_WORK / size)
        parts.append((own, np.full(len(own), row), most))
    outcome, rows, most = map(np.concatenate, zip(*parts, strict=True))
    if not (known := np.isfinite(most)).any():
        return []
    return [table.instances(outcome[known], rows[known]) <= most[known]]
