"""Reading SciPy's frozen multivariate laws, and its newer objects such as ``stats.Normal()``."""

import io
import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from chancecvx.errors import ModelError
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.discrete_shape import MOST_ATOMS, DiscreteShape, TooManyAtoms

_TAILS = np.array([0.25, 0.05, 1e-4, 1e-12])
"""A law that has a normal's quantiles here, on both sides, is taken for one."""
_SAME = 1e-11
"""In standard deviations: the rounding of a quantile function."""


def is_from_scipy(value: Any) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


def as_elliptical(dist: Any) -> tuple[Floats, Floats, float] | None:
    """The location, scatter matrix and degrees of freedom of a multivariate normal or t."""
    from scipy import stats  # slow to import

    if isinstance(dist, type(stats.multivariate_normal())):
        return dist.mean, dist.cov, np.inf
    if isinstance(dist, type(stats.multivariate_t())):
        return dist.loc, dist.shape, dist.df
    return None


@dataclass(frozen=True, eq=False)
class NewerLaw:
    """One component's law, under the names that a classic frozen law has."""

    dist: Any

    def cdf(self, x: Any) -> Floats:
        return self.dist.cdf(x)

    def sf(self, x: Any) -> Floats:
        return self.dist.ccdf(x)

    def ppf(self, probability: Any) -> Floats:
        return self.dist.icdf(probability)

    def isf(self, probability: Any) -> Floats:
        return self.dist.iccdf(probability)

    def logpdf(self, x: Any) -> Floats:
        return self.dist.logpdf(x)

    def rvs(self, size: Any, random_state: np.random.Generator) -> Floats:
        return self.dist.sample(size, rng=random_state)

    def mean(self) -> float:
        return self.dist.mean()

    def var(self) -> float:
        return self.dist.variance()

    def __deepcopy__(self, memo: Any) -> "NewerLaw":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        stream = io.BytesIO()
        _Pickler(stream).dump(self.dist)
        return _unpickled, (stream.getvalue(),)


class _Pickler(pickle.Pickler):
    """Pickled as usual, ``stats.Normal(mu=10)`` silently becomes the standard normal."""

    def reducer_override(self, item: Any) -> Any:
        is_law = is_newer(item) and not isinstance(item, type)
        return (object.__new__, (type(item),), vars(item)) if is_law else NotImplemented


def _unpickled(data: bytes) -> NewerLaw:
    return NewerLaw(pickle.loads(data))


def _clone(dist: Any) -> Any:
    """With caches of its own, and past the constructor, as in ``_Pickler``."""
    twin = object.__new__(type(dist))
    for name, value in vars(dist).items():
        is_cache = isinstance(value, dict)
        vars(twin)[name] = _clone(value) if is_newer(value) else dict(value) if is_cache else value
    return twin


def is_newer(dist: Any) -> bool:
    return all(hasattr(dist, name) for name in ("icdf", "iccdf", "ccdf", "logpdf"))


def describe(dist: Any, position: int) -> list[tuple[Any, Floats]]:
    """For each component its law, or None for a normal one, and its location and scale."""
    if isinstance(dist, type):
        raise ModelError(
            f"dists[{position}] is the class {dist.__name__}; call it with its parameters."
        )
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(dist).__mro__):
        medians = np.asarray(dist.median())
        if np.isnan(medians).any():
            raise ModelError(f"dists[{position}], {dist}, has parameters that SciPy rejects.")
        each = (_component(dist, k, medians, position) for k in range(medians.size))
        shapes = (
            on_whole_steps(position, one.median(), one.pmf, one.cdf, one.ccdf) for one in each
        )
        return [(shape, np.array([0.0, 1.0])) for shape in shapes]
    with np.errstate(all="ignore"):
        median = np.asarray(dist.median())
        tails = _TAILS.reshape(-1, *[1] * median.ndim)
        ends = np.array([median - dist.icdf(tails), dist.iccdf(tails) - median])
    if not np.all(ends[:, 0] > 0):
        raise ModelError(f"dists[{position}], {dist}, has parameters that SciPy rejects.")
    scales = (ends / -ndtri(tails)).reshape(2 * len(tails), -1)
    medians, rounding = median.ravel(), 10 * np.spacing(np.abs(median.ravel()))
    is_normal = np.all(np.abs(scales - scales[-1]) <= _SAME * scales[0] + rounding, axis=0)
    return [
        (None, np.array([medians[k], scales[-1, k]]))
        if is_normal[k]
        else (NewerLaw(_component(dist, k, median, position)), np.array([0.0, 1.0]))
        for k in range(median.size)
    ]


def on_whole_steps(position: int, median: Any, *methods: Any) -> DiscreteShape:
    try:
        return DiscreteShape.on_whole_steps(float(median), *methods)
    except TooManyAtoms:
        raise ModelError(
            f"dists[{position}] spreads over more than {MOST_ATOMS:,} values. Make it a random "
            "vector of its own, as Simulated(dist)."
        ) from None


def _component(dist: Any, k: int, medians: Floats, position: int) -> Any:
    """SciPy has no public way to take one law from an array of them, so the result is checked."""
    if not medians.ndim:
        return dist
    try:
        own, parameters = _clone(dist), dist._original_parameters.items()
        own._update_parameters(
            **{n: np.broadcast_to(v, medians.shape).flat[k] for n, v in parameters}
        )
        if np.shape(median := own.median()) == () and np.isclose(median, medians.flat[k], atol=0):
            return own
    except (AttributeError, TypeError, ValueError):
        pass
    raise ModelError(
        f"dists[{position}], {dist}, has array parameters that cannot be taken apart. Pass a list "
        "of distributions with one number for each parameter."
    )
