"""Integer variables by outer approximation.

A linear integer master proposes the integers and bounds the optimum. With them held, the
continuous search finds the best safe point, and leaves cuts that are tight there.
"""

from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import SolverError
from chancecvx.probability.arrays import Floats
from chancecvx.solving.compiled import Point
from chancecvx.solving.cone_program import Cone, ConeProgram
from chancecvx.solving.cvxpy_internals import takes_cones
from chancecvx.solving.iterate import Ending, Iterate
from chancecvx.solving.loads import on_boundary
from chancecvx.solving.master import Master, Solution
from chancecvx.solving.search import Search

_FAN = (0.03, 0.1, 0.2, 0.35, 0.6, 1.0)
"""Distances at which the relaxation's solution is ringed with cuts, for a strong first master."""
_MOST_REPEATS = 12


class IntegerSearch:
    def __init__(self, master: Master, new_search: Callable[[], Search], rtol: float) -> None:
        self._master, self._progress, self._new_search = master, master.progress, new_search
        sampled = any(budget.is_sampled for budget in master.budgets)
        self._precision = 3 * rtol if sampled else 2e-6
        self._cone_duals: list[Floats] = []
        self._price = 0.0

    def run(self) -> Ending:
        master, progress = self._master, self._progress
        relaxed = self._new_search().run()
        centre = relaxed.last
        if centre is None or relaxed.status == cp.INFEASIBLE:
            return relaxed
        self._learn(relaxed, *_FAN)

        tried: dict[bytes, Ending] = {}
        repeats, bounding = 0, True
        while repeats < _MOST_REPEATS:
            proposal = self._propose(centre)
            if proposal.status == cp.INFEASIBLE:
                if progress.best is None:
                    return Ending(cp.INFEASIBLE if bounding else cp.INFEASIBLE_INACCURATE, centre)
                progress.bound = progress.best.cost if bounding else progress.bound
                break
            if proposal.point is None:
                progress.check_time()
                if progress.best is None:
                    raise SolverError(f"The integer master {proposal.status}: {proposal.note}.")
                break
            if bounding:
                progress.bound = max(progress.bound, proposal.bound)
            if self._is_closed(proposal.point.cost):
                break

            assignment = proposal.point.v[master.program.integer].round() + 0.0
            if (earlier := tried.get(assignment.tobytes())) is None:
                tried[assignment.tobytes()] = self._hold(assignment, proposal.point)
                if self._is_closed(proposal.point.cost):
                    break
                continue
            repeats += 1
            self._learn(Ending("", Iterate.at(self._master, proposal.point)))
            if earlier.status == cp.INFEASIBLE_INACCURATE:
                # Too near the boundary to call either way: look past it, and claim no more bounds.
                bounding = False
                for pool in master.pools:
                    pool.held_back = 2 * pool.held_back or self._precision / 3

        if progress.best is None:
            return Ending(cp.INFEASIBLE_INACCURATE, centre)
        progress.record(progress.best.cost, progress.history[-1].risk_used)
        if self._is_closed(progress.bound, slack=5):
            return Ending(cp.OPTIMAL)
        return Ending(cp.OPTIMAL_INACCURATE, note="the cuts could not close the integer gap")

    def _is_closed(self, bound: float, slack: float = 1) -> bool:
        best = self._progress.best
        if best is None:
            return False
        asked = self._master.integer_backend.options.get("mip_rel_gap", 2e-7) * abs(best.cost)
        allowed = self._precision * self._price + 10 * self._master.tolerance + asked
        return best.cost - bound <= slack * allowed

    def _hold(self, assignment: Floats, near: Point) -> Ending:
        before = self._progress.best
        self._master.fixed = assignment
        ending = self._new_search().run(near)
        self._master.fixed = None
        self._learn(ending if ending.last else ending._replace(last=Iterate.at(self._master, near)))
        if self._progress.best is not before and ending.solution is not None:
            self._price = sum(price.whole for price in ending.solution.prices)
        return ending

    def _learn(self, ending: Ending, *brackets: float) -> None:
        assert ending.last is not None
        for pool, loads in zip(self._master.pools, ending.last.loads, strict=True):
            pool.add(loads, *brackets)
            if loads.use > 1.1:
                pool.add(on_boundary(loads))
        if ending.solution is not None and ending.solution.dual is not None:
            self._cone_duals.append(ending.solution.dual)

    def _propose(self, centre: Iterate) -> Solution:
        master = self._master
        program = master.program
        if not (program.is_linear or takes_cones(master.integer_backend.name, integer=True)):
            master.program = self._polyhedral()
        try:
            return master.bound(centre.point, centre.loads, integer=True)
        finally:
            master.program = program

    def _polyhedral(self) -> ConeProgram:
        """The model with each cone replaced by the half-spaces that its multipliers have given."""
        program = self._master.program
        curved = np.flatnonzero(~program.rows_where("zero", "nonneg"))
        sizes = [cone.size for cone in program.cones if not cone.is_linear]
        owner = np.repeat(np.arange(len(sizes)), sizes)
        pick = sp.eye_array(len(program.b), format="csr")
        parts = [pick[program.rows_where("zero")], pick[program.rows_where("nonneg")]]
        for dual in self._cone_duals:
            norms = np.sqrt(np.bincount(owner, dual[curved] ** 2)) + 1e-300
            layout = (dual[curved] / norms[owner], (owner, curved))
            parts.append(sp.csr_array(layout, shape=(len(sizes), len(program.b))))
        combine = sp.vstack(parts, format="csr")
        equalities = parts[0].shape[0]
        cones = [Cone("zero", equalities), Cone("nonneg", combine.shape[0] - equalities)]
        return replace(program, A=combine @ program.A, b=combine @ program.b, cones=cones)
