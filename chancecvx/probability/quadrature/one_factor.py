"""Rows tied by one common normal factor, ``R_ij = l_i l_j``: a one-dimensional integral."""

import numpy as np
from scipy.special import log_ndtr

from chancecvx.probability.arrays import Floats
from chancecvx.probability.quadrature.orthants import Taylor, to_minus_log
from chancecvx.probability.quadrature.univariate import density, log_density

LARGEST_LOADING = 0.99998
"""Above it the integrand is too sharp for a fixed grid."""
_UNLIKELY = 1e-3
_REACH = 39.0
"""The factor's density underflows beyond this."""
_NEGLIGIBLE = 40.0
"""This far below its peak, in logarithms, the integrand is under the rounding of the sum."""
_NODES = 200


def find_loadings(corr: Floats) -> Floats | None:
    """The loadings ``l`` of a correlation matrix, if it has this form."""
    off_diagonal = corr - np.eye(len(corr))
    i, j = np.unravel_index(np.abs(off_diagonal).argmax(), corr.shape)
    k = np.abs(off_diagonal[i] * off_diagonal[j]).argmax()
    if off_diagonal[j, k] == 0 or (square := corr[i, j] * corr[i, k] / corr[j, k]) <= 0:
        return None
    loadings = corr[i] / np.sqrt(square)
    loadings[i] = np.sqrt(square)
    misfit = off_diagonal - np.outer(loadings, loadings) + np.diag(loadings**2)
    fits = np.abs(misfit).max() < 1e-12 and np.abs(loadings).max() <= LARGEST_LOADING
    return loadings if fits else None


def minus_log_cdf(limits: Floats, loadings: Floats) -> Taylor:
    """``-log P(every row holds)``, by the trapezoid rule, which converges exponentially here."""
    spread = np.sqrt(1 - loadings**2)
    step = min(1, (spread / np.maximum(np.abs(loadings), 1e-9)).min()) / 7
    factor = np.arange(-11 + min(limits.min(), 0), 11 - min(limits.min(), 0), step)
    taylor = _on_grid(limits, loadings, factor, step)
    if taylor.value[0] < -np.log(_UNLIKELY):
        return taylor
    # Many rows that are unlikely together move the peak far out, and narrow it.
    low, high = _around_peak(limits, loadings)
    step = min(step, (high - low) / _NODES)
    return _on_grid(limits, loadings, np.arange(low, high, step), step)


def _given(limits: Floats, loadings: Floats, factor: Floats) -> Floats:
    """Each row's standardised limit at each value of the factor."""
    return np.clip((limits - np.outer(factor, loadings)) / np.sqrt(1 - loadings**2), -1e3, 1e3)


def _around_peak(limits: Floats, loadings: Floats) -> tuple[float, float]:
    """An interval that holds the whole integral. The integrand is log-concave."""
    low, high = -_REACH, _REACH
    while True:
        factor = np.linspace(low, high, 33)
        logs = log_density(factor) + log_ndtr(_given(limits, loadings, factor)).sum(axis=1)
        inside = np.flatnonzero(logs >= logs.max() - _NEGLIGIBLE)
        low, high = factor[max(inside[0] - 1, 0)], factor[min(inside[-1] + 1, len(factor) - 1)]
        if len(inside) > len(factor) / 2 or high - low < 1e-6:
            return low, high


def _on_grid(limits: Floats, loadings: Floats, factor: Floats, step: float) -> Taylor:
    spread, weight = np.sqrt(1 - loadings**2), step * density(factor)
    given = _given(limits, loadings, factor)
    log_each = log_ndtr(given)
    log_all = log_each.sum(axis=1)
    mass = weight * np.exp(log_all)
    hazard = np.exp(log_density(given) - log_each) / spread

    mixed = (hazard.T * mass) @ hazard
    np.fill_diagonal(mixed, 0)
    hessian = np.diag(loadings * (mixed @ loadings)) - mixed
    holds = mass.sum(keepdims=True)
    risk = np.where(holds < 0.5, 1 - holds, -weight @ np.expm1(log_all))
    return to_minus_log(Taylor(risk, -(mass @ hazard)[None], hessian[None]), holds)
