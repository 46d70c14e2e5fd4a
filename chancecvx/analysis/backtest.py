"""Counting the outcomes on which a plan holds: the user's own, a finite law's, or fresh draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chancecvx.analysis.reduction_check import checked_count
from chancecvx.errors import ModelError
from chancecvx.modeling.chance_constraint import ChanceConstraint
from chancecvx.modeling.draws import outcomes
from chancecvx.modeling.draws.outcomes import Draws
from chancecvx.modeling.event import Probability
from chancecvx.modeling.expressions import Values, abbreviate
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.modeling.vectors.tables import read_like
from chancecvx.probability.estimate import Estimate
from chancecvx.probability.laws.data_laws import ObservedLaw
from chancecvx.waiting.wait import warn

_DRAWS_A_POINT = 5
"""Plain sampling is less accurate than SciPy's rule, and cheaper."""
_STREAM = 4
"""Apart from those that a solve draws from."""


def read_data(data: Any, constraints: list[ChanceConstraint]) -> Draws:
    vectors = list(dict.fromkeys(v for one in constraints for v in one.event._structure.vectors))
    if not (isinstance(data, Mapping) and any(isinstance(key, RandomVector) for key in data)):
        if len(vectors) > 1:
            raise ModelError(
                f"The chance constraints have {len(vectors)} random vectors, so data must say "
                "whose each table is, as in data={demand: first, price: second}."
            )
        data = dict.fromkeys(vectors, data)
    for key in data:
        if not any(key is vector for vector in vectors):
            raise ModelError(
                f"data has a table for {key!r:.60}, which is no random vector of the problem's "
                "chance constraints. Use the objects that they were written with."
            )
    names = {v: "data" if len(data) == 1 else f"data[{v!r}]" for v in data}
    return {v: read_like(table, v.shape, v._axes, names[v]) for v, table in data.items()}


def backtest(event: Probability, values: Values, tables: Draws, points: int, seed: int) -> Estimate:
    """A vector that has no table is drawn from its law."""
    counted, rng = checked_count(event, values), np.random.default_rng([seed, _STREAM])
    vectors = counted.function.vectors
    for vector in vectors:
        if isinstance(vector._law, ObservedLaw) and vector not in tables:
            warn(
                f"{abbreviate(event)} is counted on the observations of {vector!r} itself, which "
                "flatter a plan made from them. Pass held-out ones as data=."
            )
    if tables:
        return counted.share_on(outcomes.paired(tables, vectors, rng), event.joint, event.shape)
    if counted.needs_draws(event.joint):
        return counted.sampled(event.joint, event.shape, _DRAWS_A_POINT * points, rng)
    return counted.measure(event.joint, event.shape, seed=seed)
