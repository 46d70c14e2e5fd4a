"""The most reliable feasible point."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError, NotApplicable, SolverError
from chancecvx.modeling.draws.outcomes import confidence_of
from chancecvx.modeling.event import Probability, what_should_hold
from chancecvx.modeling.expressions import abbreviate
from chancecvx.modeling.measurement import guaranteed_part, is_a_worst_case, measure
from chancecvx.modeling.risk_level import LARGEST_RISK, MinimisedRisk, RiskLevel
from chancecvx.modeling.views import STANDARDISED, AdditiveRows, BallRows, Snapshot, has_known_law
from chancecvx.probability.laws.moment_class import rows_by_moments
from chancecvx.probability.quadrature import univariate
from chancecvx.reformulation.bands import BandLimits
from chancecvx.reformulation.scales import Scale
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.rounds import HEADINGS, line_of
from chancecvx.solving.evidence import Outcome
from chancecvx.solving.log import print_closing, print_header
from chancecvx.solving.result import Result
from chancecvx.solving.run import run
from chancecvx.solving.solve import adopt
from chancecvx.solving.statement import Statement
from chancecvx.waiting.clock import working_time
from chancecvx.waiting.wait import report, say, waiting

_CERTAIN = 1e-12
"""A risk this small is not worth lowering."""
_UNDECIDED = 1e-3
"""In normal scores: levels this near the highest may be too close for a solver to call."""
_LEAST_STEP = 2e-5
"""Of probability, under a finite law: twice what an integer program may hold back."""
_SAMPLED_STEP = 0.02
"""Of the risk, where it is sampled: about what a test's margin leaves unused."""
_NO_POINT = "The constraints leave no point, whatever the probability."
_BY_AN_INNER_SIDE = (
    "Higher levels were tried by an inner formulation, which does not rule them out."
)


def maximize_probability(
    event: Any,
    constraints: Iterable[cp.Constraint] = (),
    formulation: Any = "auto",
    **options: Any,
) -> Result:
    """Find the plan on which an event is most likely to hold, and set the variables to it.

    Args:
        event: A joint ``prob(...)``, with no level; or ``1 - prob(failure)``.
        constraints: What the plan must meet. They may include other chance constraints.
        formulation: As for ``solve``.
        **options: Those of ``solve``.

    Returns:
        A ``Result`` whose ``value`` is the plan's probability, and whose bounds enclose the highest
        that there is.

    Raises:
        ModelError: The event has a level or ``joint=False``, or holds ``Samples``, whose confidence
            a search over levels would void.
        SolverError: The solver failed before any point was found.

    Example:
        >>> demand, stock = cc.Normal([100, 100], std=10), cp.Variable(2)
        >>> best = cc.maximize_probability(cc.prob(demand <= stock), [cp.sum(stock) <= 220])
        >>> round(best.value, 3), stock.value.round()  # Phi(1) squared
        (0.708, array([110., 110.]))
    """
    event = what_should_hold(event)
    if not isinstance(event, Probability) or not event.joint:
        raise ModelError(
            "The event must be a joint prob(...) or 1 - prob(failure), with no level; got "
            f"{abbreviate(event)}."
        )
    settings = Options.from_keywords(options)
    with waiting("maximize_probability", wanted=settings.wants_bar):
        return _maximize(event, constraints, formulation, settings)


def _maximize(event: Probability, constraints: Any, formulation: Any, settings: Options) -> Result:
    started, work_began = time.monotonic(), working_time()
    listed = [constraints] if isinstance(constraints, cp.Constraint) else constraints
    problem = cp.Problem(cp.Minimize(0), [event >= 0.5, *listed])
    statement = Statement.of(problem, settings.seconds)
    stated = statement.chance[0]
    if confidence_of(event._structure.vectors) is not None:
        raise ModelError(
            "A search over levels would test one record of Samples again and again, and void its "
            "confidence. For the point that holds on most of them, use Discrete(data) instead."
        )
    search = _search_for(statement, formulation, settings)
    if settings.verbose:
        print_header(statement, "maximise the probability")
    result = search(statement, {stated.source: formulation}, settings.since(started))
    if result._outcomes:
        value = guaranteed_part(result._outcomes[0].snapshot, result.probabilities[0])
        value = float(np.clip(value, result.lower_bound, result.upper_bound))
        confidence = result.probabilities[0]._confidence
        attained = replace(result._outcomes[0], risk=np.array([1 - value]), confidence=confidence)
        result = replace(result, value=value, _outcomes=(attained, *result._outcomes[1:]))
        if is_a_worst_case(attained.snapshot):  # which may be better than Boole's sum shows
            result = replace(result, lower_bound=value)
    result = replace(result, solve_time=working_time() - work_began, _duals={})
    if settings.verbose:
        print_closing(result)
    adopt(problem, result)
    return result


def _search_for(
    statement: Statement, formulation: Any, options: Options
) -> Callable[[Statement, Any, Options], Result]:
    stated = statement.chance[0]
    if not has_known_law(stated.views):
        return _by_attained_levels
    if not isinstance(rows := stated.views.get(*STANDARDISED), AdditiveRows):
        return _by_bisection
    if rows_by_moments(rows.law).size:  # a band is a cone only at a fixed level
        choice = statement.choose({stated.source: formulation}, options.sampling)[0]
        if isinstance(choice.reformulation.risk_constraints[0].limits, BandLimits):
            return _by_bisection
    return _by_level


def _by_level(statement: Statement, formulation: Any, options: Options) -> Result:
    """Minimise the formulation's value, from the point whose tightest row is loosest."""
    rows = statement.chance[0].views.get(AdditiveRows)
    margin, started = cp.Variable(), time.monotonic()
    above = [rows.limits >= margin] if rows.size else []
    ceiling = rows.law.marginals.quantile(_CERTAIN / 1e3 / max(rows.size, 1)).max(initial=0)
    loosest = replace(
        statement,
        objective=cp.Maximize(margin),
        ordinary=[*statement.ordinary, *rows.constraints, *above, margin <= min(ceiling, 1e6)],
        chance=statement.chance[1:],
    )
    start = run(loosest, "auto", options.silenced())
    if start.status == cp.INFEASIBLE:
        return replace(start, message=_NO_POINT)
    if not start._values:
        return start
    snapshot = rows.at(start._values)
    estimate = measure(snapshot, True, (), rtol=0.1, seed=options.seed)
    # No row of the optimum is less likely to hold than all of them are at the start.
    boole = min(snapshot.law.marginals.tail(snapshot.z).sum(), 0.499)
    largest = np.clip(1.001 * max(1 - estimate.value + estimate.error, boole), _CERTAIN, 1)
    largest = min(largest, 1 - max((estimate.value - estimate.error) / 2, _CERTAIN))

    value = cp.Variable(1)
    final = replace(
        _with_level(statement, MinimisedRisk(np.array([largest]), value)),
        objective=cp.Minimize(cp.sum(value)),
        ordinary=[*statement.ordinary, value >= _CERTAIN * (largest == _CERTAIN)],
    )
    # Its rounds are in terms of the risk, so they are printed once they have been converted.
    result = run(final, formulation, replace(options.since(started), verbose=False))
    if not result._values:
        return _with_start(result, start, snapshot)
    own = final.choose(formulation, options.sampling)[0].reformulation.risk_constraints
    result = _as_probabilities(result, (own[0].scale if own else Scale()).to_probability)
    if options.verbose:
        say("\n".join([HEADINGS, *map(line_of, result.history)]))
    return replace(result, upper_bound=1.0) if largest == _CERTAIN else result


def _without_any_point(statement: Statement, options: Options) -> Result | None:
    """The verdict, if it is the ordinary constraints that cannot be met."""
    ordinary = replace(statement, objective=cp.Maximize(0), chance=[])
    result = run(ordinary, "auto", options.silenced())
    return replace(result, message=_NO_POINT) if result.status == cp.INFEASIBLE else None


def _trial(statement: Statement, formulation: Any, options: Options) -> Result:
    """Of one fixed level."""
    level = f"level {1 - statement.chance[0].level.largest[0]:.10g}"
    report(level)
    result = run(statement, formulation, options.silenced())
    if options.verbose:
        say(f"{level:20}{'reached' if result._values else result.status} by {result.formulation}")
    return result


def _with_level(statement: Statement, level: RiskLevel) -> Statement:
    first, *others = statement.chance
    return replace(statement, chance=[replace(first, level=level), *others])


def _with_start(result: Result, start: Result, snapshot: Snapshot) -> Result:
    """The search found no point, as when every probability is below 1e-12. The start is one."""
    outcome = Outcome(snapshot, np.ones(1), joint=True, shape=(), confidence=1.0)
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
    def convert(value: float) -> float:
        return float(np.clip(probability(max(value, 0)), 0, 1))

    def flip(record: Any) -> Any:
        bounds = convert(record.upper_bound), convert(record.lower_bound)
        value = None if record.value is None else convert(record.value)
        return replace(record, value=value, lower_bound=bounds[0], upper_bound=bounds[1])

    return replace(flip(result), history=tuple(map(flip, result.history)))


def _by_bisection(statement: Statement, formulation: Any, options: Options) -> Result:
    """With random coefficients a fixed level is easier than one that is a decision."""
    started = time.monotonic()
    properties = statement.choose(formulation, options.sampling)[0].properties
    safe, resolution = properties.side != "outer", 1e-6 if properties.convex else 1e-3

    def level(score: float) -> float:
        return 1 - float(univariate.tail(np.array(score)))

    def attempt(score: float) -> Result:
        moved = _with_level(statement, RiskLevel(univariate.tail(np.array([score]))))
        return _trial(moved, formulation, options.since(started))

    def succeeded(result: Result) -> bool:
        return result.feasible if safe else bool(result._values)

    law = statement.chance[0].views.get(*STANDARDISED).law
    # Under two moments a row is a cone at every level.
    low = float(univariate.quantile(LARGEST_RISK)) if len(rows_by_moments(law)) == law.size else 0
    high, proven, best = float(univariate.quantile(_CERTAIN)), 1.0, attempt(low)
    if not succeeded(best):
        if (refusal := _without_any_point(statement, options.since(started))) is not None:
            return refusal
        return replace(
            best,
            status=cp.USER_LIMIT if best.status == cp.USER_LIMIT else cp.INFEASIBLE_INACCURATE,
            value=None,
            lower_bound=0.0,
            upper_bound=1.0,
            message=f"Here only levels from {level(low):g} are searched; none was reached.",
            _values={},
            _outcomes=(),
        )
    status, refuted, may_be_last = cp.OPTIMAL, high, False
    has_steps = statement.integer and properties.side == "exact"
    while high - low > resolution and status == cp.OPTIMAL:
        # Whole plans reach only some levels, and a failure is slow: after one, ask for barely more.
        middle = min(low + _UNDECIDED / 2, (low + high) / 2) if may_be_last else (low + high) / 2
        try:
            result = attempt(middle)
        except SolverError:  # as happens at the very edge of feasibility
            high = middle
            continue
        if succeeded(result):
            low, best, may_be_last = middle, result, False
            if has_steps:
                found = result.probabilities[0]
                risk = max(1 - found.value + found.error, _CERTAIN)
                low = max(low, float(univariate.quantile(risk)))
        elif result.status == cp.USER_LIMIT:
            status = cp.USER_LIMIT
        else:
            high, proven = middle, level(middle) if result.lower_bound == np.inf else proven
            refuted = middle if result.status == cp.INFEASIBLE else refuted
            may_be_last = has_steps
    if status == cp.OPTIMAL and properties.convex and refuted - low > _UNDECIDED:
        status = cp.OPTIMAL_INACCURATE
    reached = level(low) if safe else 0.0
    return replace(best, status=status, lower_bound=reached, upper_bound=proven, history=())


def _by_attained_levels(statement: Statement, formulation: Any, options: Options) -> Result:
    """On outcomes: bisection, in which each plan raises the lower end to its own probability."""
    started, best = time.monotonic(), None
    low, high, proven, status = 0.0, 1.0, 1.0, cp.OPTIMAL
    may_be_last, is_sampled, unproved = False, False, set()
    stated = statement.chance[0]
    is_scaled = stated.is_over_a_ball and stated.views.get(BallRows).by_entry.parts is None
    if is_scaled and formulation[stated.source] == "auto":  # CVaR may reach no level at all
        formulation = {stated.source: "trimmed_cvar"}
    while high > low + (_SAMPLED_STEP * min(high, 1 - low) if is_sampled else _LEAST_STEP):
        # A finite law reaches only some levels: after a failure, ask for barely more.
        level = low + _LEAST_STEP if may_be_last and not is_sampled else (low + high) / 2
        moved = _with_level(statement, RiskLevel(np.array([1 - level])))
        try:
            result = _trial(moved, formulation, options.since(started))
        except NotApplicable:  # as for a risk too small to sample
            if best is None:
                raise
            break
        is_sampled |= result.formulation == "calibrated"
        may_be_last = not result.feasible
        if result.feasible:
            found = result.probabilities[0]
            best, low = result, max(level, found.value - found.error)
        elif result.status != cp.USER_LIMIT:
            high, proven = level, level if result.lower_bound == np.inf else proven
            unproved |= {result.side} if proven > level else set()
        if result.status == cp.USER_LIMIT:
            status = cp.USER_LIMIT
            break
    is_open = proven > low + 2 * _LEAST_STEP
    note = _BY_AN_INNER_SIDE if is_open and "inner" in unproved and not is_sampled else ""
    if best is None:
        if (refusal := _without_any_point(statement, options.since(started))) is not None:
            return refusal
        status = cp.INFEASIBLE_INACCURATE if status == cp.OPTIMAL else status
        said = f"No point was found that holds with probability {high:.1g}. {note}".strip()
        result = replace(result, status=status, value=None, message=said, _values={}, _outcomes=())
        return replace(result, lower_bound=0.0, upper_bound=proven)
    if status == cp.OPTIMAL and is_open and "exact" in unproved:
        status, note = cp.OPTIMAL_INACCURATE, "A higher level was too close to call."
    return replace(
        best, status=status, lower_bound=low, upper_bound=proven, history=(), message=note
    )
