"""Rows on the observations at the centre of a Wasserstein ball."""

from functools import cached_property
from typing import Self

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.affine.noise_part import NoiseCoefficients, NoisePart
from chancecvx.modeling.expressions import concatenate, select, unflatten
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.vectors.ambiguous import Wasserstein, balls_in
from chancecvx.modeling.views.base import Views
from chancecvx.modeling.views.scenarios import ScenarioRows
from chancecvx.probability.arrays import groups_of, spans


class BallRows(ScenarioRows):
    """They are affine in the noise, and it is all one vector's."""

    description = "rows in a Wasserstein ball"

    @classmethod
    def of(cls, views: Views) -> Self:
        ball = balls_in(views.inequalities)[0]
        for other in (one for one in random_vectors_in(views.inequalities) if one is not ball):
            raise ModelError(
                f"{ball!r} shares an event with {other!r}, and its ball says nothing of the two "
                "together. Put the columns of both in one Wasserstein and slice that, or give "
                "each a constraint of its own with a part of the risk."
            )
        return super().of(views)

    @property
    def ball(self) -> Wasserstein:
        return balls_in(self.whole)[0]

    @cached_property
    def steepness(self) -> cp.Expression:
        """The dual norm of each random row's coefficients. It is convex in the decisions."""
        coefficients = NoiseCoefficients.of(NoisePart().of(self.by_entry.violations))
        row, _, matrix = coefficients.entries[self.ball]
        bounds, parts = np.searchsorted(row, np.arange(self.by_entry.size + 1)), []
        # CVXPY compiles the rows that have equally many coefficients as one atom.
        for rows in (groups := groups_of(np.diff(bounds))):
            if not (places := spans(bounds, rows)[1]).size:
                parts.append(cp.Constant(np.zeros(len(rows))))
                continue
            own = unflatten(
                coefficients.values(matrix[places]), (len(rows), len(places) // len(rows))
            )
            parts.append(cp.norm(own, self.ball._ball.dual_norm if own.shape[1] > 1 else 1, axis=1))
        return select(concatenate(parts), np.argsort(np.concatenate(groups)))
