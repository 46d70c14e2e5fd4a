"""An expression's average over every outcome of a finite law, or else over seeded draws."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import TooLarge
from chancecvx.modeling.draws import outcomes
from chancecvx.modeling.draws.function import DrawFunction
from chancecvx.modeling.draws.instances import Instances
from chancecvx.modeling.draws.outcomes import Outcomes
from chancecvx.modeling.draws.rows import arbitrary_values
from chancecvx.modeling.expressions import evaluate, unflatten
from chancecvx.modeling.structure import random_vectors_in, structure_of
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.modeling.vectors.tables import MOST_ENTRIES
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.data_laws import ObservedLaw
from chancecvx.waiting.wait import warn

_MOST_COMPONENTS = 1000
"""Each takes one evaluation, to find the entries that it reaches."""


def every_outcome(node: Any) -> Outcomes | None:
    """Of a finite law, or of observations. None for any other."""
    vectors = random_vectors_in(node)
    if all(isinstance(vector._law, ObservedLaw) for vector in vectors):
        return outcomes.observed(vectors, np.random.default_rng(0))
    return outcomes.listed(vectors)


class SeededDraws:
    """Each vector is seeded by its place in the expression, so that every run repeats."""

    def __init__(self, whole: cp.Expression, count: int) -> None:
        self._vectors, self._count = random_vectors_in(whole), count
        self._known: dict[RandomVector, Floats] = {}

    def of(self, node: Any) -> Outcomes:
        return Outcomes.equally_likely({v: self.of_vector(v) for v in random_vectors_in(node)})

    def of_vector(self, vector: RandomVector) -> Floats:
        law = vector._law
        if isinstance(law, ObservedLaw) and len(law.values) == self._count:
            return law.values
        if vector not in self._known:
            _require_size(self._count * vector.size)
            place = next(k for k, own in enumerate(self._vectors) if own is vector)
            draws = vector.sample(self._count, np.random.default_rng(place) if place else 0)
            self._known[vector] = draws.reshape(self._count, -1)
        return self._known[vector]


def average(node: Any, table: Outcomes) -> cp.Expression:
    for vector in table.draws:
        if np.isnan(vector._law.mean).any():
            warn(f"{vector!r} has no finite mean, so its average may never settle.")
    _require_size(len(table) * node.size)
    each = Instances(node)(table.draws, *np.divmod(np.arange(len(table) * node.size), node.size))
    return _folded(unflatten(table.weights @ unflatten(each, (len(table), node.size)), node.shape))


def average_by_entry(node: Any) -> cp.Expression | None:
    """Under finite laws with too many combinations, each entry may still hold few of them."""
    vectors = random_vectors_in(node)
    width = sum(vector.size for vector in vectors)
    if width > _MOST_COMPONENTS or not outcomes.are_finite(vectors):
        return None
    if any(isinstance(vector._law, ObservedLaw) for vector in vectors):
        return None
    positive = {**arbitrary_values(node)} | {
        p.id: np.ones(p.shape) for p in structure_of(node).parameters
    }
    function = DrawFunction(node, positive)
    kinds, kind = np.unique(function.reach().T, axis=0, return_inverse=True)
    tables, pairs, start = [], [], 0
    for k, used in enumerate(kinds):
        if (table := outcomes.listed(function.vectors, used)) is None:
            return None
        tables.append(table)
        pairs.append(np.meshgrid(start + np.arange(len(table)), np.flatnonzero(kind.ravel() == k)))
        _require_size((start := start + len(table)) * width)
    outcome, entry = (np.concatenate([own[k].ravel() for own in pairs]) for k in (0, 1))
    draws = {v: np.vstack([table.draws[v] for table in tables]) for v in vectors}
    weights = np.concatenate([table.weights for table in tables])[outcome]
    means = sp.csr_array((weights, (entry, np.arange(len(entry)))))
    return _folded(
        unflatten(cp.Constant(means) @ Instances(node)(draws, outcome, entry), node.shape)
    )


def _folded(mean: cp.Expression) -> cp.Expression:
    return cp.Constant(evaluate(mean, {})) if structure_of(mean).is_constant else mean


def _require_size(terms: int) -> None:
    if terms > MOST_ENTRIES:
        raise TooLarge(
            f"This average would have {terms:,} terms in one matrix, and takes up to "
            f"{MOST_ENTRIES:,}. Ask for fewer samples, or use fewer outcomes."
        )
