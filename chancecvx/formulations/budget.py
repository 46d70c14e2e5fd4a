"""A formulation's constraint: terms of the rows' limits, held within the allowed risk."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.formulations.terms.base import Term
from chancecvx.modeling.forms import StandardForm
from chancecvx.modeling.requirement import Allowance, Requirement
from chancecvx.probability.arrays import Floats, Indices, group_minimum
from chancecvx.probability.laws.row_marginals import RowMarginals


class Ratio(NamedTuple):
    """Limits ``margins / scales``, which the solver sees with the ``assumed`` scales below."""

    margins: cp.Expression
    scales: cp.Expression
    assumed: Floats


@dataclass(frozen=True, eq=False)
class Budget:
    """``load(z(x)) <= capacity``, where the load is the sum of the terms, with each row's floor.

    The floor, ``Q_i <= floor_share * risk``, is linear. It keeps every point where the terms are
    convex, and is the whole constraint when there are no terms.
    """

    limits: cp.Expression
    marginals: RowMarginals
    allowance: Allowance
    terms: list[Term] = field(default_factory=list)
    floor_share: float | Floats = 1.0
    logarithmic: bool = False
    """The terms are ``-log F``, and the capacity ``-log p`` where it is otherwise ``1 - p``."""
    separate: bool = False
    """Each function is a load of its own, rather than part of one sum."""
    merged: Indices | None = None
    """For each limit, the row that it bounds, where rows that move as one have been merged."""
    monotone: bool = True
    """Raising a limit never raises the load."""
    ratio: Ratio | None = None
    """With random coefficients: the true limits, which ``limits`` equal only at the floor."""
    opening: list[Term] | None = None
    """Convex terms whose solution is where the search for a non-convex one starts."""

    @classmethod
    def of(cls, need: Requirement, terms: list[Term], **options: Any) -> "Budget":
        assert isinstance(need.form, StandardForm)
        if need.merger is not None and need.law.size < need.form.size:
            options["merged"] = need.merger.place
        return cls(need.form.limits, need.law.marginals, need.allowance, terms, **options)

    @property
    def size(self) -> int:
        return len(self.marginals.choice)

    @property
    def is_sampled(self) -> bool:
        return any(term.is_sampled for term in self.terms)

    @cached_property
    def is_tied(self) -> bool:
        """Whether the solver must see each limit as it is, rather than as something lower."""
        return not self.monotone and self.merged is None and self.limits.is_affine()

    @property
    def risk_unit(self) -> float:
        """The unit in which the solver sees a risk that is a decision."""
        return float(self.allowance.largest.max())

    @property
    def floor_risk(self) -> Floats:
        return np.broadcast_to(self.floor_share * self.allowance.largest, self.size)

    @cached_property
    def floor(self) -> Floats:
        return self.marginals.quantile(self.floor_risk)

    def cushioned_floor(self, cushion: float) -> Floats:
        """The floor that leaves this part of the risk unused."""
        return self.marginals.quantile(self.floor_risk * (1 - cushion))

    @cached_property
    def ceiling(self) -> Floats:
        """Past it a row is as good as certain."""
        return self.marginals.from_score(np.inf)

    def tightest(self, limits: Floats) -> Floats:
        """Each row's limit, given all of ``limits``."""
        return limits if self.merged is None else group_minimum(limits, self.merged)

    def capacity(self, risk: Floats) -> tuple[Floats, Floats]:
        """The load that a risk allows, and its derivative."""
        if self.logarithmic and not self.allowance.minimised:
            return -np.log1p(-risk), 1 / (1 - risk)
        return risk, np.ones(np.shape(risk))
