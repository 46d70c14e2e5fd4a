"""What a run of a sampling estimator has found so far."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.estimate import half_width


class Profile(NamedTuple):
    """Each row's share of the risk, as its own limit moves and the split of the space does not."""

    scores: Floats
    """(knots, rows): the limits, as normal scores."""
    shares: Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """Replicated estimates of ``F = P(every row holds)``."""

    count: int
    rows: Indices
    """The rows that were sampled. The rest are slack, and their tails are in ``bias``."""
    risk: Floats
    holds: Floats
    """``1 - risk``, accurate where it is small."""
    bias: float
    """A bound on the error that the replicates share."""
    gradient: Floats
    """(replicates, rows), of ``F``."""
    mixed: Floats | None = None
    """(rows, rows): the mixed second derivatives of ``F``."""
    correlation: Floats | None = None
    profile: Profile | None = None
    floor: float = 0.0
    """A part of ``bias`` that more points would not shrink."""
    exhausted: bool = False
    """No more effort will be spent, whatever the tolerance."""
    turning: Floats | None = None
    """(rows, noise): the gradient of ``F`` in each row's loadings, across its own direction."""

    @property
    def relative_deviations(self) -> Floats:
        """How far each replicate is from the mean, as a part of ``F``."""
        precise = -self.risk if self.risk.mean() < 0.5 else self.holds
        return (precise - precise.mean()) / self.probability

    @property
    def error(self) -> float:
        return float(half_width(self.relative_deviations)) * self.probability + self.bias

    @property
    def probability(self) -> float:
        return max(float(self.holds.mean()), 1e-300)

    @property
    def minus_log(self) -> float:
        risk = float(self.risk.mean())
        return float(-np.log1p(-risk) if risk < 0.5 else -np.log(self.probability))

    @property
    def log_error(self) -> float:
        return float(-np.log1p(-min(self.error / self.probability, 0.999)))
