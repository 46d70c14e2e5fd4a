"""The exact constraint over a ball: a safe plan by trimming, and then an integer program."""

import cvxpy as cp

from chancecvx.reformulation import Reformulation
from chancecvx.reformulation.ball import WorstCase
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.scenarios.ball.integer_program import strengthened
from chancecvx.solving.scenarios.ball.trimming import BallTrimming


class BallSearch(BallTrimming):
    _kinds = (WorstCase,)
    _adds_integers = True

    def run(self) -> Termination:
        if (plan := self._trim()).status == cp.UNBOUNDED:
            return self._ending(plan)
        programs = [strengthened(*pair) for pair in zip(self._own, self._tables, strict=True)]
        search = self._subproblems.searching(is_brief=self._is_brief, is_degenerate=True)
        with self._giving_up():
            plan = search.solve(
                parts=[Reformulation(constraints=stated) for _, stated in programs],
                tracker=self._tracker.relaxation(),
            )
        if plan.best is not None:
            # Again without the binary variables, through which a solver's tolerance leaks.
            given_up = [~failures.kept(plan.values) for failures, _ in programs]
            self._hold(self._without(given_up, plan.values))
            if self._tracker.best is None:
                return Termination(cp.INFEASIBLE_INACCURATE)
        return self._judged_by(plan, is_proof=True)
