"""A problem that is solved again gives what a new one would, whichever parameter has changed."""

import copy
import gc
import pickle
import tracemalloc
import weakref

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from scipy import stats

import chancecvx as cc
from chancecvx.conic import compilation
from chancecvx.modeling.likeness import renaming
from chancecvx.solving.statement import Statement

CORR = 0.6 ** np.abs(np.subtract.outer(range(3), range(3)))
Z = stats.norm.ppf(0.9)


def _covering(p, *, shift=0, scale=1, level=0.9, joint=False, cost=None, more=(), x=None, xi=None):
    x = cp.Variable(3) if x is None else x
    xi = cc.Normal([1, 2, 3], std=1, corr=CORR) if xi is None else xi
    enough = cc.prob(x >= shift + cp.multiply(scale, xi), joint=joint) >= level
    limits = [one(x) for one in more]
    return cp.Problem(cp.Minimize(cp.sum(x) if cost is None else cost(x)), [enough, *limits])


def _control(p, *, start=None, drift=0.9, noise=1, cap=None):
    w, u = cc.Normal(np.zeros(3), std=0.1), cp.Variable(3)
    x = cc.Policy(4, w, sees="past")
    rules = [x[0] == (2 if start is None else start), x[1:] == drift * x[:-1] + u + noise * w]
    rules += [cc.prob(x[t] <= 0.5) >= 0.9 for t in (1, 2, 3)]
    rules += [] if cap is None else [x.gain[1, 0] <= cap]
    return cp.Problem(cp.Minimize(cp.sum_squares(u) + cc.expectation(cp.sum_squares(x))), rules)


def _portfolio(p, *, weight=1, floor=-0.3, joint=False):
    x, returns = cp.Variable(3, nonneg=True), cc.Normal([0.1, 0.2, 0.3], std=[0.1, 0.3, 0.6])
    rows = [returns @ cp.multiply(weight, x) >= floor, returns[1:] @ x[1:] >= -0.2]
    safe = cc.prob(*rows, joint=joint) >= 0.9
    return cp.Problem(cp.Maximize(np.array([1, 2, 3]) @ x), [safe, cp.sum(x) <= 1])


def _priced(p):
    level = cp.Variable()
    more = [lambda x: level >= 0.6 + p[0] / 8]
    return _covering(p, level=level, joint=True, cost=lambda x: cp.sum(x) - level, more=more)


TABLE = np.random.default_rng(0).normal(size=(20, 3))
MODELS = {
    "shift": lambda p: _covering(p, shift=p),
    "shift, jointly": lambda p: _covering(p, shift=p, joint=True),
    "scale": lambda p: _covering(p, scale=p),
    "inverse scale": lambda p: _covering(p, scale=1 / p, joint=True),
    "level": lambda p: _covering(p, level=0.5 + p / 5),
    "prices": lambda p: _covering(p, cost=lambda x: p @ x + p[0] ** 2, joint=True),
    "weights": lambda p: _covering(p, cost=lambda x: p[0] * p[1] * cp.sum_squares(x - 3)),
    "coefficients": lambda p: _covering(p, more=[lambda x: p @ x >= 20 * cp.sqrt(p[0]), cp.NonNeg]),
    "divisor": lambda p: _covering(p, more=[lambda x: x / p >= 3]),
    "threshold": lambda p: _covering(p, cost=lambda x: cp.sum(cp.huber(x, p.scalar))),
    "denominator": lambda p: _covering(p, cost=lambda x: cp.quad_over_lin(x, p[0])),
    "matrix": lambda p: _covering(p, cost=lambda x: cp.quad_form(x, cp.psd_wrap(cp.diag(p)))),
    "exponent": lambda p: _covering(p, more=[lambda x: cp.PowCone3D(x[0], x[2], 9, p.share)]),
    "exponents": lambda p: _covering(
        p, shift=p, more=[lambda x: cp.PowCone3D(x[:2], x[1:], np.full(2, 9), p[:2] / 3)]
    ),
    "tracking": lambda p: _covering(p, cost=lambda x: cp.quad_form(x - 2 * p, CORR)),
    "bounds": lambda p: _covering(p, x=cp.Variable(3, bounds=[3 * p, 20])),
    "integers": lambda p: _covering(p, shift=3 * p, x=cp.Variable(3, integer=True), joint=True),
    "finite set": lambda p: _covering(p, more=[lambda x: cp.FiniteSet(x, 3 * p + 2)]),
    "cone": lambda p: _covering(p, more=[lambda x: cp.quad_over_lin(p[0] * x[0], x[1]) <= p[1]]),
    "band": lambda p: cp.Problem(
        cp.Minimize(cp.sum(x := cp.Variable(3))),
        [cc.prob(cp.abs(x - p + cc.Normal(0, std=[1, 1, 1])) <= 2 + p, joint=False) >= 0.9],
    ),
    "start": lambda p: _control(p, start=p[0]),
    "drift": lambda p: _control(p, drift=p[0] / 2),
    "noise in an equality": lambda p: _control(p, noise=p[0]),
    "limit on a determined gain": lambda p: _control(p, cap=p[0]),
    "floor": lambda p: _portfolio(p, floor=-p[0] / 8),
    "floor, jointly": lambda p: _portfolio(p, floor=-p[0] / 8, joint=True),
    "random coefficients": lambda p: _portfolio(p, weight=p),
    "priced level": _priced,
    "table": lambda p: _covering(p, shift=p, xi=cc.Discrete(TABLE), joint=True),
    "ball": lambda p: _covering(p, xi=cc.Wasserstein(TABLE, p.scalar / 20)),
    "moments": lambda p: _covering(p, shift=p, xi=cc.MeanCovariance(np.ones(3), std=1)),
}
VALUES = [[1.5, 2, 1.2], [0.5, 1.1, 2.2], [2.1, 0.7, 1.3]]


def _parameter(value):
    p = cp.Parameter(3, pos=True)
    p.scalar, p.share = cp.Parameter(pos=True), cp.Parameter(pos=True)
    _set(p, value)
    return p


def _set(p, value):
    p.value, p.scalar.value, p.share.value = value, 1 + value[0], value[0] / 3


def _summary(problem, result):
    numbers = [one.value for one in problem.variables()]
    numbers += [one.dual_value for one in problem.constraints]
    return result.status, result.value, result.lower_bound, result.confidence, numbers


@pytest.mark.sweep(1)
@pytest.mark.filterwarnings("ignore::FutureWarning")  # CVXPY's own, of a FiniteSet
@pytest.mark.parametrize("name", MODELS)
def test_a_re_solve_has_the_digits_of_a_first_one_and_the_cost_of_a_plain_compilation(name):
    p = _parameter(VALUES[0])
    problem, costs = MODELS[name](p), set()
    for value in VALUES:
        _set(p, value)
        again, fresh = cc.solve(problem), MODELS[name](_parameter(value))
        np.testing.assert_equal(_summary(problem, again), _summary(fresh, cc.solve(fresh)))
        assert again.value == pytest.approx(cc.solve(fresh, ignore_dpp=True).value, rel=1e-6)
        costs.add(round(again.value, 4))
    assert len(costs) > 1


@pytest.fixture
def work(monkeypatch):
    """The reductions and the compilations that are made."""
    made = []

    def counting(name, function):
        return lambda *args, **keywords: made.append(name) or function(*args, **keywords)

    monkeypatch.setattr(Statement, "of", counting("reduce", Statement.of))
    monkeypatch.setattr(compilation, "Reductions", counting("compile", compilation.Reductions))
    return made


@pytest.mark.sweep(5)
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, []) for name in ("shift", "shift, jointly", "prices", "weights", "coefficients")),
        *((name, []) for name in ("integers", "tracking", "band", "start", "floor", "moments")),
        ("level", ["reduce"]),
        ("divisor", ["compile"]),
        ("exponents", ["compile"]),
        ("scale", ["reduce", "compile"]),
    ],
)
def test_only_what_a_parameter_shapes_is_made_again(name, expected, work):
    p = _parameter(VALUES[0])
    cc.solve(problem := MODELS[name](p))
    work.clear()
    _set(p, VALUES[1])
    cc.solve(problem)
    assert work == expected


def test_changes_in_place_infinite_limits_and_missing_values_are_seen():
    shift, scale, lowest = cp.Parameter(3, value=np.zeros(3)), np.ones(3), np.zeros(3)
    x, spread = cp.Variable(3, bounds=[lowest, None]), cp.Parameter(3, value=scale)
    problem = _covering(None, shift=shift, scale=spread, x=x)

    def check():
        cc.solve(problem)
        needed = shift.value + spread.value * (np.array([1, 2, 3]) + Z)
        np.testing.assert_allclose(x.value, np.maximum(needed, x.bounds[0]), atol=1e-5)

    check()
    spread.value[0] = 2
    check()
    x.bounds[0][1] = 7
    check()
    for value in ([-np.inf, 0, 0], [1, 0, 0], [0, 0, -np.inf], [0, 0, 0]):
        shift.value = value
        check()
    shift.value = None
    with pytest.raises(cc.ModelError, match="has no value"):
        cc.solve(problem)


def test_a_large_model_is_not_compiled_in_terms_of_many_parameters():
    """CVXPY would take 600 MB for it."""
    x, targets = cp.Variable((2000, 2)), cp.Parameter((2000, 2), value=np.ones((2000, 2)))
    cost = cp.Minimize(cp.sum(cp.norm(x - targets, axis=1)))
    problem = cp.Problem(cost, [cc.prob(x[0, 0] >= cc.Normal(1, std=1)) >= 0.9])
    tracemalloc.start()
    try:
        assert cc.solve(problem).value == pytest.approx(Z, rel=1e-5)
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


def test_parameters_within_an_indicator_and_an_inner_problem():
    x, y, floor = cp.Variable(3), cp.Variable(3), cp.Parameter(3)
    excess = partial_optimize(cp.Problem(cp.Minimize(cp.norm1(y - x)), [y <= floor]), [y])
    cost = cp.sum(x) + excess + cp.transforms.indicator([x >= floor])
    problem = _covering(None, x=x, cost=lambda _: cost)
    for floor.value in ([5, 0, 0], [0, 1, 6]):
        best = np.maximum(floor.value, np.array([1, 2, 3]) + Z)
        assert cc.solve(problem).value == pytest.approx(np.sum(2 * best - floor.value), rel=1e-6)
    with pytest.raises(cc.ModelError, match="inside an indicator"):
        cc.solve(_covering(None, x=x, cost=lambda _: cost + cp.quad_form(x - floor, CORR)))


def test_formulations_and_verdicts_may_change_between_solves():
    cap = cp.Parameter(value=30.0)
    problem = _covering(None, joint=True, more=[lambda x: cp.sum(x) <= cap])
    for _ in range(2):
        assert cc.solve(problem, "individual").value == pytest.approx(6 + 3 * Z, rel=1e-6)
        expected = 6 + 3 * stats.norm.isf(0.1 / 3)
        assert cc.solve(problem, "boole").value == pytest.approx(expected, rel=1e-6)
        cap.value = 5
        assert cc.solve(problem).status == cp.INFEASIBLE
        cap.value = 30


def test_what_is_kept_neither_outlives_a_problem_nor_travels_with_it():
    p = _parameter(VALUES[0])
    first = cc.solve(problem := MODELS["shift"](p), warm_start=True)
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        twin.parameters()[0].value = p.value + 1
        assert cc.solve(twin).value == pytest.approx(first.value + 3)
    watch = weakref.ref(problem.objective)
    del problem
    for _ in range(2):  # the problem's cycles, and then those of what was kept for it
        gc.collect()
    assert watch() is None


def test_a_model_is_like_another_only_if_every_detail_is():
    x, y = cp.Variable(3), cp.Variable(3, nonneg=True)
    forms = [
        lambda u: u <= x,
        lambda u: x <= u,
        lambda u: u == x,
        lambda u: u <= y,
        lambda u: u <= 2 * x,
        lambda u: u <= 3 * x,
        lambda u: u <= x[[0, 1, 1]],
        lambda u: u <= x[[1, 1, 0]],
        lambda u: u <= x[::-1],
        lambda u: u <= cp.sum(x[[True, True, False]]),
        lambda u: u <= cp.sum(x[[1, 1, 0]]),
        lambda u: cp.norm(u, 3) <= 1,
        lambda u: cp.norm(u, 4) <= 1,
        lambda u: cp.PowCone3D(u, x, x, 0.3),
        lambda u: cp.PowCone3D(u, x, x, 0.4),
    ]
    cost = cp.Minimize(cp.sum(x + y))
    for first in forms[:-2]:
        for second in forms:
            u, v = cp.Variable(3), cp.Variable(3)
            ids = renaming([cost, first(u)], [cost, second(v)])
            assert ids[u.id] == v.id if first is second else ids is None
    assert renaming([cost, forms[-1](u)], [cost, forms[-2](v)]) is None


@pytest.mark.slow
def test_a_warm_start_takes_fewer_rounds_and_keeps_the_promise():
    rng, x = np.random.default_rng(0), cp.Variable(6)
    factor, price = rng.normal(size=(6, 6)), cp.Parameter(6, value=np.linspace(1, 3, 6))
    mixing, level = cp.Parameter((6, 6), value=factor), cp.Parameter(value=0.9)
    enough = cc.prob(x >= mixing @ cc.Normal(np.zeros(6), std=1)) >= level
    problem = cp.Problem(cp.Minimize(price @ x), [enough])
    rounds = []
    for change in range(6):
        price.value = price.value * rng.uniform(0.99, 1.01, 6)
        level.value = 0.95 if change == 3 else 0.9
        if change == 5:  # the last measurement is now of another law
            mixing.value = factor + 0.3 * rng.normal(size=(6, 6))
        warm = cc.solve(problem, warm_start=True)
        law = stats.multivariate_normal(cov=mixing.value @ mixing.value.T, seed=0, abseps=3e-5)
        used = (1 - law.cdf(x.value)) / (1 - level.value)
        assert warm.status == cp.OPTIMAL and 0.99 <= used <= 1
        cold = cc.solve(copy.deepcopy(problem))
        assert max(warm.lower_bound, cold.lower_bound) <= min(warm.value, cold.value)
        rounds.append(cold.iterations - warm.iterations)
    assert rounds[0] == 0 and min(rounds[1:3]) > 0
