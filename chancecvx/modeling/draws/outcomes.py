"""Joint outcomes of an event's random vectors: all of them, those observed, or fresh draws."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import Floats, Mask
from chancecvx.probability.laws.data_laws import FiniteLaw, ObservedLaw
from chancecvx.probability.laws.vector_law import AmbiguousLaw, CopulaLaw, SampleableLaw
from chancecvx.probability.laws.wasserstein import WassersteinBall
from chancecvx.probability.streams import batches

Draws: TypeAlias = Mapping[RandomVector, Floats]
"""For each vector, (outcomes, components)."""

MOST_COMBINATIONS = 100_000
"""Of independent finite laws. Past this many they are sampled."""
_MOST_COMBINED_ENTRIES = 10_000_000
_PROBES = 256


@dataclass(frozen=True, eq=False)
class Outcomes:
    draws: Draws
    weights: Floats
    """Their probabilities."""

    @classmethod
    def equally_likely(cls, draws: Draws) -> Self:
        count = len(next(iter(draws.values())))
        return cls(draws, np.full(count, 1 / count))

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, kept: Any) -> Self:
        """The law, given that one of these occurs."""
        draws = {vector: own[kept] for vector, own in self.draws.items()}
        return type(self)(draws, self.weights[kept] / self.weights[kept].sum())

    def stretched(self, factor: float) -> Self:
        """About the mean."""
        pairs = ((vector, own, self.weights @ own) for vector, own in self.draws.items())
        return type(self)({v: mean + factor * (own - mean) for v, own, mean in pairs}, self.weights)


def can_draw(vectors: Iterable[RandomVector]) -> bool:
    return all(isinstance(vector._law, SampleableLaw) for vector in vectors)


class Ambiguous(NamedTuple):
    vector: RandomVector
    law: AmbiguousLaw


def first_ambiguous(vectors: Iterable[RandomVector]) -> Ambiguous | None:
    """One that keeps them from being drawn."""
    return next((Ambiguous(v, v._law) for v in vectors if isinstance(v._law, AmbiguousLaw)), None)


def confidence_of(vectors: Iterable[RandomVector]) -> float | None:
    """The highest that any ``Samples`` among them asks for; None if there is none."""
    laws = (vector._law for vector in vectors)
    return max((law.confidence for law in laws if isinstance(law, ObservedLaw)), default=None)


def listed(vectors: Sequence[RandomVector], used: Mask | None = None) -> Outcomes | None:
    """Every combination of independent finite laws, if there are few enough.

    Of the vectors' components, in turn, those that are not ``used`` keep one value. A Wasserstein
    ball gives its observations.
    """
    factors, start = [_factors(vector) for vector in vectors], 0
    if not all(factors):
        return None
    for own in factors:
        for k, (values, _) in enumerate(own):
            if used is not None and not used[start : (start := start + values.shape[1])].any():
                own[k] = values[:1], np.ones(1)
    weights = [weight for own in factors for _, weight in own]
    if len(weights) == 1:
        return Outcomes({vectors[0]: factors[0][0][0]}, weights[0])
    count = prod(map(len, weights))
    if count > min(MOST_COMBINATIONS, _MOST_COMBINED_ENTRIES / sum(v.size for v in vectors)):
        return None
    strides, joint, draws = count, np.ones(count), {}
    for vector, own in zip(vectors, factors, strict=True):
        columns = []
        for values, weight in own:
            strides //= len(weight)
            chosen = np.arange(count) // strides % len(weight)
            columns.append(values[chosen])
            joint *= weight[chosen]
        draws[vector] = np.hstack(columns)
    return Outcomes(draws, joint)


def are_finite(vectors: Iterable[RandomVector]) -> bool:
    return all(map(_factors, vectors))


def _factors(vector: RandomVector) -> list[tuple[Floats, Floats]]:
    """The values and weights of each independent part. It is empty unless all are finite."""
    law = vector._law.nominal if isinstance(vector._law, WassersteinBall) else vector._law
    if isinstance(law, FiniteLaw):
        return [(law.values, law.weights)]
    if not (isinstance(law, CopulaLaw) and law.are_independent and law.are_discrete.all()):
        return []
    each = (law.shapes[k].atoms for k in range(vector.size))
    return [(at + a.values[:, None], a.weights) for at, a in zip(law.location, each, strict=True)]


def observed(vectors: Sequence[RandomVector], rng: np.random.Generator) -> Outcomes:
    """Records paired row by row, each row with one draw from any law that is known."""
    return paired(
        {v: v._law.values for v in vectors if isinstance(v._law, ObservedLaw)}, vectors, rng
    )


def paired(tables: Draws, vectors: Sequence[RandomVector], rng: np.random.Generator) -> Outcomes:
    (first, count), *others = ((vector, len(table)) for vector, table in tables.items())
    for other, own in others:
        if own != count:
            raise ModelError(
                f"{first!r} has {count} observations and {other!r} has {own}. In one event they "
                "are paired row by row, so give each the same number."
            )
    rest = drawn([vector for vector in vectors if vector not in tables], count, rng)
    return Outcomes.equally_likely({**tables, **rest})


def drawn(vectors: Iterable[RandomVector], count: int, rng: np.random.Generator) -> Draws:
    return {v: v._joint_law("draws").sample_quickly(count, rng) for v in vectors}


def stream(
    vectors: Sequence[RandomVector], count: int, rng: np.random.Generator
) -> Iterator[Draws]:
    return (drawn(vectors, size, rng) for size in batches(count, sampling_work(vectors)))


def sampling_work(vectors: Iterable[RandomVector]) -> float:
    return sum(v._joint_law("draws").sampling_work(v.size) for v in vectors)


def probes(vectors: Iterable[RandomVector]) -> Draws:
    """Some possible outcomes, which show signs and sizes."""
    rng = np.random.default_rng(0)
    return {vector: vector._law.outcomes(_PROBES, rng) for vector in vectors}
