"""Rows in which random coefficients multiply the decisions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import NoKnownLaw
from chancecvx.modeling.affine.noise_part import Entries, NoiseCoefficients
from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.modeling.views.base import Views
from chancecvx.modeling.views.linearised import Linearised
from chancecvx.modeling.views.noise_map import NoiseMap
from chancecvx.modeling.views.scales import Scales
from chancecvx.modeling.views.standardised import Snapshot, StandardisedRows
from chancecvx.probability.arrays import Floats, Indices, Sparse, row_norms
from chancecvx.probability.laws.row_law import UnknownDependence
from chancecvx.probability.laws.standardisation import standardise
from chancecvx.probability.laws.vector_law import LinearLaw

_ROUND_OFF = 1e-7
"""In the user's units: far inside the tolerance of a row that has no randomness."""


class Coefficients(NamedTuple):
    """Of one random vector, in ``(x, 1)``."""

    law: LinearLaw
    entries: Entries

    def at(self, decisions: Floats, height: int) -> tuple[LinearLaw, Sparse]:
        return self.law, self.entries.at(decisions, (height, len(self.law.location)))

    def on_rows(self, rows: Indices) -> "Coefficients":
        kept = self.entries.take(np.isin(self.entries.row, rows))
        return Coefficients(self.law, kept._replace(row=np.searchsorted(rows, kept.row)))


@dataclass(frozen=True, eq=False)
class CoefficientRows(StandardisedRows):
    """Rows are numbered as in ``positions``. Their correlation moves with the decisions."""

    description = "rows with random coefficients"
    decisions: cp.Expression
    """``(x, 1)``: everything that a random coefficient multiplies."""
    coefficients: list[Coefficients]

    @classmethod
    def of(cls, views: Views) -> Self | None:
        return cls.of_linearised(views.linearised) if views.linearised.products else None

    @classmethod
    def of_linearised(cls, linear: Linearised) -> Self:
        decisions, entries = NoiseCoefficients.of(linear.jacobians)
        parts = [_of_vector(vector, own) for vector, own in entries.items()]

        # Arbitrary decisions show which rows are random, and by which law.
        generic = 2 + np.sin(np.arange(decisions.size) ** 2.0)
        patterns = [part.at(generic, len(linear.rows)) for part in parts]
        random, law, *_ = standardise(patterns, linear.describe)
        law = UnknownDependence(sp.eye_array(law.size, format="csr"), law.marginals, law.family)
        parts = [part.on_rows(random) for part in parts]
        return cls(linear.rows[random], linear, [*entries], law, decisions, parts)

    @cached_property
    def scales(self) -> Scales:
        """At the parameters' present values."""
        return Scales(self._noise.in_variables())

    @property
    def live_scales(self) -> Scales:
        """The same as functions of the parameters too, which may take more cones."""
        return Scales(self._noise) if structure_of(self.decisions).parameters else self.scales

    @property
    def _noise(self) -> NoiseMap:
        parts = [(law.loadings, entries) for law, entries in self.coefficients]
        return NoiseMap.of(self.decisions, parts, self.size)

    def at(self, values: Values) -> Snapshot:
        decisions = evaluate(self.decisions, values)
        standard = standardise([part.at(decisions, self.size) for part in self.coefficients])
        # Where nothing is left of a row's noise but round-off in its data, it has none.
        is_real = (self.scales.at(values)[standard.random] > 0) | (standard.scale > _ROUND_OFF)
        standard = standard.take(np.flatnonzero(is_real))
        return self._snapshot(standard, self.positions[standard.random], values)


def _of_vector(vector: RandomVector, entries: Entries) -> Coefficients:
    if not isinstance(law := vector._law, LinearLaw):
        raise NoKnownLaw(
            f"{vector!r} is in an event in which decisions, or a Policy's gain, multiply the "
            "noise, and its marginals alone do not give such rows a law. State the dependence with "
            "Independent or GaussianCopula, or fix the gain by equalities, or give its additive "
            "rows a separate constraint with a part of the risk."
        )
    return Coefficients(law, entries.take(row_norms(law.loadings)[entries.column] > 0))
