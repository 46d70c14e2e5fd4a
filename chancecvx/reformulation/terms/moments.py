"""Terms that are linear in the binomial moments ``S_1 .. S_m``."""

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.bounds.moments import binomial_moment, moment_bound
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.quadrature.orthants import Taylor
from chancecvx.reformulation.terms.base import LocalModel, Term

_MOST_FORMS = 6
"""Kept from earlier points, so that the steps do not zigzag across a kink."""
_SHARPER = 1e-10
"""Of ``S_1``: the quadrature's error, within which two forms are the same."""


class MomentForms(Term):
    """``offset + weights @ (S_1 .. S_m)``: one function for each row of ``weights``."""

    def __init__(self, law: RowLaw, weights: Floats, offset: float = 0.0) -> None:
        self.law, self.weights, self.offset = law, weights, offset
        self._latest: tuple[Floats, Taylor] | None = None

    def moments(self, limits: Floats) -> Taylor:
        if self._latest is None or not np.array_equal(limits, self._latest[0]):
            orders = range(1, self.weights.shape[1] + 1)
            parts = zip(*(binomial_moment(self.law, limits, k) for k in orders), strict=True)
            self._latest = limits, Taylor(*map(np.concatenate, parts))
        return self._latest[1]

    def expand(self, limits: Floats) -> LocalModel:
        value, gradient, hessian = (np.tensordot(self.weights, m, 1) for m in self.moments(limits))
        rows = np.tile(np.arange(self.law.size), (len(self.weights), 1))
        return LocalModel(rows, Taylor(value + self.offset, gradient, hessian))


class SharpestMomentForms(MomentForms):
    """The moment problem's least risk, or its greatest negated, as the largest of linear forms."""

    def __init__(self, law: RowLaw, order: int, *, upper: bool = False, offset: float = 0) -> None:
        self._upper = upper
        super().__init__(law, np.eye(1, order) * (-1 if upper else 1 / law.size), offset)

    def adapt(self, limits: Floats) -> bool:
        moments = self.moments(limits).value
        weights = moment_bound(moments, self.law.size, upper=self._upper).weights
        weights = -weights if self._upper else weights
        sharper = weights @ moments > (self.weights @ moments).max() + _SHARPER * moments[0]
        if sharper:
            self.weights = np.vstack([self.weights[1 - _MOST_FORMS :], weights])
        return bool(sharper)
