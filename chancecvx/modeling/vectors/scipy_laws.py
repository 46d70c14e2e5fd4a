"""Reading SciPy's frozen laws as a location, a scale and a standard shape."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.inputs import require_no_expression
from chancecvx.modeling.vectors import labels, scipy_objects
from chancecvx.modeling.vectors.labels import Axes
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.discrete_shape import DiscreteShape

_LEVELS = np.array([0.25, 0.75, 0.05, 0.5, 0.95])
"""Two fix a location and a scale, and the rest check them."""
_AGREEMENT = 1e-6
"""Some of SciPy's laws are quadratures, good to little more."""
_METHODS = ("cdf", "sf", "pdf", "logpdf", "ppf", "isf")


def read(listed: Any) -> tuple[Floats, Floats, dict[int, Any], tuple[int, ...], Axes]:
    """The laws' locations, scales and standard shapes, and the vector's shape and labels."""
    from scipy import stats  # slow to import

    described: list[tuple[Any, Floats]] = []
    tabled: dict[Hashable, DiscreteShape] = {}
    shape, axes = listed.shape, Axes()
    for k, dist in enumerate(listed.ravel()):
        if scipy_objects.is_newer(dist):
            own, own_shape, own_axes = (
                scipy_objects.describe(dist, k),
                np.shape(dist.median()),
                Axes(),
            )
        else:
            family, table, own_axes = _describe(dist, k)
            own = [(family, row) for row in table.reshape(-1, table.shape[-1])]
            if isinstance(family, stats.rv_discrete):
                own = [(_discrete(family, row, k, tabled), row[-2:]) for _, row in own]
            own_shape = table.shape[:-1]
        if own_shape and listed.ndim:
            raise ModelError(
                "dists holds a distribution with array parameters. Pass that one alone, or a "
                "list of distributions with one number for each parameter."
            )
        described += own
        shape, axes = (own_shape, own_axes) if own_shape else (shape, axes)
    return (*_standardised(described), shape, axes)


def _discrete(
    family: Any, row: Floats, position: int, tabled: dict[Hashable, DiscreteShape]
) -> DiscreteShape:
    """At location 0. Equal laws are one object."""
    if hasattr(family, "xk"):  # made from a list of values, which need not be whole
        return DiscreteShape(np.asarray(family.xk, float), np.asarray(family.pk, float))
    from scipy import stats

    built_in, parameters = type(family) is type(getattr(stats, family.name, None)), row[:-2]
    if (key := (family.name if built_in else id(family), *parameters)) not in tabled:
        methods = (_with(method, parameters) for method in (family.pmf, family.cdf, family.sf))
        tabled[key] = scipy_objects.on_whole_steps(position, family.median(*parameters), *methods)
    return tabled[key]


def _listed(dist: Any, position: int) -> Any:
    """For the one family whose parameter is a vector."""
    from scipy import stats

    if np.ndim(ends := dist.support()) > 1 or np.isnan(ends).any():
        raise ModelError(f"dists[{position}] must be one poisson_binom, of chances from 0 to 1.")
    values = np.arange(ends[0], ends[1] + 1)
    return stats.rv_discrete(values=(values, dist.pmf(values)))()


def _with(method: Any, parameters: Floats) -> Any:
    return lambda k: method(k, *parameters)


def _describe(dist: Any, position: int) -> tuple[Any, Floats, Axes]:
    """A law's family; its shape parameters, location and scale along the last axis; its labels."""
    from scipy import stats

    if isinstance(dist, stats.rv_continuous | stats.rv_discrete) and not dist.shapes:
        dist = dist()
    if type(getattr(dist, "dist", None)) is type(stats.poisson_binom):
        dist = _listed(dist, position)
    family = getattr(dist, "dist", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        if (elliptical := scipy_objects.as_elliptical(dist)) is not None:
            kind = "Normal" if elliptical[2] == np.inf else "StudentT"
            raise ModelError(
                f"dists[{position}] is a multivariate law, which has its own dependence. Make it a "
                f"random vector of its own, as {kind}(dist)."
            )
        raise ModelError(
            f"dists[{position}] is {dist!r}; it must be a frozen distribution of one number, such "
            "as scipy.stats.gamma(2, scale=3) or scipy.stats.poisson(4). For anything else that "
            "has .rvs, use Simulated(dist)."
        )
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, dist.args, strict=False)) | dist.kwds
    for name in names:
        require_no_expression(given[name], f"The {name} of dists[{position}]")
    widest = max(np.ndim(given[name]) for name in names)
    axes = labels.first_axes(_axes(given[n]) for n in names if np.ndim(given[n]) == widest)
    columns = [labels.as_operand(given[name], axes, "elementwise", name) for name in names]
    table = np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float)
    taken = columns[:-1] if isinstance(family, stats.rv_discrete) else columns  # it has no scale
    if np.isnan(family.support(*taken)).any() or not np.isfinite(table[..., -2:]).all():
        raise ModelError(
            f"dists[{position}], {family.name} with {given}, has parameters that SciPy rejects."
        )
    return family, table, axes if tuple(axis.size for axis in axes) == table.shape[:-1] else ()


def _axes(parameter: Any) -> Axes:
    """SciPy has no use for labels, so a parameter's default numbering is not meant as any."""
    return tuple(
        axis._replace(optional=axis.optional or labels.is_numbering(axis.labels))
        for axis in labels.axes_of(parameter)
    )


def _standardised(described: list[tuple[Any, Floats]]) -> tuple[Floats, Floats, dict[int, Any]]:
    """Locations, scales, and each non-normal law at 0 and 1. Equal laws are one object."""
    from scipy import stats

    placed = np.array([table[-2:] for _, table in described])
    shapes: dict[int, Any] = {}
    seen: dict[Hashable, Any] = {}
    fitted: dict[Hashable, Floats] = {}
    for k, (family, table) in enumerate(described):
        if not isinstance(family, stats.rv_continuous):
            if family is not None:
                shapes[k] = seen.setdefault(id(getattr(family, "dist", family)), family)
            continue
        built_in = type(family) is type(getattr(stats, family.name, None))
        if built_in and family.name == "norm":
            continue
        settings = {name: value for name, value in vars(family).items() if not callable(value)}
        public = repr([item for item in settings.items() if not item[0].startswith("_")])
        key = (public if built_in else id(family), *table[:-2])
        if key not in seen:
            seen[key] = family(*table[:-2])
            vars(seen[key].dist).update(settings)  # freezing makes a new family, without them
            _keep_to_one_turn(seen[key])
        shapes[k] = seen[key]
        # The base class shifts and stretches. Only a family with methods of its own can differ.
        if any(getattr(type(family), m) is not getattr(stats.rv_continuous, m) for m in _METHODS):
            if (whole := (key, *table[-2:])) not in fitted:
                fitted[whole] = _true_placement(family, table, shapes[k], k)
            placed[k] = fitted[whole]
    return placed[:, 0], placed[:, 1], shapes


def _keep_to_one_turn(shape: Any) -> None:
    """A circular law's CDF counts turns, past 0 and 1. Its quantiles keep to the central one."""
    if shape.a == -np.inf and shape.b == np.inf:
        with np.errstate(all="ignore"):
            if shape.cdf(3 * np.pi) > 1.5:
                shape.a, shape.b = shape.dist.a, shape.dist.b = -np.pi, np.pi


def _true_placement(family: Any, table: Floats, shape: Any, position: int) -> Floats:
    """The location and scale that take the standard shape to the law's own CDF."""
    from scipy.optimize import brentq

    *parameters, location, scale = table
    points = shape.ppf(_LEVELS)
    # A user's own cdf need not take these at all.
    given = {} if (location, scale) == (0, 1) else {"loc": location, "scale": scale}

    def cdf(x: float) -> float:
        return float(family.cdf(x, *parameters, **given))

    def agrees(placement: Floats) -> bool:
        # Against the tail, which is what a solve uses, and need not follow an overridden CDF.
        own = np.array([cdf(x) for x in placement[0] + placement[1] * points])
        return bool(np.all(np.abs(own + shape.sf(points) - 1) <= _AGREEMENT))

    def quantile(level: float) -> float:
        for reach in scale * 2.0 ** np.arange(64):
            if cdf(location - reach) < level < cdf(location + reach):
                ends = location - reach, location + reach
                return brentq(lambda x: cdf(x) - level, *ends, xtol=1e-13 * scale)
        return np.nan

    if agrees(table[-2:]):
        return table[-2:]
    low, high = map(quantile, _LEVELS[:2])
    stretch = (high - low) / (points[1] - points[0])
    if stretch > 0 and agrees(placement := np.array([low - stretch * points[0], stretch])):
        return placement
    raise ModelError(
        f"dists[{position}], {family.name}, has a cdf that is not a shift and stretch of its own "
        "sf and ppf at loc=0 and scale=1. Define the law by _cdf and _pdf rather than cdf and "
        "pdf, with a shape parameter for whatever changes its shape."
    )
