"""An event's rows as a part in the decisions, plus a linear part in the noise."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import CannotHold, ModelError, NoKnownLaw
from chancecvx.modeling.affine.collapse import collapsed
from chancecvx.modeling.affine.linear_part import Jacobians, stacked
from chancecvx.modeling.affine.noise_part import NoisePart, Product, products_in
from chancecvx.modeling.determined import Determined, DeterminedNoisePart
from chancecvx.modeling.draws.outcomes import first_ambiguous
from chancecvx.modeling.expressions import abbreviate, concatenate, evaluate, flatten
from chancecvx.modeling.outcomes import at_location
from chancecvx.modeling.piecewise import affine_rows
from chancecvx.modeling.structure import Noise, has_finite_data, random_vectors_in, structure_of
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.modeling.views.totals import as_walks
from chancecvx.probability.arrays import Indices, Mask, row_norms
from chancecvx.probability.laws.vector_law import LatentLaw


class Linearised(NamedTuple):
    """Row ``i`` holds when its noise is at most ``margins[i]``."""

    margins: cp.Expression
    """Concave in the decisions. Rows with an infinite limit are not meant to be compiled."""
    reference: cp.Expression
    """One side of each row, which gives the size of its rounding errors."""
    owners: Indices
    """The entry of the user's inequalities behind each row. One ``abs`` or ``max`` has several."""
    rows: Indices
    """Those with a finite limit."""
    jacobians: Jacobians
    """Of those rows' noise, in each random vector and each ``Product``, or else in ``Walks``."""
    describe: Callable[[int], str]
    """Names one of them, for an error."""

    @property
    def products(self) -> list[Product]:
        return products_in(self.jacobians)


class Lineariser:
    """One serves all of a problem's events, and visits what they share only once."""

    def __init__(self, determined: Determined | None = None) -> None:
        self._determined = determined
        self._noise = NoisePart() if determined is None else DeterminedNoisePart(determined)

    def __call__(self, inequalities: list[cp.Constraint]) -> Linearised:
        _require_latent(random_vectors_in(inequalities))
        affine, owners = zip(*map(affine_rows, inequalities), strict=True)
        offsets = np.cumsum([0, *(inequality.size for inequality in affine)])

        def describe(row: int) -> str:
            inequality = inequalities[np.searchsorted(offsets, row, "right") - 1]
            return f"Row {row}, in {abbreviate(inequality)},"

        jacobians = as_walks([one.expr for one in affine]) or stacked(
            (one.size, self._noise.of(one.expr)) for one in affine
        )
        sides = [[at_location(side) for side in one.args] for one in affine]
        margins = concatenate([flatten(high - low) for low, high in sides])
        pairs = zip(sides, affine, strict=True)
        reference = concatenate([flatten(_spread(low, one.shape)) for (low, _), one in pairs])
        margins = collapsed(margins)
        margins, reference = map(self.without_determined_gains, (margins, reference))
        rows = np.flatnonzero(_finite_rows(margins, jacobians, describe))
        jacobians = {source: jacobian[rows] for source, jacobian in jacobians.items()}
        for unused in (product for product in products_in(jacobians) if not jacobians[product].nnz):
            del jacobians[unused]
        if self._determined is not None and products_in(jacobians):
            jacobians = self._determined.as_additive(jacobians) or jacobians
        if not jacobians:  # as for the first entry of a policy that sees the past
            vector = random_vectors_in(inequalities)[0]
            jacobians = {vector: sp.csr_array((len(rows), vector.size))}
        starts = np.cumsum([0, *(inequality.size for inequality in inequalities)])
        entries = np.concatenate([start + own for start, own in zip(starts, owners, strict=False)])
        return Linearised(margins, reference, entries, rows, jacobians, lambda k: describe(rows[k]))

    def without_determined_gains(self, expression: cp.Expression) -> cp.Expression:
        return expression if self._determined is None else self._determined.eliminate(expression)

    def is_additive(self, inequality: cp.Constraint) -> bool:
        """Whether no decision multiplies the noise of an inequality that is affine in it."""
        if structure_of(inequality).noise <= Noise.ADDITIVE:
            return True
        jacobians = self._noise.of(inequality.expr)
        return not any(jacobians[product].nnz for product in products_in(jacobians))


def _require_latent(vectors: tuple[RandomVector, ...]) -> None:
    for vector in (one for one in vectors if not isinstance(one._law, LatentLaw)):
        fault = f"{vector!r} is known only through its outcomes"
        if (found := first_ambiguous(vectors)) is None:
            raise NoKnownLaw(f"{fault}.")
        raise NoKnownLaw(
            f"{fault}, and so cannot share an event with {found.vector!r}. {found.law.remedy}, or "
            "give each a constraint of its own with a part of the risk."
        )


def _spread(side: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return side if side.shape == shape else side + np.zeros(shape)


def _finite_rows(
    margins: cp.Expression, jacobians: Jacobians, describe: Callable[[int], str]
) -> Mask:
    """False for each row whose limit is infinite, so that it always holds."""
    values = np.zeros(margins.size)
    if not has_finite_data(margins):
        variables = structure_of(margins).variables
        values = evaluate(margins, {v.id: np.ones(v.shape) for v in variables})
    sizes = sum(row_norms(jacobian) for jacobian in jacobians.values())
    values = np.where(np.isfinite(sizes) | (values == -np.inf), values, np.nan)
    if (unusable := np.flatnonzero(np.isnan(values))).size:
        raise ModelError(f"{describe(unusable[0])} has a NaN in its data. Correct or drop it.")
    if (unmet := np.flatnonzero(values == -np.inf)).size:
        raise CannotHold(
            f"{describe(unmet[0])} has an infinite limit that nothing meets. Correct or drop it."
        )
    return values < np.inf
