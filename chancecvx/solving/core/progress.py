"""The limits on a solve, and its record: a line a round."""

import time
from dataclasses import dataclass

from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.tracker import BoundTracker


class LimitReached(Exception):
    """The time or the rounds have run out."""


class OutOfNodes(LimitReached):
    """An integer search has used the nodes that it was given."""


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


class Progress:
    def __init__(self, sign: int, options: Options) -> None:
        """``sign`` is -1 where the user maximises."""
        self.started = time.monotonic()
        self.deadline = self.started + options.seconds
        self.tracker = BoundTracker()
        self.constant = 0.0
        """Of the objective. Costs and bounds leave it out, where it would only cost digits."""
        self.history: list[Round] = []
        self._sign, self.options = sign, options
        self.master_solves = self.evaluations = 0

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def sampling(self) -> Sampling:
        return self.options.sampling._replace(deadline=self.deadline)

    def check_time(self) -> None:
        if self.seconds_left <= 0:
            raise LimitReached("the time limit was reached")

    def count_master(self) -> None:
        self.check_time()
        if len(self.history) >= self.options.max_rounds:
            raise LimitReached(f"the limit of {self.options.max_rounds} rounds was reached")
        self.master_solves += 1

    def aside(self, options: Options | None = None) -> "Progress":
        """A silent record for an auxiliary solve, under the same limits."""
        return Progress(self._sign, (options or self.options).since(self.started, verbose=False))

    def _objective(self, cost: float) -> float:
        return self._sign * (cost + self.constant)

    def record(self, cost: float, risk_used: float) -> None:
        safe = self.tracker.cost
        lower, upper = sorted(map(self._objective, (min(self.tracker.bound, safe), safe)))
        entry = Round(
            *(len(self.history) + 1, self._objective(cost), risk_used, lower, upper),
            *(self.master_solves, self.evaluations, time.monotonic() - self.started),
        )
        self.history.append(entry)
        if self.options.verbose:
            if entry.number == 1:
                print(f"round{'value':>17}{'risk used':>12}{'lower':>17}{'upper':>17}{'time':>9}")
            print(
                f"{entry.number:5}{entry.value:17.9g}{risk_used:12.4%}"
                f"{lower:17.9g}{upper:17.9g}{entry.time:8.2f}s",
                flush=True,
            )
