"""The best choice of the outcomes that fail. A safe plan comes first, and then the proof."""

import heapq
from itertools import count

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.probability.arrays import Floats, Mask
from chancecvx.reformulation import Reformulation
from chancecvx.reformulation.problem import sign_of
from chancecvx.reformulation.scenarios import FewFailures
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.progress import OutOfNodes
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.scenarios import big_m
from chancecvx.solving.scenarios.integer_programs import Failures, extended, switched
from chancecvx.solving.scenarios.method import GAVE_UP
from chancecvx.solving.scenarios.programs import Holding, holding
from chancecvx.solving.scenarios.subproblems import Plan
from chancecvx.solving.scenarios.table import ScenarioTable
from chancecvx.solving.scenarios.trimming import Trimming

_BRIEF_ROUNDS = 300
"""Of branching on the outcomes: about ten seconds."""
_CLOSED = 1e-3
"""Of the solvers' tolerance on a cost: a gap that no search is needed to close."""
_CUTOFF_ROOM = 1e-4
"""Of the best cost, so that a box which rests on it does not rest on a solver's last digits."""


class OutcomeSearch(Trimming):
    _kinds = (FewFailures,)
    _adds_integers = True

    def run(self) -> Termination:
        last = self._trim(briefly=all(table.is_additive for table in self._tables))
        if last.status == cp.UNBOUNDED or self._trimmer.is_trivial:
            self._tracker.raise_bound(last.bound)
            return self._ending(last)
        if self._bound().status == cp.INFEASIBLE and self._tracker.best is None:
            return Termination(cp.INFEASIBLE)
        if self._tracker.cost - self._tracker.bound <= _CLOSED * self._noise:
            return Termination(cp.OPTIMAL)
        programs = [self._integer_program(table) for table in self._tables]
        if any(program is None for program in programs):
            return self._by_branching()
        return self._by_integer_program([program for program in programs if program is not None])

    def _integer_program(self, table: ScenarioTable) -> tuple[Failures, list[cp.Constraint]] | None:
        if table.is_additive:
            return extended(table)
        if not big_m.is_affine(table):
            return None
        cutoff, near = self._cutoff(), self._trimmer.values
        box = big_m.Box.implied(table, self._subproblems.rest.constraints + cutoff)
        if not np.isfinite(most := big_m.big_ms(table, box, near, self._progress)).all():
            most = big_m.big_ms(
                table, box.closed(table, self._subproblems, cutoff), near, self._progress
            )
        return switched(table, most) if np.isfinite(most).all() else None

    def _cutoff(self) -> list[cp.Constraint]:
        """What every point meets that is no worse than the best."""
        if (best := self._tracker.best) is None:
            return []
        objective = self._subproblems.rest.objective
        cost = sign_of(objective) * objective.expr
        value = float(evaluate(cost, best.values))
        room = _CUTOFF_ROOM * (abs(value) + abs(self._tracker.cost))
        return [cost <= value + room] if np.isfinite(value) else []

    def _by_integer_program(
        self, programs: list[tuple[Failures, list[cp.Constraint]]]
    ) -> Termination:
        are_additive = all(table.is_additive for table in self._tables)
        subproblems = self._subproblems.searching(
            is_brief=self._is_brief, is_degenerate=are_additive
        )
        # Unequal weights can overspend by a solver's tolerance, and then some risk is held back.
        for held_back in (0.0, tol.BUDGET_HELD_BACK):
            stated = [[*own, failures.budget(held_back)] for failures, own in programs]
            tracker = None if held_back else self._tracker.relaxation()
            parts = [Reformulation(constraints=own) for own in stated]
            with self._giving_up():
                plan = subproblems.solve(parts=parts, tracker=tracker)
            if plan.best is None:
                return self._judged_by(plan, is_proof=not held_back)
            if self._hold([failures.kept(plan.values) for failures, _ in programs], plan.values):
                return self._judged_by(plan, is_proof=not held_back)
        return self._judged_by(Plan(cp.INFEASIBLE_INACCURATE), is_proof=False)

    def _hold(self, kept: list[Mask], near: Values) -> bool:
        """Solves again without the big Ms, through which a solver's tolerance leaks."""
        pairs = zip(self._tables, kept, strict=True)
        programs = [holding(table.at(near), own) for table, own in pairs]
        return self._land(self._subproblems.solve(programs), programs)

    def _by_branching(self) -> Termination:
        """With no big M: an outcome that the cheapest point fails is either held or given up."""
        root = _Node([np.zeros((len(t), t.rows.events), dtype=np.int8) for t in self._tables])
        waiting, order, settled = [(-np.inf, 0, root)], count(1), np.inf
        while waiting and waiting[0][0] < self._tracker.cost - self._noise:
            inherited, _, node = heapq.heappop(waiting)
            self._tracker.raise_bound(min(inherited, settled))
            if self._is_brief and len(self._progress.history) > _BRIEF_ROUNDS:
                raise OutOfNodes(GAVE_UP)
            plan = node.plan or self._relaxation(node)
            if plan.status == cp.INFEASIBLE:
                continue
            bound = max(inherited, plan.bound)
            if node.plan is None and self._offer_if_safe(self._tables, plan.best):
                settled = min(settled, bound)
                if self._tracker.best is plan.best:
                    self._land_the_best()
            elif (children := node.split(self._tables, plan)) is not None:
                for child in children:
                    heapq.heappush(waiting, (bound, -next(order), child))
            elif plan.is_unbounded:
                return self._ending(plan)
            else:
                settled = min(settled, bound)
        bound = min([settled, *(own for own, *_ in waiting[:1])])
        if self._tracker.best is None:
            return Termination(cp.INFEASIBLE if bound == np.inf else cp.INFEASIBLE_INACCURATE)
        self._tracker.raise_bound(min(bound, self._tracker.cost))
        return self._judged_by(Plan(cp.OPTIMAL_INACCURATE), is_proof=False)

    def _relaxation(self, node: "_Node") -> Plan:
        programs = []
        for table, state in zip(self._tables, node.states, strict=True):
            left = table.budgets - table.weights @ (state < 0)
            state[(state == 0) & (table.weights[:, None] > left)] = 1
            held = (state > 0)[:, table.rows.owners]
            programs.append(Holding(table.at(self._trimmer.values), held))
        plan = self._subproblems.solve(programs)
        if plan.best is None:
            self._progress.record(np.inf if plan.is_infeasible else -np.inf, np.nan)
        return plan


class _Node:
    """Each cell is given up (-1), open (0) or held (1)."""

    def __init__(self, states: list[Floats], plan: Plan | None = None) -> None:
        self.states, self.plan = states, plan

    def split(self, tables: list[ScenarioTable], plan: Plan) -> list["_Node"] | None:
        """On the worst open cell of an event that is unsafe. With no point, on any open cell."""
        for k, (table, state) in enumerate(zip(tables, self.states, strict=True)):
            reading = table.at(plan.point)
            is_open = state == 0
            if plan.best is not None:
                is_open &= reading.failing & (reading.risks > table.budgets)
            if is_open.any():
                cell = np.unravel_index(
                    np.where(is_open, reading.losses, -np.inf).argmax(), state.shape
                )
                held, given_up = (_Node([own.copy() for own in self.states]) for _ in range(2))
                held.states[k][cell], given_up.states[k][cell] = 1, -1
                left = table.budgets[cell[1]] - table.weights @ (given_up.states[k][:, cell[1]] < 0)
                # Giving one up changes the relaxation only once it forces another to hold.
                if table.weights[state[:, cell[1]] == 0].max() <= left:
                    given_up.plan = plan
                return [held, given_up]
        return None
