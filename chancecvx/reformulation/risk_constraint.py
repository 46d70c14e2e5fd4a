"""A formulation's constraint: terms of the rows' limits, held within the allowed risk."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import DecidedRisk, RiskLevel
from chancecvx.probability.arrays import Floats, Indices, Mask, Sparse
from chancecvx.probability.laws.row_marginals import RowMarginals
from chancecvx.reformulation.limits import Limits
from chancecvx.reformulation.ratios import ConeLimits, SplitLimits, limits_of
from chancecvx.reformulation.scales import Scale
from chancecvx.reformulation.terms.base import Term

if TYPE_CHECKING:
    from chancecvx.reformulation.evaluation import Evaluation

_JUST_INSIDE = 0.999999
"""Of an even share of the risk, so that a solver's rounding leaves the start safe."""
_NEARLY_TIGHT = 0.9
"""Of its right side: where functions outnumber the rows, only those above this are cut."""


@dataclass(frozen=True, eq=False)
class RiskConstraint:
    """``value(z) <= right side``, where the value is the sum of all the terms' functions.

    Each row also has a quantile bound, ``Q_i <= share * risk``, which is linear. It keeps every
    point where the terms are convex, and is the whole constraint when there are no terms.
    """

    limits: Limits
    marginals: RowMarginals
    level: RiskLevel
    terms: Sequence[Term] = ()
    share: float | Floats = 1.0
    scale: Scale = field(default_factory=Scale)
    warm_start: "RiskConstraint | None" = None
    """A convex constraint on the same limits, from whose solution a local search sets out."""

    @classmethod
    def of(cls, chance: ReducedConstraint, terms: Sequence[Term] = (), **fields: Any) -> Self:
        return cls(limits_of(chance), chance.law.marginals, chance.level, terms, **fields)

    @property
    def size(self) -> int:
        return len(self.marginals.choice)

    @property
    def is_linear(self) -> bool:
        return not self.terms

    @property
    def is_sampled(self) -> bool:
        return any(term.is_sampled for term in self.terms)

    @property
    def has_shares(self) -> bool:
        """Whether some term bounds itself row by row, at a fixed level."""
        is_plain = self.marginals.are_normal and not isinstance(self.level, DecidedRisk)
        return is_plain and any(term.has_shares for term in self.terms)

    @property
    def is_separable(self) -> bool:
        """Whether every cut is in a single row's limit."""
        return self.scale.cuts_each_term and all(term.is_separable for term in self.terms)

    @property
    def is_sum(self) -> bool:
        """Whether there is at most one value."""
        return True

    @property
    def may_have_kinks(self) -> bool:
        return not (self.is_linear or self.marginals.are_normal)

    @property
    def row_risks(self) -> Floats:
        """The most that each row may take alone."""
        return np.broadcast_to(self.share * self.level.largest, self.size)

    @cached_property
    def quantile_bounds(self) -> Floats:
        return self.marginals.quantile(self.row_risks)

    def bounds_leaving(self, backoff: float) -> Floats:
        """The quantile bounds, raised to leave this part of the risk if no terms see to that."""
        if not (self.is_linear and backoff):
            return self.quantile_bounds
        return self.marginals.quantile(self.row_risks * (1 - backoff))

    @cached_property
    def ceiling(self) -> Floats:
        """Past it a row is as good as certain."""
        return self.marginals.from_score(np.inf)

    @property
    def capped_rows(self) -> Indices:
        """Those whose support may end at the ceiling, past which a tangent would run on."""
        return np.arange(0 if self.marginals.are_normal else self.size)

    def is_at_a_tip(self, limits: Floats, spreads: Floats, risk: Floats) -> bool:
        """Whether a row may owe a part of this risk to nothing but a solver's dust."""
        if not isinstance(self.limits, ConeLimits | SplitLimits):
            return False
        bounds = self.quantile_bounds
        if isinstance(self.level, DecidedRisk):
            bounds = self.marginals.quantile(self.share * risk)
        return self.limits.is_at_a_tip(limits, spreads, bounds)

    def limits_taking(self, part: float) -> Floats:
        """At which all the rows together take only this part of what one may."""
        return self.marginals.quantile(part * self.row_risks / self.size)

    def even_split(self) -> Floats:
        """Limits that share the usual risk equally."""
        sharing = self.size if self.terms and (self.is_sum or not self.is_separable) else 1
        return self.marginals.quantile(_JUST_INSIDE * self.level.usual * self.share / sharing)

    def level_prices(self, multipliers: Floats) -> Floats:
        """What one unit of each fixed level costs through the quantile bounds."""
        density = np.maximum(self.marginals.density(self.quantile_bounds), 1e-300)
        each = multipliers * self.share / density * (not isinstance(self.level, DecidedRisk))
        return each if self.level.largest.size > 1 else each.sum(keepdims=True)

    def owners(self, functions: int) -> Indices:
        """The value that each function is part of."""
        return np.zeros(functions, dtype=int)

    def total(self, gradients: Sparse) -> Sparse:
        """The values' gradients, from the functions'."""
        return sp.csr_array(gradients.sum(axis=0)[None])

    def epigraph_size(self, at: "Evaluation") -> int:
        """One variable for each function, which makes a sum's cuts much tighter."""
        return len(at.owners)

    def cut_targets(self, at: "Evaluation") -> tuple[Indices, Mask]:
        """Each function's epigraph variable, and whether it is worth a cut."""
        return np.arange(len(at.owners)), np.ones(len(at.owners), dtype=bool)


class SeparateConstraint(RiskConstraint):
    """Each function of each term is a value, with a right side of its own."""

    @property
    def is_sum(self) -> bool:
        return self.is_linear

    def owners(self, functions: int) -> Indices:
        return np.arange(functions)

    def total(self, gradients: Sparse) -> Sparse:
        return gradients

    def epigraph_size(self, at: "Evaluation") -> int:
        return at.risk.size

    def cut_targets(self, at: "Evaluation") -> tuple[Indices, Mask]:
        are_few = len(at.values) <= self.size
        return at.risk_of_value, are_few | (at.values > _NEARLY_TIGHT * at.right_sides)
