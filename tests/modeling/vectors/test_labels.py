"""Pandas and xarray objects meet a random vector by label, on every axis."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import chancecvx as cc

MEAN = pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], list("rs"), list("uvw"))
SD = MEAN / 10
SCORES = pd.DataFrame([[0.2, 0.5, 0.9], [1.4, 2, 2.7]], MEAN.index, MEAN.columns)
LIMITS, EACH = MEAN + SD * SCORES, stats.norm.cdf(SCORES)


def shuffled(frame):
    return frame.loc[list("sr"), list("wuv")]


def array(frame):
    return xr.DataArray(frame, dims=["site", "week"])


KINDS = {
    "pandas": (lambda frame: frame, shuffled),
    "xarray": (array, lambda frame: array(shuffled(frame)).T),
    "mixed": (array, shuffled),
}


def each(row):
    return cc.prob(row, joint=False).value


@pytest.mark.sweep(1)
@pytest.mark.parametrize("kind", KINDS)
def test_a_matrix_is_matched_on_both_axes(kind):
    first, later = KINDS[kind]
    for xi in (
        cc.Normal(first(MEAN), std=later(SD)),
        cc.Independent(stats.norm(first(MEAN), later(SD))),
        pickle.loads(pickle.dumps(cc.Normal(first(MEAN), std=later(SD)))),
    ):
        assert xi.labels == tuple("rs")
        assert xi.cdf(later(LIMITS)).value == pytest.approx(EACH.prod())
        assert xi.cdf(np.inf, later(LIMITS)).value == pytest.approx((1 - EACH).prod())
        assert cc.probability_bounds(xi, later(LIMITS))["product"][0] == pytest.approx(EACH.prod())
        for row in (xi <= later(LIMITS), xi - later(LIMITS) <= 0, xi / later(LIMITS) <= 1):
            np.testing.assert_allclose(each(row), EACH)
        level = (cc.prob(xi <= 0, joint=False) >= later(MEAN / 7)).level
        np.testing.assert_allclose(level.value, MEAN / 7)


def test_a_series_meets_a_matrixs_columns():
    xi, weights = cc.Normal(MEAN, std=SD), pd.Series([4.5, 3, 4], list("wuv"))
    spread = np.sqrt(SD**2 @ weights**2)
    np.testing.assert_allclose(each(xi @ weights <= (MEAN @ weights + spread).values), 0.841344746)
    np.testing.assert_allclose(each(weights >= xi), stats.norm.cdf((weights - MEAN) / SD))


def test_a_frame_broadcasts_against_a_vector_by_its_columns():
    xi = cc.Normal(MEAN.loc["r"], std=1)
    np.testing.assert_allclose(each(xi <= MEAN[list("wuv")]), stats.norm.cdf(MEAN - MEAN.loc["r"]))


def test_a_matrixs_components_are_labelled_in_pairs():
    variances = shuffled(SD).stack() ** 2
    cov = pd.DataFrame(np.diag(variances), variances.index, variances.index)
    np.testing.assert_allclose(cc.Normal(MEAN, cov).covariance, np.diag(SD.values.ravel() ** 2))
    assert cc.Normal(MEAN, std=SD).cdf(shuffled(LIMITS).stack()).value == pytest.approx(EACH.prod())


def test_a_covariances_labels_pick_a_matrixs_components():
    xi = cc.Normal(MEAN.values, pd.DataFrame(np.eye(6), list("abcdef"), list("abcdef")))
    assert cc.prob(xi["e"] <= 5).value == pytest.approx(0.5)


def test_xarray_vectors():
    mean, sd = MEAN.loc["r"].to_xarray(), SD.loc["r", list("wuv")].to_xarray()
    cov = xr.DataArray(np.diag(sd**2), {"i": list("wuv")}, ["i", "j"])
    for xi in (cc.Normal(mean, std=sd), cc.Normal(mean, cov), cc.StudentT(mean, cov, np.inf)):
        assert xi.cdf(LIMITS.loc["r"][::-1]).value == pytest.approx(EACH[0].prod())
    fitted = cc.Normal.fit(array(MEAN))
    assert cc.prob(fitted["w"] <= 4.5).value == pytest.approx(0.5)


def test_two_labelled_vectors():
    xi, eta = cc.Normal(MEAN, std=SD), cc.Normal(shuffled(LIMITS), std=shuffled(SD))
    for row in (xi <= eta, xi - eta <= 0):
        np.testing.assert_allclose(each(row), stats.norm.cdf(SCORES / np.sqrt(2)))
    other = cc.Normal(LIMITS.set_axis(list("pq")), std=SD.values)
    np.testing.assert_allclose(each(xi <= other), stats.norm.cdf(SCORES / np.sqrt(2)))


def test_labels_that_name_nothing_need_not_match():
    table = pd.DataFrame({"mean": MEAN.loc["r"], "sd": SD.loc["r"], "cap": LIMITS.loc["r"]})
    xi = cc.Normal(table[["mean"]], std=table[["sd"]][::-1])
    assert xi.cdf(table[["cap"]][::-1]).value == pytest.approx(EACH[0].prod())
    assert cc.prob(xi <= table[["cap"]][::-1]).value == pytest.approx(EACH[0].prod())

    xi = cc.Normal(pd.DataFrame(MEAN.values, MEAN.index), std=SD)
    assert xi.cdf(shuffled(LIMITS)).value == pytest.approx(EACH.prod())

    numbered = table.reset_index()
    corr = pd.DataFrame(np.eye(3), table.index, table.index)
    xi = cc.GaussianCopula(stats.norm(numbered["mean"], numbered["sd"]), corr)
    assert xi.cdf(table["cap"][::-1]).value == pytest.approx(EACH[0].prod())


XI, OTHER = cc.Normal(array(MEAN), std=SD), SD.set_axis(list("uvx"), axis=1)
MISTAKES = {
    r"column labels of std .* missing \['w'\], unexpected \['x'\]": lambda: cc.Normal(
        MEAN, std=OTHER
    ),
    "column labels of upper": lambda: XI.cdf(array(OTHER)),
    "column labels of the operand": lambda: XI + OTHER,
    "labels of the operand": lambda: XI + MEAN["u"],
    "column labels of the levels": lambda: cc.prob(XI <= 0, joint=False) >= OTHER,
    "labels of scale": lambda: cc.Independent(stats.gamma(MEAN, scale=OTHER)),
    "column labels of cov": lambda: cc.Normal(MEAN["u"], pd.DataFrame(np.eye(2), list("sr"))),
    "some repeat": lambda: cc.Normal(MEAN["u"], std=SD["u"][list("rsr")]),
    "dimension 'site' of the operand": lambda: XI + xr.DataArray([1, 2, 3], dims="site"),
    "rows have none": lambda: cc.prob(cp.cumsum(XI) <= 0, joint=False) >= array(SD),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_labels_that_cannot_be_matched_are_refused(message):
    with pytest.raises(cc.ModelError, match=message):
        MISTAKES[message]()
