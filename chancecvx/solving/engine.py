"""Solving a model with budgets: compile it once, then choose the search that it needs."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp

from chancecvx.formulations.budget import Budget
from chancecvx.solving.compiled import CompiledModel
from chancecvx.solving.direct import Direct
from chancecvx.solving.integer import IntegerSearch
from chancecvx.solving.iterate import Ending
from chancecvx.solving.master import Master
from chancecvx.solving.options import Options
from chancecvx.solving.progress import Progress
from chancecvx.solving.search import Search


@dataclass(frozen=True, eq=False)
class Engine:
    objective: Any
    constraints: list[cp.Constraint]
    options: Options
    progress: Progress
    """Receives the best safe point and the bound, as they are found."""

    def run(self, budgets: list[Budget], *, convex: bool) -> Ending:
        model = CompiledModel(self.objective, self.constraints, budgets, **self.options.compiling)
        self.progress.constant = model.constant
        master = Master(model, budgets, self.options.solvers(model.program), self.progress)
        ending = self._search(master, convex)
        if ending.status not in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            return ending

        # A ray that keeps the floors lowers no limit, so all that is left to ask is feasibility.
        master.drop_objective()
        try:
            feasibility = self._search(master, convex)
            return Ending(ending.status) if self.progress.best is not None else feasibility
        finally:
            self.progress.best, self.progress.bound = None, float("-inf")

    def _search(self, master: Master, convex: bool) -> Ending:
        budgets = master.budgets

        def new_search() -> Search:
            return Search(master, self.options.rtol, convex=convex)

        def new_method() -> Search | Direct:
            has_terms = any(budget.terms for budget in budgets)
            return new_search() if has_terms else Direct(master, convex=convex)

        if master.program.integer.size:
            return IntegerSearch(master, new_method, self.options.rtol).run()
        if all(budget.opening is None for budget in budgets):
            return new_method().run()

        master.budgets = [
            b if b.opening is None else replace(b, terms=b.opening, separate=False) for b in budgets
        ]
        opening = new_search().run()
        master.budgets = budgets
        if opening.last is None:
            return opening
        self.progress.best = None  # its first visit offers the same point, under the real terms
        return new_search().run_from(opening.last.point)
