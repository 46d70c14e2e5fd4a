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
from chancecvx.waiting.wait import waiting


@waiting("probability_bounds")
def probability_bounds(
    xi: RandomVector, upper: Any, *, order: int = 2
) -> dict[str, tuple[float, float]]:
    """The classical bounds on ``P(xi <= upper)``, from the probabilities of few components.

    Args:
        xi: A random vector whose law, or each component's law, is known.
        upper: One limit for all the components, or one for each.
        order: The ``moments`` bounds use the probabilities of up to this many components at once.

    Returns:
        A dict from each bound's name to ``(lower, upper)``. A one-sided bound has 0 or 1 at its
        other end. Most have their formulation's name. ``boole_bonferroni`` is Boole's bound and
        that plus every pair's overlap, and ``hunter_best_tree`` is Hunter's on its best tree.

    Raises:
        ModelError: ``xi`` is known only through data or moments, or ``upper`` does not fit it.

    Example:
        >>> bounds = cc.probability_bounds(cc.Normal([0, 0], std=1), upper=1.2816)  # each is 0.9
        >>> round(bounds["boole"][0], 3), round(bounds["individual"][1], 3)
        (0.8, 0.9)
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
