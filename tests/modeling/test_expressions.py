"""Copies of a chance constraint, and the values of CVXPY's transforms and odd atoms."""

import copy

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator, suppfunc
from cvxpy.transforms.partial_optimize import partial_optimize
from scipy import stats

import chancecvx as cc
from chancecvx.modeling.expressions import evaluate

QUANTILE = stats.norm.ppf(0.9**0.5)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda c: c.tree_copy()])
def test_a_copy_solves_like_the_original(duplicate):
    x = cp.Variable(2)
    original = (cc.prob(cc.Normal([0, 0], std=1) <= x) >= 0.9).set_label("service")
    copied = duplicate(original)
    (own,) = copied.variables()
    assert (own is x) == (copied.id == original.id) == (duplicate is not copy.deepcopy)
    cc.solve(cp.Problem(cp.Minimize(cp.sum(own)), [copied]))
    np.testing.assert_allclose(own.value, QUANTILE, rtol=1e-5)
    assert copied.dual_value == pytest.approx(1 / (0.9**0.5 * stats.norm.pdf(QUANTILE)), rel=1e-3)
    assert (original.dual_value, copied.label) == (None, "service")


def test_a_copy_with_other_leaves_or_arguments():
    x, xi = cp.Variable(2), cc.Normal([0, 0], std=1)
    original, ones = cc.prob(xi <= x) >= 0.9, cp.Constant(np.ones(2))
    for copied in (original.tree_copy({id(x): ones}), original.copy([original.level, xi - ones])):
        assert copied.event.value == pytest.approx(stats.norm.cdf(1) ** 2)


def test_partial_optimize_is_refused_with_advice_that_works():
    x, t, xi = cp.Variable(2), cp.Variable(2), cc.Normal(5, 1)
    with pytest.raises(cc.ModelError, match="Write its objective in its place"):
        cc.prob(partial_optimize(cp.Problem(cp.Minimize(cp.sum(t)), [t >= x]), [t]) <= xi)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cc.prob(cp.sum(t) <= xi) >= 0.9, t >= x])
    assert cc.solve(problem).value == pytest.approx(5 - stats.norm.ppf(0.9))


def test_value_of_a_complex_expression():
    z, xi = cp.Variable(2, complex=True), cc.Normal([0, 0], std=1)
    cost = cp.Minimize(cp.sum(cp.abs(z - 1j)))
    result = cc.solve(cp.Problem(cost, [cc.prob(xi <= cp.real(z)) >= 0.9]))
    np.testing.assert_allclose(result.value_of(z), QUANTILE + 1j, rtol=1e-4)
    assert result.value_of(cp.imag(z)).dtype == float


x, y, t, s = cp.Variable(2, nonneg=True), cp.Variable(2), cp.Variable(2), cp.Variable(nonneg=True)
cover = partial_optimize(cp.Problem(cp.Minimize(cp.sum_squares(t)), [t >= x, t <= 9]), [t])
inner = partial_optimize(cp.Problem(cp.Minimize(cp.sum(t)), [t >= y]), [t])
nested = partial_optimize(cp.Problem(cp.Minimize(inner), [y >= 2 * x]), [y])
ratio = cp.perspective(cp.sum_squares(x), s)
VALUES = {
    "indicator": (1 + indicator([x >= 3, cp.SOC(s + 3, x)]), [3, 4], 2, 1),
    "indicator to tolerance": (indicator([x >= 3, x[0] == 3]), [3 - 1e-7, 4], 2, 0),
    "indicator unmet": (indicator([x >= 3.5]), [3, 4], 2, np.inf),
    "indicator outside a domain": (indicator([cp.log(x - 5) >= 0]), [3, 4], 2, np.inf),
    "support": (2 * suppfunc(y, [cp.norm(y) <= 1])(x), [3, 4], 2, 10),
    "unbounded support": (suppfunc(y, [y >= 0])(x), [3, 4], 2, np.inf),
    "partial": (cover + 1, [3, 4], 2, 26),
    "partial to tolerance": (cover, [-1e-10, 4], 2, 16),
    "partial infeasible": (cover, [10, 4], 2, np.inf),
    "partial nested": (nested, [3, 4], 2, 14),
    "partial maximum": (
        partial_optimize(cp.Problem(cp.Maximize(cp.sum(t)), [t <= x]), [t]),
        [3, 4],
        2,
        7,
    ),
    "perspective": (ratio, [3, 4], 2, 12.5),
    "perspective to tolerance": (ratio, [-1e-9, 4], 1e-3, 16_000),
    "perspective at the origin": (ratio, [0, 0], 0, 0),
    "recession": (cp.perspective(cp.norm(x) + 1, s, cp.norm(x)), [3, 4], 0, 5),
}


@pytest.mark.parametrize("held", [None, 7.0])
@pytest.mark.parametrize("case", VALUES)
def test_evaluate_neither_reads_nor_writes_the_variables(case, held):
    expression, point, scale, expected = VALUES[case]
    for variable in (x, y, t, s):
        variable.value = held and np.full(variable.shape, held)
    value = evaluate(expression, {x.id: np.array(point, dtype=float), s.id: np.array(scale)})
    assert value == pytest.approx(expected, rel=1e-6)
    assert all(np.all(variable.value == held) for variable in (x, y, t, s))
