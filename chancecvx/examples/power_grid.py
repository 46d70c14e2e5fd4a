"""A day's DC dispatch of the IEEE 24-bus system, with four wind farms whose forecasts err.

The network and its costs are PYPOWER's ``case24_ieee_rts``. The wind figures are statistics of
8,784 hours of day-ahead forecasts at the four farms of NREL's RTS-GMLC system. The farms' buses and
scale, the load curve, the derating of the lines and the price of reserve are this example's own.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.examples.example import Example
from chancecvx.modeling.event import prob
from chancecvx.modeling.vectors.elliptical import Normal
from chancecvx.probability.arrays import Floats

MEAN_FORECASTS = np.array([41.7, 283.6, 237.0, 251.6])  # MW
ERROR_SDS = np.array([34.9, 193.9, 190.3, 183.8])  # MW
ERROR_CORRELATION = np.array(
    [[1, 0.41, 0.48, 0.28], [0.41, 1, 0.31, 0.67], [0.48, 0.31, 1, 0.28], [0.28, 0.67, 0.28, 1]]
)
HOURLY_AUTOCORRELATIONS = np.array([0.78, 0.86, 0.83, 0.87])

WIND_BUSES = np.array([9, 17, 3, 22])
WIND_SCALE = 0.25  # RTS-GMLC is three times the size, and can switch units off at night
LINE_DERATING = 0.6  # at their full ratings the lines hardly congest
RESERVE_PRICE = 5.0  # $ per MW and hour, in each direction
LOAD_CURVE = 0.82 - 0.18 * np.cos(2 * np.pi * (np.arange(24) - 3) / 24)  # share of the peak


def wind_dispatch(p: float = 0.95, hours: int = 24, *, choose_shares: bool = False) -> Example:
    """Dispatch the IEEE 24-bus system so that every line and reserve withstands the wind.

    Each unit offsets a share of the wind's total error, which is its participation factor.

    Args:
        p: The probability that every line and reserve holds in every hour.
        hours: The horizon, from 1 to 24.
        choose_shares: Decide the shares for each hour. Otherwise they follow the units' ranges.

    Returns:
        An ``Example``, with ``output``, ``reserve_up``, ``reserve_down`` and any ``shares``.

    Raises:
        ModelError: ``p`` is not strictly between 0 and 1, or ``hours`` is out of range.
        ImportError: PYPOWER, which the ``power`` extra installs, is missing.

    Example:
        >>> cc.solve(cc.examples.wind_dispatch(hours=1).problem).feasible
        True
    """
    if not isinstance(hours, int | np.integer) or not 1 <= hours <= 24:
        raise ModelError(f"hours must be a whole number from 1 to 24; got {hours!r}.")
    try:
        from pypower import idx_brch, idx_bus, idx_cost, idx_gen
        from pypower.case24_ieee_rts import case24_ieee_rts
        from pypower.ext2int import ext2int
        from pypower.makePTDF import makePTDF
    except ImportError as error:
        raise ImportError("wind_dispatch needs the power extra: pip install pypower") from error

    def hourly(row: Floats) -> Floats:
        """CVXPY warns when it has to broadcast a vector over the rows itself."""
        return np.tile(row, (hours, 1))

    case = ext2int(case24_ieee_rts())
    ptdf = makePTDF(case["baseMVA"], case["bus"], case["branch"])
    ratings = hourly(LINE_DERATING * case["branch"][:, idx_brch.RATE_A])
    load = np.outer(LOAD_CURVE[:hours], case["bus"][:, idx_bus.PD])
    producing = case["gen"][:, idx_gen.PMAX] > 0  # one unit is a synchronous condenser
    units = case["gen"][producing]
    lowest, highest = units[:, idx_gen.PMIN], units[:, idx_gen.PMAX]
    quadratic, linear, fixed = case["gencost"][producing, idx_cost.COST :].T

    output = cp.Variable((hours, len(units)), name="output")
    up = cp.Variable(output.shape, nonneg=True, name="reserve_up")
    down = cp.Variable(output.shape, nonneg=True, name="reserve_down")
    forecast = WIND_SCALE * MEAN_FORECASTS
    errors = Normal(np.zeros((hours, 4)), _error_covariance(hours), name="errors")

    shares: Any = hourly((highest - lowest) / (highest - lowest).sum())
    if choose_shares:
        shares = cp.Variable(output.shape, nonneg=True, name="shares")
    response = -cp.multiply(shares, errors @ np.ones((4, len(units))))
    flows = (
        (output + response) @ ptdf[:, units[:, idx_gen.GEN_BUS].astype(int)].T
        + (hourly(forecast) + errors) @ ptdf[:, WIND_BUSES - 1].T
        - load @ ptdf.T
    )
    secure = prob(flows <= ratings, flows >= -ratings, response <= up, response >= -down) >= p

    constraints = [
        cp.sum(output, axis=1) + forecast.sum() == load.sum(axis=1),
        output + up <= hourly(highest),
        output - down >= hourly(lowest),
        secure,
    ]
    if choose_shares:
        constraints.append(cp.sum(shares, axis=1) == 1)
    fuel = cp.sum(cp.square(output) @ quadratic + output @ linear + fixed.sum())
    cost = fuel + RESERVE_PRICE * cp.sum(up + down)
    return Example(cp.Problem(cp.Minimize(cost), constraints), secure, errors)


def _error_covariance(hours: int) -> Floats:
    """Of a stationary process in which each farm keeps a part of its last hour's error."""
    same_hour = WIND_SCALE**2 * np.outer(ERROR_SDS, ERROR_SDS) * ERROR_CORRELATION

    def block(lag: int) -> Floats:
        return same_hour * HOURLY_AUTOCORRELATIONS[:, None] ** lag if lag >= 0 else block(-lag).T

    return np.block([[block(t - s) for s in range(hours)] for t in range(hours)])
