"""Solving a program with integer variables, for a proposal and the solver's own dual bound."""

import time
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chancecvx.conic import continuous
from chancecvx.conic.backends import Backend
from chancecvx.conic.checks import TOLERANCE
from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.conic.program import Answer, Claim, ConeProgram, Subproblem
from chancecvx.conic.scaling import Scaling
from chancecvx.conic.switches import SAFE_M, Switches, hides_terms, implied_bounds, whole_bounds
from chancecvx.probability.arrays import Floats, Indices, Mask, Sparse, components, triplets

_OTHER_ROW_SIZE = 8.0
"""For a second opinion, so that the solver's tolerances fall differently."""
_LARGEST_TIED = 1e4
"""A continuous variable that is larger needs its scaling more than it gains by being whole."""
_ENDLESS = 1e18
"""The only slack for which it goes without a row, in case that row was what bounded the cost."""


def solve(problem: Subproblem, backend: Backend, seconds: float) -> Answer:
    """The point is whole, and otherwise unchecked: the caller solves again with it held.

    The origin must come from ``origin_near``.
    """
    claim = _Branching(problem, backend, time.monotonic() + seconds).run()
    interrupted = claim.status == "interrupted"
    if claim.status == "infeasible":
        return Answer("infeasible", bound=np.inf)
    if claim.v is None or claim.status == "unbounded":
        return Answer("failed", bound=claim.bound, interrupted=interrupted, note=claim.note)
    return Answer(
        "solved",
        problem.origin + claim.v,
        bound=claim.bound,
        optimal=claim.status == "solved" and bool(np.isfinite(claim.bound)),
        gap=max(problem.program.cost(claim.v) - claim.bound, 0),
        interrupted=interrupted,
    )


def origin_near(model: ConeProgram, v: Floats, sizes: Floats) -> Floats:
    """Whole in the integer variables, and zero in those whose digits a big M would swallow."""
    origin, others = v.copy(), sizes.copy()
    whole = _tied_to_integers(model, sizes)
    origin[whole], others[model.integer] = v[whole].round(), 0
    swamped = model.reach(1.0 * (others == 0)) > SAFE_M**2 * model.reach(others)
    return np.where((swamped @ model.magnitudes > 0) & (others > 0), 0, origin)


def _tied_to_integers(program: ConeProgram, sizes: Floats) -> Indices:
    """The integers, and the columns that equations in whole numbers tie to them, as in a cumsum.

    Left in their own units, a solver finds these to be whole too, and can then round its bounds.
    """
    row, column, value = triplets(program.A)
    is_other = (value % 1 != 0) | (sizes[column] > _LARGEST_TIED)
    is_whole = program.cones.equalities & (np.bincount(row, is_other, len(program.b)) == 0)
    width, tied = len(program.q), is_whole[row]
    labels = components(width + len(program.b), column[tied], width + row[tied])[:width]
    return np.flatnonzero(np.isin(labels, labels[program.integer]))


class _Branching:
    """Depth first over the switches whose M could not be cut down. Most programs have none."""

    def __init__(self, problem: Subproblem, backend: Backend, deadline: float) -> None:
        self._problem, self._backend, self._deadline = problem, backend, deadline
        self._magnitudes = np.maximum(problem.sizes, np.abs(problem.origin))
        self._best: Floats | None = None
        self._cutoff = np.inf

    def run(self) -> Claim:
        waiting, bound = [(self._problem.program, -np.inf)], np.inf
        while waiting:
            program, inherited = waiting.pop()
            claim, children = self._node(program)
            own = np.inf if claim.status == "infeasible" else max(claim.bound, inherited)
            if claim.status not in ("solved", "infeasible"):
                bound = min(bound, own, self._cutoff, *(known for _, known in waiting))
                return replace(claim, v=claim.v if self._best is None else self._best, bound=bound)
            if children and own < self._cutoff:
                waiting += [(child, own) for child in children]
            else:
                bound = min(bound, own)
        if self._best is None:
            return Claim("infeasible")
        return Claim("solved", self._best, bound=min(bound, self._cutoff))

    def _node(self, program: ConeProgram) -> tuple[Claim, list[ConeProgram]]:
        """The claim for this part of the space, and its two halves if a switch leaked."""
        lower, upper = whole_bounds(program)
        switches = Switches.find(program, self._magnitudes, lower, upper)
        if not switches.rows.size:
            return self._keep(self._ask(program)), []

        safe = SAFE_M * switches.rest.reach(self._magnitudes)
        needed = self._needed(switches, lower, upper)
        if self._best is None and np.any(needed > safe):
            # With a smaller M every point is still feasible, and its cost bounds the variables.
            restricted = switches.capped(np.minimum(needed, safe / 10), np.zeros(len(safe), bool))
            found = self._ask(restricted, self._backend.hasty())
            if found.v is not None and _worst_leak(switches, found.v, safe) is None:
                self._keep(found)
            if found.status == "interrupted":
                return replace(found, bound=-np.inf), []
            needed = self._needed(switches, lower, upper)
        for k in np.flatnonzero(needed > safe).tolist():
            needed[k] = min(needed[k], self._needed_by_solving(switches, k, needed > safe))

        claim = self._ask(switches.capped(needed, needed > safe))
        if claim.status == "unbounded":  # only the dropped rows bounded the cost
            claim, suspects = Claim("solved"), np.flatnonzero(needed > safe).tolist()
        elif claim.v is None or (leak := _worst_leak(switches, claim.v, safe)) is None:
            return self._keep(claim), []
        else:
            suspects = [leak]
        for column, off in (switch for k in suspects for switch in switches.switches_of(k)):
            if lower[column] < upper[column]:
                side = 1.0 if off == lower[column] else -1.0
                unit = sp.csr_array(([side], ([0], [column])), shape=(1, len(lower)))
                return claim, [
                    _with_row(program, unit, side * off),
                    _with_row(program, -unit, -side * off - 1),
                ]
        # Nothing is left to branch on, so the row is an ordinary one.
        return self._keep(self._ask(switches.capped(needed, np.zeros(len(safe), bool)))), []

    def _needed(self, switches: Switches, lower: Floats, upper: Floats) -> Floats:
        bounds = implied_bounds(self._with_cutoff(switches.program), lower, upper)
        return np.minimum(switches.most_needed(*bounds), switches.given())

    def _needed_by_solving(self, switches: Switches, k: int, dropped: Mask) -> float:
        """The most that one row can use, over the continuous relaxation."""
        relaxed = self._with_cutoff(switches.capped(switches.given(), dropped))
        q, P = -switches.rest.A[[k]].toarray()[0], sp.csr_array(relaxed.P.shape)
        program = replace(relaxed, P=P, q=q, offset=0, integer=relaxed.integer[:0])
        unit = float(np.abs(q) @ self._magnitudes)
        problem = Subproblem(program, program, 0 * q, self._magnitudes, unit)
        answer = continuous.solve_briefly(problem, Backend("CLARABEL"), self._seconds_left)
        return max(-answer.bound - switches.rest.b[k], 0) + unit

    def _with_cutoff(self, program: ConeProgram) -> ConeProgram:
        """No dearer than the best point, by the cost's tangent at the origin and at that point."""
        if self._best is None:
            return program
        for point in [0 * self._best, self._best][: 2 if program.P.nnz else 1]:
            slope = program.q + program.P @ point
            limit = self._cutoff - program.cost(point) + slope @ point
            program = _with_row(program, sp.csr_array(slope[None]), limit)
        return program

    def _keep(self, claim: Claim) -> Claim:
        if claim.v is not None and (cost := self._problem.program.cost(claim.v)) < self._cutoff:
            self._best, self._cutoff = claim.v, cost
        return claim

    def _ask(self, program: ConeProgram, backend: Backend | None = None) -> Claim:
        """No certificate shows that no whole point exists, so that takes a second opinion."""
        backend, scaling = backend or self._backend, self._scaling()
        claim = scaling.solve(program, backend, self._seconds_left)
        if claim.status in ("infeasible", "unbounded", "failed"):
            second = backend.second_opinion(program)
            if not second.takes(program.cones, integer=True) or program.P.nnz:
                second = backend.plain()
            other = replace(scaling, rows=_OTHER_ROW_SIZE, idle_slack=_ENDLESS).solve(
                program, second, self._seconds_left
            )
            # "Unbounded" may mean either, but a failure does not second a claim of infeasibility.
            claim = claim if (claim.status, other.status) == ("failed", "infeasible") else other
        if hides_terms(program, self._magnitudes):
            status = "failed" if claim.status == "infeasible" else claim.status
            claim = replace(
                claim, status=status, bound=-np.inf, note="a big M hid the rest of its row"
            )
        if claim.v is None or claim.status == "unbounded":
            return replace(claim, v=None)
        claim.v[program.integer] = claim.v[program.integer].round() + 0.0  # and no -0.0
        return claim

    def _scaling(self) -> Scaling:
        """Integers keep their units, so where they are large the rest meets them halfway."""
        problem, whole = self._problem, self._problem.program.integer
        assert problem.cost_unit is not None
        stretch = np.sqrt(max(problem.sizes[whole].max(), 1))
        columns = problem.sizes / stretch
        columns[_tied_to_integers(problem.program, problem.sizes)] = 1
        # A power of two leaves whole costs recognisable, and the solver then rounds its bounds.
        return Scaling(columns, float(np.exp2(np.log2(problem.cost_unit / stretch).round())))

    @property
    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()


def _worst_leak(switches: Switches, v: Floats, safe: Floats) -> int | None:
    excess = switches.excess(v) / (safe / SAFE_M)
    return int(excess.argmax()) if excess.max() > 10 * TOLERANCE else None


def _with_row(program: ConeProgram, row: Sparse, limit: float) -> ConeProgram:
    cones = ProductCone([*program.cones.members, Cone("nonneg", 1)])
    A = sp.vstack([program.A, row], format="csr")
    return replace(program, A=A, b=np.append(program.b, limit), cones=cones)
