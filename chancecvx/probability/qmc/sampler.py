"""Sampling a block of correlated rows, to a tolerance, by the estimator that suits it."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats, compact
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.qmc.conditioning import ConditioningRun
from chancecvx.probability.qmc.points import REPLICATES, Points, Seed
from chancecvx.probability.qmc.sample import Sample
from chancecvx.probability.qmc.splitting import SplitRun
from chancecvx.probability.quadrature import univariate
from chancecvx.probability.quadrature.univariate import NORMAL

DEFAULT_RTOL = 0.005
FINEST_RTOL = 1e-6

_FIRST_WORK = 2e8
"""Pairs of rows, about 5 ms: effort this small is always spent, whatever the tolerance."""
_BATCH_WORK = 1e10
"""A quarter of a second, after which a time limit or Ctrl-C is heard."""
_MOST_WORK = 1e12
_FEWEST_POINTS = 128
"""Of each replicate."""
_MOST_POINTS = 2**23
_MOST_STUDENT_POINTS = 2**21
"""Each draw of the scale inverts a gamma function, which can take over a microsecond."""
_ENOUGH_MISSES = 2**17
_RARE = 1e-3
"""Above it a solve is not tilted. Its steps have no curvature there, and stop once they gain less
than the sampling error, which a sharper estimate only puts off."""
_SLACK_SHARE = 0.05
"""The part of the tolerance that leaving out slack rows may take."""


class Sampling(NamedTuple):
    rtol: float = DEFAULT_RTOL
    seed: int = 0
    deadline: float = np.inf
    """By ``time.monotonic``. After it an estimate takes its first batch of points, and no more."""


class Sampler:
    """Estimates ``P(latent <= limits)`` for one block. Memory does not grow with the effort."""

    _turns: ClassVar[bool] = False

    def __init__(
        self, law: RowLaw, sampling: Sampling, unlikely: float, tilt_below: float = _RARE
    ) -> None:
        """The split estimator gives way to conditioning below the probability ``unlikely``.

        Conditioning is tilted below ``tilt_below``.
        """
        self.df = float(law.marginals.df[0])
        self.factor = self._factor_of(compact(law.loadings))
        self._points = Points(self.factor.shape[1] + (self.df != NORMAL))
        self._sampling, self._unlikely, self._tilt_below = sampling, unlikely, tilt_below

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self._sampling.deadline

    def pilot(self, limits: Floats, seed: Seed, effort: float = 1) -> Sample:
        """A quick estimate with curvature. The same seed gives the same points."""
        return self._begin(limits, seed, effort, curvature=True)[1]

    def measure(
        self,
        limits: Floats,
        seed: Seed,
        tolerance: Callable[[Sample], float],
        *,
        effort: float = 2,
        profile: bool = False,
    ) -> Sample:
        """Sample until the error is within ``tolerance(sample)``, or the effort is spent."""
        run, sample = self._begin(limits, seed, effort, profile=profile)
        points = _MOST_POINTS if self.df == NORMAL else _MOST_STUDENT_POINTS
        most = min(points * REPLICATES, _MOST_WORK / run.work)
        while sample.error > tolerance(sample):
            hopeless = sample.count >= _ENOUGH_MISSES and not sample.holds.any()
            at_floor = sample.floor > max(tolerance(sample), sample.error / 2)
            if hopeless or at_floor or sample.count >= most or self.is_late:
                return replace(sample, exhausted=True)
            drawn = sample.count // REPLICATES
            wanted = drawn * (
                (sample.error / max(tolerance(sample), sample.error / 2**0.5)) ** 2 - 1
            )
            wanted = min(wanted, most / REPLICATES - drawn)
            # Whole dyadic stretches of the sequence keep its balance.
            unit = max(64, 2 ** int(np.log2(drawn) - 2))
            sample = self._extend(run, unit * int(np.ceil(wanted / unit - 1e-9) or 1))
        return sample

    def _factor_of(self, directions: Floats) -> Floats:
        return _principal_components(directions)

    def _begin(
        self, limits: Floats, seed: Seed, effort: float, **extras: bool
    ) -> tuple[SplitRun | ConditioningRun, Sample]:
        worst = float(univariate.tail(limits, self.df).max())
        if 1 - worst > self._unlikely:
            negligible = _SLACK_SHARE * self._sampling.rtol * min(worst, 1 - worst)
            split = SplitRun(
                self.factor, limits, self.df, negligible=negligible, turning=self._turns, **extras
            )
            sample = self._start(split, seed, effort)
            if sample.probability > self._unlikely:
                return split, sample
        conditioning = ConditioningRun(self.factor, limits, self.df, self._tilt_below)
        return conditioning, self._start(conditioning, seed, effort)

    def _start(self, run: SplitRun | ConditioningRun, seed: Seed, effort: float) -> Sample:
        self._points.restart(seed)
        affordable = np.clip(_FIRST_WORK / REPLICATES / run.work, _FEWEST_POINTS, 2048)
        return self._extend(run, 2 ** round(np.log2(affordable * effort)))

    def _extend(self, run: SplitRun | ConditioningRun, count: int) -> Sample:
        most = max(_BATCH_WORK / REPLICATES / run.work, _FEWEST_POINTS)
        for bits in self._points.batches(count, most):
            run.add(bits, self._points.shifts)
            if self.is_late:
                break
        return run.sample()


def _principal_components(loadings: Floats) -> Floats:
    """The same law with the largest variances first, where Sobol points are most even."""
    rows, columns = loadings.shape
    if columns < rows:
        values, vectors = np.linalg.eigh(loadings.T @ loadings)
        factor = loadings @ vectors
    else:
        values, vectors = np.linalg.eigh(loadings @ loadings.T)
        factor = vectors * np.sqrt(np.maximum(values, 0))
    return np.ascontiguousarray(factor[:, values > 1e-14 * values[-1]][:, ::-1])
