"""One second-order step, and what it is worth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.solving.iterate import Iterate
from chancecvx.solving.master import Solution
from chancecvx.solving.step_model import excess
from chancecvx.solving.trust_region import TrustRegion

_WORST_OVERSHOOT = 3
_UNSPENT = 5e-7
_SETTLED = 1e-5
"""The part of the whole risk's cost below which a step's gain is the last worth taking."""


@dataclass(frozen=True, eq=False)
class Step:
    """From ``here`` to ``trial``: for a lower cost or, if ``restoring``, for less overload."""

    here: Iterate
    trial: Iterate
    solution: Solution
    restoring: bool
    cushion: float
    rtol: float

    @cached_property
    def _load_prices(self) -> Floats:
        return np.array([price.load for price in self.solution.prices])

    def _excesses(self, iterate: Iterate) -> Floats:
        """Over this step's aim, which allows for the sampling error as it was when it set out."""
        pairs = zip(iterate.loads, self.here.loads, strict=True)
        return np.array([excess(one, self.cushion, before.error) for one, before in pairs])

    def _cost_of(self, parts: list[float]) -> float:
        """Of these parts of each budget's risk, or at least of the solver's noise."""
        prices = [price.whole for price in self.solution.prices]
        return self.here.master.tolerance + float(np.dot(prices, parts))

    @cached_property
    def tolerance(self) -> float:
        """A gain too small to matter. Sampled gradients promise some gain at every point."""
        by_rule, sampled = max(_SETTLED, 2 * self.cushion), 0.4 * self.rtol
        return self._cost_of(
            [max(sampled, 0.15 * one.doubt) if one.error else by_rule for one in self.here.loads]
        )

    @property
    def _overshoots(self) -> bool:
        return self.trial.use > _WORST_OVERSHOOT * max(self.here.use, 1)

    def has_settled(self, bound: float) -> bool:
        """Whether the model sees nothing more to gain, inside the trust region or beyond it."""
        here, trial = self.here, self.trial
        withheld = sum(price.region for price in self.solution.prices)
        if self.restoring:
            before = overload(here, self.cushion)
            return before - self.solution.overload + withheld <= 1e-3 * before + 1e-9
        at_bound = trial.is_safe and trial.point.cost <= bound + here.master.tolerance
        if at_bound:
            return True
        gain = here.point.cost - trial.point.cost + self._load_prices @ self._excesses(here)
        complete = not (here.shifted or self._overshoots or any(self.solution.reliefs))
        return complete and bool(abs(gain) + withheld <= self.tolerance)

    @cached_property
    def misses(self) -> Floats:
        """How far each load landed above its aim."""
        return np.array([excess(one, self.cushion, one.error) for one in self.trial.loads])

    def has_landed(self, *, closely: bool) -> bool:
        """Whether the trial point is safe, and spends the risk that has a price.

        Unless ``closely``, a sampled budget may leave all that ``rtol`` allows it to.
        """
        allowed = [
            max(0.15 * one.doubt, 0 if closely else 1.9 * self.rtol - 2.2 * one.doubt)
            if one.error
            else max(_UNSPENT, 2 * self.cushion)
            for one in self.trial.loads
        ]
        unspent = self._load_prices @ (-self.misses).clip(0)
        # Nor is another master worth it for the eighth digit of the cost.
        trifle = min(
            1e-7 * abs(self.trial.point.cost), self._cost_of([_SETTLED / 2] * len(allowed))
        )
        return self.trial.is_safe and bool(unspent <= max(self._cost_of(allowed), trifle))

    def is_accepted(self, region: TrustRegion) -> bool:
        """Compare the fall in an exact penalty function with the model's. Resizes the region."""
        if self.restoring:
            expected = overload(self.here, self.cushion) - self.solution.overload
            return region.judge(expected, self.here.use - self.trial.use, 0)
        penalties = region.penalties(self._load_prices)
        if self._overshoots:
            region.shrink()  # whatever the penalty, which is zero while the model sees no limit
            return False
        if self.here.shifted:
            return True
        before, after = (self._excesses(it).clip(0) for it in (self.here, self.trial))
        saving = self.here.point.cost - self.trial.point.cost + penalties @ before
        expected, achieved = saving - penalties @ self.solution.reliefs, saving - penalties @ after
        return region.judge(expected, achieved, self.tolerance)


def overload(iterate: Iterate, cushion: float) -> float:
    """How far the worst load is above its aim, as a part of its capacity."""
    each = (
        excess(one, cushion, one.error) / one.units.min() if one.patches else one.use - 1 + cushion
        for one in iterate.loads
    )
    return max(each, default=0)
