"""Binomial moments of the number of failing rows, and the moment problem (33)."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.special import comb

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.quadrature import orthants
from chancecvx.probability.quadrature.orthants import Taylor

_CHUNK = 4096


def subsets(size: int, order: int) -> Iterator[Indices]:
    """Every set of ``order`` rows, a few thousand at a time."""
    if order == 2:
        pairs = np.stack(np.triu_indices(size, 1), axis=1)
        yield from (pairs[k : k + _CHUNK] for k in range(0, len(pairs), _CHUNK))
        return
    remaining = combinations(range(size), order)
    while chunk := list(islice(remaining, _CHUNK)):
        yield np.array(chunk)


def binomial_moment(law: RowLaw, limits: Floats, order: int) -> Taylor:
    """``S_order``: the sum, over sets of that many rows, of the chance that they all fail."""
    value, gradient, hessian = 0.0, np.zeros(law.size), np.zeros((law.size, law.size))
    for rows in subsets(law.size, order):
        part = orthants.all_fail(limits[rows], law.correlation_within(rows), law.marginals.df[0])
        value += part.value.sum()
        np.add.at(gradient, rows, part.gradient)
        np.add.at(hessian, (rows[:, :, None], rows[:, None, :]), part.hessian)
    return Taylor(np.array([value]), gradient[None], hessian[None])


class MomentBound(NamedTuple):
    """``weights @ (S_1 .. S_m)`` bounds the risk at every point, and is sharp at this one."""

    weights: Floats
    counts: Floats
    """A law of the number of failing rows, 0 to r, that attains the bound."""


def moment_bound(
    moments: Floats, size: int, *, upper: bool, errors: Floats | float = 0.0
) -> MomentBound:
    """The sharpest bound on the chance that any of ``size`` rows fails, given ``S_1 .. S_m``.

    It is the dual of (33), which stays solvable when the moments are known only to ``errors``.
    The moment of order 0 is left out: it matters only by capping the upper bound at 1.
    """
    table = comb(np.arange(1, size + 1)[:, None], np.arange(1, len(moments) + 1))
    sign, unit = -1 if upper else 1, max(moments[0], 1e-300)
    scale = np.sqrt(table[-1])
    doubt = (errors + 1e-10 * moments + 1e-13 * unit) / unit / scale
    gain = sign * moments / unit / scale
    # Each weight is a positive part less a negative part.
    solution = linprog(
        np.r_[doubt - gain, doubt + gain],
        sign * np.c_[table / scale, -table / scale],
        np.full(size, sign),
        bounds=(0, 1e6),
        options={"dual_feasibility_tolerance": 1e-10},
    )
    weights = np.subtract(*np.split(solution.x, 2)) / scale
    # Rescale, so that the bound is valid whatever tolerance the LP was solved to.
    credited = table @ weights
    weights /= credited.min() if upper else max(credited.max(), 1)
    counts = -solution.ineqlin.marginals * unit
    return MomentBound(weights, np.r_[1 - counts.sum(), counts])
