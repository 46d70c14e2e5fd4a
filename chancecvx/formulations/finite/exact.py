"""The joint constraint itself, under a law with atoms."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.finite.marginal_bounds import Product
from chancecvx.formulations.shared.outcome_formulation import (
    OutcomeFormulation,
    require_joint_law,
    rows_of,
)
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.estimate import TIE
from chancecvx.reformulation import Properties
from chancecvx.reformulation.scenarios import FewFailures, ScenarioConstraint, Staircases


class Size(NamedTuple):
    """Of the integer program."""

    failures: int
    """About how many outcomes may fail."""
    rows: int

    def is_within(self, other: "Size") -> bool:
        return self.failures <= other.failures and self.rows <= other.rows


_IN_REACH = {True: Size(300, 25_000), False: Size(50, 5_000)}
"""For additive rows, and for others. Beyond these, HiGHS seldom ends within a minute."""
_MOST_ROWS = 500_000


@dataclass(frozen=True, eq=False)
class Exact(OutcomeFormulation):
    """Luedtke, Ahmed and Nemhauser's program for additive rows, and otherwise one with big Ms."""

    is_brief: bool = False

    name = "exact"

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if _is_a_product(chance):
            return Product()._judge(chance)
        require_joint_law(chance)
        if chance.rows.table is None:
            raise NotApplicable("its rows have no known law, and its outcomes are too many to list")
        require_room(chance)
        return Properties("exact", True, "an integer program picks the outcomes that may fail")

    def _build(self, chance: ReducedConstraint) -> ScenarioConstraint:
        if _is_a_product(chance):
            built = Product()._build(chance)
            return (
                replace(built, is_brief=self.is_brief) if isinstance(built, Staircases) else built
            )
        return FewFailures(rows_of(chance), chance.level.largest, chance.rows.table, self.is_brief)


def require_room(chance: ReducedConstraint) -> None:
    if (rows := size_of(chance).rows) > _MOST_ROWS:
        raise NotApplicable(
            f"its integer program would have {rows:,} rows, and takes up to {_MOST_ROWS:,}"
        )


def is_in_reach(chance: ReducedConstraint) -> bool:
    if not chance.rows.size or _is_a_product(chance):
        return True
    return size_of(chance).is_within(_IN_REACH[rows_of(chance).parts is not None])


def _is_a_product(chance: ReducedConstraint) -> bool:
    view = chance.rows
    if rows_of(chance).are_single_and_additive:
        return view.marginals is not None
    return view.are_independent and view.have_only_atoms


def size_of(chance: ReducedConstraint) -> Size:
    rows, weights = rows_of(chance), chance.rows.table.weights
    failures = np.ceil(chance.level.largest * len(weights) * (1 - TIE))
    each = failures[rows.owners].sum() if rows.parts is not None else len(weights) * rows.size
    # Separate events are nearly separate programs, unless the decisions multiply the noise.
    return Size(int(failures.max() if rows.parts is not None else failures.sum()), int(each))
