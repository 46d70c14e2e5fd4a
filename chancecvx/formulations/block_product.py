"""The budget shared by every formulation that is a product of block probabilities."""

from chancecvx.formulations.base import NotApplicable, Plan, Side, Verdict
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.conditions import judge_blocks
from chancecvx.formulations.terms.blocks import minus_log_blocks
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.arrays import Indices, groups_of
from chancecvx.probability.blocks import too_large_to_sample


class BlockProduct:
    """``sum of -log F_block <= -log p``, over labelled blocks or with all the rows as one."""

    def __init__(self, need: Requirement, labels: Indices | None = None) -> None:
        """``need`` has its rows merged, and ``labels`` are for the rows before that."""
        assert need.merger is not None
        self._need, self._law = need, need.law
        if labels is None:
            self._blocks = need.law.blocks
        else:
            groups = groups_of(labels[need.merger.kept])
            self._blocks = [part for rows in groups for part in self._independent_parts(rows)]

    def _independent_parts(self, rows: Indices) -> list[Indices]:
        if len(rows) <= 3 and self._law.marginals.are_normal:
            return [rows]
        return [rows[part] for part in self._law.take(rows).blocks]

    def judge(self, side: Side, theorem: str) -> Verdict:
        for rows in self._blocks:
            if reason := too_large_to_sample(self._law, rows):
                raise NotApplicable(reason)
        return judge_blocks(self._need, self._blocks, side, theorem)

    def plan(self, sampling: Sampling) -> Plan:
        terms = minus_log_blocks(self._law, self._blocks, sampling)
        return Plan([Budget.of(self._need, terms, logarithmic=True)])
