"""Terms of one, two or three rows, which have deterministic rules."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chancecvx.formulations.terms.base import Patch, Term
from chancecvx.probability.arrays import Floats, Indices, groups_of
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.quadrature import orthants
from chancecvx.probability.quadrature.orthants import Taylor


@dataclass(eq=False)
class Orthants(Term):
    """``weight * function`` of each set of ``rows``, which is an (n, k) array."""

    function: Callable[[Floats, Floats, float], Taylor]
    law: RowLaw
    rows: Indices
    weight: float = 1.0

    def __post_init__(self) -> None:
        self.use(self.rows)

    def use(self, rows: Indices) -> None:
        self.rows = rows
        self.correlation = self.law.correlation_within(rows)

    def expand(self, limits: Floats) -> Patch:
        df = self.law.marginals.df[self.rows.flat[0]]
        taylor = self.function(limits[self.rows], self.correlation, df)
        return Patch(self.rows, Taylor(*(self.weight * part for part in taylor)))


def tails(law: RowLaw, rows: Indices | None = None, weight: float = 1.0) -> list[Term]:
    """``Q_i`` for each row."""
    return _each_row(orthants.any_fails, law, rows, weight)


def minus_log_marginals(law: RowLaw) -> list[Term]:
    """``-log F_i`` for each row."""
    return _each_row(orthants.minus_log_cdf, law, None, 1.0)


def pair_risks(law: RowLaw, pairs: Indices) -> Orthants:
    """``1 - F_ij`` for each pair."""
    return Orthants(orthants.any_fails, law, pairs)


def minus_overlaps(law: RowLaw, pairs: Indices) -> Orthants:
    """``-Q_ij`` for each pair: what Boole's sum counts twice."""
    return Orthants(orthants.all_fail, law, pairs, weight=-1)


def _each_row(
    function: Callable[..., Taylor], law: RowLaw, rows: Indices | None, weight: float
) -> list[Term]:
    rows = np.arange(law.size) if rows is None else rows
    by_df = groups_of(np.unique(law.marginals.df[rows], return_inverse=True)[1])
    return [Orthants(function, law, rows[group, None], weight) for group in by_df]
