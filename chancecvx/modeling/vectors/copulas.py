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
    """Independent components, each a ``scipy.stats`` law: continuous or discrete, old or new."""

    def __init__(self, dists: Any, *, name: str | None = None) -> None:
        super().__init__(*_law_of(dists, None), name)


class GaussianCopula(RandomVector):
    """Frozen ``scipy.stats`` marginals whose normal scores have the correlation ``corr``."""

    def __init__(self, dists: Any, corr: Any, *, name: str | None = None) -> None:
        if corr is None:
            raise ModelError("GaussianCopula needs corr; got None. Without one, use Independent.")
        super().__init__(*_law_of(dists, corr), name)


class Marginals(RandomVector):
    """Frozen ``scipy.stats`` marginals whose dependence is unknown."""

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
