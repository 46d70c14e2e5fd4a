"""Normal and Student t random vectors."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling import inputs
from chancecvx.modeling.vectors import labels, scipy_laws, scipy_objects
from chancecvx.modeling.vectors.labels import Axes, Axis, axes_of, rows_of_square
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import Floats, Sparse, multiply, scale_rows
from chancecvx.probability.laws.covariance import factor_covariance
from chancecvx.probability.laws.vector_law import EllipticalLaw


class Normal(RandomVector):
    """A normal vector, scalar or matrix. A matrix's components are in NumPy's row order.

    Give the spread in one of three ways: ``cov``; ``std``, with ``corr`` if the components are
    dependent; or ``factor``, for the covariance ``factor @ factor.T``, which is never formed.
    Matrices may be sparse or singular. Dicts, pandas and xarray objects are aligned by label.
    A normal law from ``scipy.stats``, such as a frozen ``multivariate_normal``, may be given alone.
    """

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
        mean, cov, std, corr, factor = map(labels.from_mapping, (mean, cov, std, corr, factor))
        spreads = {"cov": cov, "std": std, "corr": corr, "factor": factor}
        given = [key for key, value in spreads.items() if value is not None]
        if given not in (["cov"], ["std"], ["corr"], ["std", "corr"], ["factor"]):
            raise ModelError(
                "Normal takes one of cov, std (with or without corr) and factor; "
                f"got {' and '.join(given) or 'none'}."
            )
        squares = rows_of_square(corr if cov is None else cov)
        axes = labels.first_axes([axes_of(mean), axes_of(std), squares, axes_of(factor)[:1]])
        location = inputs.as_numbers(mean, "mean")
        size = location.size if location.ndim else None
        shape = location.shape

        if cov is not None:
            loadings = _factor(cov, "cov", size, axes)
        elif factor is not None:
            loadings = _given_factor(labels.by_row(factor, axes, "factor"), size)
        else:
            std = inputs.as_numbers(
                labels.by_component(1 if std is None else std, axes, "std"), "std"
            )
            shape = shape or std.shape
            loadings = _scaled_correlation(std, corr, shape, axes)
        size = loadings.shape[0]
        shape = shape or ((size,) if size > 1 else ())
        law = EllipticalLaw(np.broadcast_to(location.ravel(), size).copy(), loadings)
        super().__init__(law, shape, axes, name)

    @classmethod
    def fit(cls, samples: Any, *, name: str | None = None) -> Self:
        """The sample mean and unbiased covariance of an array, a data frame or a dict of columns.

        A row is one draw. With fewer draws than columns the covariance is singular.

        A plan then holds under the fitted law, and may fail far more often on new observations.
        For a promise about those, use ``Samples(samples)`` instead.
        """
        samples = labels.from_columns(samples)
        data = inputs.as_numbers(samples, "samples")
        if data.ndim == 0 or len(data) < 2:
            raise ModelError(
                f"Normal.fit needs at least two observations, one a row; got shape {data.shape}."
            )
        # Measured from one observation, a constant column has a spread of exactly zero.
        offsets = (data - data[0]).reshape(len(data), -1)
        centred = (offsets - offsets.mean(axis=0)) / np.sqrt(len(data) - 1)
        mean = data[0] + offsets.mean(axis=0).reshape(data.shape[1:])
        fitted = cls(mean, factor=np.transpose(np.linalg.qr(centred, mode="r")), name=name)
        if hasattr(samples, "columns"):
            fitted._set_axes((Axis(fitted.size, tuple(samples.columns)),))
        else:
            fitted._set_axes(axes_of(samples)[1:])
        return fitted

    @property
    def location(self) -> Floats:
        """The same as ``expected_value``."""
        return self.expected_value

    @property
    def covariance(self) -> Floats:
        """The dense covariance matrix, formed on request."""
        factor = self._law.covariance_factor(np.arange(self.size))
        return multiply(factor, factor.T.tocsr()).toarray()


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
        loadings = _factor(scatter, "scatter", location.size if location.ndim else None, axes)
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


def _factor(matrix: Any, name: str, size: int | None, axes: Axes) -> Sparse:
    square = inputs.as_square(labels.by_row_and_column(matrix, axes, name), name, size)
    return factor_covariance(square, name)


def _given_factor(factor: Any, size: int | None) -> Sparse:
    matrix = inputs.as_matrix(factor, "factor")
    if matrix.ndim < 2:
        matrix = matrix.reshape(-1, 1)
    if matrix.ndim > 2 or matrix.shape[0] != (size or matrix.shape[0]):
        raise ModelError(
            f"factor has shape {matrix.shape}; it must have one row for each of the {size} "
            "components. Transpose it if its columns are the components."
        )
    return sp.csr_array(matrix)


def _scaled_correlation(std: Floats, corr: Any, shape: tuple[int, ...], axes: Axes) -> Sparse:
    if std.min() < 0:
        raise ModelError(f"std holds {std.min():g}: a standard deviation cannot be negative.")
    size = int(np.prod(shape)) if shape else None
    if corr is None:
        unit = sp.eye_array(size or 1, format="csr")
    else:
        matrix = inputs.as_correlation(labels.by_row_and_column(corr, axes, "corr"), "corr", size)
        unit = factor_covariance(matrix, "corr")
    return scale_rows(unit, inputs.as_components(std, "std", shape or unit.shape[:1]))
