"""The product of the probabilities of blocks of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.formulations.base import Formulation, NotApplicable, Plan, Verdict
from chancecvx.formulations.block_product import BlockProduct
from chancecvx.formulations.conditions import (
    MOST_DENSE_ROWS,
    require_normal_dependence,
    side_of_product,
)
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.expressions import abbreviate
from chancecvx.modeling.forms import Snapshot
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.arrays import Indices, groups_of
from chancecvx.probability.bounds.partitioning import SIGN_WITHIN, default_blocks, labels_of


@dataclass(frozen=True, eq=False)
class Setwise(Formulation):
    """``sum over blocks of log F_block >= log p``.

    ``blocks`` lists the rows of each block. By default they are the finest blocks that give
    ``side`` (inner unless stated), merged up to ``merge_up_to`` rows; merging never loosens it.
    Side: inner if no correlation between blocks is negative (47), outer if none is positive (49).
    Convex at every p. Source: BS1, (48), Corollary 3.
    """

    blocks: Sequence[Sequence[int]] | None = None
    side: Literal["inner", "outer"] | None = None
    merge_up_to: int = 3

    name = "setwise"
    _labels = ("BS1",)
    _merges_rows = False  # except within a block
    _most_rows = MOST_DENSE_ROWS

    def __post_init__(self) -> None:
        if self.side not in (None, "inner", "outer"):
            raise ModelError(f'side must be "inner" or "outer"; got {self.side!r}.')
        if not isinstance(self.merge_up_to, int | np.integer) or self.merge_up_to < 1:
            raise ModelError(f"merge_up_to must be a number of rows; got {self.merge_up_to!r}.")

    def _judge(self, need: Requirement) -> Verdict:
        require_normal_dependence(need)
        labels = self._labels_for(need)
        if self.side and (pair := need.law.offending_pair(SIGN_WITHIN[self.side], labels)):
            raise NotApplicable(f"for the {self.side} side {need.name_pair(*pair)} across blocks")
        theorem = "Corollary 3: each block's CDF is log-concave"
        product = BlockProduct(need.merged(labels=labels), labels)
        return product.judge(side_of_product(need, labels), theorem)

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        labels = self._labels_for(need)
        return BlockProduct(need.merged(labels=labels), labels).plan(sampling)

    def _report(self, need: Requirement, snapshot: Snapshot) -> dict[str, Any]:
        blocks = groups_of(self._labels_for(need))
        return {"blocks": [need.form.positions[rows].tolist() for rows in blocks]}

    def _labels_for(self, need: Requirement) -> Indices:
        """Each random row's block."""
        if self.blocks is None:
            kept, place = need.law.distinct()
            correlation = need.law.take(kept).correlation
            blocks = default_blocks(correlation, self.side or "inner", self.merge_up_to)
            return labels_of(blocks)[place]
        size = need.form.margins.size
        blocks = [np.ravel(block) for block in self.blocks if np.size(block)]
        listed = sorted(row for block in blocks for row in block.tolist())
        if listed != list(range(size)):
            raise ModelError(
                f"blocks must list each of the rows 0 to {size - 1} exactly once; "
                f"got {abbreviate(self.blocks)}."
            )
        return labels_of([block.astype(int) for block in blocks])[need.form.positions]
