"""How far a step may move each row, and whether it is taken."""

import numpy as np

from chancecvx.probability.arrays import Floats

_LARGEST = 1.5


class TrustRegion:
    """The radius is in normal scores, so it means the same for every law and in any units."""

    def __init__(self, budgets: int) -> None:
        self.radius = 0.5
        self._penalties = np.zeros(budgets)

    def penalties(self, prices: Floats) -> Floats:
        """The cost put on each budget's excess: above its price, and slow to fall."""
        self._penalties = np.maximum(1.5 * prices, self._penalties / 3)
        return self._penalties

    def judge(self, expected: float, achieved: float, noise: float) -> bool:
        """Whether to take a step that gained ``achieved``. The radius follows how well it did."""
        if achieved + noise < 0.05 * expected:
            self.shrink()
            return False
        if achieved + noise < 0.3 * expected:
            self.radius *= 0.6
        elif achieved > 0.7 * expected:
            self.radius = min(2 * self.radius, _LARGEST)
        return True

    def shrink(self) -> None:
        self.radius *= 0.3

    def reopen(self) -> None:
        self.radius = max(self.radius, 0.05)

    def has_collapsed(self, sampled: bool) -> bool:
        return self.radius < (3e-4 if sampled else 1e-8)
