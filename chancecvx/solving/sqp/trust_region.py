"""How far a step may move each row, and whether it is taken."""

import numpy as np

from chancecvx.probability.arrays import Floats

_FIRST, _LARGEST = 0.5, 1.5
"""A tail near 5% changes threefold over the first; its quadratic model holds little further."""
_REOPENED = 0.05
"""Enough for the step that a fresh measurement asks for."""
_COLLAPSED, _SAMPLED_COLLAPSED = 1e-8, 3e-4
"""Below these a step is lost in the solver's noise, or in that of the steering sample."""
_REJECTED, _POOR, _GOOD = 0.05, 0.3, 0.7
"""The gain achieved, as a part of the model's. The usual thresholds of such methods."""
_SHRINKING, _TRIMMING, _GROWTH = 0.3, 0.6, 2
"""What the radius is multiplied by after each of those."""
_PENALTY, _PENALTY_DECAY = 1.5, 3
"""A penalty is exact if it is above the price. One that fell at once would let the steps cycle."""


class TrustRegion:
    """The radius is in normal scores, so it means the same for every law and in any units."""

    def __init__(self, patience: float = 1.0) -> None:
        """``patience`` is the part of the noise that excuses a poor step from trimming."""
        self.radius, self._patience = _FIRST, patience
        self._penalties = np.zeros(1)

    def penalties(self, prices: Floats) -> Floats:
        """The cost put on each risk constraint's excess."""
        self._penalties = np.maximum(_PENALTY * prices, self._penalties / _PENALTY_DECAY)
        return self._penalties

    def judge(self, expected: float, achieved: float, noise: float) -> bool:
        """Whether to take a step that gained ``achieved``. The radius follows how well it did."""
        if achieved + noise < _REJECTED * expected:
            self.shrink()
            return False
        if achieved + self._patience * noise < _POOR * expected:
            self.radius *= _TRIMMING
        elif achieved > _GOOD * expected:
            self.radius = min(_GROWTH * self.radius, _LARGEST)
        return True

    def shrink(self) -> None:
        self.radius *= _SHRINKING

    def reopen(self) -> None:
        self.radius = max(self.radius, _REOPENED)

    def has_collapsed(self, sampled: bool) -> bool:
        return self.radius < (_SAMPLED_COLLAPSED if sampled else _COLLAPSED)
