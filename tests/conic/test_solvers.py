"""Other solvers, solvers that lie, CVXPY's keywords and transforms, forks and Ctrl-C."""

import multiprocessing
import os
import signal
from dataclasses import replace
from itertools import product

import cvxpy as cp
import highspy
import numpy as np
import pytest
from cvxpy.transforms import indicator, suppfunc
from scipy import stats

import chancecvx as cc
from chancecvx.conic.backends import Backend, by_cvxpy, dialects
from chancecvx.conic.program import Claim

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

LIMIT = 10 + stats.norm.ppf(0.9 ** (1 / 3))
"""Of each of three like, independent rows."""


def three_rows(cost=cp.sum, **attributes):
    x = cp.Variable(3, **attributes)
    chance = cc.prob(cc.Normal(np.full(3, 10), std=1) <= x) >= 0.9
    return cp.Problem(cp.Minimize(cost(x)), [chance])


def lots():
    """Six kinds of lot cover four rows. Returns the optimum too, by enumeration."""
    rng = np.random.default_rng(1)
    T = rng.integers(5, 40, (4, 6))
    prices, mean = T.sum(0) + rng.integers(0, 25, 6), 1.2 * T.sum(1)
    n = cp.Variable(6, integer=True, bounds=[0, 3])
    plans = np.array(list(product(range(4), repeat=6)))
    best = (plans @ prices)[stats.norm.cdf(plans @ T.T, mean, 4).prod(axis=1) >= 0.9].min()
    chance = cc.prob(cc.Normal(mean, std=4) <= T @ n) >= 0.9
    return cp.Problem(cp.Minimize(prices @ n), [chance]), best


def knapsack():
    """Too hard for any solver to close while a test waits."""
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (30, 250))
    x, values = cp.Variable(250, boolean=True), weights.mean(0) + 500 * rng.random(250)
    capacity = cc.Normal(weights.sum(1) / 4, std=300)
    return cp.Problem(cp.Maximize(values @ x), [cc.prob(weights @ x <= capacity) >= 0.9])


LIES = {
    "infeasible": lambda claim, rows: Claim("infeasible", dual=np.ones(rows)),
    "unbounded": lambda claim, rows: Claim("unbounded", -np.abs(claim.v)),
    "too cheap": lambda claim, rows: replace(claim, v=claim.v - 0.01),
    "too dear": lambda claim, rows: replace(claim, v=claim.v + 0.01, dual=1.01 * claim.dual),
    "no duals": lambda claim, rows: replace(claim, dual=None),
}


def lie(monkeypatch, spoil, liars):
    real = Backend.solve

    def solve(self, program, seconds):
        claim = real(self, program, seconds)
        is_liar = self.name in liars and claim.status == "solved"
        return spoil(claim, len(program.b)) if is_liar else claim

    monkeypatch.setattr(Backend, "solve", solve)


@pytest.mark.parametrize("spoil", LIES)
def test_a_solver_that_lies_is_overruled(monkeypatch, spoil):
    lie(monkeypatch, LIES[spoil], [cp.CLARABEL])
    result = cc.solve(three_rows(), "individual")
    right = 3 * stats.norm.ppf(0.9, 10)
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(right, rel=1e-6))
    assert result.lower_bound <= right


@pytest.mark.parametrize("name", ["individual", "exact"])
@pytest.mark.parametrize("spoil", ["infeasible", "unbounded", "too dear"])
def test_when_every_solver_lies_nothing_is_claimed(monkeypatch, spoil, name):
    lie(monkeypatch, LIES[spoil], cp.installed_solvers())
    result = cc.solve(three_rows(), name)
    assert result.status.endswith("inaccurate")
    assert result.lower_bound <= 3 * stats.norm.ppf(0.9, 10)
    assert result.upper_bound >= 3 * LIMIT


def test_a_false_integer_bound_is_refuted_by_the_plan(monkeypatch):
    real = Backend.solve

    def dearest_for_cheapest(self, program, seconds):
        if not program.integer.size or self.gap > 0.01:  # the first, rough plan is an honest one
            return real(self, program, seconds)
        claim = real(self, replace(program, q=-program.q), seconds)
        return replace(claim, bound=program.cost(claim.v))

    monkeypatch.setattr(Backend, "solve", dearest_for_cheapest)
    problem, best = lots()
    result = cc.solve(problem)
    assert (result.status, result.lower_bound) == (cp.OPTIMAL_INACCURATE, -np.inf)
    assert result.value >= best


def test_integer_infeasibility_needs_a_second_opinion(monkeypatch):
    lie(monkeypatch, lambda *_: Claim("infeasible"), [cp.SCIPY])
    problem, best = lots()
    assert cc.solve(problem, solver="SCIPY").value == best


@pytest.mark.parametrize("solver", ["HIGHS", "SCIPY", "SCIP"])
def test_integer_solvers(solver):
    problem, best = lots()
    result = cc.solve(problem, solver=solver)
    assert (result.status, result.value) == (cp.OPTIMAL, best)
    assert result.lower_bound == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"highs_options": {"mip_rel_gap": 0.3}},
        {"solver": "SCIPY", "scipy_options": {"mip_rel_gap": 0.3}},
        {"solver": "SCIP", "scip_params": {"limits/gap": 0.3}},
    ],
)
def test_the_bound_stays_true_under_a_wide_gap(options):
    problem, best = lots()
    result = cc.solve(problem, **options)
    assert result.status == cp.OPTIMAL
    assert 0.69 * result.value <= result.lower_bound <= best <= result.value


def test_a_solver_with_no_dual_bound_must_prove_one(monkeypatch):
    monkeypatch.setitem(dialects.DIALECTS, cp.SCIPY, dialects.Dialect())
    problem, best = lots()
    result = cc.solve(problem, solver="SCIPY", scipy_options={"mip_rel_gap": 0.3})
    assert (result.status, result.value) == (cp.OPTIMAL, best)
    with pytest.warns(UserWarning, match="SCIPY cannot be told time_limit"):
        cc.solve(problem, solver="SCIPY", time_limit=1e4)


@pytest.mark.parametrize(
    ("solver", "read"),
    [("SCIPY", lambda o: o["scipy_options"]["time_limit"]), ("SCIP", lambda o: o["limits/time"])],
)
def test_solvers_are_told_the_time_limit(monkeypatch, solver, read):
    real, told = by_cvxpy.solve_raw, []

    def solve_raw(problem, name, options, **keywords):
        told.append(read(options))
        return real(problem, name, options, **keywords)

    monkeypatch.setattr(by_cvxpy, "solve_raw", solve_raw)
    cc.solve(lots()[0], solver=solver, time_limit=1e4)
    assert 0 < max(told) <= 1e4


def test_a_solver_with_no_duals_still_gives_prices():
    problem = three_rows()
    assert cc.solve(problem, solver="SCIP").value == pytest.approx(3 * LIMIT)
    slope = 0.9 ** (-2 / 3) / stats.norm.pdf(LIMIT - 10)
    assert problem.constraints[0].dual_value == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(
    ("cost", "value"),
    [(cp.norm, np.sqrt(3 * 12**2)), (lambda x: cp.sum(cp.exp(x / 6)), 3 * np.exp(2))],
)
def test_an_integer_solver_with_only_some_cones(cost, value):
    result = cc.solve(three_rows(cost, integer=True), solver="SCIP")
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(value))


@pytest.mark.parametrize(
    "keywords",
    [
        {"canon_backend": "SCIPY"},
        {"use_quad_obj": False},
        {"gp": False, "qcp": False, "requires_grad": False, "nlp": False},
        {"enforce_dpp": True, "warm_start": True, "bibtex": False, "solver_verbose": False},
        {"solver_path": ["NO_SUCH_SOLVER", ("CLARABEL", {"max_iter": 99})]},
    ],
)
def test_cvxpys_solve_keywords(keywords):
    value = three_rows(cp.sum_squares).solve(method="chance", **keywords)
    assert value == pytest.approx(3 * LIMIT**2)


@pytest.mark.parametrize("keyword", ["gp", "qcp", "nlp", "requires_grad", "solver_path"])
def test_keywords_that_cannot_work_are_refused_by_name(keyword):
    with pytest.raises(cc.ModelError, match=keyword):
        cc.solve(three_rows(), **{keyword: True})


def test_an_unknown_option_of_highs_is_named():
    with pytest.raises(cc.ModelError, match=r"mip_gap=0\.1 is neither"):
        cc.solve(lots()[0], mip_gap=0.1)


def with_perspective(x):
    scale = cp.Variable(nonneg=True)
    return cp.perspective(cp.sum_squares(x), scale) + scale


def with_support_function(x):
    y = cp.Variable(3)
    return suppfunc(y, [cp.norm(y) <= 2])(x)


@pytest.mark.parametrize("cost", [with_perspective, with_support_function])
def test_transforms_that_are_twice_the_norm(cost):
    assert cc.solve(three_rows(cost)).value == pytest.approx(2 * np.sqrt(3) * LIMIT, rel=1e-6)


def test_an_indicator():
    problem = three_rows(lambda x: cp.sum(x) + indicator([x[0] >= 30]))
    assert cc.solve(problem).value == pytest.approx(30 + 2 * stats.norm.ppf(0.9**0.5, 10))


def solve_lots():
    return cc.solve(lots()[0], threads=2).value, cc.solve(lots()[0], solver="SCIPY").value


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_integers_after_a_fork():
    expected = solve_lots()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(solve_lots).get(timeout=120) == expected


def interrupt_at_the_first_plan(report):
    """In a process of its own, which sends itself Ctrl-C from inside HiGHS."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    run, sent = highspy.Highs.run, []

    def send(_):
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    def watched(highs):
        highs.cbMipImprovingSolution.subscribe(send)
        return run(highs)

    highspy.Highs.run, problem = watched, knapsack()
    try:
        cc.solve(problem, "bonferroni")
    except KeyboardInterrupt:
        report.put((problem.status, problem.constraints[0].event.value))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="no signals here")
def test_ctrl_c_stops_highs_and_keeps_its_plan():
    context = multiprocessing.get_context("spawn")
    report = context.Queue()
    child = context.Process(target=interrupt_at_the_first_plan, args=[report], daemon=True)
    child.start()
    try:
        status, probability = report.get(timeout=120)
    finally:
        child.kill()
    assert status == cp.USER_LIMIT
    assert probability >= 0.9


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (cp.HIGHS, {"mip_rel_gap": 1e-3}),
        (cp.HIGHS, {"highs_options": {"mip_rel_gap": 1e-3}}),
        (cp.SCIPY, {"scipy_options": {"mip_rel_gap": 1e-3}}),
        (cp.SCIP, {"limits/gap": 1e-3}),
    ],
)
def test_the_gap_that_a_user_allows_does_not_slow_a_hasty_solve(name, options):
    given = Backend(name, options | {"other": 1})
    hasty = given.hasty()
    assert (given.allowed_gap, hasty.allowed_gap, hasty.options["other"]) == (1e-3, 0, 1)
    assert hasty.gap > 1e-3
