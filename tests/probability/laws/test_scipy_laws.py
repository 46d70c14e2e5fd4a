"""A frozen law is the law of its own CDF, whatever its location and scale do."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, stats

import chancecvx as cc


def stable(alpha, parameterization, **placement):
    law = stats.levy_stable(alpha, 0.8, **placement)
    law.parameterization = parameterization
    return law


def test_a_stable_law_whose_scale_moves_it():
    def integrand(t):  # Gil-Pelaez, on exp(-10 t (1 + 1.6 i log(t) / pi) + 2 i t)
        return np.exp(-10 * t) * np.sin(t * (2 - 30 - 16 / np.pi * np.log(t))) / t

    level = 0.5 - integrate.quad(integrand, 0, 5, limit=500)[0] / np.pi
    xi, x = cc.Independent([stable(1, "S1", loc=2, scale=10)]), cp.Variable(1)
    assert xi.cdf(30).value == pytest.approx(level, abs=1e-7)
    assert cc.prob(-xi <= -30).value == pytest.approx(1 - level, abs=1e-7)
    cc.convexify(
        cp.Problem(cp.Minimize(x), [cc.prob(xi <= x, joint=False) >= level]), "exact"
    ).solve()
    assert x.value == pytest.approx(30, abs=1e-3)


def test_laws_that_differ_only_in_a_setting():
    laws = [stable(1.5, "S0"), stable(1.5, "S1"), stable(1, "S0", scale=5), stable(1.5, "S1")]
    laws[3].dist.cdf_default_method, laws[3].dist.piecewise_x_tol_near_zeta = "piecewise", 2
    expected = [law.cdf(1.0) for law in laws]
    assert len(set(np.round(expected, 3))) == 4
    np.testing.assert_allclose(cc.prob(cc.Independent(laws) <= 1, joint=False).value, expected)


class ByRate(stats.rv_continuous):
    """Exponential, and ``scale`` is the rate."""

    def _cdf(self, x):
        return -np.expm1(-x)

    def cdf(self, x, loc=0, scale=1):
        return stats.expon.cdf(x, loc, 1 / scale)


class ByPower(ByRate):
    def cdf(self, x, loc=0, scale=1):
        return stats.weibull_min.cdf(x, scale, loc)


def test_a_users_own_reading_of_scale():
    xi = cc.Independent(ByRate(a=0)(loc=1, scale=[2, 5]))
    assert xi.cdf(1.5).value == pytest.approx(np.expm1(-1) * np.expm1(-2.5))
    with pytest.raises(cc.ModelError, match="not a shift and stretch"):
        cc.Independent(ByPower(a=0)(scale=2))


def test_a_circular_law_keeps_to_one_turn():
    xi = cc.Independent([stats.vonmises(1, loc=2)])
    inside = integrate.quad(lambda x: np.exp(np.cos(x)), -np.pi, 1)[0] / (2 * np.pi * np.i0(1))
    values = [cc.prob(xi <= limit, joint=False).value[0] for limit in (-9, 3, 9)]
    assert values == pytest.approx([0, inside, 1])


@pytest.mark.parametrize("shape", [2, 3.57])
def test_a_far_quantile_that_scipy_gets_wrong_is_not_used(shape):
    law, x = stats.alpha(shape), cp.Variable()
    result = cc.solve(cp.Problem(cp.Minimize(x), [cc.prob(cc.Independent(law) <= x) >= 0.9]))
    assert result.value == pytest.approx(law.ppf(0.9), rel=1e-6)
