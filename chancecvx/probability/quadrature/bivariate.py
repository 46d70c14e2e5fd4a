"""The bivariate normal and t distribution functions, vectorised, with derivatives."""

import numpy as np
from scipy.special import ndtr, owens_t

from chancecvx.probability.arrays import Floats
from chancecvx.probability.quadrature.univariate import NORMAL, density, radial_tail, tail

_TINY_SPREAD = 1e-100  # stands for zero at |rho| = 1, so that 0 / 0 is 0


def tanh_sinh(step: float) -> tuple[Floats, Floats, Floats]:
    """Nodes ``t``, ``1 - t`` and weights on (0, 1), for integrands that are rough at the ends."""
    grid = np.arange(-3.8, 3.8, step)
    angle = np.pi * np.sinh(grid)
    node, rest = 1 / (1 + np.exp(-angle)), 1 / (1 + np.exp(angle))
    return node, rest, step * np.pi * np.cosh(grid) * node * rest


def cdf(h: Floats, k: Floats, rho: Floats, df: float = NORMAL) -> Floats:
    """``P(X <= h, Y <= k)``, to about 1e-13 of the larger of the two marginal probabilities."""
    if df != NORMAL:
        return cdf_by_quadrature(h, k, rho, df)
    # Owen's formula divides by both limits, and is continuous in them.
    h, k = np.where(h == 0, 1e-30, h), np.where(k == 0, 1e-30, k)
    # Reflect positive limits, so that every term below is of the size of a tail.
    flip_h, flip_k = h > 0, k > 0
    a, b, r = -np.abs(h), -np.abs(k), np.where(flip_h ^ flip_k, -rho, rho)
    spread = conditional_spread(r)
    tail_a, tail_b = ndtr(a), ndtr(b)
    corner = (tail_a + tail_b) / 2 - owens_t(a, (b - r * a) / (a * spread))
    corner -= owens_t(b, (a - r * b) / (b * spread))
    corner = np.clip(corner, 0, np.minimum(tail_a, tail_b))
    return np.select(
        [flip_h & flip_k, flip_h, flip_k],
        [1 - tail_a - tail_b + corner, tail_b - corner, tail_a - corner],
        corner,
    )


def cdf_by_quadrature(h: Floats, k: Floats, rho: Floats, df: float = NORMAL) -> Floats:
    """The same by Plackett's identity from ``rho = -1``: slower, but never cancels."""
    h, k, rho = np.broadcast_arrays(h, k, rho)
    low, high = np.minimum(h, k), np.maximum(h, k)
    total = np.maximum(tail(-low, df) - tail(high, df), 0)
    # With rho = -cos(2 angle), the integrand peaks where tan(angle)^2 = |h + k| / |h - k|.
    end = np.arccos(-rho) / 2
    peak = np.minimum(np.arctan(np.sqrt(np.abs(h + k) / (np.abs(h - k) + _TINY_SPREAD))), end)
    half_sum, half_gap = (h + k) / 2, (h - k) / 2
    node, _, weight = tanh_sinh(1 / 28)
    for start, stop in ((0 * end, peak), (peak, end)):
        angle = start[..., None] + (stop - start)[..., None] * node
        radius = (half_sum[..., None] / (np.sin(angle) + _TINY_SPREAD)) ** 2
        radius += (half_gap[..., None] / np.cos(angle)) ** 2
        total = total + (stop - start) / np.pi * (radial_tail(radius, df) @ weight)
    return total


def conditional_spread(rho: Floats) -> Floats:
    return np.maximum(np.sqrt((1 - rho) * (1 + rho)), _TINY_SPREAD)


def conditional_limit(h: Floats, k: Floats, rho: Floats, df: float = NORMAL) -> Floats:
    """``k`` standardised given ``X = h``. For a t pair it is t with ``df + 1``."""
    widening = 1.0 if df == NORMAL else np.sqrt((df + h * h) / (df + 1))
    return np.clip((k - rho * h) / (conditional_spread(rho) * widening), -1e30, 1e30)


def slope(h: Floats, k: Floats, rho: Floats, df: float = NORMAL) -> Floats:
    """The derivative of ``cdf`` in ``h``."""
    return density(h, df) * tail(-conditional_limit(h, k, rho, df), df + 1)


def pdf(h: Floats, k: Floats, rho: Floats, df: float = NORMAL) -> Floats:
    """The density, taken as zero at ``|rho| = 1``."""
    widening = 1.0 if df == NORMAL else np.sqrt((df + h * h) / (df + 1))
    conditional = density(conditional_limit(h, k, rho, df), df + 1)
    value = density(h, df) * conditional / (conditional_spread(rho) * widening)
    return np.where(np.abs(rho) < 1, value, 0.0)


def correlation_slope(h: Floats, k: Floats, rho: Floats, df: float = NORMAL) -> Floats:
    """The derivative of ``cdf`` in ``rho``, taken as zero at ``|rho| = 1``."""
    squared_radius = h * h + conditional_limit(h, k, rho) ** 2
    value = radial_tail(squared_radius, df) / (2 * np.pi * conditional_spread(rho))
    return np.where(np.abs(rho) < 1, value, 0.0)
