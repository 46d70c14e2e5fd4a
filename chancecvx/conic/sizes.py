"""How large each variable is: guessed from a program's data, or read from a point."""

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.program import ConeProgram
from chancecvx.probability.arrays import Floats, Indices, Mask, Sparse

ROUND_OFF = 1e-12
"""A number this far below its neighbours is what arithmetic leaves in place of a zero."""

_COST_WEIGHT = 0.1
"""Costs tie together the steps of a recursion, and give way to the constraints."""
_LOOSE_CAP_WEIGHT = 1e-3
"""Of all the caps that do not bind, together: they count only where nothing else does."""
_PRIOR_WEIGHT = 1e-6
"""Of the user's own units, for all the variables together: they count last."""
_OUTLIER_BITS = 6.0
"""An entry this far below the largest in its row counts half, and soon not at all."""
_MOST_PASSES = 6
_WIDEST_BITS = 300
"""Keeps the squares of sizes within floating point."""


def guess_sizes(program: ConeProgram, known: Floats) -> Floats:
    """Sizes at which the terms of each row, and of the cost, are about equal.

    This is a robust least-squares fit to the logarithms of the data, so a change of units changes
    the sizes and nothing else. Terms that are tiny in their row, and caps that are out of reach,
    are outliers. ``known`` gives the sizes that need no guess, and NaN for the others.
    """
    height, width = program.A.shape
    row, column, value = _entries(program, known)
    logs, free = np.log2(np.abs(value)), np.append(np.isnan(known), False)
    is_cost, is_constant = row >= height, column == width
    is_switch = np.isin(column, program.integer) & (value < 0) & _is_mixed(row, column, program)
    is_cap = np.append(program.cones.inequalities, [False] * 2)[row] & (
        (is_constant & (value > 0)) | is_switch
    )
    is_dust = _is_dust(row, column, logs, ~(is_constant | is_cap))
    ordinary = ~(is_cost | is_constant | is_cap | is_dust)
    loose = _LOOSE_CAP_WEIGHT / max(is_cap.sum(), 1)
    trust = np.where(is_cost, _COST_WEIGHT, 1.0) * np.where(is_dust, _PRIOR_WEIGHT**2, 1)

    fit = _Fit(program, row, column, logs, free)
    sizes = np.log2(np.append(np.where(known > 0, known, 1), 1))
    weight = trust * np.where(is_cap, 0, 1)
    for _ in range(_MOST_PASSES):
        sizes, levels = fit.solve(weight, sizes)
        scaled = logs + sizes[column]
        top = np.full(height + 2, -np.inf)
        np.maximum.at(top, row[ordinary], scaled[ordinary])
        above = scaled - np.where(np.isfinite(top), top, levels)[row]
        # A demand above its row's terms is no outlier: it says that they must grow.
        distance = np.where(is_cap | is_cost, np.abs(above), np.maximum(-above, 0))
        before, weight = weight, trust / (1 + (distance / _OUTLIER_BITS) ** 4)
        weight = np.where(is_cap & (above > 0), loose * weight, weight)
        # Done when no entry's pull on its variable has changed by much.
        if np.all(np.abs((weight - before) * above) < _OUTLIER_BITS / 2):
            break
    return np.where(free[:-1], np.exp2(sizes[:-1].clip(-_WIDEST_BITS, _WIDEST_BITS)), known)


def noticeable_sizes(program: ConeProgram, v: Floats, sizes: Floats, rows: Mask) -> Floats:
    """No more than ``sizes``: how large each variable must be to rival the cost or these rows."""
    sizes, chosen = sizes.copy(), rows[program.entry_rows]
    terms = program.row_terms(v)[program.entry_rows[chosen]]
    np.minimum.at(sizes, program.A.indices[chosen], terms / program.magnitudes.data[chosen])
    cost, slopes = program.cost_terms(v), program.slopes(sizes)
    # A cost that is all round-off says nothing: the optimum is zero.
    if slopes.any() and cost > np.sqrt(ROUND_OFF) * slopes[slopes > 0].min():
        with np.errstate(divide="ignore"):
            linear, quadratic = cost / np.abs(program.q), np.sqrt(cost / program.curvatures)
        sizes = np.minimum(sizes, np.minimum(linear, quadratic))
    return sizes


def has_constant(program: ConeProgram, sizes: Floats) -> Mask:
    """The rows whose constant is more than round-off, and so gives them a size of their own."""
    return np.abs(program.b) > ROUND_OFF * program.reach(sizes)


def usual_slope(slopes: Floats) -> float:
    """What a variable of its size usually costs, large penalties and round-off aside."""
    slopes = np.sort(slopes[slopes > 0])
    return max(slopes[(len(slopes) - 1) // 2], 1e-6 * slopes[-1]) if slopes.size else 1.0


def _entries(program: ConeProgram, known: Floats) -> tuple[Indices, Indices, Floats]:
    """Of ``A``, with ``b`` as a last column, and two last rows for the cost's two parts."""
    height, width = program.A.shape
    rows, columns = np.arange(height), np.arange(width)
    row = np.r_[program.entry_rows, rows, np.repeat([height, height + 1], width)]
    column = np.r_[program.A.indices, np.full(height, width), columns, columns]
    value = np.r_[program.A.data, program.b, program.q, np.sqrt(program.curvatures)]
    live = (value != 0) & np.append(known != 0, True)[column]
    return row[live], column[live], value[live]


def _is_mixed(row: Indices, column: Indices, program: ConeProgram) -> Mask:
    """Entries of rows with a continuous variable, where an integer one may switch on a cap."""
    continuous = ~np.isin(column, np.append(program.integer, len(program.q)))
    return np.bincount(row, continuous)[row] > 0


def _is_dust(row: Indices, column: Indices, logs: Floats, among: Mask) -> Mask:
    """Entries that, as the user wrote them, are round-off beside both their row and column."""
    dust = np.ones(len(logs), dtype=bool)
    for line in (row, column):
        top = np.full(line.max(initial=0) + 1, -np.inf)
        counted = among | (np.bincount(line, among)[line] == 0)
        np.maximum.at(top, line[counted], logs[counted])
        dust &= logs < top[line] + np.log2(ROUND_OFF)
    return dust


class _Fit:
    """Weighted least squares for ``logs + sizes[column] = levels[row]``.

    The levels of a cone's rows are tied as its symmetries are, and the root of the quadratic
    cost has half the level of the linear one.
    """

    def __init__(
        self, program: ConeProgram, row: Indices, column: Indices, logs: Floats, free: Mask
    ) -> None:
        self._row, self._column, self._logs, self._free = row, column, logs, free
        height, width = len(program.b), len(free)
        ties = program.cones.symmetries.tocoo()
        # The unknowns are the sizes, then the levels. This maps them to both, in that order.
        each, cost = np.arange(width), width + height
        self._spread: Sparse = sp.csr_array(
            (
                np.r_[free, ties.data, 1, 0.5],
                (
                    np.r_[each, width + ties.row, cost, cost + 1],
                    np.r_[each, width + ties.col, cost, cost],
                ),
            )
        )
        self._unknowns = np.zeros(cost + 1)

    def solve(self, weight: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        width, count = len(sizes), self._spread.shape[0]
        fixed = np.where(self._free, 0, sizes)
        ends = np.r_[self._column, width + self._row]
        both, pulls = np.r_[weight, weight], weight * (self._logs + fixed[self._column])
        degree, each = np.bincount(ends, both, count).astype(float), np.arange(count)
        degree[:width] += _PRIOR_WEIGHT / width
        laplacian = sp.csr_array(
            (np.r_[-both, degree], (np.r_[ends, each], np.r_[np.roll(ends, len(weight)), each]))
        )
        gather = self._spread.T.tocsr()
        normal = gather @ laplacian @ self._spread
        target = gather @ np.bincount(ends, np.r_[-pulls, pulls], count)
        diagonal = normal.diagonal()
        inverse = np.divide(1, diagonal, out=np.zeros(count - 1), where=diagonal > 0)
        jacobi = sp.linalg.LinearOperator(normal.shape, lambda r: inverse * r, dtype=float)
        self._unknowns, _ = sp.linalg.cg(
            normal, target, self._unknowns, rtol=0, atol=1e-3, maxiter=200, M=jacobi
        )
        found = self._spread @ self._unknowns
        return found[:width] + fixed, found[width:]
