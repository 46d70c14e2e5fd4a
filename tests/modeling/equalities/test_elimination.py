"""Equalities with noise, against the same models with their states worked out by hand."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc

T, Z = 6, stats.norm.ppf(0.9)
A, B, K = np.array([[1.05, 0.3], [-0.2, 0.9]]), np.array([[0.1], [0.5]]), np.array([[0.6, 0.9]])
START = np.array([1.0, 0.5])
FACTORS = {
    "independent": 0.05 * np.eye(2 * T),
    "correlated": 0.02 * np.random.default_rng(0).normal(size=(2 * T, 2 * T)),
    "one state undisturbed": np.diag(np.tile([0, 0.05], T)),
    "one cause a step": np.kron(np.eye(T), [[0.02], [0.05]]),
}


def response(A):
    """Of the states after each step, to what is added to the state in each step."""
    powers = [np.linalg.matrix_power(A, k) for k in range(T)]
    return sum(np.kron(np.eye(T, k=-k), power) for k, power in enumerate(powers))


def system(noise, control):
    w = cc.Normal(np.full((T, 2), 0.01), factor=FACTORS[noise], name="w")
    x = cc.Policy((T + 1, 2), w, sees="past", name="x")
    u = control(w, x)
    dynamics = [x[0] == START, x[1:] == x[:-1] @ A.T + u @ B.T + w]
    return w, x, u, dynamics, cp.Minimize(cc.expectation(cp.sum_squares(x[1:]) + cp.sum_squares(u)))


@pytest.mark.sweep(1)
@pytest.mark.parametrize("noise", FACTORS)
@pytest.mark.parametrize("feedback", [0 * K, K], ids=["open loop", "fixed feedback"])
def test_a_determined_gain_leaves_an_additive_model(noise, feedback):
    v = cp.Variable((T, 1))
    _, x, _, dynamics, cost = system(noise, lambda w, x: v - x[:-1] @ feedback.T)
    problem = cp.Problem(cost, [*dynamics, cc.prob(x[1:, 1] >= -0.3) >= 0.9])
    result = cc.solve(problem)
    assert (result.status, result.formulation, result.convex) == (cp.OPTIMAL, "exact", True)
    G = response(A - B @ feedback)
    np.testing.assert_allclose(x.gain.value[2:] @ FACTORS[noise], G @ FACTORS[noise], atol=1e-12)
    assert cc.verify(problem)[0].value == pytest.approx(0.9, abs=2e-3)

    plan, spread = cp.Variable(T), G @ FACTORS[noise]
    mean = G @ (np.kron(np.eye(T), B) @ plan + 0.01) + G[:, :2] @ (A - B @ feedback) @ START
    earlier = np.kron(np.eye(T, k=-1), feedback)
    force = plan - earlier @ mean - np.eye(T)[0] * (feedback @ START)
    total = cp.sum_squares(mean) + cp.sum_squares(force)
    total += np.sum(spread**2) + np.sum((earlier @ spread) ** 2)
    rows = cc.prob(mean[1::2] + cc.Normal(np.zeros(T), factor=spread[1::2]) >= -0.3) >= 0.9
    by_hand = cc.solve(cp.Problem(cp.Minimize(total), [rows]))
    assert by_hand.lower_bound <= result.value and result.lower_bound <= by_hand.value
    assert result.gap < 1e-3


@pytest.mark.sweep(3)
@pytest.mark.parametrize("noise", FACTORS)
@pytest.mark.parametrize("terminal", [False, True])
def test_disturbance_feedback_equals_the_cone_program(noise, terminal):
    w, x, u, dynamics, cost = system(noise, lambda w, x: cc.Policy((T, 1), w, sees="past"))
    limits = cc.prob(x[:, 1] >= -0.3, u <= 0.55, joint=False) >= 0.9
    ending = [cc.expectation(x[-1, 0]) == 1.5] * terminal
    result = cc.solve(cp.Problem(cost, [*dynamics, limits, *ending]))

    plan, G, L, inputs = cp.Variable(T), response(A), FACTORS[noise], np.kron(np.eye(T), B)
    gain = cp.multiply(np.kron(np.tri(T, k=-1), [1, 1]), cp.Variable((T, 2 * T)))
    mean, spread = G @ (inputs @ plan + 0.01) + G[:, :2] @ A @ START, G @ (inputs @ gain @ L + L)
    cones = [mean[1::2] - Z * cp.norm(spread[1::2], axis=1) >= -0.3]
    cones += [plan + Z * cp.norm(gain @ L, axis=1) <= 0.55, *[mean[-2] == 1.5] * terminal]
    total = sum(map(cp.sum_squares, (mean, spread, plan, gain @ L)))
    assert (result.status, result.convex, result.feasible) == (cp.OPTIMAL, True, True)
    assert result.value == pytest.approx(cp.Problem(cp.Minimize(total), cones).solve(), rel=1e-6)

    assert max(np.max(cone.dual_value) for cone in cones[:2]) > 0.01  # a limit binds

    draws = w.sample(5)
    states, forces = x(draws), u(draws)
    np.testing.assert_allclose(
        states[:, 1:], states[:, :-1] @ A.T + forces @ B.T + draws, atol=1e-7
    )


def test_a_gain_that_is_fixed_by_an_ordinary_equality():
    given = np.kron(np.eye(T, k=-1), [-0.3, -1 / 3])
    _, x, u, dynamics, cost = system("correlated", lambda w, x: cc.Policy((T, 1), w, sees="past"))
    event = cc.prob(x[1:, 1] >= -0.3) >= 0.9
    result = cc.solve(cp.Problem(cost, [*dynamics, event, 3 * u.gain == 3 * given, u.gain <= 0]))
    assert (result.status, result.formulation) == (cp.OPTIMAL, "exact")
    expected = response(A) @ (np.kron(np.eye(T), B) @ given + np.eye(2 * T))
    np.testing.assert_allclose(x.gain.value[2:], expected, atol=1e-12)
    priced = cp.Minimize(
        cost.expr + cp.quad_form(u.gain[1], cp.Parameter((12, 12), PSD=True, value=np.eye(12)))
    )
    again = cc.solve(cp.Problem(priced, [*dynamics, event, u.gain == given]))
    assert again.value == pytest.approx(result.value + 0.09 + 1 / 9)
    for conflict in (u.gain[1, 0] == 1, u.gain >= 0, cp.norm1(u.gain) <= 1):
        problem = cp.Problem(cost, [*dynamics, event, u.gain == given, conflict])
        assert cc.solve(problem).status == cp.INFEASIBLE


def test_a_limit_that_a_determined_gain_meets_but_for_rounding():
    xi = cc.Normal(0, 1)
    y = cc.Policy(2, xi)
    constraints = [y == (0.1 + 0.2) * xi, y.gain <= 0.3]
    assert cc.solve(cp.Problem(cp.Minimize(0), constraints)).status == cp.OPTIMAL


def test_only_a_sum_of_gains_is_determined():
    law, t = stats.gamma(3), cp.Variable()
    demand = cc.Independent(law)
    output = cc.Policy(2, demand)
    limit = cc.prob(cp.sum(output) <= t) >= 0.9
    cost = t + cc.expectation(cp.sum_squares(output))
    result = cc.solve(cp.Problem(cp.Minimize(cost), [cp.sum(output) == demand, limit]))
    assert result.value == pytest.approx(law.ppf(0.9) + law.moment(2) / 2, rel=1e-6)
    assert limit.event.value == pytest.approx(0.9, abs=1e-6)


def test_a_row_that_the_equalities_make_certain():
    xi = cc.Normal([3, 4], std=[1, 2])
    output = cc.Policy(3, xi)
    balance = np.array([0.1, 0.2, 0.7]) @ output
    event = cc.prob(balance >= cp.sum(xi) / 3) >= 0.99
    cost = cp.Minimize(cc.expectation(cp.sum_squares(output)))
    result = cc.solve(cp.Problem(cost, [balance == cp.sum(xi) / 3, event]))
    assert result.value == pytest.approx((49 + 5) / 9 / 0.54)
    assert result.probabilities[0].value == event.event.value == 1


def test_network_equations_give_the_distribution_factors():
    incidence = np.array([[1, -1, 0, 0], [0, 1, -1, 0], [1, 0, -1, 0], [0, 0, 1, -1]])
    lines = np.array([[2], [1], [3], [1e4]]) * incidence
    load, plan, cap = cc.Normal([0, 3, 2, 1], std=[0, 1, 0.5, 0.2]), cp.Variable(4), cp.Variable()
    angle, flow = cc.Policy(4, load), cc.Policy(4, load)
    injection = plan + np.array([0.7, 0, 0.3, 0]) * cp.sum(load - load.expected_value) - load
    network = [angle[0] == 0, flow == lines @ angle, incidence.T @ flow == injection]
    factors = lines @ np.linalg.pinv(incidence.T @ lines)

    def solved(flow, constraints):
        safe = cc.prob(cp.abs(flow) <= cap) >= 0.9
        return cc.solve(cp.Problem(cp.Minimize(cap + cp.sum_squares(plan)), [safe, *constraints]))

    result, by_hand = solved(flow, network), solved(factors @ injection, [cp.sum(plan) == 6])
    assert (result.status, result.formulation) == (cp.OPTIMAL, "exact")
    assert result.value == pytest.approx(by_hand.value, rel=1e-4)
    # Computed factors have rounding for zeros, and make the balance at each bus redundant.
    redundant = solved(flow, [flow == factors @ injection, network[2]])
    assert redundant.value == pytest.approx(by_hand.value, rel=1e-4)


def test_ordinary_variables_keep_their_attributes():
    xi, share = cc.Normal(0, 1), cp.Variable(2, integer=True)
    problem = cp.Problem(cp.Minimize(cp.norm1(share)), [(np.array([2, 5]) @ share) * xi == xi])
    assert cc.solve(problem).value == pytest.approx(3)
    positive = cp.Variable(nonneg=True)
    assert cc.solve(cp.Problem(cp.Minimize(0), [positive * xi == -xi])).status == cp.INFEASIBLE


def test_parameters_in_the_dynamics_are_read_at_every_solve():
    decay, start = cp.Parameter(), cp.Parameter()
    w, top = cc.Normal(np.zeros(3), std=1), cp.Variable()
    x = cc.Policy(4, w)
    dynamics = [x[0] == start, x[1:] == decay * x[:-1] + w]
    problem = cp.Problem(cp.Minimize(top), [*dynamics, cc.prob(x[3] <= top) >= 0.9])
    for decay.value, start.value in ((0.5, 1), (2, -3)):
        a = decay.value
        expected = a**3 * start.value + Z * np.sqrt(1 + a**2 + a**4)
        assert cc.solve(problem).value == pytest.approx(expected, rel=1e-6)
        assert dynamics[0].dual_value == pytest.approx(-(a**3))
    decay.value = 2.01
    with pytest.raises(cc.ModelError, match="does not hold at the present values"):
        cc.verify(problem)
    cc.solve(cp.Problem(cp.Minimize(0), [*dynamics, top == top.value]))
    score = (expected + 3 * 2.01**3) / np.sqrt(1 + 2.01**2 + 2.01**4)
    assert cc.verify(problem)[0].value == pytest.approx(stats.norm.cdf(score))
    with pytest.raises(cc.ModelError, match="would be frozen"):
        cc.convexify(problem, "boole")


@pytest.mark.parametrize("cost", [cp.norm1, cp.sum_squares])
@pytest.mark.parametrize(("unit", "rate"), [(1, 1), (100, 1e3)])
def test_verify_takes_a_store_that_is_never_used(cost, unit, rate):
    w, drawn = cc.Normal(np.zeros(8), std=0.1 * unit), cp.Variable(8)
    x, store = cc.Policy(9, w, sees="past"), cc.Policy(9, w, sees="past")
    rules = [x[0] == 0, x[1:] == drawn + w, store[0] == 0]
    rules += [store[1:] == 0.99 * store[:-1] - rate * drawn]
    rules += [cc.prob(x[1:] <= 0.3 * unit, store >= -5 * rate * unit) >= 0.9]
    cc.solve(problem := cp.Problem(cp.Minimize(cost(drawn / unit)), rules))
    assert cc.verify(problem)[0].value == pytest.approx(stats.norm.cdf(3) ** 8, abs=1e-4)


@pytest.mark.parametrize("has_state", [False, True])
def test_verify_leaves_alone_a_variable_whose_value_is_sparse(has_state):
    w, top, other = cc.Normal(0, 1), cp.Variable(), cp.Variable((2, 2), diag=True)
    state = cc.Policy((), w) if has_state else w
    rules = [cc.prob(state <= top) >= 0.9, cp.trace(other) == 1, *[state == w] * has_state]
    cc.solve(problem := cp.Problem(cp.Minimize(top), rules))
    assert cc.verify(problem)[0].value == pytest.approx(0.9)


@pytest.mark.slow
def test_verify_sees_a_stale_start_beside_states_that_grow_a_millionfold():
    w, start, u = cc.Normal(np.zeros(30), std=3), cp.Parameter(value=500), cp.Variable(30)
    x = cc.Policy(31, w, sees="past")
    rules = [x[0] == start, x[1:] == 1.6 * x[:-1] + 2 * u + w, cc.prob(x[1:] <= 600) >= 0.9]
    cc.solve(problem := cp.Problem(cp.Minimize(cp.sum_squares(u)), rules))
    assert cc.verify(problem)[0].value == pytest.approx(0.9, abs=5e-3)
    start.value = 501
    with pytest.raises(cc.ModelError, match="does not hold at the present values"):
        cc.verify(problem)


@pytest.mark.parametrize("start", [1, 1e5, 1e7])
def test_verify_sees_a_stale_mean_beside_a_large_state(start):
    w, drift, top = cc.Normal(np.zeros(3), std=1), cp.Parameter(value=0), cp.Variable()
    x = cc.Policy(4, w, sees="past")
    dynamics = [x[0] == start, x[1:] == x[:-1] + drift + w]
    problem = cp.Problem(cp.Minimize(top), [*dynamics, cc.prob(x[3] <= start + top) >= 0.95])
    cc.solve(problem)
    assert cc.verify(problem)[0].value == pytest.approx(0.95, abs=1e-3)
    drift.value = 1
    with pytest.raises(cc.ModelError, match="does not hold at the present values"):
        cc.verify(problem)


def test_noise_that_nothing_takes_up_is_seen_beside_huge_gains():
    w, sees = cc.Normal(np.zeros(45), std=1), np.tri(46, 45, -1, dtype=bool)
    sees[45, 44] = False
    x = cc.Policy(46, w, sees=sees)
    with pytest.raises(cc.ModelError, match=r"Entry \[44\].* cannot hold for every outcome"):
        cc.solve(cp.Problem(cp.Minimize(0), [x[0] == 0, x[1:] == 2 * x[:-1] + w]))


def test_an_unpickled_vector_is_independent_of_the_one_with_its_id():
    w, top = cc.Normal(0, std=1), cp.Variable()
    chance = cc.prob(w + pickle.loads(pickle.dumps(w)) <= top) >= 0.9
    problem = cp.Problem(cp.Minimize(top), [chance])
    assert cc.solve(problem).value == pytest.approx(Z * np.sqrt(2))
    assert cc.verify(problem)[0].value == pytest.approx(0.9)


@pytest.mark.slow
def test_the_analysis_functions_take_policies():
    _, x, _, dynamics, cost = system("independent", lambda w, x: cp.Variable((T, 1)))
    safe = cc.prob(x[1:, 1] >= -0.3) >= 0.9
    problem = cp.Problem(cost, [*dynamics, safe])
    comparison = cc.compare(problem, ["individual", "exact", "boole"], progress=False)
    values = [one.value for one in comparison.values()]
    assert values == sorted(values) and comparison.best == "exact"
    assert cc.explain(problem)["exact"].convex
    assert cc.frontier(problem, safe, [0.9], "boole")[0].value == pytest.approx(values[2])
    fresh = cp.Problem(cost, problem.constraints)
    for twin in (copy.deepcopy(fresh), pickle.loads(pickle.dumps(fresh))):
        assert cc.solve(twin, "boole").value == pytest.approx(values[2])

    x.offset.value = None
    assert cc.convexify(problem, "boole", tol=1e-4).solve() == pytest.approx(values[2], rel=1e-4)
    np.testing.assert_allclose(x.gain.value[2:], response(A), atol=1e-7)
    cheap = cost.expr <= values[1]
    best = cc.maximize_probability(safe.event, [*dynamics, cheap])
    assert best.value == pytest.approx(0.9, abs=2e-3)


def refusal(*constraints):
    with pytest.raises(cc.ModelError, match="cannot hold for every outcome") as caught:
        cc.solve(cp.Problem(cp.Minimize(0), list(constraints)))
    return str(caught.value)


def test_an_equality_that_cannot_hold_is_named():
    w = cc.Normal(np.zeros(3), std=1, name="w")

    def steps(x):
        return [x[0] == 0, (x[1:] == 0.5 * x[:-1] + 2 * w).set_label("dynamics")]

    message = refusal(*steps(cp.Variable(4)))
    assert (
        "Entry [0] of dynamics" in message
        and "w[0] enters it with a coefficient of size 2" in message
    )
    blind = np.tri(4, 3, k=-1) - np.eye(4, 3, k=-3)
    assert "Entry [2] of dynamics" in refusal(*steps(cc.Policy(4, w, sees=blind)))
    x = cc.Policy(4, w, sees="past")
    assert "The equality back home" in refusal(*steps(x), (x[3] == 0).set_label("back home"))
    # Each piece of advice.
    means = cc.expectation(x[3]) == cc.expectation(0)
    assert cc.solve(cp.Problem(cp.Minimize(0), [*steps(x), means])).status == cp.OPTIMAL


def test_gains_that_miss_by_a_little_or_cannot_be_seen():
    w = cc.Normal([0, 0], std=1, name="w")
    share = cc.Policy(3, w[0])
    assert "size 1e-06" in refusal(cp.sum(share) == w[0], share.gain == 0.333333)
    late = cc.Policy(2, w, sees="past")
    result = cc.solve(cp.Problem(cp.Minimize(0), [late.gain == np.eye(2)]))
    assert result.status == cp.INFEASIBLE and "contradicts what its Policy sees" in result.message


def test_noise_too_small_for_a_solver_to_see_is_still_refused():
    assert "1e-11" in refusal(cp.Variable() == 1e6 + 1e-11 * cc.Normal(0, 1))


def test_noise_that_cancels_on_every_outcome_holds():
    x, xi = cp.Variable(), cc.Normal([1, 2, 4], np.eye(3) - 1 / 3)
    for side in (cp.sum(xi), 7 + 0.1 * xi[0] + 0.2 * xi[0] - 0.3 * xi[0]):
        assert cc.solve(cp.Problem(cp.Minimize(x), [x == side])).value == pytest.approx(7)
    twins = cc.GaussianCopula(
        [stats.expon(), stats.expon(scale=2), stats.gamma(2)], np.ones((3, 3))
    )
    assert cc.solve(cp.Problem(cp.Minimize(x), [x == 2 * twins[0] - twins[1]])).status == cp.OPTIMAL
    refusal(x == twins[0] - twins[2])
