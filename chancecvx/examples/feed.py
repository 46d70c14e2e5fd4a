"""Van de Panne and Popp's cattle feed problem, as in the GAMS model library's ``chance``."""

import cvxpy as cp
import numpy as np

from chancecvx.examples.example import Example
from chancecvx.modeling.event import prob
from chancecvx.modeling.vectors.elliptical import Normal

COSTS = np.array([24.55, 26.75, 39.0, 40.5])
FAT = np.array([2.3, 5.6, 11.1, 1.3])
PROTEIN_MEANS = np.array([12.0, 11.9, 41.8, 52.1])
PROTEIN_VARIANCES = np.array([0.28, 0.19, 20.5, 0.62])


def cattle_feed(p: float = 0.95) -> Example:
    """Blend the cheapest feed whose protein content, a random coefficient, is enough.

    Args:
        p: The probability that the protein is enough.

    Returns:
        An ``Example``, with the variable ``blend``.

    Raises:
        ModelError: ``p`` is not strictly between 0 and 1.

    Example:
        >>> round(cc.solve(cc.examples.cattle_feed().problem).value, 2)  # as published
        29.89
    """
    blend = cp.Variable(4, nonneg=True, name="blend")
    protein = Normal(PROTEIN_MEANS, std=np.sqrt(PROTEIN_VARIANCES), name="protein")
    nourishing = prob(protein @ blend >= 21) >= p
    constraints = [cp.sum(blend) == 1, FAT @ blend >= 5, nourishing]
    return Example(cp.Problem(cp.Minimize(COSTS @ blend), constraints), nourishing, protein)
