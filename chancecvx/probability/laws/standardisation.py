"""The law of linear rows in several independent vectors."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from chancecvx.errors import NoKnownLaw
from chancecvx.probability.arrays import (
    CANCELLED,
    Floats,
    Indices,
    Sparse,
    multiply,
    row_norms,
    scale_rows,
)
from chancecvx.probability.laws.marginal import STANDARD_NORMAL, Marginal
from chancecvx.probability.laws.moment_class import Cantelli, MomentClass
from chancecvx.probability.laws.row_law import RowLaw, UnknownDependence
from chancecvx.probability.laws.row_marginals import RowMarginals
from chancecvx.probability.laws.vector_law import (
    DiscreteRow,
    EllipticalLaw,
    LatentLaw,
    SampleableLaw,
    UnknownSum,
    VectorLaw,
)
from chancecvx.probability.quadrature.univariate import NORMAL


class StandardRows(NamedTuple):
    """The ``random`` rows' noise is ``centre + scale * zeta``; the other rows have none."""

    random: Indices
    law: RowLaw
    centre: Floats
    scale: Floats

    def take(self, kept: Indices) -> "StandardRows":
        return StandardRows(
            self.random[kept], self.law.take(kept), self.centre[kept], self.scale[kept]
        )


def standardise(
    parts: Sequence[tuple[VectorLaw, Sparse]], describe: Callable[[int], str] = "row {}".format
) -> StandardRows:
    """The law of ``sum of coefficients @ (xi - location)`` over independent vectors."""
    size, kind, loadings = parts[0][1].shape[0], RowLaw, []
    laws: list[Marginal] = [STANDARD_NORMAL]
    choice, family, involved = np.zeros(size, int), np.full(size, -1), np.zeros(size, int)
    by_moments = np.zeros(size, bool)

    for label, (vector, coefficients) in enumerate(parts):
        assert isinstance(vector, LatentLaw)
        coefficients = sp.csr_array(coefficients, copy=True)
        coefficients.eliminate_zeros()
        loadings.append(_without_cancelled_rows(coefficients, vector.loadings))
        used = np.flatnonzero(np.diff(loadings[-1].indptr))
        if vector.ties_rows(coefficients):
            family[used] = label
            kind = kind if isinstance(vector, SampleableLaw) else UnknownDependence
        if isinstance(vector, MomentClass):
            by_moments[used] = True
            continue
        involved[used] += 1
        try:
            for marginal, rows in vector.row_marginals(coefficients, used):
                choice[rows] = len(laws)
                laws.append(marginal)
        except UnknownSum as error:
            row, first, second = error.args
            raise _no_known_law(describe(row), f"components {first} and {second}") from None
        except DiscreteRow as error:
            raise NoKnownLaw(
                f"{describe(error.args[0])} has a discrete law, which cannot be bounded together "
                "with these other rows. Give it a constraint of its own with a part of the risk."
            ) from None
    if (mixed := np.flatnonzero((involved > 1) & (choice > 0))).size:
        raise _no_known_law(describe(mixed[0]), "several random vectors")

    if (mixed := np.flatnonzero(by_moments & (involved > 0))).size:
        raise NoKnownLaw(
            f"{describe(mixed[0])} adds a MeanCovariance to another kind of random vector. Give "
            "that one as a MeanCovariance too, by its own mean and covariance."
        )
    if by_moments.any():
        choice[by_moments] = len(laws)
        laws.append(Cantelli())

    random = np.flatnonzero(involved + by_moments)
    stacked = sp.hstack(loadings, format="csr")[random]
    norms, marginals = row_norms(stacked), RowMarginals(tuple(laws), choice[random])
    centre, spread = np.array([(law.centre, law.spread) for law in laws])[marginals.choice].T
    law = kind(scale_rows(stacked, 1 / norms), marginals, family[random])
    return StandardRows(random, law, centre * norms, spread * norms)


def every_sum_is_known(laws: Sequence[VectorLaw]) -> bool:
    """Whether ``standardise`` takes any rows whatever in these vectors."""
    return all(isinstance(law, MomentClass) for law in laws) or all(
        isinstance(law, EllipticalLaw) and (law.df == NORMAL or len(laws) == 1) for law in laws
    )


def _without_cancelled_rows(coefficients: Sparse, loadings: Sparse) -> Sparse:
    """The product, with rows zeroed where all that is left of their variance is rounding."""
    product = multiply(coefficients, loadings)
    real = row_norms(product) > CANCELLED * (abs(coefficients) @ row_norms(loadings))
    product = scale_rows(product, real.astype(float))
    product.eliminate_zeros()
    return product


def _no_known_law(row: str, what: str) -> NoKnownLaw:
    return NoKnownLaw(
        f"{row} mixes {what}, whose sum has no known law while their dependence is unknown. State "
        "it with Independent or GaussianCopula, or model the sum as a component of its own."
    )
