"""Minimax exponential tilting: the sampling law whose heaviest weight is least.

For the region ``bottom <= L x <= top``, with ``L`` unit lower triangular, draw each ``x_k`` from a
normal of mean ``mu_k`` within the limits that the earlier ones leave it. The log of the weight is
concave in ``x`` and convex in ``mu``, and its saddle point gives the tilt (Botev, 2017). Student
t's scale is drawn from a gamma law, which keeps the log weight concave for every ``df``.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, gammaln

from chancecvx.probability.arrays import Floats
from chancecvx.probability.qmc import truncated
from chancecvx.probability.quadrature.univariate import NORMAL

_MOST_STEPS = 100
_HALVINGS = 30
_SETTLED = 1e-6
"""Relative. Any tilt is unbiased, and the ceiling is stationary at the saddle."""


class Tilt(NamedTuple):
    means: Floats
    scale: float
    """The mean of the Student t scale."""
    log_ceiling: float
    """No log weight is larger."""


class _NoSaddle(ArithmeticError):
    pass


def minimax_tilt(unit: Floats, bottom: Floats, top: Floats, df: float) -> Tilt | None:
    """None where the saddle point cannot be found, as in an empty box."""
    if np.any(top <= bottom):
        return None
    saddle = _Saddle(unit, bottom, top)
    try:
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
            return saddle.at(1.0) if df == NORMAL else _over_scales(saddle, df)
    except (_NoSaddle, np.linalg.LinAlgError):
        return None


def tilted_scales(uniform: Floats, df: float, mean: float) -> tuple[Floats, Floats]:
    """Draws of ``s`` in ``T = eta / s`` from a gamma law of shape ``df``, and their log weights."""
    ratio = gammaincinv(df, uniform) / df
    return mean * ratio, _log_scale_weight(ratio, df, mean)


def _log_scale_weight(ratio: Floats, df: float, mean: float) -> Floats:
    # The two laws' constants, by Stirling's series where their terms would cancel.
    if df > 1e3:
        constant = np.log(2) / 2 - 1 / (12 * df)
    else:
        constant = np.log(2) + df / 2 * (1 - np.log(2 * df)) + gammaln(df) - gammaln(df / 2)
    return constant + df * (np.log(mean) + ratio - (1 + (mean * ratio) ** 2) / 2)


class _Saddle:
    """Newton's method on ``t = (L L' - I) m(t)``, with ``m`` the means of the moved intervals."""

    def __init__(self, unit: Floats, bottom: Floats, top: Floats) -> None:
        self.bottom, self.top, self._unit = bottom, top, unit
        self._coupling = unit @ unit.T - np.eye(len(unit))
        self._centre = np.zeros(len(unit))

    def at(self, scale: float) -> Tilt:
        """For normal variables within ``scale`` times the limits, from the last solution."""

        def state(centre: Floats) -> tuple[Floats, ...]:
            log_mass, mean, variance = truncated.moments(
                centre, scale * self.bottom, scale * self.top
            )
            return centre, centre - self._coupling @ mean, log_mass, mean, variance

        centre, residual, log_mass, mean, variance = state(self._centre)
        for _ in range(_MOST_STEPS):
            jacobian = self._coupling * (1 - variance) + np.eye(len(centre))
            step = np.linalg.solve(jacobian, residual)
            if np.all(np.abs(step) <= _SETTLED * (1 + np.abs(centre))):
                self._centre, point = centre, self._unit.T @ mean
                means = point - mean
                return Tilt(means, scale, float(log_mass.sum() + means @ (means / 2 - point)))
            trials = (state(centre - step / 2**k) for k in range(_HALVINGS))
            better = next((t for t in trials if t[1] @ t[1] < residual @ residual), None)
            if better is None:
                break
            centre, residual, log_mass, mean, variance = better
        raise _NoSaddle


def _over_scales(saddle: _Saddle, df: float) -> Tilt:
    from scipy.optimize import minimize_scalar  # slow to import

    def at(log_scale: float) -> Tilt:
        tilt = saddle.at(float(np.exp(log_scale)))
        own = _log_scale_weight(np.ones(1), df, tilt.scale)[0]
        return tilt._replace(log_ceiling=tilt.log_ceiling + own)

    # The first row alone would put the scale here.
    guess = -np.log1p(min(saddle.top[0], 0) ** 2 / df) / 2
    found = minimize_scalar(
        lambda change: -at(guess + change / np.sqrt(1 + df)).log_ceiling,
        bracket=(0, -1),
        options={"xtol": 1e-3},
    )
    if not found.success:
        raise _NoSaddle
    return at(guess + found.x / np.sqrt(1 + df))
