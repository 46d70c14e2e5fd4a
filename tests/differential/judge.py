"""Ask chancecvx a case's question, and hold the answer to the reference, in clean units."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.stats import norm

import chancecvx as cc
from differential import plain
from differential.writing import Written

WRONG, FALSE_BOUND, EXCEPTION = "wrong verdict", "false bound", "exception"
INACCURATE, BOTH_INACCURATE = "inaccurate", "inaccurate, as is CVXPY"
KINDS = (WRONG, FALSE_BOUND, INACCURATE, BOTH_INACCURATE, EXCEPTION)

VIOLATION = 1e-6
"""Of a constraint's own terms: what a result promises. HiGHS calls a number this near whole."""
VALUE = 1e-5
"""Of the cost's terms: room for several constraints that are each off by ``VIOLATION``."""
ROUNDING = 1e-9
"""Of a random row's terms. Safety is promised outright, so this covers only the change of units."""
SECONDS = 90
"""Against hangs only: most solves take under a second, and a bisection on the level ten."""


@dataclass(frozen=True)
class Fault:
    kind: str
    detail: str


@dataclass(frozen=True)
class Answer:
    """A result in clean units, as a minimisation."""

    status: str
    value: float | None
    bounds: tuple[float, float]
    x: np.ndarray | None
    claims_safety: bool


def faults(case):
    try:
        answers = ask(case)
    except cc.SolverError as error:
        return [inaccuracy(case, repr(error))]
    except Exception as error:
        return [Fault(EXCEPTION, repr(error))]
    return [fault for k, answer in enumerate(answers) for fault in judge(case, answer, k)]


def ask(case):
    """chancecvx's answer at each of the case's levels."""
    written = Written(case.disguised)
    options = {"formulation": case.formulation, "time_limit": SECONDS, "seed": case.seed}
    problem = written.problem(case.levels[0])
    *ordinary, chance = problem.constraints
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the status says as much
        if case.call == "solve":
            results = [cc.solve(problem, **options)]
        elif case.call == "frontier":
            results = cc.frontier(problem, chance, case.levels, progress=False, **options)
        else:
            results = [cc.maximize_probability(chance.event, ordinary, **options)]
    return [_in_clean_units(case, written, result) for result in results]


def _in_clean_units(case, written, result):
    for_risk = case.call == "maximize_probability"
    clean = (lambda probability: 1 - probability) if for_risk else written.clean_cost
    bounds = clean(result.lower_bound), clean(result.upper_bound)
    x = written.clean_point(result.value_of)
    return Answer(
        result.status,
        None if result.value is None else clean(result.value),
        bounds[::-1] if for_risk or case.disguised.maximize else bounds,
        x,
        x is not None and (result.feasible or case.formulation != "individual"),
    )


def judge(case, answer, k=0):
    """The faults in an answer for the case's k-th level."""
    reference = case.references[k]
    slack = VALUE * reference.terms
    wrong = list(_wrong_status(answer, reference, slack))
    if answer.x is not None:
        wrong += _wrong_point(case, answer, case.levels[k], slack)
    found = [Fault(WRONG, "; ".join(wrong))] if wrong else []

    (lower, upper), (low, high) = answer.bounds, reference.truth
    if not (lower <= high + slack and upper >= low - slack):
        detail = f"{_interval(lower, upper)} for an optimum in {_interval(low, high)}"
        found.append(Fault(FALSE_BOUND, detail))
    if answer.status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        found.append(inaccuracy(case, answer.status))
    return found


def _wrong_status(answer, reference, slack):
    low, high = reference.value
    claimed = {cp.OPTIMAL: answer.value, cp.INFEASIBLE: np.inf, cp.UNBOUNDED: -np.inf}
    if answer.status == cp.OPTIMAL and (answer.x is None or answer.value is None):
        yield "optimal with no solution"
    elif answer.status in claimed and not low - slack <= claimed[answer.status] <= high + slack:
        yield f"{answer.status} at {claimed[answer.status]:.8g}, not in {_interval(low, high)}"


def _wrong_point(case, answer, level, slack):
    model, whole = case.disguised, case.disguised.by_column("whole")
    # Rounded, so that a big M times a binary variable of 1e-7 opens nothing.
    x = np.where(whole, answer.x.round(), answer.x)
    if not np.isfinite(x).all():
        yield "the point is not finite"
        return
    if np.abs(x - answer.x).max() > VIOLATION:
        yield f"an integer is off by {np.abs(x - answer.x).max():.1e}"
    with np.errstate(all="ignore"):  # a wild point may overflow an atom, or leave its domain
        violation, cost = model.violation(x), model.cost.at(x).item()
    if not violation <= VIOLATION:
        yield f"a constraint is off by {violation:.1e} of its terms"
    if answer.value is None:
        yield "a point with no value"
        return

    event, allowed = case.clean.event, 1 - level
    if case.call == "maximize_probability":
        allowed = (1 + 0.01) * answer.value + VIOLATION  # an estimate, good to 1% of the risk
    elif not abs(cost - answer.value) <= max(slack, VALUE * abs(cost)):
        yield f"the value is {answer.value:.8g}, but the point costs {cost:.8g}"
    # Even a point that claims no safety must meet each row by itself.
    risk = risk_at_least(event, x) if answer.claims_safety else row_risks(event, x, VIOLATION).max()
    if risk > allowed:
        yield f"the risk is at least {risk:.8g}, where {allowed:.8g} is allowed"


def row_risks(event, x, tolerance):
    deviations, terms = event.deviations(x), event.terms(x)
    certain = deviations <= VIOLATION * terms  # these hold as ordinary constraints do
    spare = np.where(certain, VIOLATION, tolerance) * terms - event.at(x)
    return np.where(certain, spare < 0, norm.sf(spare / np.where(certain, 1, deviations)))


def risk_at_least(event, x):
    """Exact for separate or independent rows, and Fréchet's bound otherwise."""
    risks = row_risks(event, x, ROUNDING)
    return 1 - np.prod(1 - risks) if event.joint and event.independent else risks.max()


def inaccuracy(case, detail):
    return Fault(INACCURATE if plain_is_accurate(case) else BOTH_INACCURATE, detail)


def plain_is_accurate(case):
    """Whether CVXPY, left to its defaults, solves the disguised model with its rows' quantiles."""
    event = case.clean.event
    split = event.joint and case.formulation != "individual"
    risk = (1 - case.levels[0]) / (event.random.sum() if split else 1)
    if case.call == "maximize_probability":
        risk *= 2  # the budget would otherwise leave a single point
    try:
        right = plain.optimum(case.clean, plain.each_row(risk))
        found = plain.optimum(case.disguised, plain.each_row(risk), strict=False)
    except plain.Inaccurate:
        return False
    if found.x is None or right.x is None:
        return found.value == right.value
    x = np.where(case.disguised.by_column("whole"), found.x.round(), found.x)
    return bool(
        abs(found.value - right.value) <= VALUE * right.terms
        and case.disguised.violation(x) <= VIOLATION
        and row_risks(event, x, VIOLATION).max() <= risk
    )


def _interval(low, high):
    return f"[{low:.8g}, {high:.8g}]"
