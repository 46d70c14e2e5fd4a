"""Solving a continuous program: what fails its check is tried another way."""

import time
from dataclasses import replace

import numpy as np

from chancecvx.conic import checks
from chancecvx.conic.backends import Backend
from chancecvx.conic.program import Answer, Claim, ConeProgram, Subproblem
from chancecvx.conic.scaling import Scaling
from chancecvx.conic.sizes import (
    has_constant,
    real_slopes,
    rival_sizes,
    sizes_at,
    usual_slope,
    within_sight,
)
from chancecvx.probability.arrays import Floats

ZOOM = 1e-3
"""A solve about the last point, with steps this much smaller, gains as many digits."""
_SHARP = 1e-7
"""Of the cost: a gap that is not worth another solve."""
_MOST_REFINEMENTS = 3
_MISJUDGED = 100.0
"""Sizes that are wrong by less than this do a solver no harm."""


def solve(problem: Subproblem, backend: Backend, seconds: float) -> Answer:
    """Try the scaled program and then the program as written, by this solver and then another.

    Each way is refined about its own point for as long as that may help.
    """
    attempts = _Attempts(problem, seconds)
    second = backend.second_opinion(problem.program)
    scaled, unscaled = attempts.first_scaling(), Scaling.none(problem.sizes)
    ways = [(backend, scaled), (backend.plain(), unscaled), (second, scaled), (second, unscaled)]
    for solver, scaling in ways:
        for _ in range(1 + _MOST_REFINEMENTS):
            claim = attempts.attempt(solver, scaling)
            if attempts.is_final or (refined := attempts.refine(scaling, claim)) is None:
                break
            scaling = refined
        if attempts.is_final or attempts.best.optimal:
            break
    return attempts.best


def solve_step(problem: Subproblem, backend: Backend, seconds: float) -> Answer:
    """Two tries at most, for a caller that reports no verdict and has other ways to recover."""
    attempts = _Attempts(problem, seconds)
    scaling = attempts.first_scaling()
    for solver in (backend, backend.steadier()):
        claim = attempts.attempt(solver, scaling)
        usable = claim.status == "solved" and attempts.best.feasible and claim.dual is not None
        if usable or attempts.is_final or attempts.best.optimal or claim.status == "infeasible":
            break
    return attempts.best


class _Attempts:
    """The best answer to one subproblem so far."""

    def __init__(self, problem: Subproblem, seconds: float) -> None:
        self._problem, self._program = problem, problem.program
        self._deadline = time.monotonic() + seconds
        self._sizes = problem.sizes
        self.best = Answer("failed")
        self.is_final = False

    def first_scaling(self) -> Scaling:
        unit = self._problem.cost_unit or usual_slope(self._program.slopes(self._sizes))
        return Scaling(self._sizes, unit)

    def attempt(self, backend: Backend, scaling: Scaling) -> Claim:
        claim = scaling.solve(self._program, backend, self._seconds_left)
        if claim.status == "interrupted":
            raise KeyboardInterrupt
        answer = self._check(claim)
        if answer.status == "unbounded_inaccurate" and claim.v is not None:
            answer = self._check(self._purified(claim, backend, scaling))
        if _merit(answer) > _merit(self.best) or not (self.best.note or self.best.v is not None):
            self.best = answer
        # A limit that the user set is not a fault to be worked around.
        stopped = claim.status == "limit" and bool(backend.options)
        out_of_time = self._seconds_left <= 0
        self.is_final = self._is_sharp(self.best) or stopped or out_of_time
        return claim

    def refine(self, scaling: Scaling, claim: Claim) -> Scaling | None:
        """New sizes if the solver's point shows that these were wrong, or else a closer look."""
        program, v = self._program, claim.v
        if v is not None and claim.status == "unbounded":
            v = _first_obstacle(program, v)
        if v is None:
            return None
        sizes = (
            sizes_at(program, v, self._sizes)
            if self._problem.cost_unit is None
            else np.maximum(self._sizes, np.abs(v))
        )
        cost = self._problem.cost_unit or self._cost_size(v)
        held = self._sizes == 0
        change = np.append(sizes[~held] / scaling.columns[~held], cost / scaling.cost)
        if scaling.centre is None and np.abs(np.log(change)).max() > np.log(_MISJUDGED):
            self._sizes = sizes
            return Scaling(sizes, cost)
        if claim.status == "unbounded":
            return None
        return Scaling(scaling.columns * ZOOM, scaling.cost * ZOOM, v)

    def _purified(self, claim: Claim, backend: Backend, scaling: Scaling) -> Claim:
        """A ray in which the small entries of this one are zero. Cones leave dust's square root."""
        assert claim.v is not None
        shares = np.abs(claim.v) / np.where(scaling.columns > 0, scaling.columns, 1)
        columns = scaling.columns * (shares > ZOOM * shares.max())
        directions = replace(self._program, b=0 * self._program.b)
        again = Scaling(columns, scaling.cost).solve(directions, backend, self._seconds_left)
        return again if again.status == "unbounded" else claim

    @property
    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def _check(self, claim: Claim) -> Answer:
        program, sizes, v, dual = self._program, self._problem.sizes, claim.v, claim.dual
        if claim.status == "infeasible":
            proven = dual is not None and checks.proves_infeasible(program, dual, sizes)
            return Answer("infeasible" if proven else "infeasible_inaccurate", dual=dual)
        if claim.status == "unbounded":
            proven = v is not None and checks.proves_unbounded(program, v, sizes)
            return Answer("unbounded" if proven else "unbounded_inaccurate")
        if v is None:
            return Answer("failed", note=claim.note or "the solver returned no finite point")

        model, origin = self._problem.model, self._problem.origin
        point, own = origin + v, slice(len(model.q))
        point[own], feasible = checks.feasible_point(model, point[own], sizes[own])
        cost = self._cost_size(v)
        learnt = np.maximum(self._sizes, np.abs(v))
        if self._problem.cost_unit is None:  # the sizes are only a guess, and may be too small
            shown = sizes_at(program, v, self._sizes)
            sizes = np.maximum(within_sight(sizes, v), shown)
            wrong = (shown > _MISJUDGED * learnt) | (shown * _MISJUDGED < learnt)
            learnt = np.where(wrong, shown, learnt)
        bound = -np.inf if dual is None else checks.dual_bound(program, v, dual, sizes, cost)
        gap = abs(program.cost(v + (point - (origin + v))) - bound)
        optimal = bool(feasible and gap <= checks.TOLERANCE * cost)
        if claim.status != "solved" and not optimal:
            return Answer("failed", bound=bound, note=claim.note)
        return Answer("solved", point, dual, bound, feasible, optimal, gap, learnt)

    def _cost_size(self, v: Floats) -> float:
        """What the gap is measured against. An optimum of zero borrows the smallest real slope."""
        program, sizes = self._program, self._problem.sizes
        if self._problem.cost_unit is not None:
            return program.cost_terms(v) + self._problem.cost_unit
        seen = within_sight(sizes, v)
        slopes = real_slopes(
            program, np.minimum(seen, rival_sizes(program, v, seen, has_constant(program, seen)))
        )
        return (
            program.cost_terms(v) + (ZOOM * slopes[slopes > 0].min() if slopes.any() else 0) or 1.0
        )

    def _is_sharp(self, answer: Answer) -> bool:
        if answer.v is None:
            return answer.status in ("infeasible", "unbounded")
        cost = self._program.cost_terms(answer.v - self._problem.origin)
        relative = self._problem.cost_unit is None and cost > 0
        return answer.optimal and not (relative and answer.gap > _SHARP * cost)


def _merit(answer: Answer) -> tuple[bool, bool, bool, float, bool]:
    """A checked point outranks a certificate that there is none."""
    proven = answer.optimal or answer.status == "unbounded"
    has_claim = answer.status != "failed"
    return proven, answer.feasible, answer.status == "infeasible", -answer.gap, has_claim


def _first_obstacle(program: ConeProgram, ray: Floats) -> Floats | None:
    """Where a false ray ends, at a cap or at the bottom of the cost."""
    rates, bend = program.A @ ray, ray @ (program.P @ ray)
    caps = program.cones.inequalities & (program.b > 0)
    caps &= rates > checks.TOLERANCE * (program.magnitudes @ np.abs(ray))
    length = (program.b[caps] / rates[caps]).min(initial=np.inf)
    if bend > 0:
        length = min(length, abs(program.q @ ray) / bend)
    return ray * length if np.isfinite(length) else None
