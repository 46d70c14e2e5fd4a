"""The most reliable feasible point."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError, SolverError
from chancecvx.modeling.event import Probability
from chancecvx.modeling.expressions import abbreviate
from chancecvx.modeling.forms import Snapshot, StandardForm
from chancecvx.modeling.measurement import guaranteed_part, measure
from chancecvx.modeling.requirement import Allowance, Requirement
from chancecvx.probability.quadrature import univariate
from chancecvx.solving.options import Options
from chancecvx.solving.result import Outcome, Result
from chancecvx.solving.run import run
from chancecvx.solving.solve import adopt
from chancecvx.solving.statement import Statement

_CERTAIN = 1e-12
"""A risk this small is not worth lowering."""
_UNDECIDED = 1e-3
"""In normal scores: levels this near the highest may be too close for a solver to call."""


def maximize_probability(
    event: Probability,
    constraints: Iterable[cp.Constraint] = (),
    formulation: Any = "auto",
    **options: Any,
) -> Result:
    """The point that meets ``constraints`` with the highest probability of ``event``.

    ``Result.value`` is that point's probability, and the bounds enclose the highest there is.
    The variables are set, and ``options`` are those of ``solve``.
    """
    if not isinstance(event, Probability) or not event.joint:
        raise ModelError(
            f"The event must be a joint prob(...), with no level; got {abbreviate(event)}."
        )
    started, settings = time.monotonic(), Options.from_keywords(options)
    listed = [constraints] if isinstance(constraints, cp.Constraint) else constraints
    problem = cp.Problem(cp.Minimize(0), [event >= 0.5, *listed])
    statement = Statement.of(problem)
    form = statement.needs[0].form
    search = _by_level if isinstance(form, StandardForm) else _by_bisection
    result = search(statement, {statement.chance[0]: formulation}, settings)
    if result._outcomes:
        value = guaranteed_part(result._outcomes[0].snapshot, result.probabilities[0])
        value = float(np.clip(value, result.lower_bound, result.upper_bound))
        attained = replace(result._outcomes[0], level=np.array([value]), guaranteed=True)
        result = replace(result, value=value, _outcomes=(attained, *result._outcomes[1:]))
    result = replace(result, solve_time=time.monotonic() - started, _duals={})
    adopt(problem, result)
    return result


def _by_level(statement: Statement, formulation: Any, options: Options) -> Result:
    """Minimise the formulation's load, from the point whose tightest row is loosest."""
    form = statement.needs[0].form
    assert isinstance(form, StandardForm)
    margin = cp.Variable()
    rows = [form.limits >= margin] if form.size else []
    ceiling = form.law.marginals.quantile(_CERTAIN / 1e3 / max(form.size, 1)).max(initial=0)
    opening = replace(
        statement,
        objective=cp.Maximize(margin),
        ordinary=[*statement.ordinary, *form.constraints, *rows, margin <= min(ceiling, 1e6)],
        chance=statement.chance[1:],
        needs=statement.needs[1:],
    )
    start = run(opening, "auto", replace(options, verbose=False))
    if not start._values:
        return start
    snapshot = form.at(start._values)
    estimate = measure(snapshot, True, (), rtol=0.1, seed=options.seed)
    # No row of the optimum is less likely to hold than all of them are at the start.
    boole = min(snapshot.law.marginals.tail(snapshot.z).sum(), 0.499)
    largest = np.clip(1.001 * max(1 - estimate.value + estimate.error, boole), _CERTAIN, 1)
    largest = min(largest, 1 - max((estimate.value - estimate.error) / 2, _CERTAIN))

    load = cp.Variable(1)
    need = Requirement(form, Allowance(np.array([largest]), load, minimised=True))
    final = replace(
        statement,
        objective=cp.Minimize(cp.sum(load)),
        ordinary=[*statement.ordinary, load >= _CERTAIN * (largest == _CERTAIN)],
        needs=[need, *statement.needs[1:]],
    )
    result = run(final, formulation, options)
    if not result._values:
        return _with_start(result, start, snapshot)
    budgets = final.choose(formulation)[0][0]._plan(need, options.sampling).budgets
    logarithmic = bool(budgets) and budgets[0].logarithmic
    result = _as_probabilities(result, lambda load: np.exp(-load) if logarithmic else 1 - load)
    return replace(result, upper_bound=1.0) if largest == _CERTAIN else result


def _with_start(result: Result, start: Result, snapshot: Snapshot) -> Result:
    """The search found no point, as when every probability is below 1e-12. The start is one."""
    outcome = Outcome(snapshot, np.zeros(1), joint=True, shape=(), guaranteed=True)
    return replace(
        result,
        status=cp.USER_LIMIT if result.status == cp.USER_LIMIT else cp.OPTIMAL_INACCURATE,
        lower_bound=0.0,
        upper_bound=1.0,
        message="The search could not start, so this is the point whose tightest row is loosest.",
        _values=start._values,
        _outcomes=(outcome, *start._outcomes),
    )


def _as_probabilities(result: Result, probability: Callable[[float], float]) -> Result:
    def convert(load: float) -> float:
        return float(np.clip(probability(max(load, 0)), 0, 1))

    def flip(record: Any) -> Any:
        bounds = convert(record.upper_bound), convert(record.lower_bound)
        value = None if record.value is None else convert(record.value)
        return replace(record, value=value, lower_bound=bounds[0], upper_bound=bounds[1])

    return replace(flip(result), history=tuple(map(flip, result.history)))


def _by_bisection(statement: Statement, formulation: Any, options: Options) -> Result:
    """With random coefficients each level is convex, though not the level as a decision."""
    deadline = time.monotonic() + (np.inf if options.time_limit is None else options.time_limit)
    verdict = statement.choose(formulation)[0][1]
    safe, resolution = verdict.side != "outer", 1e-6 if verdict.convex else 1e-3

    def level(score: float) -> float:
        return 1 - float(univariate.tail(np.array(score)))

    def attempt(score: float) -> Result:
        allowance = Allowance(univariate.tail(np.array([score])))
        needs = [replace(statement.needs[0], allowance=allowance), *statement.needs[1:]]
        quiet = replace(options, verbose=False, time_limit=max(deadline - time.monotonic(), 0))
        return run(replace(statement, needs=needs), formulation, quiet)

    def succeeded(result: Result) -> bool:
        return result.feasible if safe else bool(result._values)

    low, high, proven, best = 0.0, float(univariate.quantile(_CERTAIN)), 1.0, attempt(0)
    if not succeeded(best):
        return replace(
            best,
            status=cp.USER_LIMIT if best.status == cp.USER_LIMIT else cp.INFEASIBLE_INACCURATE,
            value=None,
            lower_bound=0.0,
            upper_bound=1.0,
            message="With random coefficients only levels from 0.5 are searched; none was reached.",
            _values={},
            _outcomes=(),
        )
    status, refuted = cp.OPTIMAL, high
    while high - low > resolution and status == cp.OPTIMAL:
        middle = (low + high) / 2
        try:
            result = attempt(middle)
        except SolverError:  # as happens at the very edge of feasibility
            high = middle
            continue
        if succeeded(result):
            low, best = middle, result
        elif result.status == cp.USER_LIMIT:
            status = cp.USER_LIMIT
        else:
            high, proven = middle, level(middle) if result.lower_bound == np.inf else proven
            refuted = middle if result.status == cp.INFEASIBLE else refuted
    if status == cp.OPTIMAL and verdict.convex and refuted - low > _UNDECIDED:
        status = cp.OPTIMAL_INACCURATE
    reached = level(low) if safe else 0.0
    return replace(best, status=status, lower_bound=reached, upper_bound=proven, history=())
