"""The four random rows of STABIL, from section 3 of Lejeune and Prékopa (2018).

The paper does not give STABIL's linear program, so **the cost here is a stand-in**: the sum of the
rows' margins, in standard deviations. Its optima are not those of the paper's Table 1.
"""

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.examples.example import Example
from chancecvx.modeling.event import prob
from chancecvx.modeling.vectors.elliptical import Normal

MEANS = np.array([-48_313, -426, 16_000, 14_950])
SDS = np.array([483, 4, 160, 190])
CORRELATIONS = {
    "R1": [[1, -0.8, 0.4, 0.4], [-0.8, 1, 0.1, 0.1], [0.4, 0.1, 1, 0.9], [0.4, 0.1, 0.9, 1]],
    "R2": [[1, -0.7, 0.3, 0.3], [-0.7, 1, 0.1, 0.1], [0.3, 0.1, 1, 0.9], [0.3, 0.1, 0.9, 1]],
}


def stabil_rows(p: float = 0.9, matrix: str = "R1") -> Example:
    """The paper's four STABIL rows, with a stand-in cost.

    Args:
        p: The probability that all four hold.
        matrix: ``"R1"`` or ``"R2"``, the paper's two correlation matrices.

    Returns:
        An ``Example``, with the variable ``y``.

    Raises:
        ModelError: ``p`` is not strictly between 0 and 1, or ``matrix`` is neither of the two.

    Example:
        >>> round(cc.solve(cc.examples.stabil_rows().problem, "bonferroni").value, 2)  # 4 x 1.96
        7.84
    """
    if matrix not in CORRELATIONS:
        raise ModelError(f'matrix must be "R1" or "R2"; got {matrix!r}.')
    y = cp.Variable(4, name="y")
    xi = Normal(MEANS, std=SDS, corr=CORRELATIONS[matrix])
    reliable = prob(y >= xi) >= p
    stand_in_cost = cp.sum((y - MEANS) / SDS)
    return Example(cp.Problem(cp.Minimize(stand_in_cost), [reliable]), reliable, xi)
