"""The budget shared by every formulation that is a product of block probabilities."""

import numpy as np

from chancecvx.formulations.base import NotApplicable, Plan, Side, Verdict
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.conditions import judge_blocks
from chancecvx.formulations.terms.blocks import minus_log_blocks
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.arrays import Indices, groups_of
from chancecvx.probability.blocks import too_large_to_sample
from chancecvx.probability.row_law import RowLaw


class BlockProduct:
    """``sum of -log F_block <= -log p`` under ``law``, over labelled blocks or all rows as one."""

    def __init__(self, need: Requirement, law: RowLaw, labels: Indices | None = None) -> None:
        kept, self._merged = law.distinct(labels)
        self._need, self._law = need, law.take(kept)
        if labels is None:
            self._blocks = self._law.blocks
        else:
            self._blocks = [
                part for rows in groups_of(labels[kept]) for part in self._independent_parts(rows)
            ]

    def _independent_parts(self, rows: Indices) -> list[Indices]:
        if len(rows) <= 3 and self._law.marginals.are_normal:
            return [rows]
        return [rows[part] for part in self._law.take(rows).blocks]

    def judge(self, side: Side, theorem: str) -> Verdict:
        for rows in self._blocks:
            if reason := too_large_to_sample(self._law, rows):
                raise NotApplicable(reason)
        return judge_blocks(self._need, self._law, self._blocks, side, theorem)

    def plan(self, sampling: Sampling) -> Plan:
        terms = minus_log_blocks(self._law, self._blocks, sampling)
        unmerged = np.array_equal(self._merged, np.arange(len(self._merged)))
        budget = Budget.of(
            self._need,
            terms if self._law.size > 1 or self._need.allowance.decision is not None else [],
            marginals=self._law.marginals,
            logarithmic=True,
            merged=None if unmerged else self._merged,
        )
        return Plan([budget])
