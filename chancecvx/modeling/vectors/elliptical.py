"""Normal and Student t random vectors."""

from typing import Any

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling import inputs
from chancecvx.modeling.vectors import labels, scipy_laws, scipy_objects
from chancecvx.modeling.vectors.by_moments import ByMoments, factor_of
from chancecvx.modeling.vectors.labels import axes_of, rows_of_square
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.vector_law import EllipticalLaw


class Normal(ByMoments):
    """A normal vector, scalar or matrix.

    Dicts, and pandas and xarray objects, are aligned by label. A matrix's components are in NumPy's
    row order.

    Args:
        mean: The mean, whose shape the vector takes. Or, alone, a normal law from ``scipy.stats``.
        cov: The covariance matrix, which may be singular or sparse; for a scalar, the variance.
        std: The standard deviations, in place of ``cov``: one for all, or one for each.
        corr: The correlation matrix that goes with ``std``. By default there is no correlation.
        factor: A matrix ``L``, in place of ``cov = L @ L.T``, which is then never formed.
        name: What messages call it.

    Raises:
        ModelError: The spread is missing or given twice, shapes or labels do not match, or a matrix
            is not symmetric and positive semidefinite.

    Example:
        >>> demand, stock = cc.Normal(100, std=10), cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(stock), [cc.prob(demand <= stock) >= 0.975])
        >>> round(cc.solve(problem).value, 1)  # 1.96 standard deviations
        119.6
    """

    _law_type = EllipticalLaw

    def __init__(
        self,
        mean: Any,
        cov: Any = None,
        *,
        std: Any = None,
        corr: Any = None,
        factor: Any = None,
        name: str | None = None,
    ) -> None:
        if scipy_objects.is_from_scipy(mean):
            _require_alone(mean, cov, std, corr, factor)
            mean, cov, std = _normal_from(mean)
        elif scipy_objects.is_from_scipy(cov):
            cov = getattr(cov, "covariance", cov)  # of a scipy.stats.Covariance
        super().__init__(mean, cov, std=std, corr=corr, factor=factor, name=name)

    @property
    def location(self) -> Floats:
        """The same as ``expected_value``."""
        return self.expected_value


class StudentT(RandomVector):
    """A multivariate t vector: a normal one with a common random scale, and so with heavier tails.

    Args:
        loc: The centre. Or, alone, a frozen ``scipy.stats.multivariate_t``.
        scatter: The scatter matrix. The covariance is ``scatter * df / (df - 2)``, for ``df > 2``.
        df: The degrees of freedom. The fewer there are, the heavier the tails.
        name: What messages call it.

    Raises:
        ModelError: ``scatter`` or ``df`` is missing, ``df`` is not positive, or ``scatter`` is not
            a symmetric, positive semidefinite matrix that fits ``loc``.

    Example:
        >>> round(cc.StudentT(0, 1, df=4).cdf(2.132).value, 3)  # as in a table of t
        0.95
    """

    def __init__(
        self, loc: Any, scatter: Any = None, df: float | None = None, *, name: str | None = None
    ) -> None:
        if scipy_objects.is_from_scipy(loc):
            _require_alone(loc, scatter, df)
            if (elliptical := scipy_objects.as_elliptical(loc)) is None:
                raise _other_law("StudentT", "Independent")
            loc, scatter, df = elliptical
        if scatter is None or df is None:
            raise ModelError(
                "StudentT takes loc, scatter and df, or a frozen multivariate_t alone."
            )
        loc, scatter = labels.from_mapping(loc), labels.from_mapping(scatter)
        freedom = inputs.as_numbers(df, "df", infinite=True)
        if freedom.ndim or freedom <= 0:
            raise ModelError(f"df must be one positive number; got {df!r}.")
        axes = labels.first_axes([axes_of(loc), rows_of_square(scatter)])
        location = inputs.as_numbers(loc, "loc")
        loadings = factor_of(scatter, "scatter", location.size if location.ndim else None, axes)
        size = loadings.shape[0]
        law = EllipticalLaw(
            np.broadcast_to(location.ravel(), size).copy(), loadings, float(freedom)
        )
        super().__init__(law, location.shape or ((size,) if size > 1 else ()), axes, name)


def _require_alone(dist: Any, *others: Any) -> None:
    if any(other is not None for other in others):
        raise ModelError(f"A {type(dist).__name__} from SciPy has its own spread; pass it alone.")


def _normal_from(dist: Any) -> tuple[Any, Floats | None, Floats | None]:
    """Its mean, and either its covariance or its standard deviations."""
    if (elliptical := scipy_objects.as_elliptical(dist)) is not None:
        if elliptical[2] < np.inf:
            raise _other_law("Normal", "StudentT")
        return elliptical[0], elliptical[1], None
    location, scale, others, shape, axes = scipy_laws.read(np.array(dist, dtype=object))
    if others:
        raise _other_law("Normal", "Independent")
    return labels.Labelled(location.reshape(shape), axes), None, scale.reshape(shape)


def _other_law(given_to: str, wanted: str) -> ModelError:
    return ModelError(f"{given_to} got a law of another kind from SciPy. Write {wanted}(dist).")
