"""A chance constraint as a formulation sees it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.modeling.forms import Form, Snapshot, StandardForm
from chancecvx.probability.arrays import Floats, Indices, group_minimum
from chancecvx.probability.laws.row_law import RowLaw

LARGEST_RISK = 0.999
"""A level that is a decision is searched down to 0.001."""


@dataclass(frozen=True, eq=False)
class Allowance:
    """The risk ``1 - p`` that a constraint allows: one number, or one for each random row."""

    largest: Floats
    """The risk itself or, where it is a decision, the most that it can be."""
    decision: cp.Expression | None = None
    """The risk as a concave vector expression, where it is a decision."""
    minimised: bool = False
    """The decision is the whole objective, so any increasing function of it serves as well."""


class Merger(NamedTuple):
    """The rows left once those that move as one are merged."""

    law: RowLaw
    kept: Indices
    place: Indices
    """Each of the form's rows, among those kept."""


@dataclass(frozen=True, eq=False)
class Requirement:
    form: Form
    allowance: Allowance
    joint: bool = True
    merger: Merger | None = None

    @property
    def risk(self) -> float:
        """The largest risk that any row may take."""
        return float(np.max(self.allowance.largest, initial=0))

    @property
    def law(self) -> RowLaw:
        assert isinstance(self.form, StandardForm)
        return self.form.law if self.merger is None else self.merger.law

    @property
    def has_priced_level(self) -> bool:
        return self.allowance.decision is not None and not self.allowance.minimised

    @property
    def is_cut_off(self) -> bool:
        """The level is a decision that may go lower than is searched."""
        return self.has_priced_level and self.risk >= LARGEST_RISK

    def merged(self, law: RowLaw | None = None, labels: Indices | None = None) -> "Requirement":
        """Under ``law``, with one row for each set that moves as one and shares a label."""
        law = self.law if law is None else law
        kept, place = law.distinct(labels)
        return replace(self, merger=Merger(law.take(kept), kept, place))

    def latent_limits(self, snapshot: Snapshot) -> Floats:
        z = snapshot.z if self.merger is None else group_minimum(snapshot.z, self.merger.place)
        return self.law.marginals.latent(z)[0]

    def name_pair(self, first: int, second: int, correlation: float) -> str:
        positions = self.form.positions
        i, j = (positions if self.merger is None else positions[self.merger.kept])[[first, second]]
        return f"rows {i} and {j} have correlation {correlation:.3g}"
