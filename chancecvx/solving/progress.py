"""The limits on a solve, and its record: the best safe point, the bound, and a line a round."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chancecvx.probability.arrays import Floats


class LimitReached(Exception):
    """The time or the rounds have run out."""


@dataclass(frozen=True)
class Round:
    """One round of a solve. The bounds are on the optimum of the formulation being solved."""

    number: int
    value: float
    """The objective at this round's point, which need not be safe."""
    risk_used: float
    """The part of the allowed risk that the point takes, by the formulation's own measure."""
    lower_bound: float
    upper_bound: float
    master_solves: int
    evaluations: int
    """Points at which the formulation's probabilities were evaluated, so far."""
    time: float


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A point that meets the formulation."""

    cost: float
    values: dict[int, Any]
    duals: dict[int, Any] = field(default_factory=dict)
    level_prices: list[Floats] | None = None
    """For each budget."""


class Progress:
    def __init__(self, sign: int, time_limit: float | None, max_rounds: int, verbose: bool) -> None:
        """``sign`` is -1 where the user maximises."""
        self.started = time.monotonic()
        self.deadline = self.started + (np.inf if time_limit is None else time_limit)
        self.best: Incumbent | None = None
        self.bound = -np.inf
        self.reports_bound = False
        """The bound is also the true problem's, so it is worth a solve to tighten it."""
        self.constant = 0.0
        """Of the objective. Costs and bounds leave it out, where it would only cost digits."""
        self.history: list[Round] = []
        self._sign, self._max_rounds, self._verbose = sign, max_rounds, verbose
        self._master_solves = self.evaluations = 0

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def check_time(self) -> None:
        if self.seconds_left <= 0:
            raise LimitReached("the time limit was reached")

    def count_master(self) -> None:
        self.check_time()
        if len(self.history) >= self._max_rounds:
            raise LimitReached(f"the limit of {self._max_rounds} rounds was reached")
        self._master_solves += 1

    def aside(self) -> "Progress":
        """A silent record for an auxiliary solve, under the same limits."""
        limit = max(self.seconds_left, 0)
        return Progress(self._sign, limit, self._max_rounds, verbose=False)

    def improves(self, cost: float) -> bool:
        return self.best is None or cost < self.best.cost

    def _objective(self, cost: float) -> float:
        return self._sign * (cost + self.constant)

    def record(self, cost: float, risk_used: float) -> None:
        safe = np.inf if self.best is None else self.best.cost
        lower, upper = sorted(map(self._objective, (min(self.bound, safe), safe)))
        entry = Round(
            *(len(self.history) + 1, self._objective(cost), risk_used, lower, upper),
            *(self._master_solves, self.evaluations, time.monotonic() - self.started),
        )
        self.history.append(entry)
        if self._verbose:
            if entry.number == 1:
                print(f"round{'value':>17}{'risk used':>12}{'lower':>17}{'upper':>17}{'time':>9}")
            print(
                f"{entry.number:5}{entry.value:17.9g}{risk_used:12.4%}"
                f"{lower:17.9g}{upper:17.9g}{entry.time:8.2f}s",
                flush=True,
            )
