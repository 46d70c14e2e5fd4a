"""``prob(...)``, and the chance constraint that ``>= p`` makes of it."""

import operator
from collections.abc import Iterable
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import (
    abbreviate,
    current_values,
    evaluate,
    flatten,
    require_parameter_values,
)
from chancecvx.modeling.inputs import as_numbers
from chancecvx.modeling.measurement import guaranteed_part, measure
from chancecvx.modeling.vectors.labels import axes_of, by_component, has_labels
from chancecvx.modeling.vectors.random_vector import RandomVector, random_vectors_in
from chancecvx.modeling.views import STANDARDISED, Views
from chancecvx.probability.arrays import Floats


def prob(*inequalities: Any, joint: bool = True) -> "Probability":
    """The probability that all the inequalities hold; ``>= p`` makes it a constraint.

    Each inequality is convex in the decisions plus affine in the random vectors. Lists are
    unpacked. With ``joint=False`` each row has a probability, and a constraint, of its own.
    """
    return Probability([_as_inequality(item) for item in _unpack(inequalities)], joint)


class Probability:
    """What ``prob`` returns. Its rows are those of each inequality in turn, in row order."""

    __array_ufunc__ = None

    def __init__(self, inequalities: list[Inequality], joint: bool) -> None:
        if not any(random_vectors_in(inequality) for inequality in inequalities):
            got = ", ".join(abbreviate(inequality) for inequality in inequalities[:3])
            raise ModelError(
                f"prob() needs an inequality with a random vector in it; got {got or 'nothing'}. "
                "Pass a constraint with no randomness straight to the problem."
            )
        self.inequalities = inequalities
        self.joint = bool(joint)
        if all(p.value is not None or isinstance(p, RandomVector) for p in self.parameters()):
            self._views().get(*STANDARDISED)  # reports a mistake on the line that made it

    @property
    def shape(self) -> tuple[int, ...]:
        if self.joint:
            return ()
        single = len(self.inequalities) == 1
        return self.inequalities[0].shape if single else (sum(i.size for i in self.inequalities),)

    def variables(self) -> list[cp.Variable]:
        return list({v.id: v for i in self.inequalities for v in i.variables()}.values())

    def parameters(self) -> list[cp.Parameter]:
        return list({p.id: p for i in self.inequalities for p in i.parameters()}.values())

    @property
    def value(self) -> float | Floats | None:
        """The probability at the variables' values; its guaranteed part, under ``Marginals``."""
        values = current_values(self)
        if values is None:
            return None
        snapshot = self._views().get(*STANDARDISED).at(values)
        estimate = measure(snapshot, self.joint, self.shape)
        return guaranteed_part(snapshot, estimate) if self.joint else estimate.value

    def _views(self) -> Views:
        require_parameter_values(self, ignoring=RandomVector)
        return Views(self.inequalities)

    def __ge__(self, level: Any) -> "ChanceConstraint":
        return ChanceConstraint(self, level)

    def __le__(self, level: Any) -> NoReturn:
        raise ModelError(
            f"prob(...) <= {level} asks for an event to be unlikely, which is not convex. State "
            "what should hold instead: prob(the inequalities that avoid failure) >= 1 - risk."
        )

    __lt__ = __le__

    def __rsub__(self, other: Any) -> NoReturn:
        raise ModelError("Write 1 - prob(...) <= risk as prob(...) >= 1 - risk.")

    def __gt__(self, level: Any) -> NoReturn:
        raise ModelError(f"Write prob(...) >= {level}; no other comparison makes a constraint.")

    __eq__ = __gt__
    __hash__ = object.__hash__

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        # CVXPY calls this on whatever it is asked to combine with an expression.
        raise ModelError(
            "prob(...) is not a CVXPY expression. Write it on the left, as prob(...) >= level, "
            "or pass it to maximize_probability."
        )

    def __repr__(self) -> str:
        shown = [abbreviate(inequality) for inequality in self.inequalities[:3]]
        extras = ["..."] * (len(self.inequalities) > 3) + ["joint=False"] * (not self.joint)
        return f"prob({', '.join(shown + extras)})"


class ChanceConstraint(cp.Constraint):
    """``event >= level``. After a solve, ``dual_value`` is what one unit of the level costs."""

    def __init__(self, event: Probability, level: Any) -> None:
        self.event = event
        level = _in_row_order(level, event)
        is_expression = isinstance(level, cp.Expression)
        self.level = level if is_expression else cp.Constant(as_numbers(level, "The level"))
        self._check_level()
        # CVXPY finds a problem's variables and parameters through these arguments.
        super().__init__([self.level, *(inequality.expr for inequality in event.inequalities)])
        self.dual_variables = [cp.Variable(event.shape)]

    def _check_level(self) -> None:
        size = int(np.prod(self.event.shape))
        # A matrix of another shape, such as the transpose, would pair levels with the wrong rows.
        long = [[n for n in shape if n > 1] for shape in (self.level.shape, self.event.shape)]
        if self.level.size not in (1, size) or (min(map(len, long)) > 1 and long[0] != long[1]):
            raise ModelError(
                f"The level has shape {self.level.shape}. A joint constraint takes one level; "
                "with joint=False it takes one level, or one for each row."
            )
        if random_vectors_in(self.level) or not self.level.is_convex():
            raise ModelError(
                f"The level {abbreviate(self.level)} must be a number, a parameter, or a convex "
                "expression of the decisions such as 1 - risk."
            )
        if not self.level.variables() and not self.level.parameters():
            self._fixed_level()

    def _fixed_level(self) -> Floats:
        """The value of a level that is not a decision, in row order."""
        level = evaluate(self.level, {}).ravel()
        if (outside := level[~((level > 0) & (level < 1))]).size:
            remedy = "0.95, not a percentage or a z-score"
            if outside[0] == 1:
                remedy = "1 - 1e-8, since certainty has no finite quantile"
            raise ModelError(
                f"The level is {outside[0]:g}, but a probability strictly between 0 and 1 is "
                f"wanted: for example {remedy}."
            )
        return level

    def copy(self, args: Any = None, id_objects: Any = None) -> "ChanceConstraint":
        """As in CVXPY, the copy keeps the ``id`` and the leaves, and has a dual of its own."""
        if id(self) in (id_objects or {}):
            return id_objects[id(self)]
        level, *rows = self.args if args is None else args
        pairs = zip(rows, self.event.inequalities, strict=True)
        return self._like([own if row is own.expr else row <= 0 for row, own in pairs], level)

    def tree_copy(self, id_objects: Any = None) -> "ChanceConstraint":
        if id(self) in (id_objects or {}):
            return id_objects[id(self)]
        inequalities = [own.tree_copy(id_objects) for own in self.event.inequalities]
        return self._like(inequalities, self.level.tree_copy(id_objects))

    def _like(self, inequalities: list[Inequality], level: cp.Expression) -> "ChanceConstraint":
        same = all(map(operator.is_, inequalities, self.event.inequalities))
        event = self.event if same else Probability(inequalities, self.event.joint)
        copied = ChanceConstraint(event, level)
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

    def parameters(self) -> list[cp.Parameter]:
        # Shown a random vector, CVXPY would ask for its value instead of printing the hint below.
        return [leaf for leaf in super().parameters() if not isinstance(leaf, RandomVector)]

    def name(self) -> str:
        # CVXPY prints this when it refuses the problem.
        return (
            f"{self.event!r} >= {abbreviate(self.level)}  [a chance constraint: use "
            'chancecvx.solve(problem) or problem.solve(method="chance")]'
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


def _in_row_order(level: Any, event: Probability) -> Any:
    """Labelled levels, matched to the labelled vector that is one side of the event."""
    vectors = [v for i in event.inequalities for v in random_vectors_in(i)]
    labelled = [vector for vector in vectors if has_labels(vector._axes)]
    if not axes_of(level) or not labelled:
        return level
    sides = event.inequalities[0].args if len(event.inequalities) == 1 else []
    for vector in labelled:
        if any(side is vector for side in sides) and vector.size == event.inequalities[0].size:
            return by_component(level, vector._axes, "the levels")
    if has_labels(axes_of(level)):
        raise ModelError(
            "The levels have labels, and this event's rows have none to match them to. "
            "Put them in row order, and pass .to_numpy()."
        )
    return level


def _unpack(items: Iterable[Any]) -> Iterable[Any]:
    for item in items:
        if axes_of(item):
            raise ModelError(
                "prob() got a pandas object, as comes of comparing one with a CVXPY expression: "
                "each entry was compared with the whole expression. Use its .to_numpy() instead."
            )
        nested = isinstance(item, Iterable) and not isinstance(item, str | cp.Expression)
        yield from _unpack(item) if nested else [item]


def _as_inequality(item: Any) -> Inequality:
    if isinstance(item, Equality):
        raise ModelError(
            f"prob() got the equality {abbreviate(item)}, which a continuous random vector meets "
            "with probability zero. Allow a band with two inequalities, or if it has no "
            "randomness, move it outside prob()."
        )
    if isinstance(item, cp.NonNeg):
        item = item.args[0] >= 0
    if not isinstance(item, Inequality):
        raise ModelError(f"prob() takes inequalities such as T @ x >= xi; got {abbreviate(item)}.")
    for vector in random_vectors_in(item):
        if vector._given_as_column and vector.size > 1 and item.shape == vector.shape * 2:
            low, high = item.args
            if low.size == high.size == vector.size:
                return flatten(low) <= flatten(high)
            raise ModelError(
                f"{abbreviate(item)} broadcasts a column against {vector!r}, into {item.size} "
                "rows. A random vector given as a column is one-dimensional: make the other "
                "side so too."
            )
    return item
