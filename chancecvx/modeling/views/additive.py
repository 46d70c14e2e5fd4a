"""Rows whose noise does not depend on the decisions: ``zeta <= z(x)``, with ``z`` concave."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cvxpy as cp

from chancecvx.modeling.expressions import Values, select
from chancecvx.modeling.views.base import Views
from chancecvx.modeling.views.standardised import Snapshot, StandardisedRows
from chancecvx.probability.laws.standardisation import StandardRows, standardise


@dataclass(frozen=True, eq=False)
class AdditiveRows(StandardisedRows):
    description = "rows whose noise does not depend on the decisions"
    standard: StandardRows

    @classmethod
    def of(cls, views: Views) -> Self | None:
        if (linear := views.linearised).products:
            return None
        parts = [(vector._law, jacobian) for vector, jacobian in linear.jacobians.items()]
        standard = standardise(parts, linear.describe)
        positions = linear.rows[standard.random]
        return cls(positions, linear, [*linear.jacobians], standard.law, standard)

    @cached_property
    def limits(self) -> cp.Expression:
        """``z(x)``."""
        margins = select(self.margins, self.positions)
        centred = margins - self.standard.centre if self.standard.centre.any() else margins
        return cp.multiply(1 / self.standard.scale, centred)

    def at(self, values: Values) -> Snapshot:
        return self._snapshot(self.standard, self.positions, values)
