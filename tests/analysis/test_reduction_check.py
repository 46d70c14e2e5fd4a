"""``verify`` holds the reduction to the rows that the user wrote."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc
from chancecvx.modeling.affine import linear_part
from chancecvx.modeling.views import standardised

CORR = [[1, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]]
VECTORS = {
    "normal": cc.Normal([1, 2, 3], CORR),
    "t": cc.StudentT([1, 2, 3], CORR, 3),
    "copula": cc.GaussianCopula([stats.gamma(2), stats.beta(2, 5), stats.norm(3)], CORR),
    "marginals": cc.Marginals([stats.expon(), stats.uniform(), stats.lognorm(1)]),
}
MATRIX = np.array([[0, 2, 0], [0, 0, -3], [1.5, 0, 0]])


def at_a_point(rows):
    x = cp.Variable(3, value=[9, 4, 7])
    return cp.Problem(cp.Minimize(0), [cc.prob(rows(x)) >= 0.9])


PROBLEMS = {name: at_a_point(lambda x, xi=xi: MATRIX @ xi <= x) for name, xi in VECTORS.items()}
PROBLEMS["coefficients"] = at_a_point(lambda x: MATRIX @ cp.multiply(VECTORS["t"], x) <= 60)


def transposed(jacobian):
    """Only a square one can be wrong in this way unnoticed."""
    return jacobian.T.tocsr() if jacobian.shape[0] == jacobian.shape[1] else jacobian


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("mistake", [transposed, lambda J: -J, lambda J: 1.01 * J])
def test_a_wrong_jacobian_is_caught(name, mistake, monkeypatch):
    assert 0 < cc.verify(PROBLEMS[name], points=1000)[0].value < 1
    right = linear_part.local_jacobians

    def wrong(*arguments):
        return [one if np.isscalar(one) else mistake(one) for one in right(*arguments)]

    monkeypatch.setattr(linear_part, "local_jacobians", wrong)
    with pytest.raises(cc.SolverError, match="other than what you wrote"):
        cc.verify(PROBLEMS[name], points=1000)


def test_a_wrong_limit_is_caught_and_its_row_named(monkeypatch):
    right = standardised.Snapshot
    shifted = np.array([0, 0.02, 0])
    monkeypatch.setattr(standardised, "Snapshot", lambda law, z, *a: right(law, z + shifted, *a))
    with pytest.raises(cc.SolverError, match="Row 1 of"):
        cc.verify(PROBLEMS["normal"])


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, xi: [xi + 1e13 <= x + 1e13],
        lambda x, xi: [1e-12 * xi <= 1e-12 * x, xi - xi <= x, x >= 0],
        lambda x, xi: [xi <= x, xi <= np.array([np.inf, 50, np.inf])],
    ],
    ids=["huge offset", "tiny and cancelled noise", "infinite limits"],
)
def test_awkward_rows_raise_no_false_alarm(rows):
    xi = cc.Normal([7, 2, 5], std=1)
    (estimate,) = cc.verify(at_a_point(lambda x: rows(x, xi)))
    assert estimate.value == pytest.approx(stats.norm.cdf(2) ** 3)


@pytest.mark.parametrize("unit", [1, 1e8])
@pytest.mark.parametrize("size", [3, 10])
def test_noise_that_cancels_raises_no_false_alarm(unit, size):
    xi, w = cc.Normal(0, np.eye(size) - 1 / size), cp.Variable(size, value=np.ones(size))
    for row in (unit * cp.sum(xi) <= 0 * w[0], unit * (xi @ w) <= 0):
        assert cc.verify(cp.Problem(cp.Minimize(0), [cc.prob(row) >= 0.9]))[0].value == 1


@pytest.mark.parametrize("limit", [cp.log, lambda x: -cp.inv_pos(x), lambda x: cp.entr(x - 1)])
def test_a_point_outside_a_domain_has_probability_zero(limit):
    x = cp.Variable(2, value=[0, 50])
    problem = cp.Problem(cp.Minimize(0), [cc.prob(cc.Normal([0, 0], std=1) <= limit(x)) >= 0.9])
    assert cc.verify(problem)[0].value == 0
