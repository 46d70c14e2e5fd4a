"""Orthant probabilities of one, two or three rows, for many sets of rows at once.

Throughout the package a Hessian leaves out its *marginal part*, the diagonal
``gradient_i * f'(w_i) / f(w_i)`` with ``f`` the row's density. That part depends only on the
row's own law, so it is added once, after any change of variable.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.quadrature import bivariate, trivariate
from chancecvx.probability.quadrature.univariate import NORMAL, density, tail

LARGEST = 3
"""The most rows that these rules serve (two, for Student t)."""


class Taylor(NamedTuple):
    """Values (n,), gradients (n, k) and Hessians (n, k, k) of ``n`` functions of ``k`` rows."""

    value: Floats
    gradient: Floats
    hessian: Floats


def all_fail(limits: Floats, corr: Floats, df: float = NORMAL) -> Taylor:
    """The chance that every row exceeds its limit."""
    gradient, hessian = _derivatives(-limits, corr, df)
    return Taylor(_cdf(-limits, corr, df), -gradient, hessian)


def any_fails(limits: Floats, corr: Floats, df: float = NORMAL) -> Taylor:
    """The chance that some row exceeds its limit, accurate where it is small."""
    risk = np.zeros(len(limits))
    for size in range(1, limits.shape[1] + 1):
        for subset in map(list, combinations(range(limits.shape[1]), size)):
            risk -= (-1) ** size * _cdf(-limits[:, subset], corr[:, subset][:, :, subset], df)
    gradient, hessian = _derivatives(limits, corr, df)
    return Taylor(risk, -gradient, -hessian)


def only_first_fails(limits: Floats, corr: Floats, df: float = NORMAL) -> Taylor:
    """The chance that the first row of a pair fails and the second holds."""
    signs = np.array([1, -1])
    mirrored = all_fail(limits * signs, corr * np.outer(signs, signs), df)
    return Taylor(
        mirrored.value, mirrored.gradient * signs, mirrored.hessian * np.outer(signs, signs)
    )


def minus_log_cdf(limits: Floats, corr: Floats, df: float = NORMAL) -> Taylor:
    """``-log P(every row holds)``, accurate at both ends."""
    risk = any_fails(limits, corr, df)
    holds = 1 - risk.value
    unlikely = holds < 1e-3
    if limits.shape[1] == 2 and unlikely.any():
        h, k = limits[unlikely].T
        holds[unlikely] = bivariate.cdf_by_quadrature(h, k, corr[unlikely, 0, 1], df)
    elif unlikely.any():
        holds[unlikely] = _cdf(limits[unlikely], corr[unlikely], df)
    return to_minus_log(risk, holds)


def to_minus_log(risk: Taylor, holds: Floats) -> Taylor:
    """``-log(1 - risk)``, given ``holds = 1 - risk`` for accuracy where that is small."""
    possible = holds > 1e-300
    holds = np.where(possible, holds, 1e-300)
    value = np.where(holds < 0.5, -np.log(holds), -np.log1p(-np.minimum(risk.value, 0.5)))
    inverse = np.where(possible, 1 / holds, 0)
    gradient = risk.gradient * inverse[:, None]
    outer = gradient[:, :, None] * gradient[:, None, :]
    return Taylor(value, gradient, risk.hessian * inverse[:, None, None] + outer)


def _cdf(limits: Floats, corr: Floats, df: float) -> Floats:
    if limits.shape[1] == 1:
        return tail(-limits[:, 0], df)
    if limits.shape[1] == 2:
        return bivariate.cdf(limits[:, 0], limits[:, 1], corr[:, 0, 1], df)
    return trivariate.cdf(limits, corr)


def _derivatives(limits: Floats, corr: Floats, df: float) -> tuple[Floats, Floats]:
    size = limits.shape[1]
    gradient: Floats
    mixed: Floats
    if size == 1:
        return density(limits, df), np.zeros(corr.shape)
    if size == 2:
        (h, k), rho = limits.T, corr[:, 0, 1]
        gradient = np.stack([bivariate.slope(h, k, rho, df), bivariate.slope(k, h, rho, df)], 1)
        mixed = bivariate.pdf(h, k, rho, df)[:, None, None] * (1 - np.eye(2))
    else:
        gradient, mixed = trivariate.derivatives(limits, corr)
    drift = corr
    if df != NORMAL:  # a t pair's conditional spread also moves with the limit
        own, other = limits[:, :, None], limits[:, None, :]
        drift = corr + (other - corr * own) * own / (df + own * own)
    return gradient, mixed - (drift * mixed).sum(axis=2)[:, :, None] * np.eye(size)
