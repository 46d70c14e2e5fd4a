"""A probability with its error."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

from chancecvx.probability.arrays import Floats

CONFIDENCE = 0.999
TIE = 1e-9
"""Of a risk: what rounding may add to weights, as when two tenths are to fit within ``1 - 0.8``."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A probability with its error: the truth is within ``value ± error``, at 99.9% confidence.

    Attributes:
        value: A float; for an event with ``joint=False``, an array with one entry for each row.
        error: The half-width. Where the dependence is unknown, it spans all that is possible.
        gradient: The derivative in the upper limits if the estimate comes from ``cdf``, or None.

    Example:
        >>> estimate = cc.Normal(0, std=1).cdf(0)
        >>> estimate.value, estimate.error < 1e-9, round(float(estimate.gradient), 4)
        (0.5, True, 0.3989)
    """

    value: Any
    error: float
    gradient: Floats | None = None
    _confidence: float = field(default=1.0, repr=False)
    """That the error covers the truth: 1 unless it was sampled."""

    _is_a_range: bool = field(default=False, repr=False)
    """The error is what is not known of the law."""

    def __float__(self) -> float:
        return float(self.value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return self.error == other.error and np.array_equal(self.value, other.value)

    def __str__(self) -> str:
        lowest = float(np.min(self.value))
        # Enough decimals to tell a risk of 1e-8 from none, and no more than the error supports.
        wanted, supported = 4.4 - np.log10(max(1 - lowest, 1e-12)), 2 - np.log10(self.error + 1e-99)
        decimals = int(np.clip(min(max(wanted, 5), supported), 2, 12))
        text = f"{lowest:.4g}" if lowest < 1e-3 else f"{lowest:.{decimals}f}"
        if np.ndim(self.value):
            return f"{text} or more for each row"
        visible = self.error > 0.1**decimals * lowest / 10
        if visible and self._is_a_range:
            return f"{lowest - self.error:.{decimals}f} to {lowest + self.error:.{decimals}f}"
        return f"{text} ± {self.error:.1g}" if visible else text


def half_width(replicates: Floats) -> Floats:
    """The 99.9% half-width of the mean of independent replicates, along the first axis."""
    count = len(replicates)
    quantile = stdtrit(count - 1, (1 + CONFIDENCE) / 2)
    return quantile * replicates.std(axis=0, ddof=1) / np.sqrt(count)
