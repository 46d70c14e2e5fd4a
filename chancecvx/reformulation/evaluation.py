"""A risk constraint at one point: what its terms say, in the units of the rows' limits."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.probability.arrays import Floats, Indices, Sparse
from chancecvx.reformulation.risk_constraint import RiskConstraint
from chancecvx.reformulation.shares import TailShares
from chancecvx.reformulation.terms.base import LocalModel, Term
from chancecvx.reformulation.twins import leaders_of

_PARALLEL, _PARALLEL_WHEN_SAMPLED = 4.4e-7, 4.5e-4
"""Radians: where a correlation rounds to 1, and where the sampler's single precision does so."""
_LEAST_UNIT = 1e-14
"""A risk that is a decision can be zero, and below this it is lost in rounding ``1 - p``."""
_CERTAIN = np.finfo(float).epsneg
"""Below this, a risk is lost in rounding its probability to 1."""
_UNIT_WHEN_CERTAIN = 1e-8
"""Where the rows take no risk there is none to resolve, and a finer unit only troubles a solver."""
_NEAR_BOUNDARY = 0.1
"""In the logarithm of the risk ratio. Only a model or a cut is made there, so rough will do."""
_MOST_SHIFTS, _LONGEST_SHIFT, _LEAST_DECAY, _STEP = 12, 1.5, 0.1, 1e-3
"""Newton's method for it, in scores: safeguards for a flat or zero value, and a difference step."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    constraint: RiskConstraint
    limits: Floats
    risk: Floats
    """What the constraint allows at this point."""
    latent: Floats
    slopes: Floats
    """Of the latent limits, in these."""
    models: list[LocalModel]
    directions: Sparse | None = None
    """The rows' unit loadings, if they move with the decisions and the terms follow them."""

    @classmethod
    def at(
        cls,
        constraint: RiskConstraint,
        limits: Floats,
        risk: Floats,
        directions: Sparse | None = None,
    ) -> "Evaluation":
        limits = seen = np.minimum(limits, constraint.ceiling)
        if directions is not None:
            leads = leaders_of(directions, limits, _PARALLEL) == np.arange(len(limits))
            seen = np.where(leads, limits, constraint.ceiling)
        latent, slopes = constraint.marginals.latent(seen)
        models = [term.facing(directions).expand(latent) for term in constraint.terms]
        return cls(constraint, limits, risk, latent, slopes, models, directions)

    @property
    def terms(self) -> list[Term]:
        return [term.facing(self.directions) for term in self.constraint.terms]

    @property
    def twin_angle(self) -> float:
        """Rows that are closer than this are one row to the terms."""
        return _PARALLEL_WHEN_SAMPLED if self.constraint.is_sampled else _PARALLEL

    @cached_property
    def leaders(self) -> Indices:
        """For each row, the tightest of its twins."""
        if self.directions is None:
            return np.arange(len(self.limits))
        return leaders_of(self.directions, self.limits, self.twin_angle)

    @property
    def turning(self) -> Sparse:
        """The value's gradient in the directions."""
        return reduce(add, (model.turning for model in self.models if model.turning is not None))

    @cached_property
    def shares(self) -> dict[int, TailShares]:
        """By the number of the function that each is below."""
        own = self.constraint
        starts = np.cumsum([0, *(len(model.rows) for model in self.models)])
        parts = zip(starts.tolist(), own.terms, self.models, strict=False) if own.has_shares else ()
        return {k: one for k, term, model in parts if (one := term.shares(model, self.latent))}

    @cached_property
    def function_values(self) -> Floats:
        """Of every function of every term."""
        return np.concatenate([np.zeros(0), *(model.taylor.value for model in self.models)])

    @cached_property
    def function_gradients(self) -> Sparse:
        widths = np.concatenate([np.full(len(m.rows), m.rows.shape[1]) for m in self.models])
        rows = np.concatenate([model.rows.ravel() for model in self.models])
        data = np.concatenate([model.taylor.gradient.ravel() for model in self.models])
        layout = (data * self.slopes[rows], rows, np.r_[0, np.cumsum(widths)])
        return sp.csr_array(layout, shape=(len(widths), self.constraint.size))

    @cached_property
    def owners(self) -> Indices:
        return self.constraint.owners(len(self.function_values))

    @cached_property
    def values(self) -> Floats:
        return np.bincount(self.owners, self.function_values).astype(float)

    @cached_property
    def gradients(self) -> Sparse:
        return self.constraint.total(self.function_gradients)

    @property
    def error(self) -> float:
        """Of the value, from sampling."""
        return sum(model.error for model in self.models)

    @cached_property
    def risk_of_value(self) -> Indices:
        """The entry of ``risk`` that each value is held to."""
        if self.risk.size == 1 or not self.models:
            return np.zeros(len(self.values), dtype=int)
        return np.concatenate([model.rows[:, 0] for model in self.models])

    @cached_property
    def right_sides(self) -> Floats:
        return self.constraint.scale.right_side(self.risk)[self.risk_of_value]

    @cached_property
    def units(self) -> Floats:
        """The natural size of each value, in which solver tolerances do not eat the risk."""
        if not isinstance(self.constraint.level, DecidedRisk):
            return self.right_sides
        least = _UNIT_WHEN_CERTAIN if self._is_certain else _LEAST_UNIT
        return np.maximum(np.maximum(self.right_sides, np.abs(self.values)), least)

    @cached_property
    def _is_certain(self) -> bool:
        return bool(self.constraint.marginals.tail(self.limits).sum() < _CERTAIN)

    @cached_property
    def risk_ratio(self) -> float:
        """The largest part of a right side that is taken."""
        own = self.constraint
        if isinstance(own.level, DecidedRisk) and self._is_certain:
            return 0.0  # rows that are certain meet even a risk that was decided to be zero
        if not own.is_linear:
            return float(((self.values - self.right_sides) / self.units).max()) + 1
        ratio = float((own.marginals.tail(self.limits) / own.row_risks).max())
        return min(ratio, 1) if np.all(self.limits >= own.quantile_bounds) else ratio

    @property
    def ratio_error(self) -> float:
        return self.error / float(self.units.min(initial=np.inf))

    @property
    def is_met(self) -> bool:
        return self.risk_ratio + self.ratio_error <= 1

    def shifted(self, scores: Floats) -> "Evaluation":
        """At the limits with these normal scores, or at their quantile bounds."""
        own = self.constraint
        limits = np.maximum(own.marginals.from_score(scores), own.quantile_bounds)
        return Evaluation.at(own, limits, self.risk, self.directions)

    def on_boundary(self, *, downwards: bool = False) -> "Evaluation | None":
        """Roughly where the right side is met, with every row moved by the same normal score.

        None if that is here, or if the terms give no such place.
        """
        own, at = self.constraint, self
        if own.is_linear or not own.limits.monotone or self.right_sides.min() <= 0:
            return None
        scores, shift = own.marginals.score(self.limits), 0.0
        too_low, too_high = -np.inf, 0.0 if downwards else np.inf
        for _ in range(_MOST_SHIFTS):
            worst = (at.values / at.right_sides).argmax()
            excess = np.log(max(at.values[worst] / at.right_sides[worst], 1e-30))
            is_lowest = np.all(at.limits <= own.quantile_bounds)
            if abs(excess) < _NEAR_BOUNDARY or (shift >= too_high if excess > 0 else is_lowest):
                break
            too_low, too_high = (shift, too_high) if excess > 0 else (too_low, shift)
            stretch = (own.marginals.from_score(scores + shift + _STEP) - at.limits).clip(0) / _STEP
            decay = -(at.gradients[[worst]] @ stretch)[0] / max(at.values[worst], 1e-300)
            shift += np.clip(excess / max(decay, _LEAST_DECAY), -_LONGEST_SHIFT, _LONGEST_SHIFT)
            if not too_low < shift < too_high:
                shift = (too_low + too_high) / 2
            at = self.shifted(scores + shift)
        return None if at is self else at
