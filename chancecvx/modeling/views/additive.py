"""Rows whose noise does not depend on the decisions: ``zeta <= z(x)``, with ``z`` concave."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cvxpy as cp

from chancecvx.modeling.expressions import Values, select
from chancecvx.modeling.piecewise import affine_rows
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.views.base import Views
from chancecvx.modeling.views.standardised import Snapshot, StandardisedRows
from chancecvx.probability.laws.standardisation import StandardRows, standardise
from chancecvx.probability.laws.walks import Walks


@dataclass(frozen=True, eq=False)
class AdditiveRows(StandardisedRows):
    description = "rows whose noise does not depend on the decisions"
    standard: StandardRows

    @classmethod
    def of(cls, views: Views) -> Self | None:
        if (linear := views.linearised).products:
            return None
        if isinstance(walks := (vectors := [*linear.jacobians])[0], Walks):
            vectors = [*random_vectors_in([affine_rows(one)[0] for one in views.inequalities])]
            standard = walks.standardise(linear.jacobians[walks])
        else:
            parts = [(vector._law, jacobian) for vector, jacobian in linear.jacobians.items()]
            standard = standardise(parts, linear.describe)
        return cls(linear.rows[standard.random], linear, vectors, standard.law, standard)

    @cached_property
    def limits(self) -> cp.Expression:
        """``z(x)``."""
        margins = select(self.margins, self.positions)
        centred = margins - self.standard.centre if self.standard.centre.any() else margins
        return cp.multiply(1 / self.standard.scale, centred)

    def at(self, values: Values) -> Snapshot:
        return self._snapshot(self.standard, self.positions, values)
