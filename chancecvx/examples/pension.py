"""The pension fund's cash-matching problem, a classic of the chance-constraint literature."""

import cvxpy as cp
import numpy as np

from chancecvx.examples.example import Example
from chancecvx.modeling.event import prob
from chancecvx.modeling.vectors.elliptical import Normal

CAPITAL = 250_000
PRICES = np.array([980, 970, 1050])
YIELDS = np.array(
    [
        [0, 60, 60, 60, 60, 1060, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        [0, 65, 65, 65, 65, 65, 65, 65, 65, 65, 65, 1060, 0, 0, 0],
        [0, 75, 75, 75, 75, 75, 75, 75, 75, 75, 75, 75, 75, 75, 1075],
    ]
)
PAYMENT_MEANS = 1000 * np.array([11, 12, 14, 15, 16, 18, 20, 21, 22, 24, 25, 30, 31, 31, 31])
PAYMENT_SDS = 500 * np.arange(1, 16)


def cash_matching(p: float = 0.95) -> Example:
    """Buy bonds for the most final cash, while covering 15 years of random payments.

    Args:
        p: The probability of staying solvent throughout.

    Returns:
        An ``Example``, with the variable ``bonds``.

    Raises:
        ModelError: ``p`` is not strictly between 0 and 1.

    Example:
        >>> result = cc.solve(cc.examples.cash_matching().problem, "individual")
        >>> round(result.probabilities[0].value, 2)  # 0.95 in each year is not 0.95 overall
        0.86
    """
    bonds = cp.Variable(3, nonneg=True, name="bonds")
    payments = Normal(PAYMENT_MEANS, std=PAYMENT_SDS, name="payments")
    funds = CAPITAL + (YIELDS.cumsum(axis=1).T - PRICES) @ bonds
    solvent = prob(funds >= cp.cumsum(payments)) >= p
    final_cash = funds[-1] - PAYMENT_MEANS.sum()
    return Example(cp.Problem(cp.Maximize(final_cash), [solvent]), solvent, payments)
