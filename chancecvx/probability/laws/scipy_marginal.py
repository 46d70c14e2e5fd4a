"""One row's law when it is neither normal nor Student t, and where it is concave."""

from functools import cached_property
from typing import Any

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.marginal import Concavity, Marginal
from chancecvx.probability.quadrature import univariate

_GRID = 2000
_ROUNDING = 1e-6
_HALVINGS, _LEAST_JUMP = 25, 1e-3
"""After so many, a smooth log density changes by far less than this."""


class SciPyMarginal(Marginal):
    """``sign * X`` for a frozen SciPy law, moved and scaled to a normal's median and quartiles."""

    def __init__(self, frozen: Any, sign: int) -> None:
        self.frozen, self.sign = frozen, sign
        low, middle, high = frozen.ppf([0.25, 0.5, 0.75])
        self.centre, self.spread = sign * middle, (high - low) / 1.349

    def _raw(self, z: Floats) -> Floats:
        return self.sign * (self.centre + self.spread * z)

    def tail(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (self.frozen.sf if self.sign > 0 else self.frozen.cdf)(self._raw(z))

    def cdf(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (self.frozen.cdf if self.sign > 0 else self.frozen.sf)(self._raw(z))

    def log_density(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            value = self.frozen.logpdf(self._raw(z)) + np.log(self.spread)
        return np.clip(np.nan_to_num(value, nan=-700), -700, 30)

    def quantile(self, risk: Floats) -> Floats:
        return np.minimum(self._inverse(np.maximum(risk, self._smallest_risk)), self._ceiling)

    def _inverse(self, risk: Floats) -> Floats:
        with np.errstate(all="ignore"):
            raw = (self.frozen.isf if self.sign > 0 else self.frozen.ppf)(risk)
        return (self.sign * raw - self.centre) / self.spread

    @cached_property
    def _smallest_risk(self) -> float:
        """How far into the tail SciPy's quantile function stays finite, and keeps rising."""
        risks = np.array([1e-23, 1e-15, 1e-12, 1e-9])
        far, near = self._inverse(risks), self._inverse(np.array(1e-6))
        return float(risks[(np.isfinite(far) & ~(far < near)).argmax()])

    @cached_property
    def _ceiling(self) -> float:
        # Just inside a bounded support, where the density is still the one from the left.
        top = float(self._inverse(np.array(self._smallest_risk)))
        return top - 1e-14 * (1 + abs(top) + abs(self.centre) / self.spread)

    def log_density_slope(self, z: Floats) -> Floats:
        step = 1e-5 * (1 + np.abs(z))
        here, before = self.log_density(z), self.log_density(z - step)
        return np.where(np.minimum(here, before) > -700, (here - before) / step, 0.0)

    def concavity(self, largest_risk: float) -> Concavity:
        z = self._scan(largest_risk)
        log_density, tail = self.log_density(z), self.tail(z)
        resolved = tail > min(1e-9, largest_risk / 100)  # many laws compute the tail as 1 - cdf
        score = univariate.quantile(tail[resolved])
        return Concavity(
            cdf=_never_rises(log_density),
            log_cdf=_never_rises(log_density - np.log1p(-tail)),
            score=_never_rises(log_density[resolved] - univariate.log_density(score)),
        )

    @cached_property
    def jumps(self) -> Floats:
        """Each gap of a scan is halved towards its larger change, which only a jump survives."""
        z = self._scan(1 - 1e-6)
        low, high = z[:-1], z[1:]
        for _ in range(_HALVINGS):
            before, middle, after = map(self.log_density, (low, split := (low + high) / 2, high))
            is_left = np.abs(middle - before) >= np.abs(after - middle)
            low, high = np.where(is_left, low, split), np.where(is_left, split, high)
        return high[np.abs(after - before) > _LEAST_JUMP]

    def bounds_log_concave_mass(self, other: Marginal) -> bool:
        if not isinstance(other, SciPyMarginal) or other.frozen is not self.frozen:
            return False
        return other.sign != self.sign and self.has_log_concave_density

    @cached_property
    def has_log_concave_density(self) -> bool:
        low, high = self.quantile(np.array([1 - 1e-9, 1e-9]))
        z = np.linspace(low, high, _GRID)
        return _never_rises(np.diff(self.log_density(z)))

    def _scan(self, largest_risk: float) -> Floats:
        """Points even in probability, in score and in the limit, which between them miss no gap."""
        scores = np.linspace(univariate.quantile(largest_risk), 7, _GRID)
        risks = np.r_[univariate.tail(scores), np.linspace(largest_risk, 0, _GRID)[:-1]]
        z = self.quantile(risks)
        return np.unique(np.r_[z, np.linspace(z.min(), z.max(), _GRID)])


def _never_rises(values: Floats) -> bool:
    return bool(np.all(values <= np.minimum.accumulate(values) + _ROUNDING))
