"""The trivariate normal distribution function, vectorised over triples."""

import numpy as np
from scipy.special import ndtr

from chancecvx.probability.arrays import Floats
from chancecvx.probability.quadrature import bivariate

_ROTATIONS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])


def cdf(limits: Floats, corr: Floats) -> Floats:
    """``P(X <= limits)`` for ``n`` triples: ``limits`` is (n, 3) and ``corr`` (n, 3, 3).

    Plackett's identity, along the path that frees one row from the other two.
    """
    # The most correlated pair stays together, which keeps the path away from singularities.
    order = _ROTATIONS[np.abs(corr[:, [1, 2, 0], [2, 0, 1]]).argmax(axis=1)]
    triple = np.arange(len(limits))
    a, b, c = (limits[triple, order[:, k], None] for k in range(3))
    ab, ac, bc = (corr[triple, order[:, i], order[:, j], None] for i, j in ((0, 1), (0, 2), (1, 2)))

    t, rest, weight = bivariate.tanh_sinh(1 / 12)
    final_determinant = np.maximum((1 - ab**2) * (1 - ac**2) - (bc - ab * ac) ** 2, 0)
    determinant = rest * (1 + t) * (1 - bc**2) + t**2 * final_determinant

    def along(near: Floats, far: Floats, to_near: Floats, to_far: Floats) -> Floats:
        rho, other = t * to_near, t * to_far
        size = np.abs(to_near)
        variance = (1 - size + size * rest) * (1 + size * t)
        residual = near - np.sign(to_near) * a + np.sign(to_near) * a * (1 - size + size * rest)
        pair = np.exp(-(a * a + residual**2 / variance) / 2) / (2 * np.pi * np.sqrt(variance))
        numerator = (far - other * a) * variance - (bc - rho * other) * residual
        return to_near * pair * ndtr(numerator / np.sqrt(variance * determinant + 1e-300))

    path = (along(b, c, ab, ac) + along(c, b, ac, ab)) @ weight
    return np.maximum((ndtr(a) * bivariate.cdf(b, c, bc))[:, 0] + path, 0)


def derivatives(limits: Floats, corr: Floats) -> tuple[Floats, Floats]:
    """The gradient (n, 3), and the mixed second derivatives (n, 3, 3) with a zero diagonal."""
    gradient, mixed = np.zeros(limits.shape), np.zeros(corr.shape)
    for i, j, k in _ROTATIONS:
        ij, ik = corr[:, i, j], corr[:, i, k]
        second = bivariate.conditional_limit(limits[:, i], limits[:, j], ij).clip(-40, 40)
        third = bivariate.conditional_limit(limits[:, i], limits[:, k], ik).clip(-40, 40)
        spreads = bivariate.conditional_spread(ij) * bivariate.conditional_spread(ik)
        partial = np.clip((corr[:, j, k] - ij * ik) / spreads, -1, 1)
        marginal = np.exp(-(limits[:, i] ** 2) / 2) / np.sqrt(2 * np.pi)
        gradient[:, i] = marginal * bivariate.cdf(second, third, partial)
        holds = ndtr(bivariate.conditional_limit(second, third, partial))
        mixed[:, i, j] = mixed[:, j, i] = bivariate.pdf(limits[:, i], limits[:, j], ij) * holds
    return gradient, mixed
