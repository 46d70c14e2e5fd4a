"""Pulling in the few wild outcomes of a table, which would swamp its means and spreads."""

import numpy as np

from chancecvx.probability.arrays import Floats

_FENCE = 4.0
"""Times a column's reach from its median to the risk's quantile: five normal deviations at 10%."""
_DEPTH = 10.0
"""Times the gap between two upper quantiles: six normal deviations below the mean, or more."""
_PULLED_IN = 0.5
"""Of the risk: the most outcomes that are moved, since a plan must still cover the rest."""
_LEAST_SAMPLE, _SAMPLED_TAIL = 1000, 20
"""Outcomes, and those within the risk, from which the fences are read."""


def without_outliers(table: Floats, weights: Floats, risk: float, *, are_rows: bool) -> Floats:
    """A copy of (outcomes, columns), in which a column is constant only if it was so.

    Rows fail only upwards, so any number of their very low values may be raised.
    """
    risk = min(risk, 0.25)
    count = int(min(max(_LEAST_SAMPLE, _SAMPLED_TAIL / risk), 4 * len(table)))
    sample = table[np.cumsum(weights[:-1]).searchsorted((np.arange(count) + 0.5) / count)]
    floor = np.full(table.shape[1], -np.inf)
    if are_rows:
        levels = [1 - np.clip(3 * risk, 0.25, 0.5), 1 - min(risk, 0.1)]
        near, high = np.quantile(sample, levels, axis=0, method="nearest")
        floor = np.where(high > near, high - _DEPTH * (high - near), floor)
        sample = np.maximum(sample, floor)
    low, middle, high = np.quantile(sample, [risk, 0.5, 1 - risk], axis=0, method="nearest")
    reach = np.maximum(high - middle, middle - low)
    reach[reach == 0] = np.inf
    wildness = np.max(np.abs(sample - middle) / reach, axis=1)
    fence = reach * max(_FENCE, np.quantile(wildness, 1 - _PULLED_IN * risk, method="higher"))
    return np.clip(table, np.maximum(middle - fence, floor), middle + fence)
