"""The exact constraint over a ball: a safe plan by convex steps, and then an integer program."""

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values
from chancecvx.probability.arrays import Mask
from chancecvx.reformulation import Reformulation
from chancecvx.reformulation.ball import WorstCase
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.scenarios.ball.integer_program import strengthened
from chancecvx.solving.scenarios.ball.method import BallGeneration
from chancecvx.solving.scenarios.ball.programs import WorstTailMean
from chancecvx.solving.scenarios.subproblems import Plan

_MOST_DESCENTS = 5
"""The first gains the most, and the integer program makes up the rest."""


class BallSearch(BallGeneration):
    _kinds = (WorstCase,)
    _adds_integers = True

    def run(self) -> Termination:
        if not any(own.most_failures.any() for own in self._own):  # then CVaR is exact
            return super().run()
        if (plan := self._safe_plan()).status == cp.UNBOUNDED:
            return self._ending(plan)
        self._descend()
        programs = [strengthened(*pair) for pair in zip(self._own, self._tables, strict=True)]
        search = self._subproblems.searching(is_brief=self._is_brief, is_degenerate=True)
        with self._giving_up():
            plan = search.solve(
                parts=[Reformulation(constraints=stated) for _, stated in programs],
                tracker=self._tracker.relaxation(),
            )
        if plan.best is not None:
            # Again without the big Ms, through which a solver's tolerance leaks.
            self._give_up([~failures.kept(plan.values) for failures, _ in programs], plan.values)
        return self._after_a_search(plan, is_proof=True)

    def _descend(self) -> None:
        """CVaR counts how badly an observation fails, which the worst law does not."""
        before = 0
        for _ in range(_MOST_DESCENTS):
            if (best := self._tracker.best) is None:
                return
            failing = [own.at(best.values).distances(False) == 0 for own in self._own]
            pairs = zip(self._own, failing, strict=True)
            are_few = all(np.all(cells.sum(axis=0) <= own.most_failures) for own, cells in pairs)
            if (count := sum(map(np.count_nonzero, failing))) == before or not are_few:
                return
            self._give_up(failing, best.values)
            before = count

    def _give_up(self, failing: list[Mask], near: Values) -> Plan:
        parts = zip(self._own, self._tables, failing, strict=True)
        return self._hold(
            [WorstTailMean(own, table.at(near), cells) for own, table, cells in parts]
        )
