"""The limits on a solve, and its record: a line a round."""

import time

from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.rounds import HEADINGS, Round, gap_of, line_of
from chancecvx.solving.core.tracker import BoundTracker
from chancecvx.waiting.clock import working_time
from chancecvx.waiting.wait import report, say


class LimitReached(Exception):
    """The time or the rounds have run out."""


class OutOfNodes(LimitReached):
    """An integer search has used the nodes that it was given."""


class Progress:
    def __init__(self, sign: int, options: Options) -> None:
        """``sign`` is -1 where the user maximises."""
        self.started, self._work_began = time.monotonic(), working_time()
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
    def seconds_worked(self) -> float:
        return working_time() - self._work_began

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
        return Progress(self._sign, (options or self.options).since(self.started).silenced())

    def _objective(self, cost: float) -> float:
        return self._sign * (cost + self.constant)

    def record(self, cost: float, risk_used: float) -> None:
        safe = self.tracker.cost
        lower, upper = sorted(map(self._objective, (min(self.tracker.bound, safe), safe)))
        entry = Round(
            *(len(self.history) + 1, self._objective(cost), risk_used, lower, upper),
            *(self.master_solves, self.evaluations, self.seconds_worked),
        )
        self.history.append(entry)
        if self.options.verbose:
            say(f"{HEADINGS}\n{line_of(entry)}" if entry.number == 1 else line_of(entry))
        if self.options.progress:
            report(f"round {entry.number}" + (f", gap {gap}" if (gap := gap_of(entry)) else ""))
