"""The standard normal and Student t laws. ``df = inf`` is the normal."""

import numpy as np
from scipy import special

from chancecvx.probability.arrays import Floats

NORMAL = np.inf


def tail(z: Floats, df: float = NORMAL) -> Floats:
    """``P(T > z)``, accurate where it is small."""
    return special.ndtr(-z) if df == NORMAL else special.stdtr(df, -z)


def quantile(risk: Floats | float, df: float = NORMAL) -> Floats:
    """The ``z`` whose tail is ``risk``."""
    return -(special.ndtri(risk) if df == NORMAL else special.stdtrit(df, risk))


def log_density(z: Floats, df: float = NORMAL) -> Floats:
    if df == NORMAL:
        return -0.5 * (z * z + np.log(2 * np.pi))
    constant = special.betaln(0.5, df / 2) + 0.5 * np.log(df)
    return -constant - (df + 1) / 2 * np.log1p(z * z / df)


def density(z: Floats, df: float = NORMAL) -> Floats:
    return np.exp(log_density(z, df))


def radial_tail(squared_radius: Floats, df: float = NORMAL) -> Floats:
    """The chance that an uncorrelated pair falls outside a circle."""
    if df == NORMAL:
        return np.exp(-squared_radius / 2)
    return np.exp(-df / 2 * np.log1p(squared_radius / df))


def mass_between(one: Floats, other: Floats, df: float = NORMAL) -> float:
    """The total mass between pairs of limits of the same sign."""
    return float(np.abs(tail(np.abs(one), df) - tail(np.abs(other), df)).sum())
