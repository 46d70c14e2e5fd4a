"""The checks on a solver's word: true evidence passes, and false evidence fails, in any units."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from chancecvx.conic import checks
from chancecvx.conic.backends import Backend
from chancecvx.conic.compilation import Compilation
from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.conic.program import ConeProgram
from chancecvx.conic.scaling import Scaling
from chancecvx.conic.size_fit import guess_sizes

UNITS = [(1, 1), (1e9, 1e-6), (1e-6, 1e9), (1e-6, 1e-6), (1e9, 1e9)]


def program(q, A, b, column=1, row=1, equalities=0):
    """``min q'v`` with ``Av <= b``, with the variables and the rows in these units."""
    A, cones = np.array(A, float), [Cone("zero", equalities), Cone("nonneg", len(b) - equalities)]
    P, q, b = sp.csr_array((len(q),) * 2), np.array(q) / column, row * np.array(b, float)
    return ConeProgram(P, q, 0.0, sp.csr_array(row * A / column), b, ProductCone(cones))


def covering(column, row):
    """min 2x + 3y with x + y >= 4, x <= 3 and y >= 0: 9 at (3, 1), with multipliers (3, 1, 0)."""
    return program([2, 3], [[-1, -1], [1, 0], [0, -1]], [-4, 3, 0], column, row)


@pytest.mark.parametrize(("column", "row"), UNITS)
@pytest.mark.parametrize("guess", [1, 1e12])
def test_a_point_is_held_to_its_own_terms(column, row, guess):
    model, sizes = covering(column, row), np.full(2, guess * column)
    assert checks.feasible_point(model, column * np.array([3, 1 - 1e-7]), sizes)[1]
    assert not checks.feasible_point(model, column * np.array([3, 1 - 1e-4]), sizes)[1]


def test_dust_is_swept_and_an_error_is_not():
    model = program([1, 1, 1], [[1, -1, 0], [-1, 0, -1]], [0, -5], equalities=1)
    point, passes = checks.feasible_point(model, np.array([1e-11, -1e-11, 5]), np.ones(3))
    assert (passes, point.tolist()) == (True, [0, 0, 5])
    assert not checks.feasible_point(model, np.array([1e-4, -1e-4, 5]), np.ones(3))[1]


@pytest.mark.parametrize(("column", "row"), UNITS)
def test_a_bound_needs_a_dual_point(column, row):
    model, sizes = covering(column, row), np.full(2, column)

    def bound(v, dual):
        return checks.dual_bound(model, column * np.array(v), np.array(dual) / row, sizes, 9)

    assert bound([3, 1], [3, 1, 0]) == pytest.approx(9)
    assert bound([0, 4], [2, 0, 1]) == pytest.approx(8)
    assert bound([0, 4], [3, 0, 0]) == -np.inf  # it would claim 12


@pytest.mark.parametrize(("column", "row"), UNITS)
def test_a_certificate_must_cancel_every_column(column, row):
    sizes, both = np.full(2, column), np.ones(2) / row
    contradiction = program([0, 0], [[1, 1], [-1, -1]], [1, -2], column, row)
    assert checks.proves_infeasible(contradiction, both, sizes)
    # These two meet at y = 1e4, far from where a solver may have looked.
    far = program([0, 0], [[1, 1], [-1, -1.0001]], [1, -2], column, row)
    assert not checks.proves_infeasible(far, both, sizes)


@pytest.mark.parametrize(("column", "row"), UNITS)
@pytest.mark.parametrize("cap", [1e4, 1e20])
def test_no_cap_is_too_far_to_stop_a_ray(column, row, cap):
    sizes, ray = np.full(2, column), column * np.array([1, 1e-11])
    assert checks.proves_unbounded(program([-1, 1], [[0, 1]], [cap], column, row), ray, sizes)
    assert not checks.proves_unbounded(program([-1, 1], [[1, 0]], [cap], column, row), ray, sizes)
    assert not checks.proves_unbounded(program([1, 1], [[0, 1]], [cap], column, row), ray, sizes)


def determinant(s):
    return min(s[0], s[2], s[0] * s[2] - s[1] ** 2 / 2)


CONES = {
    Cone("soc", 3): lambda s: s[0] - np.hypot(*s[1:]),
    Cone("rotated", 3): lambda s: min(s[0], s[1], s[0] * s[1] - s[2] ** 2),
    Cone("exp", 3): lambda s: min(s[1], s[2] - abs(s[1]) * np.exp(min(s[0] / abs(s[1]), 99))),
    Cone("pow", 3, (0.3, 0.7)): lambda s: min(
        *s[:2], abs(s[0]) ** 0.3 * abs(s[1]) ** 0.7 - abs(s[2])
    ),
    Cone("psd", 3, 2): determinant,
}


@pytest.mark.parametrize("cone", CONES, ids=lambda cone: cone.kind)
def test_membership_of_each_cone(cone):
    slacks = np.random.default_rng(0).normal(0.5, 1, (200, 3))
    outside = ProductCone([cone] * 200).outside(slacks.ravel(), np.zeros(600))[::3]
    assert outside.tolist() == [CONES[cone](s) < 0 for s in slacks]
    assert 20 < outside.sum() < 190


@pytest.mark.parametrize("cone", [c for c in CONES if c.kind != "rotated"], ids=lambda c: c.kind)
def test_multipliers_are_nudged_into_the_dual_cone(cone):
    rng = np.random.default_rng(1)
    duals = ProductCone([cone] * 100).into_dual(rng.normal(size=300)).reshape(-1, 3)
    inside = np.array([s for s in rng.normal(0.5, 2, (2000, 3)) if CONES[cone](s) >= 0])
    assert (duals @ inside.T).min() >= -1e-12
    assert duals.any(axis=1).mean() > 0.5


def test_a_square_is_checked_at_its_own_size():
    """Beside rows of ``t + 1`` and ``t - 1``, an error of a half in ``x^2 <= t`` is only 1e-12."""
    x, t = cp.Variable(), cp.Variable()
    compilation = Compilation.of(
        cp.Problem(cp.Minimize(t), [cp.SOC(t + 1, cp.hstack([t - 1, 2 * x]))])
    )
    for share, passes in ((1, True), (0.5, False)):
        v = np.zeros(2)
        v[compilation.columns_of(x)], v[compilation.columns_of(t)] = 1e6, share * 1e12
        assert checks.feasible_point(compilation.program, v, v)[1] == passes


def store(decay, unit=1.0, cap=None, dust=0.0):
    """The guessed sizes of a leaky store's inflows and states, which are all of order 10."""
    u, s = cp.Variable(60), cp.Variable(61)
    noise = dust * np.random.default_rng(0).normal(size=(60, 60))
    constraints = [s[0] == 0, s[1:] / unit == decay * s[:-1] / unit + (np.eye(60) + noise) @ u]
    constraints += [u >= 0, s[-1] >= 10 * unit, *([u <= cap, s <= cap] if cap else [])]
    compilation = Compilation.of(cp.Problem(cp.Minimize(cp.sum_squares(u)), constraints))
    sizes = guess_sizes(compilation.program, np.full(len(compilation.program.q), np.nan))
    return np.r_[sizes[compilation.columns_of(u)], sizes[compilation.columns_of(s)] / unit]


@pytest.mark.parametrize("decay", [0.1, 0.5, 1.05])
@pytest.mark.parametrize(
    "change", [{}, {"unit": 1e9}, {"unit": 1e-6}, {"cap": 1e20}, {"dust": 1e-17}]
)
def test_sizes_are_not_led_astray(decay, change):
    assert np.abs(np.log10(store(decay, **change) / 10)).max() < 2


def test_scaling_any_cone_leaves_the_solution_alone():
    x, S = cp.Variable(3, nonneg=True), cp.Variable((2, 2), symmetric=True)
    constraints = [cp.sum(x) == 4, S >> np.array([[2, 1], [1, 3]]), cp.PowCone3D(*x[:2], 1.2, 0.3)]
    cost = cp.sum(cp.inv_pos(x)) + cp.exp(x[1]) + cp.norm(x - 1) + cp.trace(S)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    model = Compilation.of(problem).program
    sizes = 10 ** np.random.default_rng(0).uniform(-1, 1, len(model.q))
    claim = Scaling(sizes, 7.0).solve(model, Backend(cp.CLARABEL), np.inf)
    best = problem.solve(cp.CLARABEL)
    assert model.cost(claim.v) == pytest.approx(best, rel=1e-6)
    assert checks.dual_bound(model, claim.v, claim.dual, sizes, best) == pytest.approx(
        best, rel=1e-6
    )


@pytest.mark.parametrize("kind", ["boolean", "integer"])
def test_a_relaxed_point_is_read_back_as_it_is(kind):
    whole, other = cp.Variable((2, 3), **{kind: True}), cp.Variable(nonneg=True)
    compilation = Compilation.of(cp.Problem(cp.Minimize(cp.sum(whole) + other), [whole >= 0]))
    v, fractions = np.zeros(7), np.arange(6).reshape(2, 3) / 7
    v[compilation.columns_of(whole)] = fractions.ravel(order="F")
    assert compilation.invert(v)[0][whole.id] == pytest.approx(fractions)


def test_round_off_in_a_cone_says_nothing_of_sizes():
    x, t = cp.Variable(2), cp.Variable()
    cone = cp.norm(cp.hstack([30 * x[0] - 1e-15, 1e-15])) <= t
    own = Compilation.of(cp.Problem(cp.Minimize(0), [cone, x[0] == x[1], x[1] + t == 1])).program
    assert guess_sizes(own, np.full(len(own.q), np.nan)).min() > 1e-3
