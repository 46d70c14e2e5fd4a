"""What a solve returns."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from textwrap import fill
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError, TooLarge
from chancecvx.modeling.expressions import abbreviate, evaluate
from chancecvx.modeling.measurement import measure
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.views import Snapshot
from chancecvx.probability.arrays import Floats
from chancecvx.probability.estimate import Estimate
from chancecvx.probability.joint import marginal_range
from chancecvx.reformulation import Side
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.rounds import Round
from chancecvx.solving.core.wording import (
    counted,
    describe_formulation,
    describe_interval,
    format_value,
    relative_gap,
    width,
)
from chancecvx.solving.evidence import Outcome
from chancecvx.solving.messages import describe_probabilities, describe_safety
from chancecvx.waiting.wait import waiting

_SECONDS_TO_PRINT = 3


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What ``solve`` returns: a plan, how sure it is to be safe, and bounds on the true optimum.

    A plan is *safe* if it meets every chance constraint. Check ``feasible`` for that, since
    ``status`` speaks only of the formulation that was solved. Printing a result shows both.

    Attributes:
        status: ``"optimal"``, ``"infeasible"`` or ``"unbounded"``; one of those with
            ``"_inaccurate"`` where it could not be proved; or ``"user_limit"``.
        value: The objective at the plan. It is None where a limit came before any plan.
        formulation: The name of the formulation that was solved.
        side: ``"exact"`` if that is the constraint as written, ``"inner"`` if it is stricter and so
            safe, and ``"outer"`` if it is looser. It is ``"mixed"`` if constraints were given
            opposite sides, and ``"unknown"`` if it is met only on the draws that shaped the plan.
        convex: False where the plan may be only a local optimum.
        lower_bound: The optimum of the true problem is at least this. It may be ``-inf``.
        upper_bound: That optimum is at most this. It may be ``inf``.
        solve_time: Seconds, less any that went to compiling or loading a kernel.
        history: A ``Round`` for each step.
        message: A note on anything unusual, or an empty string.
        details: What the formulation reports, such as the ``unused_risk`` of ``calibrated``. With
            several chance constraints, each entry is a list.

    Example:
        >>> result = cc.solve(cc.examples.cattle_feed().problem)
        >>> result.status, round(result.value, 2), result.feasible, result.gap < 1e-6
        ('optimal', 29.89, True, True)
    """

    status: str
    value: float | None
    formulation: str
    side: Side
    convex: bool
    lower_bound: float
    upper_bound: float
    solve_time: float
    history: tuple[Round, ...]
    message: str
    details: Mapping[str, Any]
    _values: Mapping[int, Any] = field(default_factory=dict)
    _duals: Mapping[int, Any] = field(default_factory=dict)
    _outcomes: tuple[Outcome, ...] = ()
    _options: Options = field(default_factory=Options)

    @property
    def iterations(self) -> int:
        """The number of rounds."""
        return len(self.history)

    @property
    def gap(self) -> float:
        """The distance between the bounds, relative to the larger in size."""
        return relative_gap(self.lower_bound, self.upper_bound)

    @cached_property
    def probabilities(self) -> tuple[Estimate, ...]:
        """An ``Estimate`` for each chance constraint, from points that the optimiser did not see.

        They are measured when they are first read, which can take longer than the solve. Printing
        a result gives that about three seconds, and shows a larger error if it needs more.
        """
        return self._estimates()

    def _estimates(self, deadline: float = np.inf) -> tuple[Estimate, ...]:
        with waiting("measuring", wanted=self._options.progress):
            return tuple(self._estimate(one, deadline) for one in self._outcomes)

    def _estimate(self, one: Outcome, deadline: float = np.inf) -> Estimate:
        rtol, seed = self._options.rtol, self._options.seed
        try:
            return one.estimate or measure(
                one.snapshot, one.joint, one.shape, rtol=rtol, seed=seed, deadline=deadline
            )
        except TooLarge:
            if not (one.joint and isinstance(one.snapshot, Snapshot)):
                raise
            return marginal_range(one.snapshot.law, one.snapshot.z)

    @property
    def feasible(self) -> bool:
        """Whether the point is shown to meet every chance constraint."""
        return self.confidence is not None

    @property
    def confidence(self) -> float | None:
        """How sure it is that the point meets a chance constraint, for the least sure of them.

        It is 1 if that is proved, 0.999 if it rests on sampling, that of the ``Samples`` if it
        rests on observations, and None if it is not shown.
        """
        return self._confidence_by(lambda: self.probabilities)

    def _confidence_by(self, measured: Callable[[], tuple[Estimate, ...]]) -> float | None:
        each = [
            one.confidence or one.shown_by(measured()[k]) for k, one in enumerate(self._outcomes)
        ]
        return (min(each, default=1.0) or None) if self._values else None

    def value_of(self, expression: cp.Expression) -> Floats | None:
        """A variable or expression at this result's plan, whatever has been solved since.

        Args:
            expression: A CVXPY expression of the problem's variables, with no noise in it.

        Returns:
            Its value, or None if there is no plan.

        Raises:
            ModelError: It holds a random vector, or a variable of another problem.

        Example:
            >>> problem = cc.examples.cattle_feed().problem
            >>> round(float(cc.solve(problem).value_of(cp.sum(problem.var_dict["blend"]))), 6)
            1.0
        """
        if not self._values:
            return None
        if not isinstance(expression, cp.Expression):
            raise ModelError(
                f"value_of takes a CVXPY expression; got {abbreviate(expression)}. The events' "
                "values are in .probabilities."
            )
        if vectors := random_vectors_in(expression):
            raise ModelError(
                f"{abbreviate(expression)} moves with {vectors[0]!r}, so it has no one value. Ask "
                "for its expectation(...), or for a Policy's .offset and .gain."
            )
        for variable in expression.variables():
            if variable.id not in self._values:
                raise ModelError(f"{variable.name()} is not a variable of the problem solved.")
        return evaluate(expression, self._values)

    def __repr__(self) -> str:
        estimates = self._estimates_to_print()
        lines = {
            "status": self.status,
            "value": format_value(self.value, like=(self.lower_bound, self.upper_bound)),
            "safe": describe_safety(
                self._outcomes, estimates, self._confidence_by(lambda: estimates)
            ),
            "probability": describe_probabilities(self._outcomes, estimates),
            "true optimum": describe_interval(self.lower_bound, self.upper_bound),
            "formulation": describe_formulation(self.formulation, self.side, self.convex),
            "effort": f"{counted(self.iterations, 'round')}, {self.solve_time:.2f} s",
            "note": self.message,
        }
        return "\n".join(
            fill(text, width(), initial_indent=f"{name:14}", subsequent_indent=" " * 14)
            for name, text in lines.items()
            if text
        )

    def _estimates_to_print(self) -> tuple[Estimate, ...]:
        """``probabilities``, or rougher ones where those would take long."""
        if "probabilities" in vars(self):
            return self.probabilities
        deadline = time.monotonic() + _SECONDS_TO_PRINT
        estimates = self._estimates(deadline)
        if time.monotonic() < deadline:
            vars(self)["probabilities"] = estimates
        return estimates
