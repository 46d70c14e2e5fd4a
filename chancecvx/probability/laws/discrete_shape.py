"""One of SciPy's discrete laws, as a table of its atoms."""

from bisect import bisect_left
from typing import Any

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.steps import Atoms

_NEGLIGIBLE = 1e-15
"""A tail that is lost in the rounding of a probability near 1."""
MOST_ATOMS = 2_000_000


class TooManyAtoms(Exception):
    pass


class DiscreteShape:
    """It has the methods of a frozen law that sampling and the moments use."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        kept = weights > 0
        self.atoms = Atoms.of(values[kept], weights[kept] / weights.sum())

    @classmethod
    def on_whole_steps(cls, median: float, pmf: Any, cdf: Any, sf: Any) -> "DiscreteShape":
        """From a law whose atoms are a whole number apart. Raises ``TooManyAtoms``.

        SciPy gives a law that is far too wide a median of NaN.
        """
        below, above = _reach(lambda k: cdf(median - k)), _reach(lambda k: sf(median + k))
        if not np.isfinite(median) or below + above > MOST_ATOMS:
            raise TooManyAtoms
        steps = np.arange(-below, above + 1.0)
        weights = pmf(median + steps)
        kept = np.minimum(np.cumsum(weights), np.cumsum(weights[::-1])[::-1]) > _NEGLIGIBLE
        return cls(median + steps[kept], weights[kept])

    def isf(self, risk: Floats) -> Floats:
        return self.atoms.values[self.atoms.first_within(risk)]

    def ppf(self, level: Floats) -> Floats:
        return self.isf(1 - np.asarray(level))

    def rvs(self, size: Any, random_state: np.random.Generator) -> Floats:
        return self.isf(random_state.random(size))

    def mean(self) -> float:
        return float(self.atoms.weights @ self.atoms.values)

    def var(self) -> float:
        return float(self.atoms.weights @ (self.atoms.values - self.mean()) ** 2)


def _reach(tail: Any) -> int:
    """The first step at which it is negligible, or else one that is too far."""
    far = 1
    while far <= MOST_ATOMS and tail(far) > _NEGLIGIBLE:  # some laws add up every atom on the way
        far *= 2
    return bisect_left(range(far), True, far // 2, key=lambda k: not tail(k) > _NEGLIGIBLE)
