"""Random vectors from data: a table of outcomes, a record of observations, or a simulator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import abbreviate
from chancecvx.modeling.vectors import scipy_objects
from chancecvx.modeling.vectors.labels import Axes
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.modeling.vectors.tables import read_like, read_table, read_weights
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.data_laws import FiniteLaw, ObservedLaw, SimulatedLaw

_TRIAL_DRAWS = 7
"""Few, and seldom also the length of a draw, so that a transposed answer shows."""
_FIRST_DRAWS = 1000
"""They stand for the law wherever only its rough size matters."""


class Discrete(RandomVector):
    """A finite law: a table of all that can happen. Plans hold under it exactly.

    For a record of past observations, of which the future is only another draw, use ``Samples``.

    Args:
        values: One outcome along the first axis: an array, nested lists, a dict of columns, or a
            pandas or polars object. A frame's columns become the labels.
        weights: The outcomes' probabilities, which must add up to 1. By default they are equal.
        name: What messages call it.

    Raises:
        ModelError: A value is missing or is not a finite number, or the weights are negative or do
            not add up to 1.

    Example:
        >>> demand, stock = cc.Discrete([10, 20, 50], [0.6, 0.3, 0.1]), cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(stock), [cc.prob(demand <= stock) >= 0.8])
        >>> round(cc.solve(problem).value)
        20
    """

    def __init__(self, values: Any, weights: Any = None, *, name: str | None = None) -> None:
        table = read_table(values, "values")
        count = len(table.values)
        own = np.full(count, 1 / count) if weights is None else read_weights(weights, table)
        possible = slice(None) if own.all() else own > 0
        law = FiniteLaw(table.flat[possible], own[possible])
        super().__init__(law, table.values.shape[1:], table.axes, name)


class Samples(RandomVector):
    """Independent observations of an unknown law.

    A plan holds with probability ``p`` under that law, and not merely on these observations.
    A level ``p`` needs at least ``log(1 - confidence) / log(p)`` of them.

    Args:
        data: One observation along the first axis: an array, nested lists, a dict of columns, or a
            pandas or polars object. A frame's columns become the labels.
        confidence: The share of such records for which the plan keeps that promise.
        name: What messages call it.

    Raises:
        ModelError: A value is missing or is not a finite number, or ``confidence`` is not strictly
            between 0 and 1.

    Example:
        >>> demand, stock = cc.Samples(np.arange(1, 101)), cp.Variable()
        >>> result = cc.solve(cp.Problem(cp.Minimize(stock), [cc.prob(demand <= stock) >= 0.9]))
        >>> round(result.value), result.confidence  # 90 would cover only this record
        (96, 0.95)
    """

    def __init__(self, data: Any, *, confidence: float = 0.95, name: str | None = None) -> None:
        if not isinstance(confidence, int | float | np.number) or not 0 < confidence < 1:
            raise ModelError(
                f"confidence must be strictly between 0 and 1, such as 0.95; got {confidence!r}."
            )
        table = read_table(data, "data")
        count = len(table.values)
        law = ObservedLaw(table.flat, np.full(count, 1 / count), float(confidence))
        super().__init__(law, table.values.shape[1:], table.axes, name)


class Simulated(RandomVector):
    """Any law that can be drawn from. Plans hold under it at 99.9% confidence.

    Args:
        draw: A function ``draw(rng, n)`` that returns ``n`` independent draws along the first
            axis, taking all its randomness from the NumPy generator ``rng``; or an object with
            ``.rvs``, such as a frozen law from ``scipy.stats``.
        name: What messages call it.

    Raises:
        ModelError: ``draw`` cannot be called so, returns the wrong number of draws, or ignores
            ``rng``.

    Example:
        >>> wait, limit = cc.Simulated(lambda rng, n: rng.exponential(size=n)), cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(limit), [cc.prob(wait <= limit) >= 0.9])
        >>> round(cc.solve(problem).value, 1)  # log(10)
        2.3
    """

    def __init__(self, draw: Any, *, name: str | None = None) -> None:
        if hasattr(draw, "rvs") or scipy_objects.is_newer(draw):
            draw = _FromSciPy(draw)
        if not callable(draw):
            raise ModelError(
                f"draw must be a function draw(rng, n), or have .rvs; got {abbreviate(draw)}. For "
                "draws that you already have, use Samples."
            )
        trial = read_table(_call(draw, _TRIAL_DRAWS), f"draw(rng, {_TRIAL_DRAWS})")
        _require_count(trial.values, _TRIAL_DRAWS)
        simulator = _Simulator(draw, trial.values.shape[1:], trial.axes)
        first = simulator(_FIRST_DRAWS, np.random.default_rng(1))
        again = simulator(_FIRST_DRAWS, np.random.default_rng(2))
        if np.array_equal(first, again) and np.ptp(first, axis=0).any():
            raise ModelError(
                "draw(rng, n) returns the same draws whatever rng is, so a plan could never be "
                "measured on fresh ones. Take all its randomness from rng, and set no seed in it."
            )
        super().__init__(SimulatedLaw(simulator, first), simulator.shape, trial.axes, name)


@dataclass(frozen=True, eq=False)
class _Simulator:
    """The user's function, with each of its answers checked."""

    draw: Any
    shape: tuple[int, ...]
    axes: Axes

    def __call__(self, count: int, rng: np.random.Generator) -> Floats:
        asked = max(count, 2)  # SciPy drops the first axis of a single draw
        draws = read_like(self.draw(rng, asked), self.shape, self.axes, f"draw(rng, {asked})")
        _require_count(draws, asked)
        return draws[:count]


class _FromSciPy:
    def __init__(self, dist: Any) -> None:
        self._newer = None if hasattr(dist, "rvs") else scipy_objects.NewerLaw(dist)
        self._dist = dist if self._newer is None else None
        # A univariate law with array parameters takes the whole shape for its size.
        is_univariate = self._newer is None and hasattr(dist, "dist") and hasattr(dist, "median")
        self._shape = np.shape(dist.median()) if is_univariate else None

    def __call__(self, rng: np.random.Generator, count: int) -> Any:
        if self._newer is not None:
            return self._newer.dist.sample(count, rng=rng)
        size = count if self._shape is None else (count, *self._shape)
        return self._dist.rvs(size=size, random_state=rng)  # type: ignore[union-attr]


def _call(draw: Any, count: int) -> Any:
    try:
        return draw(np.random.default_rng(0), count)
    except (TypeError, AttributeError) as cause:
        raise ModelError(
            f"draw(rng, {count}) failed: {cause}. It is called with a NumPy generator and then a "
            "number of draws, as is lambda rng, n: rng.gamma(2, size=(n, 3))."
        ) from cause


def _require_count(draws: Floats, count: int) -> None:
    if len(draws) != count:
        raise ModelError(
            f"draw(rng, {count}) returned shape {draws.shape}. It must return n draws along the "
            "first axis."
        )
