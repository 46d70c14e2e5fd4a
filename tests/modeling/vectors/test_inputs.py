"""Input as people hold it, and the mistakes that they make."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from models import covering
from scipy import stats

import chancecvx as cc

MEAN = np.array([1, 2, 3])
COV = np.array([[4, 1, 0], [1, 9, -2], [0, -2, 1]])
SD = np.array([2, 3, 1])
CORR = COV / np.outer(SD, SD)
NAMES, SHUFFLED = list("abc"), list("cab")


def frame(matrix):
    return pd.DataFrame(matrix, NAMES, NAMES).loc[SHUFFLED, NAMES[::-1]]


SPELLINGS = {
    "lists": lambda: cc.Normal(MEAN.tolist(), COV.tolist()),
    "integers": lambda: cc.Normal(MEAN, COV),
    "float32": lambda: cc.Normal(MEAN.astype("f"), std=SD.astype("f"), corr=CORR.astype("f")),
    "columns": lambda: cc.Normal(MEAN[:, None], std=SD[:, None], corr=CORR),
    "sparse": lambda: cc.Normal(MEAN, sp.csc_matrix(COV)),
    "factor": lambda: cc.Normal(MEAN, factor=np.linalg.cholesky(COV)),
    "sparse factor": lambda: cc.Normal(MEAN, factor=sp.coo_array(np.linalg.cholesky(COV))),
    "pandas": lambda: cc.Normal(pd.Series(MEAN, NAMES), frame(COV)),
    "pandas std": lambda: cc.Normal(
        pd.Series(MEAN, NAMES), std=pd.Series(SD, NAMES)[SHUFFLED], corr=frame(CORR)
    ),
    "rounding noise": lambda: cc.Normal(MEAN, COV + 1e-10 * np.tri(3)),
    "copula": lambda: cc.GaussianCopula(stats.norm(MEAN, SD), CORR),
    "copula by label": lambda: cc.GaussianCopula(
        {name: stats.norm(m, scale=s) for name, m, s in zip(NAMES, MEAN, SD, strict=True)},
        frame(CORR),
    ),
}


@pytest.mark.sweep(2)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_answer(spelling):
    x = cp.Variable(3)
    chance = cc.prob(SPELLINGS[spelling]() <= x) >= 0.9
    cc.solve(cp.Problem(cp.Minimize(x @ (1 / SD)), [chance]))
    expected, z = covering(CORR, 0.9)
    cc.solve(expected)
    np.testing.assert_allclose(x.value, MEAN + SD * z.value, rtol=1e-4)
    assert stats.multivariate_normal.cdf(x.value, MEAN, COV, rng=0) == pytest.approx(0.9, abs=5e-5)


def test_a_column_against_a_column_is_elementwise():
    x, xi = cp.Variable((3, 1), value=MEAN[:, None]), cc.Normal(MEAN[:, None], std=1)
    assert cc.prob(xi <= x).value == pytest.approx(1 / 8)
    with pytest.raises(cc.ModelError, match="broadcasts a column"):
        cc.prob(x - xi >= 0)


def test_labelled_limits_are_aligned():
    xi, limits = cc.Normal(pd.Series(MEAN, NAMES), std=SD), pd.Series(MEAN + SD, NAMES)[SHUFFLED]
    assert xi.cdf(limits).value == pytest.approx(stats.norm.cdf(1) ** 3)
    weights = pd.DataFrame(np.eye(3), NAMES).loc[SHUFFLED]
    for row in (xi <= limits, limits >= xi, limits - xi >= 0, xi @ weights <= MEAN + SD):
        assert cc.prob(row).value == pytest.approx(stats.norm.cdf(1) ** 3)
    assert cc.prob(xi["b"] <= 2).value == pytest.approx(0.5)
    with pytest.raises(cc.ModelError, match="got a pandas object"):
        cc.prob(limits >= 2 * xi)


def test_labelled_levels_are_aligned():
    xi, x = cc.Normal(pd.Series(MEAN, NAMES), std=SD), cp.Variable(3)
    levels = pd.Series([0.6, 0.9, 0.999], NAMES)
    cc.solve(
        cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(xi <= x, joint=False) >= levels[SHUFFLED]])
    )
    np.testing.assert_allclose(x.value, MEAN + SD * stats.norm.ppf(levels), rtol=1e-6)
    with pytest.raises(cc.ModelError, match="rows have none to match"):
        _ = cc.prob(cp.cumsum(xi) <= x, joint=False) >= levels


@pytest.mark.parametrize("observations", [4, 200])
def test_fit(observations):
    data = np.random.default_rng(0).normal(size=(observations, 6)) * [1, 2, 0, 4, 5, 6] + 0.1
    xi = cc.Normal.fit(pd.DataFrame(data, columns=list("uvwxyz")))
    np.testing.assert_allclose(xi.location, data.mean(axis=0))
    np.testing.assert_allclose(xi.covariance, np.cov(data.T), atol=1e-12)
    assert xi.labels == tuple("uvwxyz")
    assert xi.covariance[2, 2] == 0


def test_a_singular_covariance_that_was_once_float32():
    factor = np.random.default_rng(0).normal(size=(30, 4))
    xi = cc.Normal(0, (factor @ factor.T).astype("f"))
    np.testing.assert_allclose(xi.covariance, factor @ factor.T, atol=1e-5)


def test_a_large_sparse_covariance_is_factored_sparsely():
    cov = sp.diags_array([0.4, 1, 0.4], offsets=[-1, 0, 1], shape=(1500, 1500))
    xi = cc.Normal(0, cov)
    assert xi._law.loadings.nnz < 10_000
    np.testing.assert_allclose(xi.covariance, cov.toarray(), atol=1e-12)


x, xi = cp.Variable(3), cc.Normal(MEAN, COV)
gamma = cc.Marginals([stats.gamma(2)] * 3, name="gamma")


def solve(*constraints, objective=0, **options):
    return cc.solve(
        cp.Problem(cp.Minimize(objective), [cc.prob(xi <= x) >= 0.9, *constraints]), **options
    )


MISTAKES = {
    "Only one triangle is filled": lambda: cc.Normal(MEAN, np.tril(COV)),
    r"\[1, 2\] is -1.9 and \[2, 1\] is -2": lambda: cc.Normal(MEAN, COV + 0.1 * np.eye(3, k=1)),
    r"cov\[1, 1\] is -1": lambda: cc.Normal(MEAN, np.diag([1, -1, 1])),
    "eigenvalue -0.41": lambda: cc.Normal([0, 0], [[0, 1], [1, 2]]),
    r"mean\[1\] is NaN": lambda: cc.Normal([0, np.nan], std=1),
    r"cov\[0, 0\] is inf": lambda: cc.Normal(0, [[np.inf]]),
    r"shape \(2, 2\); it must be 3 by 3": lambda: cc.Normal(MEAN, np.eye(2)),
    "pass their standard deviations as std=": lambda: cc.Normal(MEAN, SD),
    r"std has shape \(2,\)": lambda: cc.Normal(MEAN, std=[1, 2]),
    "std holds -1": lambda: cc.Normal(MEAN, std=-1),
    "got cov and std": lambda: cc.Normal(MEAN, COV, std=1),
    "got none": lambda: cc.Normal(MEAN),
    r"corr\[1, 1\] is 9": lambda: cc.Normal(MEAN, corr=COV),
    "Transpose it": lambda: cc.Normal(MEAN, factor=np.ones((2, 3))),
    "must be real numbers": lambda: cc.Normal(["a"], std=1),
    "got the CVXPY expression": lambda: cc.Normal(x, std=1),
    r"missing \['c'\], unexpected \['d'\]": lambda: cc.Normal(
        pd.Series(MEAN, NAMES), std=pd.Series(SD, list("abd"))
    ),
    "at least two observations": lambda: cc.Normal.fit([[1, 2]]),
    r"samples\[1, 0\] is NaN": lambda: cc.Normal.fit(pd.DataFrame([[1, 2], [None, 3]])),
    "df must be one positive number": lambda: cc.StudentT(MEAN, COV, 0),
    "must be a frozen distribution": lambda: cc.Independent([stats.gamma]),
    "parameters that SciPy rejects": lambda: cc.Independent([stats.gamma(-1)]),
    "dependence of its components unknown": lambda: cc.Marginals([stats.norm()] * 2).cdf(0),
    "mixes components 0 and 1": lambda: cc.prob(cp.sum(gamma) <= x[0]),
    "mixes several random vectors": lambda: cc.prob(gamma + xi <= x),
    "marginals alone do not give": lambda: cc.prob(gamma @ x <= 1),
    "The level is 1,": lambda: cc.prob(xi <= x) >= 1,
    "The level is 0,": lambda: cc.prob(xi <= x) >= 0,
    "The level is 95,": lambda: solve(cc.prob(xi <= x) >= cp.Parameter(value=95)),
    r"The level has shape \(3, 2\)": lambda: (
        cc.prob(cc.Normal(np.ones((2, 3)), std=1) <= 2, joint=False) >= np.full((3, 2), 0.9)
    ),
    "A joint constraint takes one level": lambda: cc.prob(xi <= x) >= [0.9, 0.9, 0.9],
    "all 3 rows fail at once": lambda: cc.prob(xi <= x) <= 0.05,
    "only with >= or <=": lambda: cc.prob(xi <= x) > 0.9,
    r"Write prob\(what should hold\) >= p": lambda: cc.prob(xi <= x) == 0.9,
    "Write it on the left": lambda: 1 - x[0] <= cc.prob(xi <= x),
    "only from 1; got 2": lambda: 2 - cc.prob(xi <= x),
    "got the equality": lambda: cc.prob(xi == x),
    "takes inequalities": lambda: cc.prob(xi),
    "needs an inequality with a random vector": lambda: cc.prob(x >= 0),
    r"exp\(gamma\) is not affine": lambda: cc.prob(cp.exp(gamma) <= x),
    "any one of several rows": lambda: cc.prob(cp.abs(xi - x) >= 1) >= 0.9,
    "is not affine in its random vector": lambda: cc.prob(cp.multiply(gamma, gamma) <= x),
    "not convex in the decisions": lambda: cc.prob(xi <= cp.square(x)) >= 0.9,
    "multiply something that is not affine": lambda: cc.prob(xi @ cp.square(x) <= 1),
    "has a NaN in its data": lambda: cc.prob(xi <= x + np.array([0, np.nan, 0])),
    r"x.* uses the random vector .* outside prob": lambda: solve(xi <= x),
    "outside prob": lambda: solve(objective=xi @ x),
    "DCP rules": lambda: solve(cp.square(x) >= 1),
    "parameter price has no value": lambda: solve(x <= cp.Parameter(name="price")),
    "Did you mean 'bonferroni'": lambda: solve(formulation="bonferoni"),
    "not a chance constraint of this problem": lambda: solve(formulation={x >= 0: "boole"}),
    "rtol must be": lambda: solve(rtol=0),
    "seed must be": lambda: solve(seed=-1),
    "time_limit must be": lambda: solve(time_limit="1s"),
    "'GUROBIX' is not installed": lambda: solve(solver="GUROBIX"),
    "neither an argument of solve": lambda: solve(timelimit=3),
    "HIGHS cannot solve the cones": lambda: solve(cp.norm(x) <= 99, solver="HIGHS"),
    "A cp.Problem is wanted": lambda: cc.solve([xi <= x]),
    "solve the problem first": lambda: cc.verify(covering(CORR, 0.9)[0]),
    "exactly once": lambda: solve(formulation=cc.formulations.Setwise([[0, 1], [1, 2]])),
    "order must be 2 or 3": lambda: cc.formulations.Moments(order=4),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(cc.ModelError, match=message):
        MISTAKES[message]()
