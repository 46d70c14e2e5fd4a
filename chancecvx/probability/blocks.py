"""Sorting independent blocks of rows by the rule that gives their probability."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from chancecvx.errors import TooLarge
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.laws.walks import WalkLaw
from chancecvx.probability.quadrature import one_factor, orthants
from chancecvx.probability.quadrature.chain import Chain
from chancecvx.probability.quadrature.univariate import NORMAL

MOST_SAMPLED_ROWS = 10_000
MOST_SAMPLED_RANK = 5_000
_MOST_ONE_FACTOR_ROWS = 2_000
FEWEST_CHAINED = 101
"""Rows. Fewer are sampled as quickly, since the last digits of a rule take more rounds."""
_MOST_CHAIN_WORK = (5e8, 2e9)
"""Where sampling is quick, and where it is not: two seconds, and a walk of 30,000 like steps."""


@dataclass
class Rules:
    small: list[Indices] = field(default_factory=list)
    """Arrays (n, k), each of blocks with the same size and degrees of freedom."""
    one_factor: list[tuple[Indices, Floats]] = field(default_factory=list)
    """Rows, and their loadings on the common factor."""
    chains: list[tuple[Indices, Chain]] = field(default_factory=list)
    sampled: list[Indices] = field(default_factory=list)

    def add_general(self, law: RowLaw, rows: Indices) -> None:
        """Take in a block that the rules for small ones do not serve."""
        own = law.take(rows)
        if (chain := _chain_of(own)) is not None:
            self.chains.append((rows, chain))
        elif own.has_normal_dependence and (loadings := _one_factor_loadings(own)) is not None:
            self.one_factor.append((rows, loadings))
        else:
            self.add_sampled(law, rows)

    def add_sampled(self, law: RowLaw, rows: Indices) -> None:
        if reason := too_large_to_sample(law, rows):
            raise TooLarge(f"No joint probability: {reason}. Boole's bound takes any size.")
        self.sampled.append(rows)

    def sample_chains(self, law: RowLaw) -> None:
        """Those that are small enough."""
        chains, self.chains = self.chains, []
        for rows, chain in chains:
            if too_large_to_sample(law, rows):
                self.chains.append((rows, chain))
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


def _one_factor_loadings(law: RowLaw) -> Floats | None:
    return one_factor.find_loadings(law.correlation) if law.size <= _MOST_ONE_FACTOR_ROWS else None


def _chain_of(law: RowLaw) -> Chain | None:
    if law.size < FEWEST_CHAINED or not law.has_normal_dependence or law.chain is None:
        return None
    most = _MOST_CHAIN_WORK[law.size > MOST_SAMPLED_RANK]
    return law.chain if law.chain.work <= most else None


def too_large(law: RowLaw, rows: Indices) -> str | None:
    """The reason, if a block is beyond every rule."""
    if len(rows) <= MOST_SAMPLED_RANK or _chain_of(law.take(rows)) is not None:
        return None
    reason = too_large_to_sample(law, rows)
    if reason and isinstance(law, WalkLaw):
        reason += "; the recursion for a cumsum takes 30,000 like steps, and fewer unlike ones"
    return reason


def too_large_to_sample(law: RowLaw, rows: Indices) -> str | None:
    """The reason, if it is."""
    if len(rows) <= MOST_SAMPLED_RANK:
        return None
    rank = law.take(rows).most_rank
    if len(rows) <= MOST_SAMPLED_ROWS and rank <= MOST_SAMPLED_RANK:
        return None
    return (
        f"sampling takes up to {MOST_SAMPLED_ROWS:,} dependent rows of rank up to "
        f"{MOST_SAMPLED_RANK:,}, and these are {len(rows):,} rows of rank up to {rank:,}"
    )
