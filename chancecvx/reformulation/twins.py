"""Rows that point the same way at a point, of which only the tightest counts."""

import numpy as np

from chancecvx.probability.arrays import (
    Floats,
    Indices,
    Sparse,
    components,
    group_argmin,
    near_pairs,
    row_norms,
)

_PROJECTIONS = 6
_WIDENING = 4
"""Times a distance: a random projection is hardly ever longer."""


def leaders_of(directions: Sparse, limits: Floats, angle: float) -> Indices:
    """For each row, the tightest of those within this angle of it."""
    axes = np.random.default_rng(0).normal(size=(directions.shape[1], _PROJECTIONS))
    labels = components(len(limits), *near_pairs(directions @ axes, _WIDENING * angle))
    leaders = group_argmin(limits, labels)[labels]
    is_near = row_norms(directions - directions[leaders]) <= angle
    return np.where(is_near, leaders, np.arange(len(limits)))
