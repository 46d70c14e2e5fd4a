"""The means, variances and copula covariances of laws that SciPy supplies."""

import warnings
from typing import Any

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.discrete_shape import DiscreteShape
from chancecvx.probability.quadrature import univariate

_FAR = np.array([1e-6, 1e-9, 1e-12])
"""Tails that every one of SciPy's quantile functions resolves."""
_STEADY = 1.05
"""A power law's index rises by less between them. A lognormal's rises by a fifth."""
_SCORES = np.linspace(-12, 12, 4801)
_TERMS = 200
"""Of Hermite's series. The grid has ninety points to a period of the last."""
COVARIANCE_ERROR = 1e-5
"""On the correlation scale. A kink in a quantile function costs the grid about 1e-6."""


def moment(shape: Any, order: int) -> float:
    """The mean or the variance, or NaN if there is none."""
    if isinstance(shape, DiscreteShape):
        return shape.mean() if order == 1 else shape.var()
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # For some laws SciPy gives a formula's value where the integral diverges.
        if _is_too_heavy(shape, order):
            return np.nan
        value = float(shape.mean() if order == 1 else shape.var())
    return value if np.isfinite(value) and (order == 1 or value > 0) else np.nan


def _is_too_heavy(shape: Any, order: int) -> bool:
    distances = np.abs(np.array([shape.isf(_FAR), shape.ppf(_FAR)]) - shape.ppf(0.5))
    near, far = (np.diff(np.log(_FAR)) / -np.diff(np.log(distances))).T
    return bool(np.any((far > 0) & (far <= order * 1.001) & (far < _STEADY * near)))


def hermite_shares(shape: Any) -> tuple[Floats, float]:
    """The standardised law's coefficients in the orthonormal polynomials of its normal score.

    By Mehler's formula, two laws whose scores have correlation ``r`` have correlation
    ``sum of a_k b_k r^k``. The second value is the part of the variance that the terms miss.
    """
    tails = univariate.tail(np.abs(_SCORES))
    with np.errstate(all="ignore"):
        values = np.r_[shape.ppf(tails[_SCORES < 0]), shape.isf(tails[_SCORES >= 0])]
    values = np.where(np.isfinite(values), values - moment(shape, 1), 0)
    weights = np.exp(univariate.log_density(_SCORES)) * (_SCORES[1] - _SCORES[0])
    weighted = weights * values / np.sqrt(moment(shape, 2))
    shares, before, polynomial = np.zeros(_TERMS), np.zeros(len(_SCORES)), np.ones(len(_SCORES))
    for k in range(_TERMS):
        before, polynomial = (
            polynomial,
            (_SCORES * polynomial - np.sqrt(k) * before) / np.sqrt(k + 1),
        )
        shares[k] = weighted @ polynomial
    return shares, abs(1 - float(shares @ shares))


def copula_correlation(shapes: list[Any], latent: Floats) -> Floats | None:
    """Of components with these laws (None for a normal one), or None if it cannot be had."""
    normal = np.eye(_TERMS)[0], 0.0
    series = {shape: normal if shape is None else hermite_shares(shape) for shape in set(shapes)}
    shares, missed = (np.array(part) for part in zip(*map(series.get, shapes), strict=True))
    correlation = np.zeros(latent.shape)
    for share in shares.T[::-1]:
        correlation = latent * (correlation + np.outer(share, share))
    # By Cauchy and Schwarz. The missed part may lie far out in a tail, so r^k does not shrink it.
    errors = np.sqrt(np.outer(missed, missed)) * np.abs(latent)
    np.fill_diagonal(errors, 0)
    np.fill_diagonal(correlation, 1)
    return correlation if errors.max() <= COVARIANCE_ERROR else None
