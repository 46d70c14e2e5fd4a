"""What a policy sees, and what it decides."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import chancecvx as cc

XI = cc.Normal([[1, 2], [3, 4], [5, 6]], std=1)


@pytest.mark.parametrize(
    ("sees", "mask"),
    [
        (None, np.ones((4, 6))),
        ("past", np.kron(np.tri(4, 3, k=-1), [1, 1])),
        ("present", np.kron(np.tri(4, 3), [1, 1])),
        (np.eye(4, 6, dtype=bool), np.eye(4, 6)),
        (np.eye(4, 6, dtype=bool).reshape(4, 3, 2), np.eye(4, 6)),
        (np.zeros((4, 6), dtype=bool), np.zeros((4, 6))),
    ],
)
def test_it_predicts_with_what_it_sees(sees, mask):
    """The best guess of a sum of independent terms has the means of those that are not seen."""
    guess = cc.Policy(4, XI, sees=sees)
    value = cc.solve(
        cp.Problem(cp.Minimize(cc.expectation(cp.sum_squares(guess - cp.sum(XI)))))
    ).value
    assert value == pytest.approx(np.sum(1 - mask), abs=1e-6)
    np.testing.assert_allclose(guess.gain.value, mask, atol=1e-6)
    draws = XI.sample(3)
    expected = 21 + (draws - XI.expected_value).reshape(3, 6) @ mask.T
    np.testing.assert_allclose(guess(draws), expected, atol=1e-5)
    np.testing.assert_allclose(guess(draws[0]), expected[0], atol=1e-5)


def test_orders_that_see_past_demand():
    """Each order replaces the last demand, so the stock covers only one period's noise."""
    demand = cc.Normal([10, 20, 15, 12], std=[1, 3, 2, 1])
    order = cc.Policy(4, demand, sees="past")
    stock = cp.cumsum(order - demand)
    problem = cp.Problem(
        cp.Minimize(cc.expectation(cp.sum(stock))), [cc.prob(stock >= 0, joint=False) >= 0.95]
    )
    assert cc.solve(problem).value == pytest.approx(7 * stats.norm.ppf(0.95), rel=1e-6)
    np.testing.assert_allclose(order.gain.value, np.eye(4, k=-1), atol=1e-4)


def test_a_gain_that_has_no_effect_is_zero():
    """The first entry sees nothing, and the second only what is certain."""
    for xi, entries in (
        (cc.Independent([stats.expon()] * 2), 1),
        (cc.Normal([1, 1], std=[0, 1]), 2),
    ):
        order = cc.Policy(2, xi, sees="past")
        limit = cc.prob(order[:entries] >= 3) >= 0.9
        cc.solve(cp.Problem(cp.Minimize(cp.sum_squares(order.offset)), [limit]))
        np.testing.assert_allclose(order([1, 5]), [3, 3 * (entries - 1)], atol=1e-6)
        assert limit.event.value == 1


def test_it_is_centred_on_the_mean_of_any_law():
    law = stats.gamma(2, loc=5, scale=3)
    xi, top = cc.Independent(law), cp.Variable()
    twice = cc.Policy((), xi)
    cc.solve(cp.Problem(cp.Minimize(top), [twice == 2 * xi, cc.prob(twice <= top) >= 0.9]))
    assert (twice.offset.value, top.value) == pytest.approx((22, 2 * law.ppf(0.9)))
    np.testing.assert_allclose(twice([5, 6.5]), [10, 13])


def test_it_responds_to_an_expression_of_several_vectors():
    first, second = cc.Normal([1, 2], std=1), cc.StudentT(5, 1, df=1)
    policy = cc.Policy(2, cp.hstack([cp.sum(first), second]))
    cc.solve(cp.Problem(cp.Minimize(0), [policy == np.array([1, 2]) * (cp.sum(first) - second)]))
    np.testing.assert_allclose(policy.gain.value, [[1, -1], [2, -2]])
    np.testing.assert_allclose(policy([7, 3]), [4, 8], atol=1e-7)


def test_time_on_another_axis_gets_a_warning():
    w, v = (cc.Normal(np.zeros(4), std=1) for _ in range(2))
    for shape, xi in ((4, cp.vstack([w, v])), (5, cp.hstack([w, v])), ((2, 5), w)):
        with pytest.warns(UserWarning, match="takes the first axis for time") as caught:
            cc.Policy(shape, xi, sees="past")
        assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        for shape in (4, (5, 4), 7):
            cc.Policy(shape, cp.vstack([w, v]).T, sees="past")


def test_draws_are_matched_by_label():
    xi = cc.Normal({"wind": 1, "sun": 2}, std=1)
    policy = cc.Policy((), xi)
    policy.offset.value, policy.gain.value = 0, np.array([[1, 10]])
    columns = {"sun": [2, 3], "wind": [4, 1]}
    for table in (columns, pd.DataFrame(columns)):
        np.testing.assert_allclose(policy(table), [3, 10])
    assert policy({"sun": 3, "wind": 2}) == policy(pd.Series({"sun": 3, "wind": 2})) == 11


def valued():
    policy = cc.Policy(2, XI)
    policy.offset.value, policy.gain.value = np.zeros(2), np.zeros((2, 6))
    return policy


MISTAKES = {
    "shape must be": lambda: cc.Policy(XI, 3),
    "responds to a random vector": lambda: cc.Policy(3, XI.sample(4)),
    "holds no decision": lambda: cc.Policy(3, XI + cp.Variable()),
    "affine in the random vectors": lambda: cc.Policy(3, cp.abs(XI)),
    '"past", "present" or': lambda: cc.Policy(3, XI, sees="future"),
    "axis for time": lambda: cc.Policy(3, cc.Normal(0, 1), sees="past"),
    r"it must be \(3, 6\)": lambda: cc.Policy(3, XI, sees=np.ones((6, 3))),
    "only True and False": lambda: cc.Policy(1, XI, sees=[0, 1, 2, 3, 4, 5]),
    "takes up to 20,000,000": lambda: cc.Policy(10**7, XI),
    "offset of policy has no value": lambda: cc.Policy(3, XI)(XI.sample(1)),
    r"draws has shape \(2, 3\)": lambda: valued()(np.ones((2, 3))),
    "is NaN": lambda: valued()(np.full((3, 2), np.nan)),
    "has no one value": lambda: cc.solve(
        cp.Problem(cp.Minimize(cp.Variable(nonneg=True)))
    ).value_of(valued()),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(cc.ModelError, match=message):
        MISTAKES[message]()
