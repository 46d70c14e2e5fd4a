"""What every formulation states: whether it applies, its side, why it is convex, and its terms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeAlias

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.cones import Cones
from chancecvx.formulations.terms.orthant import tails
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.forms import CoefficientForm, Snapshot
from chancecvx.modeling.requirement import Requirement

Side: TypeAlias = Literal["exact", "inner", "outer", "mixed"]


class NotApplicable(ModelError):
    """The model fails an assumption of one formulation."""


@dataclass(frozen=True)
class Verdict:
    side: Side
    convex: bool
    reason: str
    """The theorem that makes it convex, or the condition that fails."""


@dataclass(frozen=True, eq=False)
class Plan:
    """What a formulation adds to the user's model."""

    budgets: list[Budget] = field(default_factory=list)
    cones: Cones | None = None
    constraints: list[cp.Constraint] = field(default_factory=list)
    cost: cp.Expression | None = None


@dataclass(frozen=True, eq=False)
class Formulation(ABC):
    """A way to state a joint chance constraint as terms that the solver knows."""

    name: ClassVar[str]
    _labels: ClassVar[tuple[str, ...]] = ()
    """The paper's names for it."""
    _most_rows: ClassVar[float] = np.inf
    _merges_rows: ClassVar[bool] = True
    """Rows that move as one count as one, with the tightest of their limits."""

    def _assess(self, need: Requirement) -> Verdict:
        """The side and convexity for this constraint. Raises ``NotApplicable``."""
        if need.form.size == 0:
            return Verdict("exact", True, "no row is random")
        if isinstance(need.form, CoefficientForm):
            return self._judge_cones(need)
        need = self._rows(need)
        if need.law.size == 1 or not need.joint:
            return judge_rows(need, "exact")
        if need.law.size > self._most_rows:
            raise NotApplicable(
                f"it takes up to {self._most_rows:,} rows, and this event has {need.law.size:,}"
            )
        return self._judge(need)

    def _plan(self, need: Requirement, sampling: Sampling) -> Plan:
        if need.form.size == 0:
            return Plan()
        if isinstance(need.form, CoefficientForm):
            return Plan(cones=self._cones(need))
        need = self._rows(need)
        if need.law.size == 1 or not need.joint:
            return plan_rows(need)
        return self._build(need, sampling)

    def _rows(self, need: Requirement) -> Requirement:
        return need.merged() if self._merges_rows and need.joint else need

    @abstractmethod
    def _judge(self, need: Requirement) -> Verdict:
        """For two or more joint rows whose noise does not depend on the decisions."""

    @abstractmethod
    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        """For the same, once ``_judge`` has accepted them."""

    def _details(self, need: Requirement, snapshot: Snapshot) -> dict[str, Any]:
        """What goes into ``Result.details``."""
        if isinstance(need.form, CoefficientForm) or not need.joint or not need.form.size:
            return {}
        return self._report(self._rows(need), snapshot)

    def _report(self, need: Requirement, snapshot: Snapshot) -> dict[str, Any]:
        """The same, for joint rows whose noise does not depend on the decisions."""
        return {}

    def _judge_cones(self, need: Requirement) -> Verdict:
        if need.form.size > 1 and need.joint:
            raise NotApplicable("random coefficients in several rows leave no convex joint form")
        return judge_cones(need, "exact")

    def _cones(self, need: Requirement) -> Cones:
        return Cones(need, share=1)


def judge_cones(need: Requirement, side: Side) -> Verdict:
    if need.allowance.decision is not None:
        raise NotApplicable(
            "with random coefficients the level cannot be a decision (frontier scans levels)"
        )
    if need.risk > 0.5:
        raise NotApplicable(f"random coefficients need p >= 0.5, and p is {1 - need.risk:g}")
    return Verdict(side, True, "each row is a second-order cone for p >= 0.5")


def judge_rows(need: Requirement, side: Side, share: float = 1) -> Verdict:
    """For a limit of ``share`` times the risk on each row's own tail."""
    if need.allowance.decision is None:
        return Verdict(side, True, "linear: one quantile for each row")
    if need.law.marginals.concavity(need.risk * (1 if need.allowance.minimised else share)).cdf:
        return Verdict(side, True, "each marginal CDF is concave over the levels allowed")
    return Verdict(side, False, f"a marginal CDF is not concave down to p = {1 - need.risk:g}")


def plan_rows(need: Requirement, share: float = 1) -> Plan:
    terms = [] if need.allowance.decision is None else tails(need.law, weight=1 / share)
    floor_share = 1 if need.allowance.minimised else share
    return Plan([Budget.of(need, terms, floor_share=floor_share, separate=True)])
