"""The size and the monthly releases of a reservoir that must neither run dry nor spill.

The inflow is that of US Geological Survey gauge 01440000, in the Delaware basin, from 1945 to 2024
(by way of TrevorJA/SynHydro). The reservoir, its demand and its prices are this example's own.
Volumes are in millions of cubic metres.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.examples.example import Example
from chancecvx.modeling.event import prob
from chancecvx.modeling.vectors.elliptical import Normal
from chancecvx.probability.arrays import Floats


@dataclass(frozen=True, eq=False)
class Gauge:
    """A river's monthly inflow, from January to December, for ``reservoir``.

    Attributes:
        means: An array of the twelve means, in millions of cubic metres.
        sds: The twelve standard deviations.
        correlations: The correlation of each month with the following one.

    Example:
        >>> steady = cc.examples.Gauge(np.full(12, 10.0), np.full(12, 2.0), np.full(12, 0.3))
        >>> cc.examples.reservoir(months=12, gauge=steady).xi.expected_value[:3]
        array([10., 10., 10.])
    """

    means: Floats
    sds: Floats
    correlations: Floats

    def inflow(self, months: int) -> Normal:
        """From a January on. Each month depends on the past only through the month before."""
        month = np.arange(months) % 12
        corr = np.eye(months)
        for t in range(1, months):
            corr[t, :t] = corr[:t, t] = corr[t - 1, :t] * self.correlations[month[t - 1]]
        return Normal(self.means[month], std=self.sds[month], corr=corr, name="inflow")


USGS_01440000 = Gauge(
    np.array([10.34, 9.52, 15.77, 14.97, 11.10, 6.85, 4.16, 4.12, 4.18, 5.34, 7.21, 10.72]),
    np.array([6.08, 4.36, 6.87, 7.21, 5.16, 5.08, 2.84, 5.17, 6.30, 5.62, 5.06, 6.79]),
    np.array([0.26, 0.12, 0.31, 0.15, 0.31, 0.55, 0.25, 0.62, 0.48, 0.61, 0.45, 0.40]),
)
DEMAND = np.array([7, 7, 7, 8, 10, 13, 15, 15, 12, 9, 7, 7])  # 12% above the mean inflow
FIRM_SHARE = 0.6  # of each month's demand, which must be met
SHORTAGE_PRICE = 1.0  # in units of the cost of capacity


def reservoir(p: float = 0.9, months: int = 24, gauge: Gauge = USGS_01440000) -> Example:
    """Size a reservoir and plan its releases, so that it neither runs dry nor spills.

    Args:
        p: The probability that it does neither in any month.
        months: The horizon, from 12 to 36.
        gauge: The river's statistics. By default they are those of a gauge in the Delaware basin.

    Returns:
        An ``Example``, with the variables ``capacity`` and ``release``.

    Raises:
        ModelError: ``p`` is not strictly between 0 and 1, or ``months`` is out of range.

    Example:
        >>> cc.solve(cc.examples.reservoir(months=12).problem).feasible
        True
    """
    if not isinstance(months, int | np.integer) or not 12 <= months <= 36:
        raise ModelError(f"months must be a whole number from 12 to 36; got {months!r}.")
    capacity = cp.Variable(nonneg=True, name="capacity")
    release = cp.Variable(months, name="release")
    inflow = gauge.inflow(months)
    demand = np.resize(DEMAND, months)

    storage = capacity / 2 + cp.cumsum(inflow - release)  # it starts half full
    within_limits = prob(storage >= 0, storage <= capacity) >= p
    constraints = [release >= FIRM_SHARE * demand, release <= demand, within_limits]
    cost = capacity + SHORTAGE_PRICE * cp.sum(demand - release)
    return Example(cp.Problem(cp.Minimize(cost), constraints), within_limits, inflow)
