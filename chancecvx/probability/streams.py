"""How many draws a measurement takes, and in what batches, so that memory does not grow."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from chancecvx.probability.qmc.sampler import DEFAULT_RTOL

_MOST_WORK = 1.5e8
"""Random numbers in one measurement at the default ``rtol``: a few seconds."""
_MOST_DRAWS = 4e6
"""The same in draws, each of which may cost a simulator far more than its numbers."""
_BATCH_WORK = 2**20
"""Numbers in a batch: few enough for the processor's cache to help."""
_FIRST_BATCH = 256
_ERRORS = 3.3
"""Standard errors in a 99.9% half-width."""
_FEWEST_FAILURES = 10
_PLANNED_FAILURES = 2000
"""Draws within the risk. A shape's error then costs far less than a test's margin does."""
_MOST_KEPT, _MOST_PLANNED = 2e7, 4e5
"""Numbers, and draws."""


def most_draws(work: float, rtol: float) -> int:
    """The cap on one measurement, for draws that each cost this many random numbers."""
    return max(int(min(_MOST_WORK / work, _MOST_DRAWS) * (DEFAULT_RTOL / rtol) ** 2), _FIRST_BATCH)


def smallest_risk(work: float) -> float:
    """Below this, even the smallest test would take several times the cap."""
    return _FEWEST_FAILURES / most_draws(work, DEFAULT_RTOL)


def planning_draws(risk: float, width: int, rtol: float) -> int:
    """Those that a plan is optimised on, if each takes this many numbers to keep."""
    wanted = _PLANNED_FAILURES * np.clip(DEFAULT_RTOL / rtol, 0.1, 5) / min(risk, 1 - risk)
    return max(int(min(wanted, _MOST_KEPT / width, _MOST_PLANNED)), _FIRST_BATCH)


def draws_for(risk: Any, rtol: float) -> Any:
    """Enough to measure this risk to ``rtol`` of itself."""
    return (_ERRORS / rtol) ** 2 * (1 - risk) / risk


def batches(count: int, work: float) -> Iterator[int]:
    """They start small, so that a slow simulator soon comes to a check of the time."""
    size, largest = _FIRST_BATCH, max(int(_BATCH_WORK / work), 1)
    while count > 0:
        yield (taken := min(size, largest, count))
        count, size = count - taken, min(2 * size, largest)


def count_failures(failures_in: Callable[[int], Any], work: float, rtol: float) -> tuple[Any, int]:
    """The failures and the draws of one measurement. A first look sets its size."""
    most = most_draws(work, rtol)
    first = max(most // 100, _FIRST_BATCH)
    seen = sum(map(failures_in, batches(first, work)))
    rarer = np.maximum(np.minimum(seen, first - seen), 1) / first
    count = int(min(np.max(draws_for(rarer, rtol)), most))
    return sum(map(failures_in, batches(count, work))), count
