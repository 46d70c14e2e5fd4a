"""The paper's bounds on one probability."""

from typing import Any

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import abbreviate
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.bounds.atoms import bounds_with_atoms
from chancecvx.probability.bounds.catalogue import all_bounds
from chancecvx.probability.laws.data_laws import ObservedLaw, SimulatedLaw
from chancecvx.probability.laws.moment_class import MomentClass
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.laws.wasserstein import WassersteinBall


def probability_bounds(
    xi: RandomVector, upper: Any, *, order: int = 2
) -> dict[str, tuple[float, float]]:
    """Each bound on ``P(xi <= upper)`` that applies, as ``(lower, upper)``.

    A one-sided bound has 0 or 1 at its other end. Most have their formulation's name; the others
    are ``boole_bonferroni`` (14) and ``hunter_best_tree`` (17). ``moments`` is (33), of ``order``.
    """
    if not isinstance(xi, RandomVector):
        raise ModelError(f"xi must be a random vector such as Normal; got {abbreviate(xi)}.")
    if not isinstance(order, int | np.integer) or order < 1:
        raise ModelError(f"order must be a positive integer; got {order!r}.")
    if isinstance(xi._law, MomentClass | WassersteinBall):
        raise ModelError(
            f"{xi!r} has no known law to bound. prob(xi <= upper).value is the probability that "
            "is guaranteed."
        )
    if not xi._has_densities:
        if isinstance(xi._law, ObservedLaw | SimulatedLaw):
            raise ModelError(
                f"{xi!r} has no known law to bound. xi.cdf(upper) measures the probability, and "
                "Discrete(draws) has the bounds of one table of draws."
            )
        return bounds_with_atoms(xi._law, xi._limits(upper, None)[1], int(order))
    law, z, _, _ = xi._box(upper, None)
    if not law.size or np.any(z == -np.inf):
        value = float(not law.size)
        return dict.fromkeys(all_bounds(RowLaw.normal(np.eye(2)), np.zeros(2), 1), (value, value))
    return all_bounds(law, z, int(order))
