"""The linear equations that make the noise cancel from equalities, and their contradictions."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling.affine.linear_part import LinearPart, stacked
from chancecvx.modeling.affine.noise_part import NoiseCoefficients, NoisePart
from chancecvx.modeling.equalities.linear_system import Solutions, solutions
from chancecvx.modeling.expressions import abbreviate, concatenate, evaluate, flatten
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import (
    CANCELLED,
    Floats,
    Indices,
    Mask,
    Sparse,
    components,
    group_maximum,
    multiply,
    row_norms,
    without_cancelled,
)

_MET = 1e-9
"""Of an equation's own terms: what a long substitution can leave, and no solver would see."""


class _ExactNoisePart(NoisePart):
    _drops_rounding = True


class Contradiction(Exception):
    """Among ordinary equalities on gains. Its argument names one."""


class Origin(NamedTuple):
    """Where each equation comes from."""

    entry: Indices
    """Among all the equalities' entries, in turn."""
    vector: Indices
    """Among the random vectors, or -1 for an equality that has none."""
    component: Indices
    scale: Floats
    """Of that component, which puts the equations of one equality in the same units."""


@dataclass(frozen=True, eq=False)
class Equations:
    """``matrix @ unknowns == right``, in the order of the entries that they come from."""

    equalities: list[cp.Constraint]
    vectors: list[RandomVector]
    variables: list[cp.Variable]
    """The unknowns are their entries in turn."""
    matrix: Sparse
    right: Floats
    origin: Origin

    @classmethod
    def of(cls, plain: list[cp.Constraint], noisy: list[cp.Constraint]) -> Self:
        """The plain equalities themselves, and that each coefficient of the noisy ones is zero."""
        noise = _ExactNoisePart()
        jacobians = stacked((one.size, noise.of(one.expr)) for one in [*plain, *noisy])
        factors, entries = NoiseCoefficients.of(jacobians)
        count = sum(one.size for one in plain)
        terms = concatenate([*(flatten(one.expr) for one in plain), factors])
        weights = [sp.csr_array((0, factors.size))]
        origins = [Origin(np.arange(count), np.full(count, -1), np.arange(count), np.ones(count))]
        for k, (vector, own) in enumerate(entries.items()):
            span = vector._law.span
            row, column, matrix = own.times(span)
            component = _leaders(span)[column]
            weights.append(matrix)
            origins.append(
                Origin(row, np.full(len(row), k), component, vector._law.scales[component])
            )
        origin = Origin(*map(np.concatenate, zip(*origins, strict=True)))
        order = np.argsort(origin.entry, kind="stable")
        combined = sp.block_diag([sp.eye_array(count), sp.vstack(weights)], format="csr")[order]

        slopes = LinearPart().of(terms)
        constant = evaluate(terms, {variable.id: np.zeros(variable.shape) for variable in slopes})
        affine = sp.hstack([*slopes.values(), sp.csr_array(constant[:, None])], format="csr")
        whole = without_cancelled(multiply(combined, affine), multiply(abs(combined), abs(affine)))
        origin = Origin._make(part[order] for part in origin)
        right = -whole[:, [-1]].toarray().ravel()
        return cls([*plain, *noisy], [*entries], [*slopes], whole[:, :-1], right, origin)

    @property
    def are_noisy(self) -> Mask:
        return self.origin.vector >= 0

    def solve(self) -> Solutions:
        """Raises ``Contradiction`` if the plain equalities are at fault, or else ``ModelError``."""
        found = solutions(self.matrix, self.right)
        with np.errstate(invalid="ignore", over="ignore"):
            sizes = abs(self.matrix) @ np.abs(found.point) + np.abs(self.right)
        if (unusable := np.flatnonzero(~np.isfinite(sizes))).size:
            raise ModelError(
                f"{self._equality(unusable[0])} has a NaN or an infinite coefficient, or makes a "
                "gain overflow. Correct its data."
            )
        floor = self._round_off(sizes)
        unmet = np.flatnonzero(_is_unmet(self.matrix, self.right, found, floor))
        if not unmet.size:
            return found
        *earlier, culprit = self._first_contradiction(unmet[0], floor)
        if self.are_noisy[culprit]:
            raise self._cannot_hold(culprit, np.array(earlier, dtype=int))
        raise Contradiction(
            f"{self._equality(culprit)} contradicts what its Policy sees, or another equality."
        )

    @property
    def _ends(self) -> Indices:
        return np.cumsum([equality.size for equality in self.equalities])

    def _round_off(self, sizes: Floats) -> Floats:
        """What computed data, such as a network's responses, may leave in place of a zero."""
        owner, scale = np.searchsorted(self._ends, self.origin.entry, "right"), self.origin.scale
        written = np.maximum(row_norms(self.matrix), np.abs(self.right))
        # A coefficient like the others as written is real, however far the gains have grown.
        is_real = np.abs(self.right) > _MET * group_maximum(written, owner)[owner]
        return CANCELLED * group_maximum(sizes * scale, owner)[owner] / scale * ~is_real

    def _first_contradiction(self, unmet: int, floor: Floats) -> Indices:
        """The equations linked to this one, up to the first that the earlier ones rule out."""
        height, (row, column) = len(self.right), self.matrix.nonzero()
        labels = components(sum(self.matrix.shape), row, height + column)[:height]
        linked = np.flatnonzero(labels == labels[unmet])

        def fails(last: int) -> bool:
            rows = linked[: last + 1]
            matrix, right = self.matrix[rows], self.right[rows]
            return bool(_is_unmet(matrix, right, solutions(matrix, right), floor[rows]).any())

        return linked[: bisect_left(range(len(linked) - 1), True, key=fails) + 1]

    def _equality(self, equation: int) -> str:
        entry = self.origin.entry[equation]
        k = np.searchsorted(self._ends, entry, "right")
        equality = self.equalities[k]
        where = _place(entry - self._ends[k] + equality.size, equality.shape)
        return f"{f'Entry {where} of' if where else 'The equality'} {abbreviate(equality, 120)}"

    def _cannot_hold(self, equation: int, earlier: Indices) -> ModelError:
        vector = self.vectors[self.origin.vector[equation]]
        noise = vector.name() + _place(self.origin.component[equation], vector.shape)
        gains = solutions(self.matrix[earlier], self.right[earlier]).point
        left = abs((self.matrix @ gains - self.right)[equation])
        if earlier.size:
            why = (
                f"the other equalities leave {noise} in it, with a coefficient of size {left:.3g}. "
                "Correct their data, or let a Policy that sees that noise offset it"
            )
        else:
            why = (
                f"{noise} enters it with a coefficient of size {left:.3g}, and nothing in it "
                "responds. Make the state that it defines a Policy that sees that noise. Where "
                'state[t + 1] gets noise[t], that takes sees="past"; where state[t] does, that '
                'takes sees="present". A control should see only what is known when it acts'
            )
        return ModelError(
            f"{self._equality(equation)} cannot hold for every outcome: {why}. If the noise is "
            "meant to drop out, which is wrong for dynamics, equate only the means, with "
            "expectation(left) == expectation(right)."
        )


def _is_unmet(matrix: Sparse, right: Floats, found: Solutions, floor: Floats) -> Mask:
    sizes = abs(matrix) @ np.abs(found.point) + np.abs(right)
    return np.abs(matrix @ found.point - right) > _MET * sizes + found.rounding + floor


def _leaders(span: Sparse) -> Indices:
    """For each direction of a basis, the component that it alone moves, by one."""
    rows = np.flatnonzero(np.diff(span.indptr) == 1)
    rows = rows[span.data[span.indptr[rows]] == 1][::-1]
    leaders = np.zeros(span.shape[1], dtype=int)
    leaders[span.indices[span.indptr[rows]]] = rows
    return leaders


def _place(entry: Any, shape: tuple[int, ...]) -> str:
    return str([int(k) for k in np.unravel_index(entry, shape)]) if shape else ""
