"""Random vectors with SciPy's continuous laws as marginals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling import inputs
from chancecvx.modeling.inputs import Labels
from chancecvx.modeling.random_vector import RandomVector
from chancecvx.probability.arrays import scale_rows
from chancecvx.probability.covariance import factor_covariance
from chancecvx.probability.vector_law import VectorLaw


class Independent(RandomVector):
    """Independent components, each a frozen continuous ``scipy.stats`` law."""

    def __init__(self, dists: Any, *, name: str | None = None) -> None:
        super().__init__(*_law_of(dists, None, dependence_known=True), name)


class GaussianCopula(RandomVector):
    """Frozen ``scipy.stats`` marginals whose normal scores have the correlation ``corr``."""

    def __init__(self, dists: Any, corr: Any, *, name: str | None = None) -> None:
        if corr is None:
            raise ModelError("GaussianCopula needs corr; got None. Without one, use Independent.")
        super().__init__(*_law_of(dists, corr, dependence_known=True), name)


class Marginals(RandomVector):
    """Frozen ``scipy.stats`` marginals whose dependence is unknown."""

    def __init__(self, dists: Any, *, name: str | None = None) -> None:
        super().__init__(*_law_of(dists, None, dependence_known=False), name)


def _law_of(
    dists: Any, corr: Any, *, dependence_known: bool
) -> tuple[VectorLaw, tuple[int, ...], Labels]:
    labels = tuple(dists) if isinstance(dists, Mapping) else inputs.labels_of(dists)
    listed = np.array(list(dists.values()) if isinstance(dists, Mapping) else dists, dtype=object)
    if listed.size == 0:
        raise ModelError("dists is empty; give at least one frozen scipy.stats distribution.")
    described = [_describe(dist, k) for k, dist in enumerate(listed.ravel())]
    shape = listed.shape
    if any(table.ndim > 1 for _, table in described):
        if listed.ndim:
            raise ModelError(
                "dists holds a distribution with array parameters. Pass that one alone, or a "
                "list of distributions with one number for each parameter."
            )
        ((family, table),) = described
        shape = table.shape[:-1]
        described = [(family, row) for row in table.reshape(-1, table.shape[-1])]

    location, scale = np.array([table[-2:] for _, table in described]).T
    size = len(described)
    if corr is None:
        unit = sp.eye_array(size, format="csr")
    else:
        labels = labels or inputs.labels_of(corr)
        by_label = inputs.aligned(corr, labels, "corr", columns=True)
        unit = factor_covariance(inputs.as_correlation(by_label, "corr", size), "corr")
    law = VectorLaw(
        location,
        scale_rows(unit, scale),
        shapes=_standard_shapes(described),
        dependence_known=dependence_known,
    )
    return law, shape, labels


def _describe(dist: Any, position: int) -> tuple[Any, Any]:
    """A frozen law's family, and its shape parameters, location and scale along the last axis."""
    from scipy import stats  # slow to import

    if isinstance(dist, stats.rv_continuous) and not dist.shapes:
        dist = dist()
    family = getattr(dist, "dist", None)
    if not isinstance(family, stats.rv_continuous):
        discrete = isinstance(family, stats.rv_discrete)
        got = f"the discrete law {family.name}" if discrete and family else repr(dist)  # fmt: skip
        raise ModelError(
            f"dists[{position}] is {got}; it must be a frozen continuous distribution, "
            "such as scipy.stats.gamma(2, scale=3)."
        )
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, dist.args, strict=False)) | dist.kwds
    table = np.stack(np.broadcast_arrays(*(given[name] for name in names)), axis=-1).astype(float)
    if np.isnan(dist.support()).any() or not np.isfinite(table[..., -2:]).all():
        raise ModelError(
            f"dists[{position}], {family.name} with {given}, has parameters that SciPy rejects."
        )
    return family, table


def _standard_shapes(described: list[tuple[Any, Any]]) -> dict[int, Any]:
    """Each non-normal component's law at location 0 and scale 1. Equal laws are one object."""
    from scipy import stats

    shapes, seen = {}, {}
    for k, (family, table) in enumerate(described):
        built_in = type(family) is type(getattr(stats, family.name, None))
        if not (built_in and family.name == "norm"):
            key = (family.name if built_in else id(family), *table[:-2])
            if key not in seen:
                seen[key] = family(*table[:-2])
            shapes[k] = seen[key]
    return shapes
