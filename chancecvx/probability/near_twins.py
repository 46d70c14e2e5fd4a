"""Rows that are so nearly one variable that a sample sees only the tightest of them."""

from typing import NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, group_maximum
from chancecvx.probability.quadrature import bivariate, univariate

_NEAR = 1e-6
"""Of a correlation, from 1. Steps stall within a few times the kernel's single precision."""


class NearTwins(NamedTuple):
    leaders: Indices
    followers: Indices
    leeway: float
    """The most risk that is added by giving each leader the lowest limit among its followers."""

    @classmethod
    def of(cls, factor: Floats, kinds: Indices, df: float, risk: float) -> "NearTwins":
        """Among rows of one kind, none of which fails with more than this ``risk``."""
        is_near, leader = factor @ factor.T > 1 - _NEAR, np.arange(len(factor))
        for row in np.flatnonzero(is_near.sum(axis=1) > 1):
            if leader[row] == row:
                leader[is_near[row] & (leader > row) & (kinds == kinds[row])] = row
        followers = np.flatnonzero(leader != np.arange(len(factor)))
        leaders = leader[followers]
        if not followers.size:
            return cls(leaders, followers, 0.0)
        # One fails alone most often at the limit that is nearest to the median.
        limits = np.full(len(leaders), univariate.quantile(min(risk, 0.5), df))
        correlations = np.minimum((factor[leaders] * factor[followers]).sum(axis=1), 1)
        alone = bivariate.cdf(limits, -limits, -correlations, df)
        return cls(leaders, followers, float(group_maximum(alone, leaders).clip(0).sum()))
