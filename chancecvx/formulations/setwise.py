"""The product of the probabilities of blocks of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from chancecvx.errors import ModelError, NotApplicable
from chancecvx.formulations.shared.block_product import BlockProduct
from chancecvx.formulations.shared.conditions import (
    MOST_DENSE_ROWS,
    require_normal_dependence,
    side_of_product,
)
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.expressions import abbreviate
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import Snapshot
from chancecvx.probability.arrays import Indices, groups_of
from chancecvx.probability.bounds.partitioning import SIGN_WITHIN, default_blocks, labels_of
from chancecvx.reformulation import Properties, Reformulation


@dataclass(frozen=True, eq=False)
class Setwise(RowFormulation):
    """The chances that blocks of rows hold multiply to at least ``p``.

    ``details["blocks"]`` has the blocks.

    Side: inner if no correlation between blocks is negative, and outer if none is positive. Convex
    at every p. Source: Lejeune and Prékopa (2018), BS1, (47) to (49), Corollary 3.

    Args:
        blocks: The row numbers in each block. By default they are the finest that give ``side``.
        side: ``"inner"`` or ``"outer"``. For the default blocks it is inner unless stated.
        merge_up_to: The default blocks are merged up to this many rows, which never loosens it.

    Raises:
        ModelError: ``side`` or ``merge_up_to`` is at fault, or at a solve the blocks do not hold
            each row once.

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> cc.solve(problem, cc.formulations.Setwise([[0, 1], [2, 3]])).side
        'inner'
    """

    blocks: Sequence[Sequence[int]] | None = None
    side: Literal["inner", "outer"] | None = None
    merge_up_to: int = 3

    name = "setwise"
    _requires = "the probabilities of blocks of rows multiply to at least p"
    _pools_rows = False  # each constraint has its own report
    _labels = ("BS1",)
    _merges_rows = False  # except within a block
    _most_rows = MOST_DENSE_ROWS

    def __post_init__(self) -> None:
        if self.side not in (None, "inner", "outer"):
            raise ModelError(f'side must be "inner" or "outer"; got {self.side!r}.')
        if not isinstance(self.merge_up_to, int | np.integer) or self.merge_up_to < 1:
            raise ModelError(f"merge_up_to must be a number of rows; got {self.merge_up_to!r}.")

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_normal_dependence(chance)
        labels = self._labels_for(chance)
        if self.side and (pair := chance.law.offending_pair(SIGN_WITHIN[self.side], labels)):
            raise NotApplicable(f"for the {self.side} side {chance.name_pair(*pair)} across blocks")
        theorem = "each block's probability is log-concave (Corollary 3)"
        product = BlockProduct(chance.merged(labels=labels), labels)
        return product.judge(side_of_product(chance, labels), theorem)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        labels = self._labels_for(chance)
        return BlockProduct(chance.merged(labels=labels), labels).reformulation()

    def _report(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        blocks = groups_of(self._labels_for(chance))
        return {"blocks": [chance.rows.positions[rows].tolist() for rows in blocks]}

    def _labels_for(self, chance: ReducedConstraint) -> Indices:
        """Each random row's block."""
        if self.blocks is None:
            kept, place = chance.law.distinct()
            correlation = chance.law.take(kept).correlation
            blocks = default_blocks(correlation, self.side or "inner", self.merge_up_to)
            return labels_of(blocks)[place]
        size = chance.rows.margins.size
        blocks = [np.ravel(block) for block in self.blocks if np.size(block)]
        listed = sorted(row for block in blocks for row in block.tolist())
        if listed != list(range(size)):
            raise ModelError(
                f"blocks must list each of the rows 0 to {size - 1} exactly once; "
                f"got {abbreviate(self.blocks)}."
            )
        return labels_of([block.astype(int) for block in blocks])[chance.rows.positions]
