"""The standard normal on an interval, in logarithms, so that no tail is too far."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from chancecvx.probability.arrays import Floats, Mask
from chancecvx.probability.quadrature.univariate import log_density

_NARROW = 1e-4
"""On less, differences of densities cancel, and the midpoint rule is good to 1e-9."""


def draw(bottom: Floats, top: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """The quantiles at ``uniform``, and the log of each interval's mass: -inf if it is empty."""
    mirrored, log_end, share = _from_the_left(bottom, top)
    above = np.where(mirrored, uniform, 1 - uniform)
    values = ndtri_exp(log_end + np.log1p(-above * share)).clip(max=40)
    with np.errstate(divide="ignore"):
        return np.where(mirrored, -values, values), log_end + np.log(share)


def moments(centre: Floats, bottom: Floats, top: Floats) -> tuple[Floats, Floats, Floats]:
    """The log mass, mean and variance on ``[bottom - centre, top - centre]``, for a finite top."""
    width, low, high = top - bottom, bottom - centre, top - centre
    _, log_end, share = _from_the_left(low, high)
    log_mass = log_end + np.log(share)
    at_low, at_high = (np.exp(log_density(end) - log_mass) for end in (low, high))
    mean = at_low - at_high
    variance = 1 + np.where(at_low > 0, low - mean, 0) * at_low - (high - mean) * at_high
    narrow, middle = width * (1 + np.abs(high)) < _NARROW, high - width / 2
    return (
        np.where(narrow, np.log(width) + log_density(middle), log_mass),
        np.where(narrow, middle, mean),
        np.where(narrow, width**2 / 12, variance.clip(0, 1)),
    )


def _from_the_left(bottom: Floats, top: Floats) -> tuple[Mask, Floats, Floats]:
    """Which intervals were mirrored, the log CDF at the right end, and the share of it inside."""
    # In the upper tail a difference of CDFs would cancel.
    mirrored = bottom + top > 0
    log_end = log_ndtr(np.where(mirrored, -bottom, top))
    log_start = log_ndtr(np.where(mirrored, -top, bottom))
    return mirrored, log_end, -np.expm1(np.minimum(log_start - log_end, 0))
