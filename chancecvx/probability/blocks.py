"""Sorting independent blocks of rows by the rule that gives their probability."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from chancecvx.errors import TooLarge
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.quadrature import one_factor, orthants
from chancecvx.probability.quadrature.univariate import NORMAL

MOST_SAMPLED_ROWS = 10_000
MOST_SAMPLED_RANK = 5_000
_MOST_ONE_FACTOR_ROWS = 2_000


@dataclass
class Rules:
    small: list[Indices] = field(default_factory=list)
    """Arrays (n, k), each of blocks with the same size and degrees of freedom."""
    one_factor: list[tuple[Indices, Floats]] = field(default_factory=list)
    """Rows, and their loadings on the common factor."""
    sampled: list[Indices] = field(default_factory=list)

    def add_general(self, law: RowLaw, rows: Indices) -> None:
        """Take in a block that the rules for small ones do not serve."""
        normal = law.marginals.df[rows[0]] == NORMAL
        if normal and (loadings := _one_factor_loadings(law, rows)) is not None:
            self.one_factor.append((rows, loadings))
        elif reason := too_large_to_sample(law, rows):
            raise TooLarge(f"No joint probability: {reason}. Boole's bound takes any size.")
        else:
            self.sampled.append(rows)


def choose_rules(law: RowLaw, blocks: Iterable[Indices]) -> Rules:
    rules, small = Rules(), defaultdict(list)
    for rows in blocks:
        df = law.marginals.df[rows[0]]
        if len(rows) <= orthants.LARGEST - (df != NORMAL):
            small[len(rows), df].append(rows)
        else:
            rules.add_general(law, rows)
    rules.small = [np.array(batch) for batch in small.values()]
    return rules


def _one_factor_loadings(law: RowLaw, rows: Indices) -> Floats | None:
    if len(rows) > _MOST_ONE_FACTOR_ROWS:
        return None
    return one_factor.find_loadings(law.take(rows).correlation)


def too_large_to_sample(law: RowLaw, rows: Indices) -> str | None:
    """The reason, if it is."""
    if len(rows) <= MOST_SAMPLED_RANK:
        return None
    rank = min(len(rows), len(np.unique(law.loadings[rows].indices)))
    if len(rows) <= MOST_SAMPLED_ROWS and rank <= MOST_SAMPLED_RANK:
        return None
    return (
        f"sampling takes up to {MOST_SAMPLED_ROWS:,} dependent rows of rank up to "
        f"{MOST_SAMPLED_RANK:,}, and these are {len(rows):,} rows of rank up to {rank:,}"
    )
