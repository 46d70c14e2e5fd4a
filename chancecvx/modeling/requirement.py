"""A chance constraint as a formulation sees it."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from chancecvx.modeling.forms import Form, StandardForm
from chancecvx.probability.arrays import Floats
from chancecvx.probability.row_law import RowLaw


@dataclass(frozen=True, eq=False)
class Allowance:
    """The risk ``1 - p`` that a constraint allows: one number, or one for each random row."""

    largest: Floats
    """The risk itself or, where it is a decision, the most that it can be."""
    decision: cp.Expression | None = None
    """The risk as a concave vector expression, where it is a decision."""
    minimised: bool = False
    """The decision is the whole objective, so any increasing function of it serves as well."""


@dataclass(frozen=True, eq=False)
class Requirement:
    form: Form
    allowance: Allowance
    joint: bool = True

    @property
    def risk(self) -> float:
        """The largest risk that any row may take."""
        return float(np.max(self.allowance.largest, initial=0))

    @property
    def law(self) -> RowLaw:
        assert isinstance(self.form, StandardForm)
        return self.form.law

    @property
    def has_priced_level(self) -> bool:
        return self.allowance.decision is not None and not self.allowance.minimised

    def name_pair(self, first: int, second: int, correlation: float) -> str:
        i, j = self.form.positions[[first, second]]
        return f"rows {i} and {j} have correlation {correlation:.3g}"
