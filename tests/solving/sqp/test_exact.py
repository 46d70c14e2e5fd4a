"""The exact formulation keeps its promises, by quadrature."""

import cvxpy as cp
import numpy as np
import pytest
from calibration import MODELS, faults
from models import covering
from oracles import Copula, OneFactor, Student, autoregressive, equicorrelated, random_walk
from planted import plant
from scipy import stats

import chancecvx as cc

FAMILIES = {
    "autoregressive": lambda size: autoregressive(size, 0.9),
    "alternating": lambda size: autoregressive(size, -0.7),
    "random walk": random_walk,
    "one factor": lambda size: OneFactor(np.linspace(-0.5, 0.95, size)),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("size", "level"), [(5, 0.05), (12, 1 - 1e-8), (40, 0.8), (120, 0.95)])
def test_uses_99_to_100_percent_of_the_risk_within_its_bounds(family, size, level):
    case = plant(size, oracle=FAMILIES[family](size), level=level, plain=True)
    result = cc.solve(case.problem)
    assert faults(case, result) == []
    assert result.upper_bound - result.lower_bound <= 0.05 * case.price
    (estimate,) = result.probabilities
    assert abs(1 - estimate.value - case.risk_at(case.x.value)) <= estimate.error + 1e-15


OVERSHOOTING = [1245, 1381, 1777, 1949]
"""Models whose steps fall below the bound by being unsafe, or into a region of probability zero."""


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", [*range(60), *OVERSHOOTING])
def test_calibration_slice(seed):
    case = plant(seed)
    assert faults(case, cc.solve(case.problem, seed=seed)) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("models", ["Student t", "copula", "integer"])
def test_calibration_slice_beyond_continuous_normal_models(models, seed):
    case = MODELS[models](seed)
    assert faults(case, cc.solve(case.problem, seed=seed)) == []


@pytest.mark.parametrize("df", [2.5, 8, 30])
def test_the_student_oracle_has_scipy_s_tail_and_density(df):
    law = stats.t(df)
    limit = law.isf(1e-4)
    # The second component is never near its limit, which leaves the first one's marginal.
    risk, up, _ = Student(equicorrelated(2, 0.5), df).risk(np.array([limit, 1e9]))
    assert (risk, up[0]) == pytest.approx((1e-4, law.pdf(limit)), rel=1e-9, abs=0)


def test_the_copula_oracle_multiplies_independent_marginals():
    first, second = stats.gamma(3), stats.lognorm(0.5)
    risk, up, _ = Copula(equicorrelated(2, 0), [first, second]).risk(np.array([6.0, 2.0]))
    assert risk == pytest.approx(1 - first.cdf(6) * second.cdf(2), rel=1e-10)
    assert up == pytest.approx([first.pdf(6) * second.cdf(2), first.cdf(6) * second.pdf(2)])


@pytest.mark.parametrize("size", [2, 3, 25])
def test_deterministic_rules_are_right_to_1e_6(size):
    case = plant(1, oracle=OneFactor(np.linspace(0.3, 0.9, size)), level=0.9, plain=True)
    assert cc.solve(case.problem).value - case.optimum == pytest.approx(0, abs=1e-6 * case.price)


@pytest.mark.slow
def test_a_tighter_rtol_leaves_less_unused():
    case = plant(3, oracle=autoregressive(8, 0.8), level=0.9, plain=True)
    cc.solve(case.problem, rtol=1e-4)
    assert 1 - 2e-4 <= case.risk_at(case.x.value) / 0.1 <= 1


def test_same_call_same_answer_and_no_global_state():
    problem, _ = covering(autoregressive(10, 0.8).corr, 0.9)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (cc.solve(problem, seed=seed).value for seed in (0, 0, 1))
    assert first == again != other
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_independent_blocks_of_every_kind_multiply():
    blocks = [
        autoregressive(6, 0.8),
        equicorrelated(5, 0.5),
        autoregressive(2, -0.4),
        random_walk(7),
    ]
    parts = [cp.Variable(len(block.corr)) for block in blocks]
    event = [cc.Normal(0, block.corr) <= z for block, z in zip(blocks, parts, strict=True)]
    cc.solve(cp.Problem(cp.Minimize(sum(map(cp.sum, parts))), [cc.prob(event) >= 0.9]))
    holds = np.prod([1 - block.risk(z.value)[0] for block, z in zip(blocks, parts, strict=True)])
    assert 0.99 <= (1 - holds) / 0.1 <= 1


def rescaled(rows=1.0, variables=1.0, objective=1.0, shift=0.0, order=slice(None)):
    """One model in other units, with a function that returns its cost in the original ones."""
    rng = np.random.default_rng(0)
    T, cost = rng.random((6, 4)), 1 + rng.random(4)
    y = cp.Variable(4, nonneg=True)
    x = cp.multiply(1 / (variables * np.ones(4)), y) - shift
    rows = rows * np.ones(6)
    xi = cc.Normal(
        rows[order] * shift, std=rows[order], corr=autoregressive(6, 0.8).corr[order][:, order]
    )
    event = cc.prob(xi <= cp.multiply(rows, T @ x + shift)[order])
    constraints = [event >= 0.95, x >= 0.1, cp.multiply(rows[:4], x) <= 2 * rows[:4]]
    return cp.Problem(cp.Minimize(objective * cost @ x), constraints), lambda: cost @ x.value


UNITS = [
    *({name: factor} for name in ("rows", "variables", "objective") for factor in (1e-10, 1e10)),
    {"rows": np.logspace(-5, 5, 6), "variables": np.logspace(5, -5, 4)},
    {"shift": 1e8},
    {"order": [3, 0, 5, 1, 4, 2]},
]


@pytest.mark.sweep(4)
@pytest.mark.parametrize("units", UNITS, ids=lambda units: str(units)[:24])
@pytest.mark.parametrize(
    ("formulation", "rtol"), [("exact", 1e-3), ("boole", 1e-6), ("hunter", 1e-6)]
)
def test_units_do_not_matter(units, formulation, rtol):
    problem, cost = rescaled(**units)
    result = cc.solve(problem, formulation)
    assert result.status == cp.OPTIMAL
    assert cost() == pytest.approx(cc.solve(rescaled()[0], formulation).value, rel=rtol)


def test_a_huge_penalty_does_not_blur_the_rest():
    problem, z = covering(np.eye(3), 0.9)
    shortage = cp.Variable(nonneg=True)
    penalised = cp.Problem(
        cp.Minimize(cp.sum(z) + 1e7 * shortage), [*problem.constraints, z <= 9 + shortage]
    )
    assert cc.solve(penalised).value == pytest.approx(cc.solve(problem).value, rel=1e-6)


ATOMS = {
    "square": (lambda x: cp.sum(cp.maximum(cp.square(x), 0)), 2),
    "power by cones": (lambda x: cp.sum(cp.power(x, 1.5)), 1.5),
    "power cone": (lambda x: cp.sum(cp.power(x, 1.7, approx=False)), 1.7),
    "huber": (lambda x: cp.sum(cp.huber(x, 1e7)), 2),
}


@pytest.mark.parametrize("unit", [1e-3, 1e2, 1e4])
@pytest.mark.parametrize("atom", ATOMS)
def test_units_do_not_matter_inside_cones(atom, unit):
    """By symmetry each limit is the same quantile."""
    x, (cost, degree) = cp.Variable(3, nonneg=True), ATOMS[atom]
    chance = cc.prob(cc.Normal(np.full(3, 10 * unit), std=unit) <= x) >= 0.9
    result = cc.solve(cp.Problem(cp.Minimize(cost(x)), [chance]))
    expected = 3 * (unit * (10 + stats.norm.ppf(0.9 ** (1 / 3)))) ** degree
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(expected, rel=1e-6))


def test_a_large_exponential_cost():
    x = cp.Variable(3)
    chance = cc.prob(cc.Normal(np.full(3, 15), std=1) <= x) >= 0.9
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [chance]))
    assert result.value == pytest.approx(3 * np.exp(15 + stats.norm.ppf(0.9 ** (1 / 3))), rel=1e-6)
