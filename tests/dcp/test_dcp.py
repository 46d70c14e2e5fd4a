"""The one-sided atoms, and ``convexify``."""

import cvxpy as cp
import numpy as np
import pytest
from models import covering
from oracles import Chain, autoregressive
from scipy import special, stats

import chancecvx as cc
from chancecvx.formulations import Setwise

CORE = np.linspace(-12, 8, 4001)
LINE = np.r_[-np.geomspace(1e8, 12, 600), CORE, np.geomspace(8, 1e8, 50)]


@pytest.mark.sweep(3)
@pytest.mark.parametrize("tol", [0.1, 1e-3, 1e-4])
@pytest.mark.parametrize(("side", "sign"), [("lower", 1), ("upper", -1)])
def test_log_normcdf_never_crosses_and_is_within_tol(side, sign, tol):
    truth = special.log_ndtr(LINE)
    clearance = sign * (truth - cc.log_normcdf(LINE, tol, side).value)
    assert clearance.min() >= 0
    assert np.all(clearance <= np.where(LINE <= 8, -tol * truth, 1e-15))


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
@pytest.mark.parametrize(("side", "sign"), [("lower", 1), ("upper", -1)])
def test_normcdf_never_crosses_and_is_within_tol(side, sign, tol):
    z = LINE if side == "lower" else LINE[LINE >= 0]
    clearance = sign * (special.ndtr(z) - cc.normcdf(z, tol, side).value)
    assert clearance.min() >= 0
    assert np.all((clearance <= tol * special.ndtr(-z) + 1e-15)[z >= 0])


def test_upper_normcdf_enforces_its_domain():
    z = cp.Variable()
    cp.Problem(cp.Minimize(z), [cc.normcdf(z, side="upper") >= 0.1]).solve()
    assert z.value == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("atom", [cc.log_normcdf, cc.normcdf])
@pytest.mark.parametrize("shape", [(), (3,), (2, 3)])
def test_atoms_are_concave_increasing_and_elementwise(atom, shape):
    x = cp.Variable(shape, value=1 + np.arange(int(np.prod(shape))).reshape(shape))
    expression = atom(cp.sqrt(x))
    assert (expression.shape, expression.is_concave()) == (shape, True)
    function = special.log_ndtr if atom is cc.log_normcdf else special.ndtr
    np.testing.assert_allclose(expression.value, function(np.sqrt(x.value)), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "level", "tol"), [(300, 0.99, 1e-3), (100, 0.95, 1e-2)])
def test_many_rows_through_a_bare_solve(rows, level, tol):
    z = cp.Variable(rows)
    cp.Problem(cp.Minimize(cp.sum(z)), [cp.sum(cc.log_normcdf(z, tol)) >= np.log(level)]).solve()
    assert level <= special.ndtr(z.value).prod() <= level + 1.1 * tol * (1 - level)


INNER = ["bonferroni", "boole", "boole_lifted", "hunter_convex", "matching", Setwise(merge_up_to=2)]


@pytest.mark.sweep(3)
@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.HIGHS])
@pytest.mark.parametrize("formulation", [*INNER, "individual", "pairwise"], ids=str)
def test_convexify_errs_on_the_formulations_side_by_at_most_tol(formulation, solver):
    corr, cost = Chain(np.array([0.9, 0.3, 0.6, 0.999])).corr, np.linspace(1, 3, 5)
    problem, z = covering(corr, 0.9, cost)
    plain = cc.convexify(problem, formulation)
    assert plain.is_dcp()
    assert [v.id for v in plain.variables()] == [z.id]
    side = 1 if formulation in INNER else -1
    shifted = cc.solve(covering(corr, 0.9 + side * 1e-4, cost)[0], formulation).value
    ends = sorted([cc.solve(problem, formulation).value - side * 1e-6, shifted])
    assert ends[0] <= plain.solve(solver) <= ends[1]


@pytest.mark.sweep(5)
@pytest.mark.parametrize("level", [0.1, 0.95, 1 - 1e-6])
@pytest.mark.parametrize("rho", [-1, -0.5, 0, 0.8, 1])
def test_convexify_an_exact_pair(rho, level):
    problem, z = covering(np.array([[1, rho], [rho, 1]]), level, np.array([1, 2]))
    cc.convexify(problem, "exact").solve(cp.HIGHS)
    tails = stats.norm.sf(z.value)
    if abs(rho) == 1:
        risk = tails.max() if rho > 0 else tails.sum()
    else:
        risk = Chain(np.array([rho])).risk(z.value)[0]
    assert 0.998 <= risk / (1 - level) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["boole", "product", "bonferroni", "matching", "pairwise"])
def test_parameters_keep_working(formulation):
    level, shift, z = cp.Parameter(value=0.9), cp.Parameter(3, value=np.zeros(3)), cp.Variable(3)
    xi = cc.Normal(0, autoregressive(3, 0.5).corr)
    problem = cp.Problem(cp.Minimize(cp.sum(z)), [cc.prob(xi + shift <= z) >= level])
    plain = cc.convexify(problem, formulation)
    assert plain.is_dpp()
    for level.value, shift.value in [
        (0.9, np.zeros(3)),
        (0.9999, np.arange(3)),
        (0.85, -np.ones(3)),
    ]:
        assert plain.solve(cp.HIGHS) == pytest.approx(
            cc.solve(problem, formulation).value, abs=3e-3
        )
    level.value = 0.005
    with pytest.raises(cc.ModelError, match="holds for levels from"):
        plain.solve(cp.HIGHS)


def test_convexify_other_laws_priced_levels_cones_and_integers():
    x, risk, n = cp.Variable(3), cp.Variable(bounds=[0, 0.2]), cp.Variable(3, integer=True)
    skewed = cc.Independent([stats.gamma(2), stats.uniform(0, 4), stats.t(3)])
    models = [
        (cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(skewed <= x) >= 0.9]), "exact"),
        (
            cp.Problem(cp.Minimize(cp.sum(x) + 50 * risk), [cc.prob(skewed <= x) >= 1 - risk]),
            "boole",
        ),
        (cp.Problem(cp.Minimize(cp.sum(n)), [cc.prob(skewed <= n / 3) >= 0.9]), "boole"),
        (cc.examples.cattle_feed().problem, "exact"),
    ]
    for problem, formulation in models:
        expected = cc.solve(problem, formulation).value
        assert expected - 1e-5 <= cc.convexify(problem, formulation).solve() <= expected * 1.001


@pytest.mark.parametrize(
    ("formulation", "level", "reason"),
    [
        ("hunter", 0.9, "not convex"),
        ("boole", 0.3, "p >= 0.5"),
        ("exact", 0.9, "three or more rows"),
    ],
)
def test_convexify_refuses_with_the_reason(formulation, level, reason):
    with pytest.raises(cc.ModelError, match=reason):
        cc.convexify(covering(autoregressive(4, 0.5).corr, level)[0], formulation)


def test_convexify_refuses_to_freeze_a_parameter():
    x, p, xi = cp.Variable(2), cp.Variable(), cc.Normal(0, np.eye(2))
    number, cap = cp.Parameter(value=0.9, name="n"), cp.Parameter(2, value=[1, np.inf], name="cap")
    for message, constraints in {
        "n scales a random vector": [cc.prob(number * xi <= x) >= 0.9],
        "cap is infinite": [cc.prob(xi - x <= cap) >= 0.9],
        "n may set the range": [cc.prob(xi <= x) >= p, p >= number],
    }.items():
        with pytest.raises(cc.ModelError, match=message):
            cc.convexify(cp.Problem(cp.Minimize(cp.sum(x)), constraints), "boole")


MIXING = np.array([[1, 0.5, 0], [0, 1, 0], [0, -0.5, 2]])


@pytest.mark.sweep(4)
@pytest.mark.parametrize("solver", [cp.HIGHS, cp.SCIPY])
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    "formulation", [*INNER, "individual", "pairwise", "product", "slepian", "exact"], ids=str
)
def test_convexify_a_matrix_with_zeros_for_solvers_that_take_bounds(formulation, integer, solver):
    x = cp.Variable(3, nonneg=True, integer=integer)
    corr = Chain(np.array([0.6, 0])).corr
    chance = cc.prob(cc.Normal([5, 6, 4], std=[1, 2, 1], corr=corr) <= MIXING @ x) >= 0.9
    problem = cp.Problem(cp.Minimize(np.array([1, 1.7, 1.3]) @ x), [chance])
    expected = cc.solve(problem, formulation).value
    assert cc.convexify(problem, formulation).solve(solver) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("solver", [cp.HIGHS, cp.SCIPY])
@pytest.mark.parametrize("integer", [False, True])
def test_the_linear_atom_for_solvers_that_take_bounds(integer, solver):
    x = cp.Variable(3, nonneg=True, integer=integer)
    z = 2 * (np.eye(3) @ x - 5)
    cp.Problem(cp.Minimize(cp.sum(x)), [cc.normcdf(z) >= 0.9]).solve(solver)
    np.testing.assert_allclose(x.value, 6 if integer else 5 + stats.norm.ppf(0.9) / 2, rtol=1e-4)


def test_rows_with_random_coefficients_that_share_a_risk_are_refused():
    """They are convex here, having one scale, but each row's own cone would be unsafe."""
    x, yields = cp.Variable(2, nonneg=True), cc.Normal([[1, 0.8], [0.3, 0.5]], std=0.1)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(yields @ x >= [10, 4]) >= 0.95])
    assert cc.explain(problem)["exact"].convex
    with pytest.raises(cc.ModelError, match=r"share one risk.*does take bonferroni"):
        cc.convexify(problem, "exact")
    cc.convexify(problem, "bonferroni").solve()
    assert cc.verify(problem)[0].value >= 0.95


def test_a_parameter_on_the_decisions_of_a_random_row_keeps_working():
    x, gain = cp.Variable(), cp.Parameter(nonneg=True, value=1.0)
    chance = cc.prob(cc.Normal(1, 0.01) * (gain * x) >= 1) >= 0.95
    plain = cc.convexify(cp.Problem(cp.Minimize(x), [chance]), "exact")
    for gain.value in (1.0, 4.0):
        assert plain.solve() == pytest.approx(1 / (gain.value * (1 - 0.1 * stats.norm.ppf(0.95))))
