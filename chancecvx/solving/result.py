"""What a solve returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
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
from chancecvx.solving.core.progress import Round
from chancecvx.solving.evidence import Outcome


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A point, how sure it is to be safe, and what is known of the true optimum."""

    status: str
    """One of CVXPY's strings."""
    value: float | None
    """The objective. None where a limit came before any safe point."""
    formulation: str
    side: Side
    """``"inner"`` solutions are safe and ``"outer"`` ones optimistic; ``"exact"`` is both.

    It is ``"unknown"`` where the constraint is met only on the draws that shaped the point.
    """
    convex: bool
    """False where the solution is only a local one."""
    lower_bound: float
    """On the optimum of the true problem, as is ``upper_bound``."""
    upper_bound: float
    solve_time: float
    history: tuple[Round, ...]
    message: str
    details: Mapping[str, Any]
    """What the formulation reports. With several chance constraints, each entry is a list."""
    _values: Mapping[int, Any] = field(default_factory=dict)
    _duals: Mapping[int, Any] = field(default_factory=dict)
    _outcomes: tuple[Outcome, ...] = ()
    _options: Options = field(default_factory=Options)

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def gap(self) -> float:
        """The distance between the bounds, relative to the larger in size."""
        return relative_gap(self.lower_bound, self.upper_bound)

    @cached_property
    def probabilities(self) -> tuple[Estimate, ...]:
        """For each chance constraint, from points that the optimiser did not see."""
        return tuple(map(self._estimate, self._outcomes))

    def _estimate(self, one: Outcome) -> Estimate:
        rtol, seed = self._options.rtol, self._options.seed
        try:
            return one.estimate or measure(one.snapshot, one.joint, one.shape, rtol=rtol, seed=seed)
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
        each = [one.confidence or self._measured(k) for k, one in enumerate(self._outcomes)]
        return (min(each, default=1.0) or None) if self._values else None

    def _measured(self, k: int) -> float:
        """The confidence that a fresh measurement gives, or 0."""
        estimate, level = self.probabilities[k], 1 - self._outcomes[k].risk
        clears = np.all(np.ravel(estimate.value) - estimate.error >= level)
        return estimate._confidence if clears else 0.0

    def value_of(self, expression: cp.Expression) -> Floats | None:
        """A variable or expression at this result's point, whatever has been solved since."""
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
        kind = f"{self.side}, {'convex' if self.convex else 'local'}"
        lines = {
            "status": self.status,
            "value": format_value(self.value, like=(self.lower_bound, self.upper_bound)),
            "formulation": f"{self.formulation} ({kind})",
            "true optimum": describe_interval(self.lower_bound, self.upper_bound),
            "probability": ", ".join(map(str, self.probabilities)),
            "effort": f"{self.iterations} rounds, {self.solve_time:.2f} s",
            "note": self.message,
        }
        return "\n".join(f"{name:14}{text}" for name, text in lines.items() if text)


def relative_gap(lower: float, upper: float) -> float:
    if lower == upper:
        return 0.0
    return (upper - lower) / max(abs(lower), abs(upper)) if np.isfinite(upper - lower) else np.inf


def format_value(value: float | None, like: Iterable[float | None] = ()) -> str:
    """To the decimal places that give the largest of these numbers eight digits."""
    if value is None:
        return "none"
    largest = max((abs(v) for v in (value, *like) if v and np.isfinite(v)), default=1)
    if not 1e-4 <= largest < 1e15:
        return f"{value:.7e}"
    return f"{value:,.{max(7 - int(np.floor(np.log10(largest))), 0)}f}"


def describe_interval(lower: float, upper: float) -> str:
    low, high = (format_value(end, like=(lower, upper)) for end in (lower, upper))
    if np.isfinite(lower) and np.isfinite(upper):
        return f"in [{low}, {high}], gap {100 * relative_gap(lower, upper):.2g}%"
    if np.isfinite(lower) or np.isfinite(upper):
        return f"at least {low}" if np.isfinite(lower) else f"at most {high}"
    return low if lower == upper else "not bounded by this"
