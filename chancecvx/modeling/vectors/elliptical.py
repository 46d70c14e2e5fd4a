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
    """A normal vector, scalar or matrix. A matrix's components are in NumPy's row order.

    Give the spread in one of three ways: ``cov``; ``std``, with ``corr`` if the components are
    dependent; or ``factor``, for the covariance ``factor @ factor.T``, which is never formed.
    Matrices may be sparse or singular. Dicts, pandas and xarray objects are aligned by label.
    A normal law from ``scipy.stats``, such as a frozen ``multivariate_normal``, may be given alone.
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
    """A multivariate t vector. Its covariance is ``scatter * df / (df - 2)``.

    A frozen ``scipy.stats.multivariate_t`` may be given alone.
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
