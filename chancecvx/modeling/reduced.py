"""A chance constraint as a formulation sees it: through one view of its event."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.chance_constraint import ChanceConstraint
from chancecvx.modeling.expressions import abbreviate
from chancecvx.modeling.risk_level import LARGEST_RISK, PricedRisk, RiskLevel
from chancecvx.modeling.vectors.ambiguous import balls_in
from chancecvx.modeling.views import CoefficientRows, Snapshot, View, Views
from chancecvx.probability.arrays import Floats, Indices, group_minimum
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.qmc.sampler import Sampling


class Merger(NamedTuple):
    """The rows left once those that move as one are merged."""

    law: RowLaw
    kept: Indices
    place: Indices
    """Each of the view's rows, among those kept."""


@dataclass(frozen=True, eq=False)
class ReducedConstraint:
    rows: Any
    """A ``View``, of a kind that the formulation named."""
    level: RiskLevel
    """With ``joint=False``, for each of those rows."""
    joint: bool
    sampling: Sampling
    merger: Merger | None = None
    is_cut_off: bool = False
    """The level is a decision that may go lower than is searched."""
    has_integers: bool = False

    @property
    def risk(self) -> float:
        """The largest risk that any row may take."""
        return float(self.level.largest.max())

    @property
    def law(self) -> RowLaw:
        return self.rows.law if self.merger is None else self.merger.law

    @property
    def has_random_coefficients(self) -> bool:
        return isinstance(self.rows, CoefficientRows)

    def merged(
        self, law: RowLaw | None = None, labels: Indices | None = None
    ) -> "ReducedConstraint":
        """Under ``law``, with one row for each set that moves as one and shares a label."""
        law = self.law if law is None else law
        kept, place = law.distinct(labels)
        return replace(self, merger=Merger(law.take(kept), kept, place))

    def latent_limits(self, snapshot: Snapshot) -> Floats:
        z = snapshot.z if self.merger is None else group_minimum(snapshot.z, self.merger.place)
        return self.law.marginals.latent(z)[0]

    def name_pair(self, first: int, second: int, correlation: float) -> str:
        positions = self.rows.positions
        i, j = (positions if self.merger is None else positions[self.merger.kept])[[first, second]]
        return f"rows {i} and {j} have correlation {correlation:.3g}"


class Member(NamedTuple):
    """Some entries of one of the user's chance constraints."""

    place: int
    """The constraint's, among the problem's chance constraints."""
    entries: Indices


@dataclass(frozen=True, eq=False)
class StatedConstraint:
    """The user's constraint at the present parameters, before any formulation has chosen a view."""

    source: ChanceConstraint
    views: Views
    level: RiskLevel
    joint: bool
    members: tuple[Member, ...]
    """What it stands for: the user's constraint, or a part of it, or several single rows."""

    @property
    def is_over_a_ball(self) -> bool:
        """With a radius of 0 it is under the observations' own law."""
        return any(ball._present_radius() > 0 for ball in balls_in(self.views.inequalities))

    def rows_by_member(self) -> list[tuple[Member, Indices]]:
        """Each member, with its places among this constraint's own entries."""
        starts = np.cumsum([0, *(len(member.entries) for member in self.members)])
        return [(m, np.arange(*starts[k : k + 2])) for k, m in enumerate(self.members)]

    def reduce(self, kinds: tuple[type[View], ...], sampling: Sampling) -> ReducedConstraint:
        rows, level, joint = self.views.get(*kinds), self.level, self.joint
        if rows.size and not joint:
            entries = rows.entries if level.largest.size > 1 else np.zeros(rows.size, int)
            level = level.take(entries)
        if rows.size and level.largest.min() <= 0:
            raise ModelError(
                f"The level {abbreviate(self.source.level)} cannot be below 1 under the problem's "
                "constraints, and a probability below 1 is wanted. Leave room for some risk."
            )
        if not isinstance(level, PricedRisk):
            return ReducedConstraint(rows, level, joint, sampling)
        is_cut_off = level.unit >= LARGEST_RISK
        if isinstance(rows, CoefficientRows) and level.unit > 0.5:  # where a row is still a cone
            level, is_cut_off = replace(level, largest=np.minimum(level.largest, 0.5)), True
        return ReducedConstraint(rows, level, joint, sampling, is_cut_off=is_cut_off)
