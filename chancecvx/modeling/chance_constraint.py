"""The constraint that comparing ``prob(...)`` with a level, or with a risk, makes."""

import operator
from typing import TYPE_CHECKING, Any, ClassVar

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import abbreviate, evaluate
from chancecvx.modeling.inputs import as_numbers
from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.vectors import labels
from chancecvx.modeling.vectors.ambiguous import radii_in
from chancecvx.probability.arrays import Floats

if TYPE_CHECKING:
    from chancecvx.modeling.event import Probability

_LEAST_RISK = 1e-16
"""Below this, ``1 - risk`` is 1 in floating point."""


class ChanceConstraint(cp.Constraint):
    """What ``prob(...) >= p`` returns. It goes in a ``cp.Problem``, which ``solve`` then solves.

    Attributes:
        event: The ``Probability`` of what should hold. For ``prob(failure) <= risk``, that is
            avoiding the failure.
        level: The probability that is asked of the event, as a CVXPY expression.
        dual_value: After a solve, the cost of one unit of the level, so a hundredth of it is the
            cost of one percentage point. It is None with integers, or without a continuous law.

    Example:
        >>> stock = cp.Variable()
        >>> served = cc.prob(cc.Normal(100, std=10) <= stock) >= 0.95
        >>> result = cc.solve(cp.Problem(cp.Minimize(stock), [served]))
        >>> round(float(served.event.value), 3), round(float(served.dual_value))  # 10 / phi(1.645)
        (0.95, 97)
    """

    _bound_name: ClassVar[str] = "level"

    def __init__(self, event: "Probability", bound: Any) -> None:
        self.event, name = event, f"The {self._bound_name}"
        bound = _in_row_order(labels.from_mapping(bound), event, f"the {self._bound_name}s")
        is_expression = isinstance(bound, cp.Expression)
        self._bound = bound if is_expression else cp.Constant(as_numbers(bound, name))
        self.level = self._as_level(self._bound)
        self._check_bound()
        # CVXPY finds a problem's variables and parameters through these arguments.
        super().__init__([self._bound, *(inequality.expr for inequality in event.inequalities)])

    def _construct_dual_variables(self, args: Any) -> None:
        self.dual_variables = [cp.Variable(self.event.shape)]

    def _as_level(self, bound: cp.Expression) -> cp.Expression:
        return bound

    def _check_bound(self) -> None:
        name, bound = self._bound_name, self._bound
        # A matrix of another shape, such as the transpose, would pair levels with the wrong rows.
        long = [[n for n in shape if n > 1] for shape in (bound.shape, self.event.shape)]
        if bound.size not in (1, self.size) or (min(map(len, long)) > 1 and long[0] != long[1]):
            raise ModelError(
                f"The {name} has shape {bound.shape}. A joint constraint takes one {name}; "
                f"with joint=False it takes one {name}, or one for each row."
            )
        if structure_of(bound).vectors or not self.level.is_convex():
            kind = "concave" if self.level is not bound else "convex"
            raise ModelError(
                f"The {name} {abbreviate(bound)} must be a number, a parameter, or a {kind} "
                "expression of the decisions, such as a variable."
            )
        if structure_of(bound).is_constant:
            self._fixed_risk()

    def _fixed_risk(self) -> Floats:
        """``1 - level`` in row order, where that is not a decision."""
        level = evaluate(self._bound, {}).ravel()
        if (outside := level[~((level > 0) & (level < 1))]).size:
            remedy = "0.95, not a percentage or a z-score"
            if outside[0] == 1:
                remedy = "1 - 1e-8, since certainty has no finite quantile"
            raise ModelError(
                f"The level is {outside[0]:g}, but a probability strictly between 0 and 1 is "
                f"wanted: for example {remedy}."
            )
        return 1 - level

    def copy(self, args: Any = None, id_objects: Any = None) -> "ChanceConstraint":
        """As in CVXPY, the copy keeps the ``id`` and the leaves, and has a dual of its own."""
        if id(self) in (id_objects or {}):
            return id_objects[id(self)]
        bound, *rows = self.args if args is None else args
        pairs = zip(rows, self.event.inequalities, strict=True)
        return self._like([own if row is own.expr else row <= 0 for row, own in pairs], bound)

    def tree_copy(self, id_objects: Any = None) -> "ChanceConstraint":
        if id(self) in (id_objects or {}):
            return id_objects[id(self)]
        inequalities = [own.tree_copy(id_objects) for own in self.event.inequalities]
        return self._like(inequalities, self._bound.tree_copy(id_objects))

    def _like(self, inequalities: list[Inequality], bound: cp.Expression) -> "ChanceConstraint":
        same = all(map(operator.is_, inequalities, self.event.inequalities))
        event = self.event if same else type(self.event)(inequalities, self.event.joint)
        event._check()
        copied = type(self)(event, bound)
        copied.id, copied.label = self.id, self.label
        return copied

    @property
    def shape(self) -> tuple[int, ...]:
        return self.event.shape

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def residual(self) -> Floats | None:
        probability, level = self.event.value, self.level.value
        if probability is None or level is None:
            return None
        return np.maximum(np.ravel(level) - np.ravel(probability), 0).reshape(self.shape)

    def variables(self) -> list[cp.Variable]:
        return list(structure_of(self).variables)

    def parameters(self) -> list[cp.Parameter]:
        # Shown a random vector, CVXPY would ask for its value instead of printing the hint below.
        return [*structure_of(self).parameters, *radii_in(self)]

    def name(self) -> str:
        # CVXPY prints this when it refuses the problem.
        return (
            f"{self!r}  [a chance constraint: use chancecvx.solve(problem) or "
            'problem.solve(method="chance")]'
        )

    def __repr__(self) -> str:
        return f"{self.event!r} >= {abbreviate(self.level)}"

    # CVXPY silently drops a constraint of an unknown class that claims to follow its rules.
    def is_dcp(self, dpp: bool = False) -> bool:
        return False

    def is_dgp(self, dpp: bool = False) -> bool:
        return False

    def is_dqcp(self) -> bool:
        return False

    def is_dnlp(self) -> bool:
        return False


class RiskLimit(ChanceConstraint):
    """``1 - event <= risk``. Its event is what should hold, and its level is ``1 - risk``."""

    _bound_name = "risk"

    def _as_level(self, bound: cp.Expression) -> cp.Expression:
        return 1 - bound

    def _fixed_risk(self) -> Floats:
        """As given, since ``1 - level`` would have lost a small one's digits."""
        risk = evaluate(self._bound, {}).ravel()
        if (outside := risk[~((risk >= _LEAST_RISK) & (risk < 1))]).size:
            remedy = "0.05, not a percentage"
            if 0 <= outside[0] < 1:
                remedy = "1e-8, since certainty has no finite quantile"
            raise ModelError(
                f"The risk is {outside[0]:g}, but a probability of at least {_LEAST_RISK:g} and "
                f"below 1 is wanted: for example {remedy}."
            )
        return risk

    def __repr__(self) -> str:
        return f"1 - {self.event!r} <= {abbreviate(self._bound)}"


def _in_row_order(bound: Any, event: "Probability", name: str) -> Any:
    """Labelled levels, matched to the labelled vector that is one side of the event."""
    labelled = [vector for vector in event._structure.vectors if labels.has_labels(vector._axes)]
    if not labels.axes_of(bound) or not labelled:
        return bound
    sides = event.inequalities[0].args if len(event.inequalities) == 1 else []
    for vector in labelled:
        if any(side is vector for side in sides) and vector.size == event.inequalities[0].size:
            return labels.by_component(bound, vector._axes, name)
    if labels.has_labels(labels.axes_of(bound)):
        raise ModelError(
            f"{name.capitalize()} have labels, and this event's rows have none to match them to. "
            "Put them in row order, and pass an array or a list."
        )
    return bound
