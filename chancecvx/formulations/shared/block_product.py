"""The constraint shared by every formulation that is a product of block probabilities."""

from dataclasses import replace

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.shared.conditions import judge_blocks
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.arrays import Indices, groups_of
from chancecvx.probability.blocks import too_large
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint, Side
from chancecvx.reformulation.scales import log_scale
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.blocks import minus_log_blocks


def block_terms(chance: ReducedConstraint, law: RowLaw, blocks: list[Indices]) -> list[Term]:
    """A chain's cuts and curvature serve short steps in the tail, and a sample's go further."""
    goes_far = chance.has_integers or bool(chance.level.largest.max() > 0.5)
    return minus_log_blocks(law, blocks, chance.sampling, prefer_samples=goes_far)


class BlockProduct:
    """``sum of -log F_block <= -log p``, over labelled blocks or with all the rows as one."""

    def __init__(self, chance: ReducedConstraint, labels: Indices | None = None) -> None:
        """``chance`` has its rows merged, and ``labels`` are for the rows before that."""
        assert chance.merger is not None
        self._chance, self._law = chance, chance.law
        if labels is None:
            self._blocks = chance.law.blocks
        else:
            groups = groups_of(labels[chance.merger.kept])
            self._blocks = [part for rows in groups for part in self._independent_parts(rows)]

    def _independent_parts(self, rows: Indices) -> list[Indices]:
        if len(rows) <= 3 and self._law.marginals.are_normal:
            return [rows]
        return [rows[part] for part in self._law.take(rows).blocks]

    def judge(self, side: Side, theorem: str) -> Properties:
        for rows in self._blocks:
            if reason := too_large(self._law, rows):
                raise NotApplicable(reason)
        return judge_blocks(self._chance, self._blocks, side, theorem)

    def reformulation(self) -> Reformulation:
        terms = block_terms(self._chance, self._law, self._blocks)
        own = RiskConstraint.of(self._chance, terms, scale=log_scale(self._chance.level))
        twins = (term.tie_twins(self._chance.risk) for term in terms)
        limits = own.limits.tied(*map(np.concatenate, zip(*twins, strict=True)))
        return Reformulation.proved(replace(own, limits=limits))
