"""Sampling a region on a grid that is fine only near its boundary."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chancecvx.probability.arrays import Floats

_COARSE_CELLS = 16


def grid(limits: Floats, resolution: int) -> tuple[Floats, Floats]:
    """Coordinates for at least ``resolution`` cells a side: the coarse grid, halved some times."""
    halvings = max(0, int(np.ceil(np.log2(resolution / _COARSE_CELLS))))
    xs, ys = np.linspace(limits[:, 0], limits[:, 1], _COARSE_CELLS * 2**halvings + 1).T
    return xs, ys


def depth(slack: Callable[[float, float], Floats], xs: Floats, ys: Floats) -> Floats:
    """A field, indexed by y and then x, that is positive where every slack is.

    Cells that are far from zero for their slope are interpolated rather than evaluated.
    """
    step = (len(xs) - 1) // _COARSE_CELLS
    coarse = np.array([[slack(x, y) for x in xs[::step]] for y in ys[::step]])
    # In like units the smallest slack is that of the nearest boundary, so corners stay sharp.
    spread = np.ma.masked_invalid(coarse.reshape(-1, coarse.shape[-1])).ptp(axis=0).filled(0)
    units = np.where(spread > 0, spread, 1)

    def smallest(slacks: Floats) -> Floats:
        return np.clip(np.where(np.isnan(slacks), -1, slacks / units), -1, 1).min(axis=-1)

    field = smallest(coarse)
    measured = np.ones(field.shape, dtype=bool)
    while step > 1:
        step //= 2
        corners = sliding_window_view(field, (2, 2))
        low, high = corners.min(axis=(2, 3)), corners.max(axis=(2, 3))
        # A cell's own corners show no slope when a small region lies in the middle of it.
        slope = sliding_window_view(np.pad(high - low, 1), (3, 3)).max(axis=(2, 3))
        doubtful = np.maximum(low, -high) <= 0.6 * slope
        field = _halve(_halve(field).T).T
        wanted, earlier = np.zeros(field.shape, dtype=bool), measured
        for i, j in 2 * np.argwhere(doubtful):
            wanted[i : i + 3, j : j + 3] = True
        measured = np.zeros_like(wanted)
        measured[::2, ::2] = earlier
        for i, j in np.argwhere(wanted & ~measured):
            field[i, j] = smallest(slack(xs[j * step], ys[i * step]))
        measured |= wanted
    return field


def _halve(field: Floats) -> Floats:
    """With a row of means between each two rows."""
    finer = np.repeat(field, 2, axis=0)[:-1]
    finer[1::2] = (field[:-1] + field[1:]) / 2
    return finer
