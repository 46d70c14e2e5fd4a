"""Guessing how large each variable is from a program's data alone."""

import numpy as np

from chancecvx.conic.level_fit import LevelFit
from chancecvx.conic.program import ConeProgram
from chancecvx.conic.sizes import ROUND_OFF, below_largest
from chancecvx.probability.arrays import Floats, Indices, Mask, group_maximum

_COST_WEIGHT = 0.1
"""Costs tie together the steps of a recursion, and give way to the constraints."""
_LOOSE_CAP_WEIGHT = 1e-3
"""Of all the caps that do not bind, together: they count only where nothing else does."""
_PRIOR_WEIGHT = 1e-7
"""Of the user's own units, for all the variables together: they count last."""
_USUAL_BITS = 6.0
"""Terms within this many powers of two of each other are alike."""
_FALL = 0.6
"""Beyond that, a term's weight is its ratio to the rest to this power."""
_SHORT_ROW = 16
"""In longer rows the coefficients average out, and no chain of them drifts."""
_MOST_PASSES = 6
_WIDEST_BITS = 150
"""Keeps the squares of sizes well within floating point."""


def guess_sizes(program: ConeProgram, known: Floats) -> Floats:
    """Sizes at which the terms of each row, and of the cost, are about equal.

    This is a reweighted least-squares fit to the logarithms of the data, which follows any change
    of units. Terms far from the rest of their row count for next to nothing, and so do caps that
    are out of reach. ``known`` gives the sizes that need no guess, and NaN for the others.
    """
    terms = _Terms(program, known)
    weight, width = terms.first_weights(), terms.shape[1]
    fit = LevelFit.of(
        terms.row, terms.column, terms.logs, width, program.cones, _PRIOR_WEIGHT / width
    )
    sizes = np.full(width, np.inf)
    for _ in range(_MOST_PASSES):
        earlier, (sizes, levels) = sizes, fit.solve(weight)
        before, (weight, misfit) = weight, terms.weights(sizes, levels)
        # Done when the sizes stand still, or when no term has been dropped or begun to pull.
        has_turned = ~terms.is_cap & ((before - weight > 0.9) | (weight > 1e6 * before))
        has_changed = has_turned | ((weight - before) * misfit > _USUAL_BITS)
        if not has_changed.any() or np.abs(sizes - earlier).max() < _USUAL_BITS / 2:
            break
    return np.where(np.isnan(known), np.exp2(sizes[:-1].clip(-_WIDEST_BITS, _WIDEST_BITS)), known)


class _Terms:
    """The entries of ``A``, with two last rows for the cost's linear and quadratic parts.

    A last column, the ground, has size one. It holds ``b`` and the variables of known size.
    """

    def __init__(self, program: ConeProgram, known: Floats) -> None:
        height, width = program.A.shape
        rows, columns = np.arange(height), np.arange(width)
        row = np.r_[program.entry_rows, rows, np.repeat([height, height + 1], width)]
        column = np.r_[program.A.indices, np.full(height, width), columns, columns]
        value = np.r_[program.A.data, program.b, program.q, np.sqrt(program.curvatures)]
        size = np.append(known, 1)[column]
        value, is_free = value * np.nan_to_num(size, nan=1), np.isnan(size)
        # A linear row with one term says nothing of its size.
        is_linear = np.append(program.cones.linear, [False] * 2)[row]
        live = (value != 0) & ~(is_linear & (np.bincount(row, value != 0)[row] == 1))
        live &= ~(np.append(_only_round_off(program), [False] * 2)[row])

        is_whole = np.isin(column, program.integer)
        is_mixed = np.bincount(row, live & is_free & ~is_whole)[row] > 0
        limits = np.where(column == width, value > 0, is_whole & is_mixed & (value < 0))
        is_cap = limits & np.append(program.cones.inequalities, [False] * 2)[row]
        self.is_cap: Mask = is_cap[live]
        """A constant, or a big M, that the rest of its row need only stay below."""
        is_anchor = live & ~is_free & ~is_whole & (column < width)
        self._in_anchored_row = (np.bincount(row, is_anchor)[row] > 0)[live]
        self._is_optional = (is_cap & (column == width))[live] & ~self._in_anchored_row
        self.row: Indices = row[live]
        self.column: Indices = np.where(is_free, column, width)[live]
        self.logs: Floats = np.log2(np.abs(value[live]))
        free = (self.column < width) & ~self.is_cap
        self.logs[free] = _evened(self.logs[free], self.row[free])
        in_optional_row = np.bincount(self.row, self._is_optional)[self.row] > 0
        self.is_firm: Mask = ~self.is_cap & ~in_optional_row
        """In a row that is not just a cap, which may be out of reach."""
        self.shape, self.is_cost = (height + 2, width + 1), self.row >= height
        self._trust = np.where(self.is_cost, _COST_WEIGHT, 1.0)

    def first_weights(self) -> Floats:
        """From how small each term is as written, beside its row and its column."""
        counted = self.is_firm
        row, column, logs = self.row[counted], self.column[counted], self.logs[counted]
        # An anchor's row is in its units, not the user's.
        logs = np.where(self._in_anchored_row[counted], below_largest(logs, row), logs)
        by_rows = below_largest(below_largest(logs, row), column)
        by_columns = below_largest(below_largest(logs, column), row)
        # Rows with a cap wait until it is known to be within reach.
        weight = _PRIOR_WEIGHT / self.shape[1] * ~self.is_cap
        weight[counted] = _falling(-np.minimum(by_rows, by_columns))
        return self._trust * weight

    def weights(self, sizes: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """And how far each term is from its row's largest, at these sizes."""
        scaled, row = self.logs + sizes[self.column], self.row
        own = (self.column < self.shape[1] - 1) & ~self.is_cap
        top = group_maximum(scaled[own], row[own], self.shape[0])
        top = np.where(np.isfinite(top), top, levels)
        for cost_row in np.unique(row[self.is_cost]):
            # The largest costs may be penalties, and the most numerous round-off.
            costs = scaled[row == cost_row]
            top[cost_row] = np.median(costs[costs > costs.max() + np.log2(ROUND_OFF)])
        above = scaled - top[row]
        weight = self._trust * _falling(np.abs(above))
        loose = self.is_cap & (above > 0)
        weight[loose] *= _LOOSE_CAP_WEIGHT / max(self.is_cap.sum(), 1)
        # A row that is far from its constant need not even add like to like.
        idle = loose & self._is_optional
        weight *= np.where(self.is_cap, 1, _falling(group_maximum(above * idle, row)[row]))
        return weight, np.abs(above)


def _only_round_off(program: ConeProgram) -> Mask:
    """Rows of a cone that are just a constant, which no term beside it shows to be round-off."""
    largest = program.reach(np.ones(len(program.q)))
    return (largest == 0) & (np.abs(program.b) < ROUND_OFF * program.cones.largest(largest))


def _evened(logs: Floats, row: Indices) -> Floats:
    """The coefficients of short rows, with the small gaps between them closed.

    Otherwise ``s[1:] == 0.5 * s[:-1] + u`` would say that each state is half the one before.
    """
    real = logs > group_maximum(logs, row)[row] + np.log2(ROUND_OFF)
    short = np.flatnonzero(real & (np.bincount(row, real)[row] <= _SHORT_ROW))
    order = short[np.lexsort((-logs[short], row[short]))]
    own = row[order]
    gaps = np.where(np.diff(own, prepend=-1) == 0, -np.diff(logs[order], prepend=0), 0)
    closed = np.minimum(gaps, 2 * _USUAL_BITS - gaps).clip(0, _USUAL_BITS * 2 / 3)
    closed *= np.minimum(1, 2 * _USUAL_BITS / (np.bincount(own, closed) + 1e-9))[own]
    lifts, logs = np.cumsum(closed), logs.copy()
    logs[order] += lifts - lifts[np.searchsorted(own, own)]
    return logs


def _falling(bits: Floats) -> Floats:
    return np.exp2(-_FALL * np.maximum(bits - _USUAL_BITS, 0))
