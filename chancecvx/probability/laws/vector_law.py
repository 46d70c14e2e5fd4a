"""The law of a user's random vector, and of linear rows in several independent vectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.probability.arrays import Floats, Indices, Sparse, multiply, row_norms, scale_rows
from chancecvx.probability.laws.marginal import Marginal
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.laws.row_marginals import RowMarginals
from chancecvx.probability.quadrature import univariate
from chancecvx.probability.quadrature.univariate import NORMAL


@dataclass(frozen=True, eq=False)
class VectorLaw:
    """``location + loadings @ normals``, divided by a t scale or mapped to other marginals."""

    location: Floats
    loadings: Sparse
    """A row's norm is that component's scale."""
    df: float = NORMAL
    shapes: dict[int, Any] = field(default_factory=dict)
    """For each component that is not normal, its frozen law at location 0 and scale 1."""
    dependence_known: bool = True

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((count, self.loadings.shape[1])) @ self.loadings.T
        if self.df != NORMAL:
            noise /= np.sqrt(rng.chisquare(self.df, (count, 1)) / self.df)
        scales = row_norms(self.loadings)
        for k, shape in self.shapes.items():
            noise[:, k] = scales[k] * shape.isf(univariate.tail(noise[:, k] / scales[k]))
        return self.location + noise


class StandardRows(NamedTuple):
    """The ``random`` rows' noise is ``centre + scale * zeta``; the other rows have none."""

    random: Indices
    law: RowLaw
    centre: Floats
    scale: Floats


def standardise(
    parts: Sequence[tuple[VectorLaw, Sparse]], describe: Callable[[int], str] = "row {}".format
) -> StandardRows:
    """The law of ``sum of coefficients @ (xi - location)`` over independent vectors."""
    size = parts[0][1].shape[0]
    laws: list[Marginal | float] = [NORMAL]
    choice, family, involved = np.zeros(size, int), np.full(size, -1), np.zeros(size, int)
    centre, spread, loadings, known = np.zeros(size), np.ones(size), [], True

    for label, (vector, coefficients) in enumerate(parts):
        coefficients = sp.csr_array(coefficients, copy=True)
        coefficients.eliminate_zeros()
        loadings.append(_without_cancelled_rows(coefficients, vector.loadings))
        used = np.diff(loadings[-1].indptr) > 0
        involved += used
        if vector.df != NORMAL:
            laws.append(vector.df)
            choice[used], family[used] = len(laws) - 1, label
        if not vector.dependence_known and len(np.unique(coefficients.indices)) > 1:
            family[used], known = label, False

        positions: dict[tuple[int, int], int] = {}
        for row in np.flatnonzero(used) if vector.shapes or not vector.dependence_known else ():
            entries = slice(*coefficients.indptr[row : row + 2])
            columns = coefficients.indices[entries]
            shape = next((vector.shapes[k] for k in columns if k in vector.shapes), None)
            if len(columns) > 1 and (shape is not None or not vector.dependence_known):
                raise _no_known_law(describe(int(row)), f"components {columns[0]} and {columns[1]}")
            if shape is not None:
                key = (id(shape), int(np.sign(coefficients.data[entries][0])))
                if key not in positions:
                    positions[key] = len(laws)
                    laws.append(Marginal(shape, key[1]))
                choice[row] = positions[key]

    if (mixed := np.flatnonzero((involved > 1) & (choice > 0))).size:
        raise _no_known_law(describe(mixed[0]), "several random vectors")
    for own, rows in RowMarginals(tuple(laws), choice):
        if isinstance(own, Marginal):
            centre[rows], spread[rows] = own.centre, own.spread

    random = np.flatnonzero(involved)
    stacked = sp.hstack(loadings, format="csr")[random]
    norms = row_norms(stacked)
    marginals = RowMarginals(tuple(laws), choice[random])
    law = RowLaw(scale_rows(stacked, 1 / norms), marginals, family[random], known)
    return StandardRows(random, law, centre[random] * norms, spread[random] * norms)


def _without_cancelled_rows(coefficients: Sparse, loadings: Sparse) -> Sparse:
    """The product, with rows zeroed where all that is left of their variance is rounding."""
    product = multiply(coefficients, loadings)
    real = row_norms(product) > 1e-12 * (abs(coefficients) @ row_norms(loadings))
    product = scale_rows(product, real.astype(float))
    product.eliminate_zeros()
    return product


def _no_known_law(row: str, what: str) -> ModelError:
    return ModelError(
        f"{row} mixes {what}, whose sum has no known law: only jointly normal components, or "
        "those of one StudentT, add up to a known one. Model the sum as a component of its own."
    )
