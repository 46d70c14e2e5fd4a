"""``-log F`` of a block of rows, by quadrature where there is a rule and by sampling elsewhere."""

from dataclasses import dataclass

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.blocks import choose_rules
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.probability.quadrature import one_factor
from chancecvx.reformulation.terms.base import LocalModel, Term
from chancecvx.reformulation.terms.chain import ChainBlock
from chancecvx.reformulation.terms.orthant import SmallBlocks
from chancecvx.reformulation.terms.sampled import SampledBlock


def minus_log_blocks(
    law: RowLaw, blocks: list[Indices], sampling: Sampling, *, prefer_samples: bool
) -> list[Term]:
    rules = choose_rules(law, blocks)
    if prefer_samples:
        rules.sample_chains(law)
    return [
        *(SmallBlocks(law, batch) for batch in rules.small),
        *(OneFactorBlock(rows, loadings) for rows, loadings in rules.one_factor),
        *(ChainBlock(rows, chain) for rows, chain in rules.chains),
        *(SampledBlock(law, rows, sampling) for rows in rules.sampled),
    ]


@dataclass(eq=False)
class OneFactorBlock(Term):
    rows: Indices
    loadings: Floats

    def expand(self, limits: Floats) -> LocalModel:
        taylor = one_factor.minus_log_cdf(limits[self.rows], self.loadings)
        return LocalModel(self.rows[None], taylor)
