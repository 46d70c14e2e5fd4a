"""SciPy's multivariate and newer laws, and dicts."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import chancecvx as cc

MEAN, COV = np.array([1.0, 2]), np.array([[4, 1.2], [1.2, 1]])
GAMMA = stats.make_distribution(stats.gamma)


def quantiles(xi, level=0.9):
    x = cp.Variable(xi.shape)
    cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(xi <= x, joint=False) >= level]))
    return x.value


def test_frozen_multivariate_laws():
    normal, t = stats.multivariate_normal(MEAN, COV), stats.multivariate_t(MEAN, COV, df=4)
    for xi in (cc.Normal(normal), cc.StudentT(normal)):
        assert xi.cdf([2, 3]).value == pytest.approx(normal.cdf([2, 3]), abs=1e-5)
    expected = t.cdf([2, 3], maxpts=200_000, random_state=0)
    assert cc.StudentT(t).cdf([2, 3]).value == pytest.approx(expected, abs=1e-4)
    np.testing.assert_array_equal(cc.StudentT(t).expected_value, MEAN)
    factored = stats.Covariance.from_cholesky(np.linalg.cholesky(COV))
    for xi in (cc.Normal(stats.multivariate_normal(MEAN, factored)), cc.Normal(MEAN, factored)):
        np.testing.assert_allclose(xi.covariance, COV)


@pytest.mark.parametrize(
    "law",
    [stats.norm(MEAN, [2, 1]), stats.Normal(mu=MEAN, sigma=[2, 1]), stats.Normal() * [2, 1] + MEAN],
)
@pytest.mark.parametrize("kind", [cc.Normal, cc.Independent])
def test_normal_laws_of_any_make_add_up(law, kind):
    assert cc.prob(cp.sum(kind(law)) <= 4).value == pytest.approx(stats.norm.cdf(5**-0.5))


NEWER = {
    "uniform": (stats.Uniform(a=1, b=4), stats.uniform(1, 3)),
    "shifted": (10 - 2 * stats.Uniform(a=0, b=1), stats.uniform(8, 2)),
    "made": (GAMMA(a=3), stats.gamma(3)),
    "array": (2 * GAMMA(a=[[2, 3], [4, 5]]) + 1, stats.gamma([[2, 3], [4, 5]], 1, 2)),
    "truncated": (stats.truncate(stats.Normal(), lb=[-1, 0]), stats.truncnorm([-1, 0], np.inf)),
    "wrapped normals": (
        stats.exp(stats.Normal(mu=[1, 2], sigma=0.5)),
        stats.lognorm(0.5, scale=np.exp([1, 2])),
    ),
    "transformed": (stats.exp(stats.Normal(mu=1, sigma=0.5)), stats.lognorm(0.5, scale=np.e)),
}


@pytest.mark.parametrize("name", NEWER)
def test_newer_objects_equal_their_classic_twins(name):
    newer, classic = NEWER[name]
    xi = cc.Independent(newer)
    np.testing.assert_allclose(quantiles(xi), classic.ppf(0.9), rtol=1e-6)
    np.testing.assert_allclose(xi.expected_value, classic.mean(), rtol=1e-8)
    np.testing.assert_allclose(
        cc.expectation(xi**2).value, classic.var() + classic.mean() ** 2, rtol=1e-8
    )
    np.testing.assert_allclose(newer.mean(), classic.mean(), rtol=1e-8)  # it was left as it was


def test_a_newer_law_survives_transport():
    xi = cc.Independent(stats.truncate(stats.Normal(mu=10, sigma=2), lb=9))
    for twin in (copy.deepcopy(xi), pickle.loads(pickle.dumps(xi))):
        assert quantiles(twin) == pytest.approx(stats.truncnorm(-0.5, np.inf, 10, 2).ppf(0.9))


def test_labels_other_than_one_string():
    days = pd.date_range("2020-01-01", periods=2)
    assert cc.expectation(cc.Normal(pd.Series([3, 4], days), std=1)[days[1]]).value == 4
    xi = cc.Normal({"a": 1, ("b", 0): 2, "c": 3}, std=1)
    np.testing.assert_array_equal(cc.expectation(xi[["c", ("b", 0)]]).value, [3, 2])


def test_a_column_of_means_meets_a_column_entry_by_entry():
    xi, x = cc.Normal([[1], [2], [3]], std=1), cp.Variable((2, 1))
    for rows in (xi[:2], np.eye(2, 3) @ xi):
        cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(rows <= x) >= 0.81]))
        np.testing.assert_allclose(x.value.ravel(), stats.norm.ppf(0.9, [1, 2]), rtol=1e-4)
        for hidden in (cp.sum(rows - x), cp.max(cp.maximum(rows, x))):
            with pytest.raises(cc.ModelError, match="broadcasts a column"):
                cc.prob(hidden <= 1)


def test_a_mixture_in_a_copula_beside_a_classic_law():
    mixture = stats.Mixture([stats.Normal(), stats.Normal(mu=1, sigma=2)], weights=[0.7, 0.3])
    xi = cc.GaussianCopula([mixture, stats.expon()], [[1, 0.5], [0.5, 1]])
    tails = 0.7 * stats.norm.sf(2) + 0.3 * stats.norm.sf(0.5), np.exp(-3)
    expected = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf(stats.norm.isf(tails))
    assert xi.cdf([2, 3]).value == pytest.approx(expected, abs=1e-5)


FRAME = pd.DataFrame(COV, ["a", "b"], ["a", "b"])
BACKWARDS = {"b": {"a": 1.2, "b": 1}, "a": {"b": 1.2, "a": 4}}
CORRELATION = {"b": {"a": 0.6, "b": 1}, "a": {"b": 0.6, "a": 1}}


@pytest.mark.parametrize(
    "build",
    [
        lambda: cc.Normal({"a": 1, "b": 2}, BACKWARDS),
        lambda: cc.Normal({"a": 1, "b": 2}, FRAME.iloc[::-1]),
        lambda: cc.Normal(pd.Series({"a": 1, "b": 2}), std={"b": 1, "a": 2}, corr=CORRELATION),
        lambda: cc.Normal({"a": 1, "b": 2}, factor={"b": [0.6, 0.8], "a": [2, 0]}),
        lambda: cc.StudentT({"a": 1, "b": 2}, BACKWARDS, np.inf),
        lambda: cc.GaussianCopula({"a": stats.norm(1, 2), "b": stats.norm(2, 1)}, CORRELATION),
    ],
)
def test_dicts_are_matched_by_key(build):
    xi, limits = build(), {"b": 3, "a": 2}
    assert xi.labels == ("a", "b")
    expected = stats.multivariate_normal(MEAN, COV).cdf([2, 3])
    events = cc.prob(xi <= limits), cc.prob(limits >= xi), cc.prob({"one": limits - xi >= 0})
    for found in (xi.cdf(limits, {"a": -np.inf, "b": -np.inf}), *events):
        assert found.value == pytest.approx(expected, abs=1e-5)
    assert cc.probability_bounds(xi, limits)["hunter"][0] == pytest.approx(expected, abs=1e-5)
    assert cc.expectation(xi @ limits).value == cc.expectation(limits @ xi).value == 8
    np.testing.assert_allclose(quantiles(xi, {"b": 0.5, "a": stats.norm.cdf(1)}), [3, 2], rtol=1e-6)


def test_a_dict_of_columns_is_fitted_as_a_frame_is():
    columns = {"a": [1, 2, 6], "b": [0, 5, 1]}
    xi = cc.Normal.fit(columns)
    assert xi.labels == ("a", "b")
    np.testing.assert_allclose(xi.covariance, pd.DataFrame(columns).cov())


MISTAKES = {
    r"missing \['b'\], unexpected \['c'\]": lambda: cc.Normal(
        {"a": 1, "b": 2}, std={"a": 1, "c": 2}
    ),
    "The entry 'b' of a dict is 'two'": lambda: cc.Normal({"a": 1, "b": "two"}, std=1),
    r"shape \(3,\), as the first is": lambda: cc.Normal.fit({"a": [1, 2, 3], "b": [1, 2]}),
    r"The loc of dists\[0\] must be numbers": lambda: cc.Independent(stats.norm(cp.Variable())),
    "mean is empty": lambda: cc.Normal({}, std=1),
    "pass it alone": lambda: cc.Normal(stats.multivariate_normal(MEAN), std=2),
    "or a frozen multivariate_t alone": lambda: cc.StudentT(MEAN, COV),
    "call it with its parameters": lambda: cc.Independent(stats.Uniform),
    "parameters that SciPy rejects": lambda: cc.Independent(stats.Normal(mu=0, sigma=-1)),
    "array parameters": lambda: cc.Independent([stats.Normal(mu=[0, 1]), stats.Normal()]),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(cc.ModelError, match=message):
        MISTAKES[message]()
