"""A slice of the differential test, and tests of its own judge and disguises."""

from dataclasses import replace
from itertools import count

import cvxpy as cp
import numpy as np
import pytest
from differential import cases, families, judge, plain, reference
from differential.disguises import CHANCES
from differential.judge import FALSE_BOUND, INACCURATE, WRONG, Answer
from differential.writing import Written


def drawn(seeds):
    for seed in seeds:
        try:
            yield cases.draw(seed)
        except plain.Inaccurate:
            continue


def first(wanted):
    return next(filter(wanted, drawn(count())))


@pytest.mark.sweep(3)
@pytest.mark.parametrize("seed", range(100))
def test_a_disguised_model_gets_the_clean_model_s_answer(seed):
    try:
        case = cases.draw(seed)
    except plain.Inaccurate as reason:
        pytest.skip(str(reason))
    found = [fault for fault in judge.faults(case) if fault.kind != judge.BOTH_INACCURATE]
    assert found == [], case


def without_units(model):
    def bare(function):
        curves = tuple(replace(curve, unit=1.0) for curve in function.curves)
        return replace(function, unit=1.0, curves=curves)

    return replace(
        model,
        variables=[replace(variable, unit=1.0) for variable in model.variables],
        constraints=[bare(constraint) for constraint in model.constraints],
        event=bare(model.event),
        cost=bare(model.cost),
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", [disguise.__name__ for disguise in CHANCES])
def test_a_disguise_keeps_the_optimum(name):
    """On linear models, where HiGHS's presolve sees through caps and round-off."""
    seed = first(
        lambda case: (
            name in case.disguises
            and case.call == "solve"
            and not (case.twin or case.clean.cost.curves or case.clean.event.spreads)
        )
    ).seed
    case, rows = cases.draw(seed, disguises=[name]), plain.each_row(0.05)
    right = plain.optimum(case.clean, rows)
    if name == "big_m":  # which defeats HiGHS, so the clean solution is tried instead
        assert case.disguised.violation(right.x) <= plain.STRICT_VIOLATION
    else:
        found = plain.optimum(without_units(case.disguised), rows)
        assert found.value == pytest.approx(right.value, rel=1e-7)


@pytest.mark.slow
def test_what_is_written_in_other_units_is_the_same_model():
    rng = np.random.default_rng(0)
    for case in drawn(range(40)):
        model, written = case.disguised, Written(case.disguised, relaxed=True)
        x = rng.uniform(0.1, 1, model.width)
        for data, variable in zip(model.variables, written.variables, strict=True):
            variable.value = x[data.columns] * data.unit
        for function in (model.cost, model.event, *model.constraints):
            error = written.convex(function).value / function.unit - function.at(x)
            assert np.all(np.abs(error) <= 1e-12 * function.terms(x)), case
        cost = written.clean_cost(written.objective.value)
        assert cost == pytest.approx(model.cost.at(x).item(), abs=1e-6)  # a constant of up to 1e9


@pytest.fixture(scope="module")
def trucks():
    """A network with whole trucks as its last variable, and its right answer by plain CVXPY."""
    networks = (families.network(np.random.default_rng(seed)) for seed in count())
    model = next(model for model in networks if model.variables[-1].name == "trucks")
    right = reference.bracket(model, "bonferroni", 0.9)
    case = cases.Case(0, "network", "bonferroni", [0.9], model, [right], disguised=model)
    best = reference.bonferroni(model, 0.1)
    return case, Answer(cp.OPTIMAL, best.value, (-np.inf, best.value), best.x, claims_safety=True)


def test_the_judge_passes_a_right_answer(trucks):
    assert judge.judge(*trucks) == []


def moved(answer, column, step):
    return {"x": answer.x + step * np.eye(len(answer.x))[column]}


DOCTORED = {
    "infeasible at": (WRONG, lambda a: {"status": cp.INFEASIBLE, "x": None}),
    "unbounded at": (WRONG, lambda a: {"status": cp.UNBOUNDED, "x": None}),
    "no solution": (WRONG, lambda a: {"x": None}),
    "optimal at": (WRONG, lambda a: {"value": 1.0001 * a.value}),
    "the point costs": (WRONG, lambda a: moved(a, -1, 1)),
    "an integer is off": (WRONG, lambda a: moved(a, -1, 1e-4)),
    "a constraint is off": (WRONG, lambda a: moved(a, 0, 1e-2)),
    "not finite": (WRONG, lambda a: moved(a, 0, np.nan)),
    "the risk is at least": (WRONG, lambda a: {"x": np.r_[0.8 * a.x[:-1], a.x[-1]]}),
    ", inf] for an optimum": (FALSE_BOUND, lambda a: {"bounds": (1.0001 * a.value, np.inf)}),
    "[-inf, 0] for an optimum": (FALSE_BOUND, lambda a: {"bounds": (-np.inf, 0)}),
    "optimal_inaccurate": (INACCURATE, lambda a: {"status": cp.OPTIMAL_INACCURATE}),
}


@pytest.mark.parametrize("complaint", DOCTORED)
def test_the_judge_catches_a_doctored_answer(trucks, complaint):
    (case, answer), (kind, doctor) = trucks, DOCTORED[complaint]
    found = judge.judge(case, replace(answer, **doctor(answer)))
    assert [fault.kind for fault in found if complaint in fault.detail] == [kind]


@pytest.mark.parametrize(
    ("twin", "right", "wrong"),
    [("over_budget", cp.INFEASIBLE, cp.UNBOUNDED), ("arbitrage", cp.UNBOUNDED, cp.INFEASIBLE)],
)
def test_the_judge_knows_a_twin_s_status_and_allows_it_no_finite_bounds(twin, right, wrong):
    case = first(lambda case: case.twin == twin)

    def kinds(status, bounds):
        return [
            fault.kind for fault in judge.judge(case, Answer(status, None, bounds, None, False))
        ]

    assert kinds(right, (-np.inf, np.inf)) == []
    assert kinds(wrong, (-np.inf, np.inf)) == [WRONG]
    assert kinds(right, (-1e9, 1e9)) == [FALSE_BOUND]
