"""Random vectors that are given by a mean and a covariance."""

from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling import inputs
from chancecvx.modeling.vectors import labels
from chancecvx.modeling.vectors.labels import Axes, Axis, axes_of, rows_of_square
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import Floats, Sparse, multiply, scale_rows
from chancecvx.probability.laws.covariance import factor_covariance
from chancecvx.probability.laws.vector_law import LinearLaw


class ByMoments(RandomVector):
    _law_type: ClassVar[type[LinearLaw]]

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
        mean, cov, std, corr, factor = map(labels.from_mapping, (mean, cov, std, corr, factor))
        spreads = {"cov": cov, "std": std, "corr": corr, "factor": factor}
        given = [key for key, value in spreads.items() if value is not None]
        if given not in (["cov"], ["std"], ["corr"], ["std", "corr"], ["factor"]):
            raise ModelError(
                f"{type(self).__name__} takes one of cov, std (with or without corr) and factor; "
                f"got {' and '.join(given) or 'none'}."
            )
        squares = rows_of_square(corr if cov is None else cov)
        axes = labels.first_axes([axes_of(mean), axes_of(std), squares, axes_of(factor)[:1]])
        location = inputs.as_numbers(mean, "mean")
        size = location.size if location.ndim else None
        shape = location.shape

        if cov is not None:
            loadings = factor_of(cov, "cov", size, axes)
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
        law = self._law_type(np.broadcast_to(location.ravel(), size).copy(), loadings)
        super().__init__(law, shape, axes, name)

    @classmethod
    def fit(cls, samples: Any, *, name: str | None = None) -> Self:
        """The vector with the sample mean and the unbiased covariance of some observations.

        The fit is taken for the truth, so a plan may fail more often on new observations than it
        promises. For a promise about those, use ``Samples(samples)`` instead.

        Args:
            samples: An array, a data frame, a dict of columns or a ``DataArray``, with one
                observation a row. With fewer rows than columns the covariance is singular.
            name: What messages call it.

        Returns:
            A vector of this class, labelled by the columns' names if they have any.

        Raises:
            ModelError: There are fewer than two observations, or one is not a finite number.

        Example:
            >>> fitted = cc.Normal.fit({"north": [9, 10, 11], "south": [24, 20, 22]})
            >>> fitted.labels, fitted.expected_value, fitted.covariance.diagonal().round(6)
            (('north', 'south'), array([10., 22.]), array([1., 4.]))
        """
        samples = labels.from_columns(samples)
        data = inputs.as_numbers(samples, "samples")
        if data.ndim == 0 or len(data) < 2:
            raise ModelError(
                f"{cls.__name__}.fit needs at least two observations, one a row; got shape "
                f"{data.shape}."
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
    def covariance(self) -> Floats:
        """The dense covariance matrix, formed on request."""
        factor = self._law.covariance_factor(np.arange(self.size))
        return multiply(factor, factor.T.tocsr()).toarray()


def factor_of(matrix: Any, name: str, size: int | None, axes: Axes) -> Sparse:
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
