"""Solving a continuous program: what fails its check is tried another way."""

import time
from dataclasses import replace
from itertools import cycle

import numpy as np

from chancecvx.conic import checks
from chancecvx.conic.backends import Backend
from chancecvx.conic.program import Answer, Claim, ConeProgram, Subproblem
from chancecvx.conic.purify import purified
from chancecvx.conic.scaling import Scaling
from chancecvx.conic.sizes import sizes_at, usual_slope, within_sight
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
    second = backend.second_opinion(problem.program)
    return _in_turn(problem, [backend, backend.plain(), second, second], seconds)


def solve_alone(problem: Subproblem, backend: Backend, seconds: float) -> Answer:
    """The same with no other solver, which on cones takes longer than the caller's next way."""
    return _in_turn(problem, [backend, backend.plain()], seconds)


def _in_turn(problem: Subproblem, solvers: list[Backend], seconds: float) -> Answer:
    attempts = _Attempts(problem, seconds, wants_verdict=True)
    scalings = cycle([attempts.first_scaling, Scaling.none(problem.sizes)])
    for solver, scaling in zip(solvers, scalings, strict=False):
        attempts.pursue(solver, scaling, _MOST_REFINEMENTS if solver.is_precise else 1)
        if attempts.is_final or (attempts.best.optimal and attempts.best.tight):
            break
    return attempts.best


def solve_briefly(problem: Subproblem, backend: Backend, seconds: float) -> Answer:
    """A feasible point in two tries, for a caller that has other ways to go on if there is none."""
    attempts = _Attempts(problem, seconds, wants_verdict=False)
    scaling = attempts.first_scaling
    claim = attempts.attempt(backend, scaling)
    has_duals = claim.status == "solved" and claim.dual is not None and claim.v is not None
    if problem.cost_unit is None:  # the sizes are a guess, which only the whole ladder can mend
        return attempts.best if attempts.is_final else Answer("failed", note=claim.note)
    is_usable = attempts.best.tight and (has_duals or attempts.best.optimal)
    if not (is_usable or attempts.is_final or claim.status == "infeasible"):
        if has_duals and backend.is_precise:
            attempts.attempt(backend, _closer(scaling, claim))
        else:
            attempts.attempt(backend.steadier(), scaling)
    if attempts.best.v is not None and not attempts.best.feasible:
        return Answer("failed", note="the solver's point broke the model's constraints")
    return attempts.best


class _Attempts:
    """The best answer to one subproblem so far."""

    def __init__(self, problem: Subproblem, seconds: float, *, wants_verdict: bool) -> None:
        self._problem, self._program = problem, problem.program
        self._wants_verdict = wants_verdict
        self._deadline = time.monotonic() + seconds
        unit = problem.cost_unit or usual_slope(problem.program.slopes(problem.sizes))
        self.first_scaling = Scaling(problem.sizes, unit)
        self.best = Answer("failed")
        self.is_final = False
        self._refusers: set[str] = set()
        self._is_nearly_proved = False

    def pursue(self, backend: Backend, scaling: Scaling, refinements: int) -> None:
        """Solve, and solve again with what each point shows."""
        sizes, uncentred = self._problem.sizes, scaling
        for count in range(1 + refinements):
            claim = self.attempt(backend, scaling, sizes)
            v = claim.v
            if v is not None and claim.status == "unbounded":
                v = _first_obstacle(self._program, v)
            if self.is_final or v is None:
                return
            # Sizes read from a point fit only that point, so a near miss first gets a closer look.
            is_near_miss = count == 0 and self.best.gap <= checks.TOLERANCE * self._cost_size(v)
            if not is_near_miss and (resized := self._resized(uncentred, v, sizes)):
                scaling = uncentred = resized
                sizes = resized.columns
            elif claim.status == "unbounded":
                return
            else:
                scaling = _closer(scaling, claim)

    def attempt(self, backend: Backend, scaling: Scaling, sizes: Floats | None = None) -> Claim:
        claim = scaling.solve(self._program, backend, self._seconds_left)
        if claim.status == "interrupted":
            raise KeyboardInterrupt
        answer = self._check(claim, self._problem.sizes if sizes is None else sizes)
        if answer.status.endswith("inaccurate") and self._wants_verdict:
            again = purified(self._program, claim, backend, scaling, self._seconds_left)
            answer = answer if again is None else self._check(again, self._problem.sizes)
        if self.best.optimal:  # its sizes served, and later ones fit only this one solution
            answer = replace(answer, sizes=self.best.sizes)
        if answer.status == "infeasible_inaccurate" and self._is_seconded(claim, backend):
            answer = replace(answer, status="infeasible")
        self.best = max(self.best, answer, key=_merit)
        # A limit that the user set is not a fault to be worked around.
        stopped = claim.status == "limit" and backend.is_limited
        self.is_final = self._is_sharp(self.best) or stopped or self._seconds_left <= 0
        return claim

    def _resized(self, scaling: Scaling, v: Floats, sizes: Floats) -> Scaling | None:
        """A new scaling, if the point shows that this one was wrong."""
        is_guess = self._problem.cost_unit is None
        sizes = sizes_at(self._program, v, sizes) if is_guess else np.maximum(sizes, np.abs(v))
        cost, free = self._problem.cost_unit or self._cost_size(v), sizes > 0
        change = np.append(sizes[free] / scaling.columns[free], cost / scaling.cost)
        return Scaling(sizes, cost) if np.abs(np.log(change)).max() > np.log(_MISJUDGED) else None

    def _is_seconded(self, claim: Claim, backend: Backend) -> bool:
        """Whether two solvers have found no point, and a certificate has failed only by dust."""
        self._refusers.add(backend.name)
        if claim.dual is not None and not self._is_nearly_proved:
            sizes = self._problem.sizes
            self._is_nearly_proved = checks.proves_infeasible(
                self._program, claim.dual, sizes, nearly=True
            )
        return self._is_nearly_proved and len(self._refusers) > 1

    def _check(self, claim: Claim, learnt: Floats) -> Answer:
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
        # A step's point is only a trial, unless some variables are held for a verdict.
        is_trial = self._problem.cost_unit is not None and bool(sizes.all())
        tight = feasible and (is_trial or checks.is_tight(model, point[own]))
        learnt = np.maximum(learnt, np.abs(v))
        if self._problem.cost_unit is None:  # the sizes are a guess, and may be far too small
            sizes = np.maximum(within_sight(learnt, v), sizes_at(program, v, learnt))
        cost = self._cost_size(v)
        bound = -np.inf if dual is None else checks.dual_bound(program, v, dual, sizes, cost)
        is_guess = self._problem.cost_unit is None
        if is_guess and dual is not None and checks.loses_a_price(program, v, dual, sizes, cost):
            bound = -np.inf
        gap = abs(program.cost(v + (point - (origin + v))) - bound)
        optimal = bool(feasible and gap <= checks.TOLERANCE * cost)
        if claim.status != "solved" and not optimal:
            # A solver that was stopped may have been on its way out along a ray.
            is_ray = checks.proves_unbounded(program, v, self._problem.sizes)
            return Answer("unbounded") if is_ray else Answer("failed", bound=bound, note=claim.note)
        return Answer("solved", point, dual, bound, feasible, tight, optimal, gap, learnt)

    def _is_sharp(self, answer: Answer) -> bool:
        """Whether the answer is proved and, where no unit of cost is known, to enough digits."""
        if answer.v is None:
            return answer.status in ("infeasible", "unbounded")
        if self._problem.cost_unit is not None or not answer.optimal:
            return answer.optimal and answer.tight
        step = answer.v - self._problem.origin
        return answer.tight and answer.gap <= _SHARP * self._cost_size(step)

    def _cost_size(self, v: Floats) -> float:
        """What a gap is measured against."""
        problem = self._problem
        if problem.cost_unit is None:
            return checks.cost_size(problem.model, problem.origin + v, problem.sizes)
        return self._program.cost_terms(v) + problem.cost_unit

    @property
    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()


def _closer(scaling: Scaling, claim: Claim) -> Scaling:
    return Scaling(scaling.columns * ZOOM, scaling.cost * ZOOM, claim.v)


def _merit(answer: Answer) -> tuple[bool | float, ...]:
    """A proved solution outranks a certificate that there is none, and any claim a failure."""
    is_proved = answer.status == "unbounded" or (answer.optimal and answer.tight)
    of_point = answer.optimal, answer.feasible, -answer.gap
    of_claim = answer.status != "failed", bool(answer.note)
    return is_proved, answer.status == "infeasible", *of_point, *of_claim


def _first_obstacle(program: ConeProgram, ray: Floats) -> Floats | None:
    """Where a false ray ends, at a cap or at the bottom of the cost."""
    rates, bend = program.A @ ray, ray @ (program.P @ ray)
    caps = program.cones.inequalities & (program.b > 0)
    caps &= rates > checks.TOLERANCE * (program.magnitudes @ np.abs(ray))
    length = (program.b[caps] / rates[caps]).min(initial=np.inf)
    if bend > 0:
        length = min(length, abs(program.q @ ray) / bend)
    return ray * length if np.isfinite(length) else None
