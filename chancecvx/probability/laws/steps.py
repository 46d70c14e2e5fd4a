"""The law of one row's noise as a staircase: the limits worth having, and the risk at each."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.estimate import TIE

_LEAST_STEP = 1e-10
"""Of the risk: a tail that no solver tells from zero, so no higher step is worth having."""
_RISK_GRID = np.geomspace(1, 1e-4, 190)
"""Of the risk, in steps of 5%."""


class Steps(ABC):
    @abstractmethod
    def tail(self, limit: float) -> float:
        """The chance of a value above this one."""

    @abstractmethod
    def quantile(self, risk: float) -> float:
        """The lowest limit whose tail is within this risk."""

    @abstractmethod
    def staircase(self, risk: float) -> tuple[Floats, Floats]:
        """Rising limits, from that quantile, and their tails."""


@dataclass(frozen=True, eq=False)
class Atoms(Steps):
    values: Floats
    """Distinct, and rising."""
    weights: Floats
    tails: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> Self:
        distinct, place = np.unique(values, return_inverse=True)
        own = np.bincount(place, weights).astype(float)
        return cls(distinct, own, np.r_[np.cumsum(own[:0:-1])[::-1], 0])

    def tail(self, limit: float) -> float:
        return float(self.tails[k - 1]) if (k := self.values.searchsorted(limit, "right")) else 1.0

    def quantile(self, risk: float) -> float:
        return float(self.values[self.first_within(risk)])

    def staircase(self, risk: float) -> tuple[Floats, Floats]:
        steps = slice(self.first_within(risk), self.first_within(_LEAST_STEP * risk) + 1)
        return self.values[steps], self.tails[steps]

    def first_within(self, risk: Any) -> Any:
        return np.searchsorted(-self.tails, -risk * (1 + TIE))


@dataclass(frozen=True, eq=False)
class Stretched(Steps):
    """``shift + scale * X`` for a continuous SciPy law. Its staircase is a safe grid."""

    frozen: Any
    shift: float
    scale: float

    def tail(self, limit: float) -> float:
        beyond = self.frozen.sf if self.scale > 0 else self.frozen.cdf
        return float(beyond((limit - self.shift) / self.scale))

    def quantile(self, risk: Any) -> Any:
        return self.shift + self.scale * (self.frozen.isf if self.scale > 0 else self.frozen.ppf)(
            risk
        )

    def staircase(self, risk: float) -> tuple[Floats, Floats]:
        return self.quantile(risk * _RISK_GRID), risk * _RISK_GRID
