"""Random vectors whose law is only partly known. A plan holds under every law that fits."""

from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import abbreviate, evaluate
from chancecvx.modeling.structure import require_parameter_values, structure_of
from chancecvx.modeling.vectors.by_moments import ByMoments
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.modeling.vectors.tables import read_table
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.laws.data_laws import FiniteLaw
from chancecvx.probability.laws.moment_class import MomentClass
from chancecvx.probability.laws.wasserstein import WassersteinBall


class MeanCovariance(ByMoments):
    """Any law with this mean and covariance. Plans hold under every one of them.

    Separate such vectors are uncorrelated, and need not be independent.

    Args:
        mean: The mean, whose shape the vector takes.
        cov: The covariance matrix, which may be singular or sparse; for a scalar, the variance.
        std: The standard deviations, in place of ``cov``: one for all, or one for each.
        corr: The correlation matrix that goes with ``std``. By default there is no correlation.
        factor: A matrix ``L``, in place of ``cov = L @ L.T``, which is then never formed.
        name: What messages call it.

    Raises:
        ModelError: The spread is missing or given twice, shapes or labels do not match, or a matrix
            is not symmetric and positive semidefinite.

    Example:
        >>> demand, stock = cc.MeanCovariance(100, std=10), cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(stock), [cc.prob(demand <= stock) >= 0.9])
        >>> round(cc.solve(problem).value)  # sqrt(0.9 / 0.1) standard deviations
        130
    """

    _law_type = MomentClass


class Wasserstein(RandomVector):
    """Any law within a type-1 Wasserstein distance of some observations. Plans hold under them all.

    Args:
        data: The observations, one along the first axis, as for ``Samples``.
        radius: How far they may be moved on average, in their own units. It may be a
            ``cp.Parameter``. At 0 the law is ``Discrete(data)``.
        norm: 1, 2 or ``np.inf``. It measures the move of one observation, over all its components.
        name: What messages call it.

    Raises:
        ModelError: A value is missing or is not a finite number, the radius is negative or is a
            decision, or the norm is another one.

    Example:
        >>> demand, stock = cc.Wasserstein(np.arange(1, 11), radius=0.2), cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(stock), [cc.prob(demand <= stock) >= 0.9])
        >>> round(cc.solve(problem).value)  # the largest of the ten can be moved up by 2
        12
    """

    def __init__(
        self, data: Any, radius: Any, *, norm: float | str = 2, name: str | None = None
    ) -> None:
        table, order = read_table(data, "data"), _as_norm(norm)
        self._radius = _as_radius(radius)
        nominal = FiniteLaw(table.flat, np.full(len(table.values), 1 / len(table.values)))
        is_one_law = structure_of(self._radius).is_constant and self._present_radius() == 0
        self._ball = WassersteinBall(nominal, order)
        super().__init__(
            nominal if is_one_law else self._ball, table.values.shape[1:], table.axes, name
        )

    def _present_radius(self) -> float:
        require_parameter_values(self._radius)
        if not 0 <= (radius := evaluate(self._radius, {}).item()) < np.inf:
            raise ModelError(f"The radius is {radius:g}; it must be finite, and 0 or more.")
        return radius

    def _require_moment(self, moment: str, values: Floats, used: Indices) -> None:
        require_no_ball(self)


def balls_in(item: Any) -> list[Wasserstein]:
    vectors = structure_of(item).vectors
    return [v for v in vectors if isinstance(v, Wasserstein) and v._law is v._ball]


def radii_in(item: Any) -> list[cp.Parameter]:
    return list(structure_of([ball._radius for ball in balls_in(item)]).parameters)


def require_no_ball(expression: cp.Expression) -> None:
    for ball in balls_in(expression):
        raise ModelError(
            f"{ball!r} stands for a ball of laws, and each gives another expectation. For the "
            "average over its observations, write the term with Discrete(data). That of a Policy "
            "is its .offset."
        )


def _as_norm(norm: Any) -> float:
    order = np.inf if isinstance(norm, str) and norm.lower() == "inf" else norm
    if not isinstance(order, Real) or order not in (1, 2, np.inf):
        raise ModelError(f"norm must be 1, 2 or np.inf; got {norm!r:.60}.")
    return float(order)


def _as_radius(radius: Any) -> cp.Expression:
    is_number = isinstance(radius, Real | np.ndarray) and np.asarray(radius).dtype.kind in "iuf"
    own = cp.Constant(radius) if is_number else radius
    if not isinstance(own, cp.Expression) or own.size != 1 or own.is_complex():
        raise ModelError(
            f"radius must be one number or a scalar cp.Parameter; got {radius!r:.60}. To "
            "trust some columns more than others, scale them in the data, and back in the event."
        )
    if structure_of(own).variables or structure_of(own).vectors:
        raise ModelError(
            f"The radius {abbreviate(own)} cannot be a decision, or random. Make it a "
            "cp.Parameter, and solve for each value."
        )
    return cp.reshape(own, (), order="C") if own.shape else own
