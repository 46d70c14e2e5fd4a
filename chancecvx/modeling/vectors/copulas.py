"""Random vectors with SciPy's laws as marginals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling import inputs
from chancecvx.modeling.vectors import labels, scipy_laws
from chancecvx.modeling.vectors.labels import Axes, Axis
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import scale_rows
from chancecvx.probability.laws.covariance import factor_covariance
from chancecvx.probability.laws.vector_law import CopulaLaw, EllipticalLaw, FrechetClass, LatentLaw


class Independent(RandomVector):
    """Independent components, each with a law of its own.

    Args:
        dists: Laws from ``scipy.stats``, continuous or discrete: one, a list, a dict whose keys
            become labels, or one with array parameters.
        name: What messages call it.

    Raises:
        ModelError: ``dists`` is empty, or holds something that is not a univariate law.

    Example:
        >>> from scipy import stats
        >>> waits = cc.Independent([stats.expon(), stats.uniform(0, 4)])
        >>> round(waits.cdf([np.log(2), 1]).value, 3)  # 1/2 times 1/4
        0.125
    """

    def __init__(self, dists: Any, *, name: str | None = None) -> None:
        super().__init__(*_law_of(dists, None), name)


class GaussianCopula(RandomVector):
    """Components with laws of their own, which move together as normal variables do.

    Args:
        dists: Laws from ``scipy.stats``, continuous or discrete: one, a list, a dict whose keys
            become labels, or one with array parameters.
        corr: The correlation matrix of the normal scores ``Phi^-1(F_i(xi_i))``, where ``F_i`` is
            component i's CDF. It is close to the matrix of rank correlations.
        name: What messages call it.

    Raises:
        ModelError: ``dists`` holds something that is not a univariate law, or ``corr`` is not a
            correlation matrix of their size.

    Example:
        >>> from scipy import stats
        >>> flows = cc.GaussianCopula([stats.lognorm(0.5), stats.uniform()], [[1, 0.5], [0.5, 1]])
        >>> round(flows.cdf([1, 0.5]).value, 4)  # both below their medians
        0.3333
    """

    def __init__(self, dists: Any, corr: Any, *, name: str | None = None) -> None:
        if corr is None:
            raise ModelError("GaussianCopula needs corr; got None. Without one, use Independent.")
        super().__init__(*_law_of(dists, corr), name)


class Marginals(RandomVector):
    """Components whose own laws are known, and whose dependence is not. Plans hold under every one.

    Args:
        dists: Laws from ``scipy.stats``, continuous or discrete: one, a list, a dict whose keys
            become labels, or one with array parameters.
        name: What messages call it.

    Raises:
        ModelError: ``dists`` is empty, or holds something that is not a univariate law.

    Example:
        >>> from scipy import stats
        >>> loads = cc.Marginals([stats.uniform(), stats.uniform()])
        >>> round(float(cc.prob(loads <= 0.9).value), 3)  # they may never fail together
        0.8
    """

    def __init__(self, dists: Any, *, name: str | None = None) -> None:
        super().__init__(*_law_of(dists, None, is_joint=False), name)


def _law_of(
    dists: Any, corr: Any, *, is_joint: bool = True
) -> tuple[LatentLaw, tuple[int, ...], Axes]:
    named = isinstance(dists, Mapping)
    axes = (Axis(len(dists), tuple(dists)),) if named else labels.axes_of(dists)
    listed = np.array(list(dists.values()) if named else dists, dtype=object)
    if listed.size == 0:
        raise ModelError("dists is empty; give at least one frozen scipy.stats distribution.")
    location, scale, shapes, shape, own_axes = scipy_laws.read(listed)
    axes, size = axes or own_axes, len(location)
    if corr is None:
        unit = sp.eye_array(size, format="csr")
    else:
        corr = labels.from_mapping(corr)
        axes = labels.first_axes([axes, labels.rows_of_square(corr)])
        by_label = labels.by_row_and_column(corr, axes, "corr")
        unit = factor_covariance(inputs.as_correlation(by_label, "corr", size), "corr")
    loadings = scale_rows(unit, scale)
    if not is_joint and size > 1:
        return FrechetClass(location, loadings, shapes), shape, axes
    law = CopulaLaw(location, loadings, shapes) if shapes else EllipticalLaw(location, loadings)
    return law, shape, axes
