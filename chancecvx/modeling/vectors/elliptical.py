"""Normal and Student t random vectors."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling import inputs
from chancecvx.modeling.vectors import labels
from chancecvx.modeling.vectors.labels import Axes, Axis, axes_of, rows_of_square
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import Floats, Sparse, multiply, scale_rows
from chancecvx.probability.laws.covariance import factor_covariance
from chancecvx.probability.laws.vector_law import EllipticalLaw


class Normal(RandomVector):
    """A normal vector, scalar or matrix. A matrix's components are in NumPy's row order.

    Give the spread in one of three ways: ``cov``; ``std``, with ``corr`` if the components are
    dependent; or ``factor``, for the covariance ``factor @ factor.T``, which is never formed.
    Matrices may be sparse or singular. Pandas and xarray objects are aligned by label.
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
        """The sample mean and unbiased covariance of an array or data frame, one draw a row.

        With fewer observations than columns the covariance is singular, as the data's is.
        """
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
        """The mean. (``mean`` is CVXPY's average over the components.)"""
        return self._law.location.reshape(self.shape).copy()

    @property
    def covariance(self) -> Floats:
        """The dense covariance matrix, formed on request."""
        return multiply(self._law.loadings, self._law.loadings.T.tocsr()).toarray()


class StudentT(RandomVector):
    """A multivariate t vector. Its covariance is ``scatter * df / (df - 2)``."""

    def __init__(self, loc: Any, scatter: Any, df: float, *, name: str | None = None) -> None:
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
