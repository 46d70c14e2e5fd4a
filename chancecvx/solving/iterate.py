"""A point with its loads, and how a search ends."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import cvxpy as cp

from chancecvx.errors import SolverError
from chancecvx.solving.compiled import Point
from chancecvx.solving.loads import Loads, on_boundary
from chancecvx.solving.master import Master, Solution

REMEDY = "Lift any limit on the solver, try another, or use units that bring numbers near 1."

_MEASURED_TO = 0.75
"""Of ``rtol``. With the margin and the last step's slack, at most ``2 * rtol`` goes unused."""
_FINEST = 0.02
"""Of ``rtol``: how far to go in telling which side of the boundary a point is on."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """The methods that return an iterate return the same one if nothing has changed."""

    master: Master
    point: Point
    loads: list[Loads]
    shifted: bool = False
    """The loads are not at the point, but below it, where a model of them is more useful."""

    @classmethod
    def at(cls, master: Master, point: Point) -> Self:
        master.progress.evaluations += 1
        parts = zip(master.budgets, point.limits, point.risks, strict=True)
        return cls(master, point, [Loads.at(*part) for part in parts])

    @property
    def use(self) -> float:
        return max((one.use for one in self.loads), default=0)

    @property
    def is_safe(self) -> bool:
        return self.point.accurate and not self.shifted and all(one.is_safe for one in self.loads)

    @property
    def is_sampled(self) -> bool:
        return any(one.error for one in self.loads)

    @property
    def has_terms(self) -> bool:
        return any(one.patches for one in self.loads)

    def again(self, changed: bool = True) -> "Iterate":
        return Iterate.at(self.master, self.point) if changed else self

    def toward_boundary(self) -> "Iterate":
        loads = [on_boundary(one, downwards=True) for one in self.loads]
        moved = any(new is not old for new, old in zip(loads, self.loads, strict=True))
        return Iterate(self.master, self.point, loads, shifted=True) if moved else self

    def adapted(self) -> "Iterate":
        """With each term's trees, pairs or moment forms chosen for this point."""
        changes = [term.adapt(one.latent) for one in self.loads for term in one.budget.terms]
        return self.again(any(changes))

    def sharpened(self, rtol: float, *, deciding: bool = False) -> "Iterate":
        """Measured on fresh points: to ``rtol``, or if ``deciding``, until its side is clear."""
        changes, deadline = [], self.master.progress.deadline
        for one in (one for one in self.loads if one.error):
            wanted = max(abs(one.use - 1) / 3, rtol * (_FINEST if deciding else _MEASURED_TO))
            # Each term gets the part of the tolerance that it has of the error.
            changes += [
                term.sharpen(one.latent, patch.error * wanted / one.doubt, deadline)
                for term, patch in zip(one.budget.terms, one.patches, strict=True)
            ]
        return self.again(any(changes))

    def redoubled(self) -> "Iterate":
        """Steered by more sample points."""
        changes = [term.redouble() for one in self.loads for term in one.budget.terms]
        return self.again(any(changes))


class Ending(NamedTuple):
    status: str
    last: Iterate | None = None
    solution: Solution | None = None
    """The last master's, with its duals."""
    note: str = ""


def without_a_point(master: Master, first: Solution) -> Ending:
    """The verdict of a first master problem that has no feasible solution."""
    if first.status not in (cp.INFEASIBLE, cp.UNBOUNDED):
        master.progress.check_time()
    if first.status in ("failed", "solved"):
        why = first.note or "no solver's point met the model's constraints"
        raise SolverError(f"The first master problem failed: {why}. {REMEDY}")
    return Ending(first.status, solution=first)
