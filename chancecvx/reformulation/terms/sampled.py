"""``-log F`` of a block with no deterministic rule."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.estimate import half_width
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.near_twins import NearTwins
from chancecvx.probability.qmc.points import Seed
from chancecvx.probability.qmc.sample import Sample
from chancecvx.probability.qmc.sampler import DEFAULT_RTOL, Sampler, Sampling
from chancecvx.probability.quadrature import univariate
from chancecvx.probability.quadrature.orthants import Taylor
from chancecvx.reformulation.cuts import Minorant
from chancecvx.reformulation.terms.base import LocalModel, Term, block_cut_heights
from chancecvx.reformulation.terms.minorant import minorant_of

REMEASURE_SLACK = 1.1
"""Times the tolerance: an error that is not worth another measurement."""

UNLIKELY = 0.02
"""Below this probability the split estimator, though it alone has curvature, is too coarse."""
_MOST_EFFORT = 64
"""Times the usual steering points: by then a step costs as much as a measurement."""
_SIGHTINGS = 250
"""Points that inform a row's gradient: with fewer, the steps wander."""
_STEERING_DOUBT = 1.5
"""The optimiser leans on the errors of the points that it sees, so they count for more."""
_REACH = 0.25
"""A cut is charged its gradient's error over this distance; further off, convexity covers it."""


class _Anchor(NamedTuple):
    """An accurate measurement, and what the steering points said at the same limits."""

    measured: Sample
    steering: Sample


class SampledBlock(Term):
    """A small fixed sample steers the steps, and a large fresh one then corrects it.

    Near the measurement the steering points give only the change since it, which they know far
    better than the value, because the same points see both limits.
    """

    is_sampled = True
    _bounds = True
    """Whether its measurements serve for a minorant."""

    def __init__(self, law: RowLaw, rows: Indices, sampling: Sampling) -> None:
        self._rows, self._marginals, self._sampling = rows, law.marginals, sampling
        self._sampler = self._make_sampler(law.take(rows), sampling)
        self._effort = float(np.clip(DEFAULT_RTOL / sampling.rtol, 1, _MOST_EFFORT))
        self._measurements = 0
        self._leeway = 0.0
        """The risk that ties may add, which no cut may count."""
        self._anchor: _Anchor | None = None
        self._uncut: Sample | None = None
        self._latest: tuple[Floats, Sample] | None = None

    def tie_twins(self, risk: float) -> tuple[Indices, Indices]:
        sampler, kinds = self._sampler, self._marginals.choice[self._rows]
        twins = NearTwins.of(sampler.factor, kinds, sampler.df, risk)
        self._leeway = twins.leeway
        return self._rows[twins.leaders], self._rows[twins.followers]

    def expand(self, limits: Floats) -> LocalModel:
        sample = self._pilot(limits)
        anchor, error = self._best_estimate(sample)
        value, slopes = sample.minus_log, self._slopes(sample)
        if anchor is not None:
            value += anchor.measured.minus_log - anchor.steering.minus_log
            slopes += self._slopes(anchor.measured) - self._slopes(anchor.steering)
        gradient = np.minimum(slopes.mean(axis=0)[sample.rows], 0)

        hessian = np.diag(gradient**2)
        if sample.mixed is not None and sample.correlation is not None:
            mixed = sample.mixed / sample.probability
            hessian = np.outer(gradient, gradient) - mixed
            hessian[np.diag_indices(len(mixed))] += (mixed * sample.correlation).sum(axis=1)
        taylor = Taylor(np.array([value]), gradient[None], hessian[None])
        gradient_error = float(np.linalg.norm(half_width(slopes)))
        return LocalModel(self._rows[sample.rows][None], taylor, error, gradient_error)

    def cut_heights(self, model: LocalModel, right_side: float) -> Floats:
        lowest = model.taylor.value - (model.error + _REACH * model.gradient_error)
        lowest = lowest - self._leeway * np.exp(right_side)
        return block_cut_heights(lowest, right_side, self._sampler.df)

    def take_minorant(self, lowest: Floats) -> Minorant | None:
        sample, self._uncut = self._uncut, None
        if sample is None:
            return None
        found = minorant_of(sample, self._rows[sample.rows], self._marginals, lowest)
        return replace(found, intercept=found.intercept - self._leeway)

    def refine(self, limits: Floats, tolerance: float) -> bool:
        steering = self._pilot(limits)
        anchor, error = self._best_estimate(steering)
        if anchor is not None:
            # Measure again if the error is too large, or has grown much since it was small.
            reached = anchor.measured.log_error
            wanted = max(tolerance, reached) if anchor.measured.exhausted else tolerance
            has_grown = error > 2 * reached and self._measurements <= 2
            if error <= REMEASURE_SLACK * wanted and not has_grown:
                return False
        elif self._anchor is not None and self._anchor.steering is steering:
            return False
        self._measurements += 1
        measured = self._sampler.measure(
            limits[self._rows],
            self._stream(1, self._measurements),
            lambda sample: -np.expm1(-tolerance) * sample.probability,
            effort=2 * self._effort,
            profile=self._bounds,
        )
        self._anchor = _Anchor(measured, steering)
        self._uncut = measured if measured.profile else self._uncut
        return True

    def inherit(self, earlier: Term) -> None:
        """A measurement holds for as long as the rows' latent law does."""
        if type(earlier) is not SampledBlock or earlier._anchor is None:
            return
        pairs = zip(self._identity, earlier._identity, strict=True)
        if all(np.array_equal(own, other) for own, other in pairs):
            self._anchor, self._effort = earlier._anchor, earlier._effort
            self._measurements, self._latest = earlier._measurements, None
            self._uncut = self._anchor.measured if self._anchor.measured.profile else None

    @property
    def _identity(self) -> tuple[Any, ...]:
        """All that its sample points and their meaning depend on."""
        sampler, sampling = self._sampler, self._sampling
        return self._rows, sampler.factor, sampler.df, sampling.rtol, sampling.seed

    def enlarge(self) -> bool:
        if self._effort >= _MOST_EFFORT:
            return False
        self._effort *= 4
        self._anchor = self._latest = None
        return True

    def _make_sampler(self, law: RowLaw, sampling: Sampling) -> Sampler:
        return Sampler(law, sampling, UNLIKELY)

    def _pilot(self, limits: Floats) -> Sample:
        own = limits[self._rows]
        while self._latest is None or not np.array_equal(own, self._latest[0]):
            sample = self._sampler.pilot(own, self._stream(0), self._effort)
            is_last = self._effort >= _MOST_EFFORT / 4 or self._sampler.is_late
            if is_last or self._sightings(sample, own) >= _SIGHTINGS:
                self._latest = own, sample
            else:
                self._effort *= 2
        return self._latest[1]

    def _sightings(self, sample: Sample, limits: Floats) -> float:
        """How many of the points inform a typical row's gradient: few, where rows hide others."""
        if sample.mixed is None:
            return np.inf
        densities = univariate.density(limits[sample.rows], self._sampler.df).sum()
        return sample.count * (sample.gradient.mean(axis=0).sum() + 1e-30) / (densities + 1e-30)

    def _best_estimate(self, sample: Sample) -> tuple[_Anchor | None, float]:
        """The anchor, if it is near enough to help, and the error of the value."""
        alone = _STEERING_DOUBT * sample.log_error
        if self._anchor is None:
            return None, alone
        measured, steering = self._anchor
        change = sample.relative_deviations - steering.relative_deviations
        drift = _STEERING_DOUBT * float(half_width(change))
        drift += abs(sample.bias / sample.probability - steering.bias / steering.probability)
        error = float(np.hypot(measured.log_error, drift))
        return (self._anchor, error) if drift < alone else (None, alone)

    def _slopes(self, sample: Sample) -> Floats:
        """Each replicate's gradient of the value, over all the block's rows."""
        slopes = np.zeros((len(sample.gradient), len(self._rows)))
        slopes[:, sample.rows] = -sample.gradient / sample.probability
        return slopes

    def _stream(self, *purpose: int) -> Seed:
        return (self._sampling.seed, *purpose, int(self._rows[0]))
