"""An independent check of a point's probability. It shares no numerics with the solver."""

from dataclasses import replace
from functools import partial
from operator import matmul
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.analysis.backtest import backtest, read_data
from chancecvx.analysis.equality_check import require_equalities_hold
from chancecvx.analysis.reduction_check import checked_snapshot
from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import abbreviate, current_values
from chancecvx.modeling.inputs import as_seed
from chancecvx.modeling.measurement import by_entry
from chancecvx.modeling.views import Snapshot, has_known_law
from chancecvx.probability.arrays import Floats, compact, groups_of
from chancecvx.probability.estimate import CONFIDENCE, Estimate, half_width
from chancecvx.probability.joint import marginal_range
from chancecvx.probability.laws.marginal import EllipticalMarginal
from chancecvx.probability.laws.row_law import RowLaw, UnknownDependence
from chancecvx.probability.laws.walks import WalkLaw
from chancecvx.solving.statement import chance_constraints
from chancecvx.waiting.wait import waiting

DEFAULT_POINTS = 200_000
_REPEATS = 10
_MOST_SCIPY_ROWS = 300
_MOST_DENSE_ENTRIES = 5e6
_SAMPLES_A_POINT = 10
"""Plain sampling is less accurate than SciPy's rule, and cheaper."""
_MOST_SAMPLING_WORK = 5e5
"""For each point asked for, in multiplications."""


@waiting("verify")
def verify(
    problem: cp.Problem, *, points: int = DEFAULT_POINTS, seed: int = 0, data: Any = None
) -> list[Estimate]:
    """Check the variables' present values against each chance constraint, by SciPy or on your data.

    It shares no numerics with the solver. SciPy's multivariate normal or t CDF serves up to 300
    rows of full rank, two-sided or not, with ``df >= 1``, and plain sampling serves the rest. A
    finite law's outcomes are counted.

    Args:
        problem: A problem whose variables have values, from a solve or set by hand.
        points: The effort. More points give a smaller error.
        seed: Chooses the points.
        data: Held-out draws, one along the first axis; or a mapping from random vectors to such
            tables, which are paired row by row. Each estimate is then the share of them on which
            the event holds, with an exact binomial error.

    Returns:
        An ``Estimate`` for each chance constraint, in the problem's order.

    Raises:
        ModelError: A variable has no value, ``data`` does not fit the random vectors, or an
            equality with noise does not hold.
        SolverError: The solver's reading of the rows differs from their own values.

    Example:
        >>> stock = cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(stock), [cc.prob(cc.Normal(100, 100) <= stock) >= 0.9])
        >>> result = cc.solve(problem)
        >>> round(cc.verify(problem)[0].value, 3)
        0.9
        >>> cc.verify(problem, data=[95, 105, 110, 130])[0].value
        0.75
    """
    if not isinstance(points, int | np.integer) or points < 1000:
        raise ModelError(f"points must be an integer of at least 1000; got {points!r}.")
    estimates, constraints = [], chance_constraints(problem)
    require_equalities_hold(problem)
    tables = {} if data is None else read_data(data, constraints)
    for constraint in constraints:
        event = constraint.event
        if (values := current_values(event)) is None:
            raise ModelError(
                f"The variables of {abbreviate(event)} have no values: solve the problem first."
            )
        own = {v: table for v in event._structure.vectors if (table := tables.get(v)) is not None}
        if own or not has_known_law(event._views_at(values)):
            estimates.append(backtest(event, values, own, int(points), as_seed(seed)))
            continue
        snapshot = checked_snapshot(event, values)
        estimates.append(check(snapshot, event.joint, event.shape, int(points), as_seed(seed)))
    return estimates


def check(
    snapshot: Snapshot, joint: bool, shape: tuple[int, ...], points: int, seed: int
) -> Estimate:
    from scipy import stats  # slow to import

    if not joint and snapshot.has_maxima:
        return by_entry(snapshot, shape, lambda own: check(own, True, (), points, seed))
    law, tails = snapshot.law, np.zeros(snapshot.law.size)
    for own, rows in law.marginals:
        z = snapshot.z[rows]
        tails[rows] = stats.t.sf(z, own.df) if isinstance(own, EllipticalMarginal) else own.tail(z)
    rounding = float(np.finfo(float).eps)
    if not joint:
        each = snapshot.met.astype(float)
        each[snapshot.positions] = 1 - tails
        return Estimate(each.reshape(shape)[()], rounding)
    if not snapshot.met.all():
        return Estimate(0.0, 0.0)

    if isinstance(law, UnknownDependence):
        spanned = marginal_range(law, snapshot.z)
        return replace(spanned, error=spanned.error + rounding)
    low, high = max(1 - tails.sum(), 0), 1 - tails.max(initial=0)
    if high - low < rounding:
        return Estimate(float(low + high) / 2, float(high - low) / 2 + rounding)
    # Rows that together cannot matter are left out, and their tails added to the error.
    order = np.argsort(tails)
    slack = np.searchsorted(np.cumsum(tails[order]), 1e-4 * min(high, 1 - high))
    rows, rng = np.sort(order[slack:]), np.random.default_rng(seed)
    # A t row is its own latent variable. With few degrees of freedom even 1e100 is not far.
    normal = law.marginals.df == np.inf
    upper = np.where(normal, stats.norm.isf(tails).clip(-1e10, 1e10), snapshot.z)
    value, error = _probability(law.take(rows), tails[rows], upper[rows], points, rng)
    # Boole's bounds hold regardless, and say more than sampling can of a very small risk.
    value = float(np.clip(value, low, high))
    error = min(error + tails[order[:slack]].sum(), max(value - low, high - value))
    return Estimate(value, float(error) + rounding)


def _probability(
    law: RowLaw, tails: Floats, upper: Floats, points: int, rng: Any
) -> tuple[float, float]:
    from scipy import stats

    if isinstance(law, WalkLaw) and law.size > 2 * _MOST_SCIPY_ROWS:
        return _by_sampling(law, upper, points, rng)
    if np.bincount(law.loadings.indices).max() == 1 and law.has_normal_dependence:
        return float(np.prod(1 - tails)), len(tails) * np.finfo(float).eps
    df = law.marginals.df
    if law.size <= _MOST_DENSE_ENTRIES / law.loadings.shape[1]:
        # Of rows that are the same variable, only the tightest matters.
        same = np.unique(np.c_[compact(law.loadings).round(11), df], axis=0, return_inverse=True)[1]
        order = np.argsort(upper)
        rows = np.sort(order[np.unique(same[order], return_index=True)[1]])
        law, upper, df = law.take(rows), upper[rows], df[rows]
    if law.size > 2 * _MOST_SCIPY_ROWS or len(np.unique(law.family)) > 1:
        return _by_sampling(law, upper, points, rng)

    # Opposite rows are the two limits of a single variable.
    factor = compact(law.loadings)
    correlation = factor @ factor.T
    leader = (np.abs(correlation) > 1 - 1e-12).argmax(axis=1)
    kept, place = np.unique(leader, return_inverse=True)
    alike = correlation[np.arange(law.size), leader] > 0
    top, bottom = np.full(len(kept), np.inf), np.full(len(kept), -np.inf)
    np.minimum.at(top, place[alike], upper[alike])
    np.maximum.at(bottom, place[~alike], -upper[~alike])
    if np.any(bottom >= top):
        return 0.0, 0.0
    if len(kept) == 1:
        return float(stats.t.cdf(top[0], df[0]) - stats.t.cdf(bottom[0], df[0])), 0.0
    correlation = correlation[np.ix_(kept, kept)]
    # Below one degree of freedom, SciPy's rule scales the limits wrongly.
    if len(kept) > _MOST_SCIPY_ROWS or df[0] < 1 or np.linalg.eigvalsh(correlation)[0] < 1e-8:
        return _by_sampling(law, upper, points, rng)

    shared = {"maxpts": points // _REPEATS, "lower_limit": bottom}
    repeats = np.array(
        [
            stats.multivariate_normal.cdf(
                top, cov=correlation, allow_singular=True, abseps=1e-15, releps=0, rng=rng, **shared
            )
            if law.has_normal_dependence
            else stats.multivariate_t.cdf(
                top, shape=correlation, df=df[0], random_state=rng, **shared
            )
            for _ in range(_REPEATS)
        ]
    )
    # A normal pair has a closed form. Any other repeats can all miss a rare event.
    closed = law.has_normal_dependence and len(kept) == 2 and np.ptp(repeats) == 0
    unseen = 1e-14 if closed else 7 / points
    return float(repeats.mean()), float(half_width(repeats)) + unseen


def _by_sampling(law: RowLaw, upper: Floats, points: int, rng: Any) -> tuple[float, float]:
    from scipy import stats

    rows_on, width, entries = law.on, law.width, 0
    if not isinstance(law, WalkLaw):
        dense = law.loadings.nnz > 0.05 * np.prod(law.loadings.shape)
        factor = compact(law.loadings) if dense else law.loadings
        rows_on, width, entries = partial(matmul, factor), factor.shape[1], factor.size
    work = entries + 100 * (law.size + width)
    count = int(points * np.clip(_MOST_SAMPLING_WORK / work, 1, _SAMPLES_A_POINT))
    batch, held = max(1, 2**21 // max(law.size, width)), 0
    for start in range(0, count, batch):
        draws = rows_on(rng.standard_normal((width, min(batch, count - start))))
        for rows in groups_of(law.family):
            if np.isfinite(df := law.marginals.df[rows[0]]):
                with np.errstate(divide="ignore"):  # with a tiny df the scale underflows
                    draws[rows] /= np.sqrt(rng.chisquare(df, draws.shape[1]) / df)
        held += int(np.count_nonzero((draws <= upper[:, None]).all(axis=0)))
    low, high = stats.binomtest(held, count).proportion_ci(CONFIDENCE)
    return held / count, max(held / count - low, high - held / count)
