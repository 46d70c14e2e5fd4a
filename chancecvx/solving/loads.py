"""A budget's loads at one point: what its terms say, in the units of the rows' limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from chancecvx.formulations.budget import Budget
from chancecvx.formulations.terms.base import Patch
from chancecvx.probability.arrays import Floats, Indices, Sparse


@dataclass(frozen=True, eq=False)
class Loads:
    budget: Budget
    limits: Floats
    risk: Floats
    """What the constraint allows at this point."""
    latent: Floats
    slopes: Floats
    """Of the latent limits, in these."""
    patches: list[Patch]

    @classmethod
    def at(cls, budget: Budget, limits: Floats, risk: Floats) -> "Loads":
        limits = np.minimum(limits, budget.ceiling)
        latent, slopes = budget.marginals.latent(limits)
        return cls(
            budget, limits, risk, latent, slopes, [term.expand(latent) for term in budget.terms]
        )

    @cached_property
    def function_values(self) -> Floats:
        """Of every function of every term."""
        return np.concatenate([np.zeros(0), *(patch.taylor.value for patch in self.patches)])

    @cached_property
    def function_gradients(self) -> Sparse:
        widths = np.concatenate([np.full(len(p.rows), p.rows.shape[1]) for p in self.patches])
        rows = np.concatenate([patch.rows.ravel() for patch in self.patches])
        data = np.concatenate([patch.taylor.gradient.ravel() for patch in self.patches])
        layout = (data * self.slopes[rows], rows, np.r_[0, np.cumsum(widths)])
        return sp.csr_array(layout, shape=(len(widths), self.budget.size))

    @cached_property
    def owners(self) -> Indices:
        """The load that each function belongs to."""
        count = len(self.function_values)
        return np.arange(count) if self.budget.separate else np.zeros(count, dtype=int)

    @cached_property
    def values(self) -> Floats:
        return np.bincount(self.owners, self.function_values).astype(float)

    @cached_property
    def gradients(self) -> Sparse:
        if self.budget.separate:
            return self.function_gradients
        return sp.csr_array(self.function_gradients.sum(axis=0)[None])

    @property
    def error(self) -> float:
        return sum(patch.error for patch in self.patches)

    @cached_property
    def risk_of_load(self) -> Indices:
        """The entry of ``risk`` that each load is held to."""
        if self.risk.size == 1 or not self.patches:
            return np.zeros(len(self.values), dtype=int)
        return np.concatenate([patch.rows[:, 0] for patch in self.patches])

    @cached_property
    def capacities(self) -> Floats:
        return self.budget.capacity(self.risk)[0][self.risk_of_load]

    @cached_property
    def units(self) -> Floats:
        """The natural size of each load, in which solver tolerances do not eat the risk."""
        if self.budget.allowance.decision is None:
            return self.capacities
        return np.maximum(np.maximum(self.capacities, np.abs(self.values)), 1e-14)

    @cached_property
    def use(self) -> float:
        """The largest part of a capacity that is taken."""
        if not self.patches:
            use = float((self.budget.marginals.tail(self.limits) / self.budget.floor_risk).max())
            return min(use, 1) if np.all(self.limits >= self.budget.floor) else use
        return float(((self.values - self.capacities) / self.units).max()) + 1

    @property
    def doubt(self) -> float:
        """The error of ``use``."""
        return self.error / float(self.units.min()) if self.patches else 0.0

    @property
    def is_safe(self) -> bool:
        return self.use + self.doubt <= 1


def on_boundary(loads: Loads, *, downwards: bool = False) -> Loads:
    """Roughly where the capacity is met, with every row moved by the same normal score."""
    budget, marginals = loads.budget, loads.budget.marginals
    if not budget.terms or not budget.monotone or loads.capacities.min() <= 0:
        return loads
    scores, shift = marginals.score(loads.limits), 0.0
    too_low, too_high = -np.inf, 0.0 if downwards else np.inf
    for _ in range(12):
        worst = (loads.values / loads.capacities).argmax()
        use = max(loads.values[worst] / loads.capacities[worst], 1e-30)
        at_floor = np.all(loads.limits <= budget.floor)
        if abs(np.log(use)) < 0.1 or (use < 1 and at_floor) or (use > 1 and shift >= too_high):
            break
        too_low, too_high = (shift, too_high) if use > 1 else (too_low, shift)
        stretch = (marginals.from_score(scores + shift + 1e-3) - loads.limits).clip(0) / 1e-3
        decay = -(loads.gradients[[worst]] @ stretch)[0] / max(loads.values[worst], 1e-300)
        shift += float(np.clip(np.log(use) / max(decay, 0.1), -1.5, 1.5))
        if not too_low < shift < too_high:
            shift = (too_low + too_high) / 2
        moved = np.maximum(marginals.from_score(scores + shift), budget.floor)
        loads = Loads.at(budget, moved, loads.risk)
    return loads
