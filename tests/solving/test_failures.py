"""Failing solvers, limits, threads and forks."""

import multiprocessing
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from calibration import faults
from models import covering
from oracles import autoregressive
from planted import plant

import chancecvx as cc
from benchmarks.families import Case
from chancecvx.conic.backends import Backend
from chancecvx.conic.program import Claim
from chancecvx.solving.core import progress
from chancecvx.solving.master.oracle import Oracle

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

ORACLE = autoregressive(10, 0.8)


@pytest.fixture
def model():
    return covering(ORACLE.corr, 0.9, np.linspace(1, 3, 10), lambda z: [z[0] >= 2.5])


def sabotage(monkeypatch, spoil, calls):
    """Pass the answers to these master problems, counted from 0, through ``spoil``."""
    real, count = Backend.solve, iter(range(10**6))

    def solve(self, *args):
        answer = real(self, *args)
        return spoil(answer) if next(count) in calls else answer

    monkeypatch.setattr(Backend, "solve", solve)


def fail(_):
    return Claim("failed", note="numerical trouble")


def blur(answer):
    return answer if answer.v is None else replace(answer, v=answer.v - 0.01)


def poison(answer):
    return answer if answer.v is None else replace(answer, v=answer.v * np.nan)


def assert_safe_and_reusable(problem, z, monkeypatch):
    assert ORACLE.risk(z.value)[0] <= 0.1
    assert z.value[0] >= 2.5 - 1e-6
    kept = problem.value
    monkeypatch.undo()
    assert cc.solve(problem).status == cp.OPTIMAL
    assert problem.value <= kept * 1.001


@pytest.mark.sweep(1)
@pytest.mark.parametrize("spoil", [fail, blur, poison])
@pytest.mark.parametrize("call", range(1, 8))
def test_one_bad_master_is_survived(model, monkeypatch, spoil, call):
    best = cc.solve(model[0])
    sabotage(monkeypatch, spoil, [call])
    result = cc.solve(model[0])
    assert result.status == cp.OPTIMAL
    assert result.lower_bound <= best.value
    assert result.value == pytest.approx(best.value, rel=1e-3)
    assert_safe_and_reusable(*model, monkeypatch)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("spoil", [fail, blur, poison])
def test_a_solver_that_stays_broken_leaves_the_best_safe_point(model, monkeypatch, spoil):
    sabotage(monkeypatch, spoil, range(3, 10**6))
    result = cc.solve(model[0])
    assert (result.status, result.feasible) == (cp.OPTIMAL_INACCURATE, True)
    assert_safe_and_reusable(*model, monkeypatch)


@pytest.mark.parametrize("first", [0, 1])
def test_a_solver_that_fails_before_any_safe_point_raises(model, monkeypatch, first):
    sabotage(monkeypatch, fail, range(first, 10**6))
    with pytest.raises(cc.SolverError, match="numerical trouble"):
        cc.solve(model[0])
    assert model[1].value is None


def test_interrupt_keeps_the_best_safe_point(model, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    sabotage(monkeypatch, interrupt, [4])
    with pytest.raises(KeyboardInterrupt):
        cc.solve(model[0])
    assert model[0].status == cp.USER_LIMIT
    assert_safe_and_reusable(*model, monkeypatch)


def test_a_step_that_only_the_solver_failed_is_not_taken_for_one_out_of_reach(monkeypatch):
    """Restoration ignores the cost, and would throw away all that had been gained."""
    problem, _ = Case("sparse", 20).build()
    smooth = cc.solve(problem, "boole")
    outside = next(one for one in smooth.history if 1.0001 < one.risk_used < 1.04)
    # Each try of the next step.
    sabotage(monkeypatch, fail, [outside.master_solves, outside.master_solves + 1])
    rough = cc.solve(problem, "boole")
    assert rough.iterations == smooth.iterations and rough.value == pytest.approx(smooth.value)


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_round_limit(model, monkeypatch, rounds):
    result = cc.solve(model[0], max_rounds=rounds)
    assert (result.status, result.iterations) == (cp.USER_LIMIT, rounds)
    assert result.lower_bound <= result.value == result.upper_bound
    assert_safe_and_reusable(*model, monkeypatch)


def test_time_limit(model, monkeypatch):
    clock = [0.0]

    def tick(answer):
        clock[0] += 1e6
        return answer

    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    sabotage(monkeypatch, tick, [4])
    result = cc.solve(model[0], time_limit=100)
    assert (result.status, result.feasible) == (cp.USER_LIMIT, True)
    assert_safe_and_reusable(*model, monkeypatch)


@pytest.fixture
def clock(monkeypatch):
    """Each call of a solver takes 100 seconds, and nothing else takes any."""
    clock, solve = [0], Backend.solve

    def slowly(*args):
        clock[0] += 100
        return solve(*args)

    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(Backend, "solve", slowly)
    return clock


@pytest.mark.parametrize(
    "run",
    [
        cc.solve,
        lambda problem, **options: cc.compare(problem, ["exact"], **options)["exact"],
    ],
    ids=["solve", "compare"],
)
def test_the_time_limit_covers_the_ranges_of_priced_levels(run, clock):
    x, risks = cp.Variable(30), cp.Variable(30)
    chance = cc.prob(cc.Normal(np.zeros(30), std=1) <= x, joint=False) >= 1 - risks
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [chance, cp.sum(risks) <= 0.1, risks >= 0])
    result = run(problem, time_limit=250)
    assert (result.status, result.lower_bound) == (cp.USER_LIMIT, -np.inf)
    assert clock[0] <= 600


def test_running_out_of_time_is_no_reason_to_refuse_a_formulation():
    x, risk = cp.Variable(2, integer=True), cp.Variable()
    chance = cc.prob(cc.Normal([0, 0], std=1) <= x) >= 1 - risk
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [chance, risk <= 0.1])
    assert cc.solve(problem, "matching", time_limit=0).status == cp.USER_LIMIT


def test_maximize_probability_has_one_time_limit_for_all_its_solves(clock):
    x = cp.Variable(3)
    event = cc.prob(cc.Normal(0, autoregressive(3, 0.5).corr) <= x)
    result = cc.maximize_probability(event, [x @ [1, 2, 3] <= 9], time_limit=250)
    assert (result.status, clock[0]) == (cp.USER_LIMIT, 300)


def test_an_interrupt_after_the_warm_start_keeps_its_point(monkeypatch):
    oracle, visit = autoregressive(3, 0.5), Oracle.visit

    def interrupted(self, point):
        if self.constraints[0].warm_start:
            raise KeyboardInterrupt
        return visit(self, point)

    monkeypatch.setattr(Oracle, "visit", interrupted)
    problem, z = covering(oracle.corr, 0.9)
    with pytest.raises(KeyboardInterrupt):
        cc.solve(problem, "hunter")
    assert oracle.risk(z.value)[0] <= 0.1


def test_a_limit_before_any_safe_point_clears_the_variables(model):
    problem, z = model
    cc.solve(problem, "individual")
    result = cc.solve(problem, time_limit=0)
    assert (result.status, result.value, result.feasible) == (cp.USER_LIMIT, None, False)
    assert z.value is None
    assert all(constraint.dual_value is None for constraint in problem.constraints)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("solver", ["CLARABEL", "HIGHS", "SCS", "scipy"])
def test_other_solvers(solver):
    case = plant(2, oracle=ORACLE, level=0.95, plain=True)
    assert faults(case, cc.solve(case.problem, solver=solver)) == []
    for name in ("boole", "bonferroni", "hunter"):
        expected = cc.solve(case.problem, name).value
        result = cc.solve(case.problem, name, solver=solver)
        assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(expected, abs=1e-5))


@pytest.mark.parametrize(
    "options",
    [{"max_iter": 1}, {"solver": "HIGHS", "presolve": "off", "simplex_iteration_limit": 0}],
)
def test_solver_options_pass_through(model, options):
    with pytest.raises(cc.SolverError, match="stopped with"):
        cc.solve(model[0], **options)


def test_a_sloppy_solver_still_ends_safe_with_a_true_bound():
    case = plant(2, oracle=ORACLE, level=0.95, plain=True)
    result = cc.solve(case.problem, solver="SCS", eps_abs=1e-4, eps_rel=1e-4)
    assert case.risk_at(case.x.value) <= 0.05
    assert result.lower_bound <= case.optimum <= result.upper_bound


def solve_one(size):
    return cc.solve(covering(autoregressive(size, 0.8).corr, 0.9)[0]).value


@pytest.mark.slow
def test_threads():
    sizes = [20, 30, 40, 50, 20, 30]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(solve_one, sizes)) == list(map(solve_one, sizes))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_after_a_fork():
    expected = solve_one(60)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(solve_one, [60]).get(timeout=120) == expected


def peak_bytes(work):
    work()
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.slow
def test_sampling_streams_its_points():
    """These are millions of points of 30 numbers, which would be gigabytes if all were held."""
    xi = cc.Normal(0, autoregressive(30, 0.9).corr)
    assert xi.cdf(2.5, rtol=2e-4).error < 2e-4 * 0.071
    assert peak_bytes(lambda: xi.cdf(2.5, rtol=2e-4)) < 40e6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["boole", "product"])
def test_first_order_formulations_form_no_square_array(name):
    size = 3000
    z, xi = cp.Variable(size), cc.Normal(0, factor=np.random.default_rng(0).random((size, 2)))
    problem = cp.Problem(cp.Minimize(cp.sum(z)), [cc.prob(xi <= z) >= 0.9])
    assert peak_bytes(lambda: cc.solve(problem, name)) < 4 * size**2
