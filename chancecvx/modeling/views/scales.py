"""The rows' scales as norms, in as few and as thin cones as will do."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.expressions import Values, concatenate, evaluate, select
from chancecvx.modeling.views.noise_map import NoiseMap
from chancecvx.probability.arrays import Floats, Indices, Sparse, groups_of, row_norms, scale_rows
from chancecvx.probability.thinning import thinned


@dataclass(frozen=True, eq=False)
class Scales:
    """A row has the standard deviation, or t scale, of its label times its multiple."""

    noise: NoiseMap

    @property
    def labels(self) -> Indices:
        return self.noise.scale_labels

    @cached_property
    def leaders(self) -> Indices:
        """The first row of each label, whose multiple is 1."""
        return np.unique(self.labels, return_index=True)[1]

    @cached_property
    def nominal(self) -> Floats:
        """Each row's scale at inputs of size 1."""
        sizes = row_norms(self.noise.column_norms)
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def multiples(self) -> Floats:
        return self.nominal / self.nominal[self.leaders][self.labels]

    def at(self, values: Values) -> Floats:
        return row_norms(self.noise.at(evaluate(self.noise.inputs, values)))

    def reach(self, sizes: Values) -> Floats:
        """Each row's scale if its terms did not cancel, with the variables at these sizes."""
        inputs = np.abs(evaluate(self.noise.inputs, sizes))
        return np.sqrt(self.noise.column_norms.power(2) @ inputs**2)

    @cached_property
    def of_rows(self) -> cp.Expression:
        """Convex in the decisions."""
        ones = np.ones(len(self.leaders))
        parts = [self._entries(labels, matrix, ones) for labels, matrix in self._groups]
        norms = [cp.abs(own) if own.ndim == 1 else cp.norm(own, axis=0) for own in parts]
        places = np.argsort(np.concatenate([labels for labels, _ in self._groups]))
        return cp.multiply(self.multiples, select(concatenate(norms), places[self.labels]))

    def at_most(self, bounds: cp.Expression, units: Floats) -> list[cp.Constraint]:
        """For each label: its scale, in its unit, is within its bound."""
        constraints: list[cp.Constraint] = []
        for labels, matrix in self._groups:
            own, top = self._entries(labels, matrix, units), select(bounds, labels)
            constraints += [own <= top, -own <= top] if own.ndim == 1 else [cp.SOC(top, own)]
        return constraints

    def _entries(self, labels: Indices, matrix: Sparse, units: Floats) -> cp.Expression:
        """A column for each cone, or a vector if each has one entry."""
        height = matrix.shape[0] // len(labels)
        entries = (
            cp.Constant(scale_rows(matrix, 1 / units[labels].repeat(height))) @ self.noise.inputs
        )
        return entries if height == 1 else cp.reshape(entries, (height, len(labels)), order="F")

    @cached_property
    def _groups(self) -> list[tuple[Indices, Sparse]]:
        """The labels whose cones have one size, which CVXPY compiles as one, and their matrices."""
        noise = self.noise
        is_fixed = noise.is_constant[self.leaders]
        fixed, moving = np.flatnonzero(is_fixed), np.flatnonzero(~is_fixed)
        matrices = [thinned(noise.of_row(row).matrix) for row in self.leaders[moving]]
        groups = [
            (moving[group], sp.vstack([matrices[k] for k in group], format="csr"))
            for group in groups_of(np.array([matrix.shape[0] for matrix in matrices], dtype=int))
        ]
        return groups + [(fixed, noise.column_norms[self.leaders[fixed]])] * bool(fixed.size)
