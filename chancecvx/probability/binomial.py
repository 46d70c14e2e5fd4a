"""What a count of failures among independent draws shows of the chance of one."""

import math
from typing import Any

import numpy as np
from scipy.special import bdtr, betaincinv

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.estimate import CONFIDENCE, Estimate

FEWEST_TO_SHAPE = 5
"""Observations, besides those that test a plan."""
_SHAPING_SHARE, _USUAL_TAIL = 0.4, 60
"""Of a record with up to so many observations within the risk. A test's margin costs more than
the errors of a shape do, and falls more slowly, so in longer records this share shrinks."""


def allowed_failures(draws: int, risks: Floats, doubt: float) -> Indices:
    """The most failures that show each risk to be kept, but for this chance; -1 if none does."""
    low, high = np.full(len(risks), -1), np.full(len(risks), draws)
    while np.any(high - low > 1):
        middle = np.maximum((low + high) // 2, 0)
        passes = bdtr(middle, draws, risks) <= doubt
        low, high = np.where(passes, middle, low), np.where(passes, high, middle)
    return low


def fewest_draws(risk: float, doubt: float, failures: int = 0) -> int:
    """The fewest draws among which this many failures show the risk to be kept."""
    low, high = failures, math.ceil(2 * (failures + 1 - 2 * math.log(doubt)) / risk)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if bdtr(failures, middle, risk) <= doubt else (middle, high)
    return high


def draws_to_test(count: int, risk: float, doubt: float) -> int:
    """Of this many observations. It keeps none that would not let one more fail."""
    shaping = _SHAPING_SHARE * min(_USUAL_TAIL / (count * risk), 1) ** 0.25
    allowed = allowed_failures(int((1 - shaping) * count), np.array([risk]), doubt)
    return fewest_draws(risk, doubt, max(int(allowed[0]), 0))


def share_held(failures: Any, draws: int) -> Estimate:
    """With the error of Clopper and Pearson's interval: the largest, for several counts."""
    failures, tail = np.asarray(failures), (1 - CONFIDENCE) / 2
    held = draws - failures
    low = np.where(held > 0, betaincinv(np.maximum(held, 1), failures + 1, tail), 0)
    high = np.where(failures > 0, betaincinv(held + 1, np.maximum(failures, 1), 1 - tail), 1)
    share = held / draws
    error = float(np.maximum(share - low, high - share).max())
    return Estimate(share if share.ndim else float(share), error, _confidence=CONFIDENCE)
