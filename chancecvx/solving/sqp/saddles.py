"""Rows that are alike keep equal shares of the risk, even where unequal ones would be cheaper.

By symmetry no step has a slope towards those, and its model has no negative curvature.
"""

from collections.abc import Iterator

import numpy as np

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.reformulation import Evaluation
from chancecvx.solving.core.iterate import Iterate, MasterSolution
from chancecvx.solving.master.master import Master
from chancecvx.solving.sqp.tips import if_cheaper

_TIED, _TIED_WHEN_SAMPLED = 1e-3, 0.03
"""Between the limits of rows that are alike: what the solver, or the sample, leaves."""
_LIKE_SLOPES = 0.1
"""Of the risk's slopes in such rows: several times what the sample leaves."""
_TILT = 0.5
"""Of a row's risk. The saving is of second order, so a small tilt would be lost in the noise."""
_NEGLIGIBLE = 1e-3
"""Of the risk: a row that takes less is slack, and slack rows tie for other reasons."""
_MOST_COEFFICIENTS = 5_000
"""In a larger program, one such try can take ten times as long as all the steps."""
_MOST_SETS = 3
"""Of tied rows, that are tried. Each costs a master problem."""


def ways_off(master: Master, here: Iterate) -> Iterator[MasterSolution]:
    """Cheaper points, at which half of a set of tied rows has taken risk from the other half.

    The sets go one at a time, since what one would save another might lose.
    """
    if master.program.A.nnz > _MOST_COEFFICIENTS:
        return
    tied = [(k, *own) for k, at in enumerate(here.evaluations) for own in _tied_rows(at)]
    for k, rows, _ in sorted(tied, key=lambda one: -one[2])[:_MOST_SETS]:
        limits = [
            _tilted(at, rows) if j == k else at.limits for j, at in enumerate(here.evaluations)
        ]
        pairs = zip(limits, master.constraints, strict=True)
        allowed = [np.maximum(z, own.quantile_bounds) for z, own in pairs]
        if way := if_cheaper(master, here, master.at_limits(allowed, here.point)):
            yield way


def _tied_rows(at: Evaluation) -> Iterator[tuple[Indices, float]]:
    """Each set, with the part of the risk that it takes."""
    if not at.models:
        return
    marginals = at.constraint.marginals
    shares, scores = marginals.tail(at.limits) / at.units.max(), marginals.score(at.limits)
    rows = np.flatnonzero((at.leaders == np.arange(len(shares))) & (shares > _NEGLIGIBLE))
    rows = rows[np.argsort(scores[rows], kind="stable")]
    near = _TIED_WHEN_SAMPLED if at.constraint.is_sampled else _TIED
    slopes = at.gradients.sum(axis=0)
    for own in np.split(rows, 1 + np.flatnonzero(np.diff(scores[rows]) >= near)):
        # Among many rows some limits are close by chance, but then their slopes differ.
        if len(own) > 1 and np.ptp(slopes[own]) <= _LIKE_SLOPES * np.abs(slopes[own]).max():
            yield own, float(shares[own].sum())


def _tilted(at: Evaluation, rows: Indices) -> Floats:
    marginals, half = at.constraint.marginals, len(rows) // 2
    tails, moved = marginals.tail(at.limits), np.zeros(len(at.limits))
    moved[rows[:half]], moved[rows[-half:]] = np.outer([1, -1], _TILT * tails[rows[-half:]])
    moved = moved[at.leaders]
    tilted = np.minimum(tails[at.leaders] + moved, at.risk.max())
    return np.where(moved != 0, marginals.quantile(tilted), at.limits)
