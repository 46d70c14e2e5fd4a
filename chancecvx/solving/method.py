"""The interface of a method, and the task that it is given."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

from chancecvx.reformulation import Evaluation, ReformulatedProblem
from chancecvx.solving.core.iterate import Point
from chancecvx.solving.core.progress import Progress
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import BoundTracker
from chancecvx.solving.master.compiler import Compiler
from chancecvx.solving.master.master import Master


@dataclass(frozen=True, eq=False)
class Task:
    problem: ReformulatedProblem
    progress: Progress
    """Has the options, and raises ``LimitReached`` at their limits."""
    tracker: BoundTracker
    """Receives each feasible point and each bound at once, so a limit or Ctrl-C loses none."""
    methods: Sequence[type["Method"]]
    """The first that applies is used."""
    wants_bound: bool = False
    """The bound will be reported, so it is worth a solve to tighten it."""
    compiled: Master | None = None
    near: Point | None = None
    """Where the solution is expected."""
    is_degenerate: bool = False
    """Its relaxation has long chains of ties, on which a simplex method is ten times faster."""
    compiler: Compiler = field(default_factory=Compiler)
    earlier: Sequence[Evaluation] = ()
    """The risk constraints at the last solve's solution, for a warm start."""

    @cached_property
    def master(self) -> Master:
        return self.compiled or Master.compile(self.problem, self.progress, self.compiler)

    def run(self) -> Termination:
        return next(method for method in self.methods if method.applies(self))(self).run()

    def solve(self) -> Termination:
        """``run``, and after a ray, the search for the point that ``unbounded`` also needs."""
        termination = self.run()
        if not termination.is_only_a_ray:
            return termination
        # A ray that keeps the quantile bounds lowers no limit, so any feasible point will do.
        anywhere = replace(self, compiled=self.master.without_objective(), tracker=BoundTracker())
        search, found = anywhere.run(), anywhere.tracker.best
        return Termination(termination.status, found.iterate) if found else search


class Method(ABC):
    """One run of an algorithm. It gives points and bounds to the tracker, and returns a status."""

    is_for_integers: ClassVar[bool] = False
    """Without those that are, a task relaxes its integers."""

    def __init__(self, task: Task) -> None:
        self._task, self._progress, self._tracker = task, task.progress, task.tracker

    @staticmethod
    @abstractmethod
    def applies(task: Task) -> bool: ...

    @abstractmethod
    def run(self) -> Termination:
        """May raise ``LimitReached``, or ``SolverError``."""

    def _subtask(self, **changes: Any) -> Task:
        """For the methods that come after this one."""
        if "problem" in changes and self._task.compiled is not None:
            raise TypeError("A method that changes the problem must precede those that compile it.")
        return replace(self._task, methods=self._later_methods, **changes)

    @property
    def _later_methods(self) -> Sequence[type["Method"]]:
        return self._task.methods[self._task.methods.index(type(self)) + 1 :]
