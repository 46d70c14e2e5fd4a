"""``prob(...)``: an event, and the comparisons that make a chance constraint of it."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from chancecvx.errors import CannotHold, ModelError, NotConvex
from chancecvx.modeling.chance_constraint import ChanceConstraint, RiskLimit
from chancecvx.modeling.columns import entry_by_entry
from chancecvx.modeling.determined import Determined
from chancecvx.modeling.draws.rows import convex_rows
from chancecvx.modeling.expressions import Values, abbreviate, current_values
from chancecvx.modeling.loops import warn_of_doubling
from chancecvx.modeling.measurement import guaranteed
from chancecvx.modeling.policy import Gain
from chancecvx.modeling.structure import has_finite_data, require_parameter_values, structure_of
from chancecvx.modeling.vectors.ambiguous import radii_in
from chancecvx.modeling.vectors.labels import axes_of
from chancecvx.modeling.views import Lineariser, Views, has_known_law, snapshot_of
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.standardisation import every_sum_is_known


def prob(*inequalities: Any, joint: bool = True) -> "Probability":
    """The probability that all the inequalities hold. Compare it with a level to get a constraint.

    ``prob(...) >= p`` asks that they hold with probability ``p``. ``prob(failure) <= risk`` bounds
    the chance of one inequality, whose boundary counts as no failure.

    Args:
        *inequalities: CVXPY inequalities with random vectors in them, or lists of such. Each must
            be convex in the decisions on every outcome. Each of its entries is called a row.
        joint: If false, each row has a probability, and a constraint, of its own.

    Returns:
        A ``Probability``.

    Raises:
        ModelError: An argument is not an inequality or is not convex, or none of them is random.

    Example:
        >>> demand, stock = cc.Normal([100, 100], std=10), cp.Variable(2)
        >>> both = cc.prob(demand <= stock) >= 0.95
        >>> each = cc.prob(demand <= stock, joint=False) >= 0.95
        >>> for constraint in (both, each):
        ...     result = cc.solve(cp.Problem(cp.Minimize(cp.sum(stock)), [constraint]))
        ...     print(stock.value.round(1))
        [119.5 119.5]
        [116.4 116.4]
    """
    event = Probability([_as_inequality(item) for item in _unpack(inequalities)], joint)
    warn_of_doubling(event.inequalities)
    try:
        event._check()
    except CannotHold as mistake:
        try:  # it may be a failure, which only the comparison that follows will show
            event._reversed()._check()
        except CannotHold:
            raise mistake from None
    return event


class _Comparable:
    """What a probability refuses, whichever way round it is written."""

    __array_ufunc__ = None

    def __gt__(self, level: Any) -> NoReturn:
        raise ModelError(
            "A probability makes a constraint only with >= or <=. Write prob(what should hold) "
            ">= p, or prob(a failure) <= risk."
        )

    __lt__ = __eq__ = __gt__
    __hash__ = object.__hash__

    def __add__(self, *_: Any) -> NoReturn:
        raise ModelError(
            "A probability takes no arithmetic or indexing, other than 1 - prob(...). Put that on "
            "the level instead. To add risks up, give each a variable, as in prob(failure) <= r[0] "
            "with r = cp.Variable(2, bounds=[0, 0.5]), and constrain cp.sum(r)."
        )

    __radd__ = __sub__ = __mul__ = __rmul__ = __truediv__ = __neg__ = __getitem__ = __add__

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        # CVXPY calls this on whatever it is asked to combine with an expression.
        raise ModelError(
            "prob(...) is not a CVXPY expression. Write it on the left, as prob(...) >= level or "
            "prob(...) <= risk. As an objective, use maximize_probability(prob(what should hold)) "
            "or, for the least risk, maximize_probability(1 - prob(a failure))."
        )


class Probability(_Comparable):
    """An event, as ``prob`` returns it. It is not a CVXPY expression, and takes no arithmetic.

    ``event >= p``, ``event <= risk`` and ``1 - event <= risk`` each make a ``ChanceConstraint``.
    The level may be a number, a parameter or a decision, and with ``joint=False`` an array.

    Example:
        >>> stock = cp.Variable(value=110)
        >>> event = cc.prob(cc.Normal(100, std=10) <= stock)
        >>> round(float(event.value), 4)
        0.8413
    """

    def __init__(self, inequalities: list[Inequality], joint: bool) -> None:
        self.inequalities, self.joint = inequalities, bool(joint)
        self._structure, self._is_checked = structure_of(inequalities), False

    @property
    def shape(self) -> tuple[int, ...]:
        if self.joint:
            return ()
        return self.inequalities[0].shape if len(self.inequalities) == 1 else (self._entries,)

    @property
    def _entries(self) -> int:
        return sum(inequality.size for inequality in self.inequalities)

    def variables(self) -> list[cp.Variable]:
        return list(self._structure.variables)

    def parameters(self) -> list[cp.Parameter]:
        return [*self._structure.parameters, *radii_in(self.inequalities), *self._structure.vectors]

    @property
    def value(self) -> float | Floats | None:
        """The probability at the variables' values, or None if they have none.

        With ``joint=False`` it is an array. If the law is only partly known, it is the least that
        the probability can be. What makes sense only as a failure is measured as one.
        """
        try:
            self._check()
        except CannotHold:
            if self.joint and self._entries > 1:
                raise
            return _Complement(self._avoided()).value
        if (values := current_values(self)) is None:
            return None
        if self._is_known_only_as_a_failure(views := self._views_at(values)):
            return _Complement(self._reversed()).value
        return guaranteed(snapshot_of(views, values), self.joint, self.shape)

    def _is_known_only_as_a_failure(self, views: Views) -> bool:
        """As is ``abs(xi) >= t``, whose chance then needs no draws."""
        if (self.joint and self._entries > 1) or has_known_law(views):
            return False
        try:
            return has_known_law(Views(self._reversed().inequalities, views.lineariser))
        except ModelError:
            return False

    def _views_at(self, values: Values) -> Views:
        """For measuring. A policy's gain is then only numbers, so any law's rows are additive."""
        require_parameter_values(self.inequalities)
        return Views(
            self.inequalities, Lineariser(Determined(values) if self._has_policy else None)
        )

    @property
    def _has_policy(self) -> bool:
        return any(isinstance(variable, Gain) for variable in self._structure.variables)

    def _check(self) -> None:
        """Reports a mistake on the line that made it, and reduces the rows only if it must."""
        if self._is_checked:
            return
        if not (vectors := self._structure.vectors):
            got = ", ".join(abbreviate(inequality) for inequality in self.inequalities[:3])
            raise ModelError(
                f"prob() needs an inequality with a random vector in it; got {got or 'nothing'}. "
                "If its numbers are observations, write it with Samples(data), or with a law "
                "fitted to them, as by Normal.fit(samples). If it holds a state that moves with "
                "the noise, make that a Policy and not a cp.Variable. Only what is certain belongs "
                "outside prob()."
            )
        for inequality in self.inequalities:
            convex_rows(inequality)
        # The law of a policy's rows waits for the equalities that may determine its gain.
        if not self._has_policy and all(p.value is not None for p in self._structure.parameters):
            is_plain = every_sum_is_known([vector._law for vector in vectors])
            if not (is_plain and has_finite_data(self.inequalities)):
                has_known_law(Views(self.inequalities))  # raises for a mistake
        self._is_checked = True

    def _reversed(self) -> "Probability":
        return Probability([one.args[1] <= one.args[0] for one in self.inequalities], self.joint)

    def _avoided(self) -> "Probability":
        """The event that this failure does not happen."""
        if self.joint and self._entries > 1:
            raise ModelError(
                f"{self!r}, as a failure, is that all {self._entries} rows fail at once, which is "
                "rarely meant, and is not convex. For each row's own chance of failing, write "
                "prob(a >= b, joint=False) <= risk. For the chance that any row fails, write "
                "prob(cp.max(a - b) >= 0) <= risk, with cp.hstack to join several."
            )
        avoided = self._reversed()
        try:
            avoided._check()
        except NotConvex:
            raise ModelError(
                f"Avoiding the failure in {self!r} is not convex. A failure is convex >= concave: "
                "cp.max(a - b) >= 0 says that some row of a reaches b, and cp.abs(a) >= b that a "
                "leaves a band. If this is what should hold, write prob(...) >= p."
            ) from None
        return avoided

    def __ge__(self, level: Any) -> ChanceConstraint:
        self._check()
        return ChanceConstraint(self, level)

    def __le__(self, risk: Any) -> ChanceConstraint:
        return RiskLimit(self._avoided(), risk)

    def __rsub__(self, other: Any) -> "_Complement":
        _require_one(other)
        return _Complement(self)

    def __repr__(self) -> str:
        shown = [abbreviate(inequality) for inequality in self.inequalities[:3]]
        extras = ["..."] * (len(self.inequalities) > 3) + ["joint=False"] * (not self.joint)
        return f"prob({', '.join(shown + extras)})"


class _Complement(_Comparable):
    """``1 - prob(...)``."""

    def __init__(self, event: Probability) -> None:
        self._event = event

    @property
    def value(self) -> float | Floats | None:
        return None if (value := self._event.value) is None else 1 - value

    def __le__(self, risk: Any) -> ChanceConstraint:
        self._event._check()
        return RiskLimit(self._event, risk)

    def __ge__(self, level: Any) -> ChanceConstraint:
        return self._event._avoided() >= level

    def __rsub__(self, other: Any) -> Probability:
        _require_one(other)
        return self._event

    def __repr__(self) -> str:
        return f"1 - {self._event!r}"


def what_should_hold(chance: Any) -> Any:
    """The event behind ``1 - prob(failure)``. Anything else comes back as it is."""
    return chance._event._avoided() if isinstance(chance, _Complement) else chance


def _require_one(other: Any) -> None:
    if not (isinstance(other, int | float | np.number) and other == 1):
        raise ModelError(
            f"A probability can be taken only from 1; got {abbreviate(other)}. Write "
            "1 - prob(...) <= risk, with anything else on the right."
        )


def _unpack(items: Iterable[Any]) -> Iterable[Any]:
    for item in items:
        if isinstance(item, Mapping):
            item = list(item.values())
        if axes_of(item):
            raise ModelError(
                "prob() got a pandas object, as comes of comparing one with a CVXPY expression: "
                "each entry was compared with the whole expression. Use its .to_numpy() instead, "
                "in the random vector's order, as in series.loc[list(xi.labels)].to_numpy()."
            )
        nested = isinstance(item, Iterable) and not isinstance(item, str | cp.Expression)
        yield from _unpack(item) if nested else [item]


def _as_inequality(item: Any) -> Inequality:
    if isinstance(item, Equality | cp.Zero):
        raise ModelError(
            f"prob() got the equality {abbreviate(item)}, and takes only inequalities. Allow a "
            "band with two of them, or move it outside prob(): there it holds for every outcome, "
            "if a Policy in it takes up any noise."
        )
    if isinstance(item, cp.NonNeg):
        item = item.args[0] >= 0
    if not isinstance(item, Inequality):
        raise ModelError(f"prob() takes inequalities such as T @ x >= xi; got {abbreviate(item)}.")
    return entry_by_entry(item)
