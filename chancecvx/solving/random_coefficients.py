"""Random coefficients: put each row's ratio in a form that a solver takes, and in its own units."""

from dataclasses import replace

import cvxpy as cp

from chancecvx.modeling.expressions import Values
from chancecvx.reformulation import ReformulatedProblem, RiskConstraint
from chancecvx.reformulation.ratios import RatioLimits, SplitLimits
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.master.master import Master
from chancecvx.solving.method import Method, Task


class RandomCoefficients(Method):
    """Quantile bounds alone are cones. Under terms, margins and scales each get a variable."""

    @staticmethod
    def applies(task: Task) -> bool:
        return any(map(_is_ratio, task.problem.risk_constraints))

    def run(self) -> Termination:
        if any(_is_ratio(one) and not one.is_linear for one in self._task.problem.risk_constraints):
            return self._subtask(problem=self._restated(*self._scout())).solve()
        ending = self._subtask(problem=self._restated(None)).solve()
        if (first := self._tracker.best) is not None and _needs_true_scales(ending):
            # Again with each row in units of its own scale, which back-offs and prices assume.
            self._tracker.overrule(None)
            try:
                again = self._subtask(problem=self._restated(first.values)).solve()
                if ending.status == cp.OPTIMAL and again.status == cp.OPTIMAL_INACCURATE:
                    self._tracker.overrule(None)  # those scales were only the dust at a tip
                ending = again if self._tracker.best else ending
            finally:
                self._tracker.overrule(self._tracker.best or first)
        return ending

    def _scout(self) -> tuple[Values | None, Values]:
        """What shows how large the scales are: the individual constraints' solution, and sizes."""
        problem = self._task.problem
        master = Master.compile(problem.individual(), self._progress, self._task.compiler)
        point = master.at_limits([one.quantile_bounds for one in master.constraints], None).point
        if point is None:
            splits = [one.even_split() for one in problem.risk_constraints]
            point = master.at_limits(splits, None).point
        return None if point is None else point.values, master.model.values(master.units.sizes)

    def _restated(self, near: Values | None, sizes: Values | None = None) -> ReformulatedProblem:
        problem = self._task.problem
        return replace(
            problem,
            risk_constraints=[_restated(c, near, sizes or {}) for c in problem.risk_constraints],
        )


def _is_ratio(constraint: RiskConstraint) -> bool:
    return isinstance(constraint.limits, RatioLimits) and not isinstance(
        constraint.limits, SplitLimits
    )


def _restated(constraint: RiskConstraint, near: Values | None, sizes: Values) -> RiskConstraint:
    if not isinstance(ratio := constraint.limits, RatioLimits):
        return constraint
    if constraint.is_linear:
        return replace(constraint, limits=ratio.cones(constraint.quantile_bounds, near))
    return replace(constraint, limits=ratio.parts(near, sizes))


def _needs_true_scales(ending: Termination) -> bool:
    """Steps do. The direct method does only if it has lost the rows' digits."""
    if (last := ending.last) is None:
        return False
    if ending.status != cp.OPTIMAL or any(at.models for at in last.evaluations):
        return True
    return any(0 < spread.max() < tol.SMALLEST_SPREAD for spread in last.point.spreads)
