"""``xi.cdf`` far from 1: the value, its error and its gradient."""

import numpy as np
import pytest
from oracles import OneFactor, autoregressive, equicorrelated
from scipy import integrate, special, stats

import chancecvx as cc
from chancecvx.probability.qmc import conditioning, sampler


def log_box(loadings, upper, lower=-np.inf, nodes=8001):
    """Of a one-factor law, by the trapezoid rule over the whole range of the factor."""
    factor, own = np.linspace(-40, 40, nodes), np.sqrt(1 - loadings**2)
    low, high = ((end - np.outer(factor, loadings)) / own for end in (lower, upper))
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    ends = special.log_ndtr(low), special.log_ndtr(high)
    logs = (ends[1] + np.log(-np.expm1(ends[0] - ends[1]))).sum(axis=1)
    return special.logsumexp(logs + stats.norm.logpdf(factor)) + np.log(80 / (nodes - 1))


def log_slopes(log_probability, upper, step=1e-5):
    moves = step * np.eye(len(upper))
    return np.array([log_probability(upper + h) - log_probability(upper - h) for h in moves]) / (
        2 * step
    )


def assert_right(estimate, truth, rtol=0.005):
    assert abs(estimate.value - truth) <= estimate.error <= 1.01 * rtol * truth


@pytest.mark.sweep(2)
@pytest.mark.parametrize(("size", "rtol"), [(20, 0.005), (20, 1e-4), (50, 0.005)])
def test_a_box_under_the_precision_matrix_of_ones_plus_identity(size, rtol):
    # exp(-(sum x)^2 / 4) is the mean of exp(i t sum x) over t of variance 1/2, which separates.
    x, weights = np.polynomial.legendre.leggauss(40)
    x, t = 0.75 + x / 4, np.linspace(-8, 8, 801) + 0.36j * size  # through the saddle point
    each = np.exp(1j * np.outer(t, x) - x**2 / 4) @ weights / 4
    mean = np.sum(each**size * np.exp(-(t**2))).real * 0.02 / np.sqrt(np.pi)
    truth = mean * np.sqrt((size + 1) / (4 * np.pi) ** size)
    xi = cc.Normal(0, np.linalg.inv((np.eye(size) + 1) / 2))
    assert_right(xi.cdf(1, 0.5, rtol=rtol), truth, rtol)


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    ("size", "top", "width"), [(12, -4, 1), (30, -1, 0.1), (6, 2, 1e-6), (4, -9, 3)]
)
def test_value_and_gradient_of_a_far_box(size, top, width):
    loadings, upper = 0.8 * np.sin(1 + 2 * np.arange(size)), top + np.cos(np.arange(size)) / 4
    lower = upper - width
    estimate = cc.Normal(0, OneFactor(loadings).corr).cdf(upper, lower)
    assert_right(estimate, np.exp(log_box(loadings, upper, lower)))
    slopes = log_slopes(lambda u: log_box(loadings, u, lower, 2001), upper, 1e-3 * width)
    np.testing.assert_allclose(estimate.gradient / estimate.value, slopes, rtol=0.02, atol=1e-3)


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("loadings", "limit"),
    [([0.6, -0.6, 0.3], -7), ([0.9, -0.8, 0.5], -5), ([0.1] * 600, 0), ([0.7] * 300, -5)],
    ids=["triple", "opposed triple", "far peak", "narrow peak"],
)
def test_deterministic_rules_keep_their_digits(loadings, limit):
    loadings = np.array(loadings)
    estimate = cc.Normal(0, OneFactor(loadings).corr).cdf(limit)
    assert_right(estimate, np.exp(log_box(loadings, limit)), 1e-9)
    (slope,) = log_slopes(lambda u: log_box(loadings, u[0]), np.array([limit]))
    assert estimate.gradient.sum() / estimate.value == pytest.approx(slope, rel=1e-6)


def test_a_triple_with_no_common_factor():
    rho, limit = -0.4, -3.0
    spread, partial = np.sqrt(1 - rho**2), rho / (1 + rho)

    def density(y, x):
        second = (limit - rho * x) / spread
        third = (second - partial * (second - y)) / np.sqrt(1 - partial**2)
        return np.exp(-(x**2 + (second - y) ** 2) / 2) / (2 * np.pi) * special.ndtr(third)

    truth = integrate.dblquad(density, limit - 3, limit, 0, 3, epsabs=0, epsrel=1e-7)[0]
    assert_right(cc.Normal(0, rho + (1 - rho) * np.eye(3)).cdf(limit), truth)


def test_the_error_of_a_narrow_interval_covers_its_rounding():
    lower, upper = 1.0, 1.0 + 2.0**-40
    assert_right(cc.Normal(0, 1).cdf(upper, lower), stats.norm.pdf(1) * 2.0**-40)


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("df", "top", "width", "logs"),
    [(0.5, -50, np.inf, (-14, 0)), (4, -100, np.inf, (-14, 0)), (200, -8, 0.1, (-3, 0))],
)
def test_student_t_by_mixing_over_its_scale(df, top, width, logs):
    loadings, logs = 0.7 * np.sin(1 + 2 * np.arange(6)), np.linspace(*logs, 300)
    density = stats.chi.logpdf(np.exp(logs), df, scale=df**-0.5) + logs

    def truth(upper):
        given = [log_box(loadings, upper * s, (top - width) * s, 801) for s in np.exp(logs)]
        values = np.exp(density + given)
        return np.trapezoid(values, logs) + values[0] / df  # a power law below the grid

    estimate = cc.StudentT(0, OneFactor(loadings).corr, df).cdf(top, top - width)
    assert_right(estimate, truth(top))
    slope = (truth(top + 1e-4) - truth(top - 1e-4)) / 2e-4
    assert estimate.gradient.sum() == pytest.approx(slope, rel=0.02, abs=0)


@pytest.mark.parametrize("size", [2, 4])
def test_the_error_covers_limits_too_large_to_compute_with(size):
    limit = stats.t.isf(1e-6, 0.1)
    estimate = cc.StudentT(0, equicorrelated(size, 0.5).corr, 0.1).cdf(limit)
    assert estimate.value + estimate.error >= 1 - size * 1e-6  # Boole's bound


@pytest.mark.parametrize("seed", range(8))
def test_a_singular_law(seed):
    rng = np.random.default_rng(seed)
    angles, upper = rng.uniform(-1.3, 1.3, 12), rng.normal(-4, 0.3, 12)
    y = np.linspace(-40, 40, 80_001)
    room = ((upper - np.outer(y, np.sin(angles))) / np.cos(angles)).min(axis=1)
    truth = np.trapezoid(stats.norm.pdf(y) * special.ndtr(room), y)
    assert_right(cc.Normal(0, factor=np.c_[np.cos(angles), np.sin(angles)]).cdf(upper), truth)


def test_an_empty_region_has_no_probability():
    angles = np.arange(5) * 2 * np.pi / 5
    assert cc.Normal(0, factor=np.c_[np.cos(angles), np.sin(angles)]).cdf(-1).value == 0
    assert cc.Normal(0, autoregressive(4, 0.5).corr).cdf(1, [0, 1, 0, 0]).value == 0


@pytest.mark.parametrize("top", [0.5, -3])
def test_the_error_is_true_without_a_tilt(top, monkeypatch):
    monkeypatch.setattr(conditioning, "minimax_tilt", lambda *_: None)
    monkeypatch.setattr(sampler, "_MOST_WORK", 2e9)
    loadings = 0.9 * np.sin(1 + 2 * np.arange(20))
    estimate = cc.Normal(0, OneFactor(loadings).corr).cdf(top, top - 1)
    assert abs(estimate.value - np.exp(log_box(loadings, top, top - 1))) <= estimate.error


def test_rtol_holds_for_a_product_of_blocks():
    block = autoregressive(5, 0.6)
    estimate = cc.Normal(0, np.kron(np.eye(6), block.corr)).cdf(-0.5)
    assert_right(estimate, (1 - block.risk(-0.5)[0]) ** 6)
