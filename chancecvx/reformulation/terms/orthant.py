"""Terms of one, two or three rows, which have deterministic rules."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, groups_of
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.quadrature import orthants
from chancecvx.probability.quadrature.orthants import Taylor
from chancecvx.reformulation.terms.base import LocalModel, Term, block_cut_heights


@dataclass(eq=False)
class Orthants(Term):
    """``weight * function`` of each set of ``rows``, which is an (n, k) array."""

    function: Callable[[Floats, Floats, float], Taylor]
    law: RowLaw
    rows: Indices
    weight: float = 1.0

    def __post_init__(self) -> None:
        self.use(self.rows)

    @property
    def is_separable(self) -> bool:
        return self.rows.shape[1] == 1

    @property
    def df(self) -> float:
        return self.law.marginals.df[self.rows.flat[0]]

    def use(self, rows: Indices) -> None:
        self.rows = rows
        self.correlation = self.law.correlation_within(rows)

    def expand(self, limits: Floats) -> LocalModel:
        taylor = self.function(limits[self.rows], self.correlation, self.df)
        return LocalModel(self.rows, Taylor(*(self.weight * part for part in taylor)))


class SmallBlocks(Orthants):
    """``-log F`` of each set of rows."""

    def __init__(self, law: RowLaw, rows: Indices) -> None:
        super().__init__(orthants.minus_log_cdf, law, rows)

    def cut_heights(self, model: LocalModel, right_side: float) -> Floats:
        values = model.taylor.value
        return values if self.is_separable else block_cut_heights(values, right_side, self.df)


def tails(law: RowLaw, rows: Indices | None = None, weight: float = 1.0) -> list[Term]:
    """``Q_i`` for each row."""
    return [Orthants(orthants.any_fails, law, batch, weight) for batch in _by_df(law, rows)]


def minus_log_marginals(law: RowLaw) -> list[Term]:
    """``-log F_i`` for each row."""
    return [SmallBlocks(law, batch) for batch in _by_df(law)]


def pair_risks(law: RowLaw, pairs: Indices) -> Orthants:
    """``1 - F_ij`` for each pair."""
    return Orthants(orthants.any_fails, law, pairs)


def minus_overlaps(law: RowLaw, pairs: Indices) -> Orthants:
    """``-Q_ij`` for each pair: what Boole's sum counts twice."""
    return Orthants(orthants.all_fail, law, pairs, weight=-1)


def _by_df(law: RowLaw, rows: Indices | None = None) -> list[Indices]:
    rows = np.arange(law.size) if rows is None else rows
    groups = groups_of(np.unique(law.marginals.df[rows], return_inverse=True)[1])
    return [rows[group, None] for group in groups]
