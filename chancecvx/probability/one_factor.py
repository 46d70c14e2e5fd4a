"""Rows tied by one common normal factor, ``R_ij = l_i l_j``: a one-dimensional integral."""

import numpy as np
from scipy.special import log_ndtr

from chancecvx.probability.arrays import Floats
from chancecvx.probability.orthants import Taylor, to_minus_log
from chancecvx.probability.univariate import density, log_density

LARGEST_LOADING = 0.99998
"""Above it the integrand is too sharp for a fixed grid."""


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
    weight = step * density(factor)

    given = np.clip((limits - np.outer(factor, loadings)) / spread, -1e3, 1e3)
    log_each = log_ndtr(given)
    log_all = log_each.sum(axis=1)
    mass = weight * np.exp(log_all)
    hazard = np.exp(log_density(given) - log_each) / spread

    mixed = (hazard.T * mass) @ hazard
    np.fill_diagonal(mixed, 0)
    hessian = np.diag(loadings * (mixed @ loadings)) - mixed
    risk = Taylor(np.array([-weight @ np.expm1(log_all)]), -(mass @ hazard)[None], hessian[None])
    return to_minus_log(risk, np.array([mass.sum()]))
