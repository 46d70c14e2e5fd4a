"""What the library relies on in CVXPY beyond its documented interface."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import chancecvx as cc
from chancecvx.conic import cvxpy_internals
from chancecvx.conic.backends import Backend
from chancecvx.conic.compilation import Compilation
from chancecvx.conic.scaling import Scaling
from chancecvx.modeling.affine.noise_part import NoisePart


@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.SCS])
def test_compilation_round_trip_through_every_cone(solver):
    x, S = cp.Variable(3, nonneg=True), cp.Variable((3, 3), symmetric=True)
    constraints = [
        cp.sum(x) == 4,
        cp.norm(x) <= 2.5,
        S >> np.array([[2, 1, -1], [1, 3, 0.5], [-1, 0.5, 1]]),
        cp.PowCone3D(x[0], x[1], 1.2, 0.3),
        cp.PowConeND(x, 1.1, np.array([0.2, 0.3, 0.5])),
    ]
    cost = cp.sum_squares(x - [3, 0, 0]) + cp.exp(x[1]) + cp.trace(S) + S[0, 2] / 2 + 7
    problem = cp.Problem(cp.Maximize(-cost), constraints)
    compilation = Compilation.of(problem)
    program = compilation.program
    answer = Scaling(np.ones(len(program.q)), 1).solve(program, Backend(solver), np.inf)
    values, duals = compilation.invert(answer.v, answer.dual)
    assert x.value is None

    assert -program.cost(answer.v) - compilation.constant == pytest.approx(
        problem.solve(cp.CLARABEL), rel=1e-6
    )
    np.testing.assert_allclose(values[S.id], S.value, atol=1e-4)
    for constraint in constraints[:3]:
        np.testing.assert_allclose(duals[constraint.id], constraint.dual_value, atol=1e-3)


def test_integer_entries_are_found():
    x = cp.Variable((2, 2), integer=[(0, 1), (1, 1)], bounds=[0, 2.5])
    flag = cp.Variable(boolean=True)
    cc.solve(cp.Problem(cp.Maximize(cp.sum(x) + flag)))
    np.testing.assert_allclose([*x.value.ravel(), flag.value], [2.5, 2, 2.5, 2, 1], atol=1e-6)


A = np.arange(6.0).reshape(2, 3)
AFFINE = {
    "cumsum": lambda X: cp.cumsum(X, axis=None),
    "diff": lambda X: cp.diff(X, axis=1),
    "kron": lambda X: cp.kron(A, X),
    "convolve": lambda X: cp.convolve(A[1], X[0]),
    "fancy index": lambda X: X[[0, 2], [1, 3]],
    "stack": lambda X: cp.vstack([X, np.ones((1, 4)), 2 * X]),
    "three dimensions": lambda X: cp.reshape(X, (2, 3, 2), order="F").sum(axis=1),
    "trace and mean": lambda X: cp.trace(X[:, :3]) + cp.mean(X / np.arange(1, 5)),
    "broadcast": lambda X: X + X[0] + X[1, 1],
}


@pytest.mark.parametrize("name", AFFINE)
def test_jacobians_of_affine_atoms(name):
    xi, point = cc.Normal(np.zeros((3, 4)), std=1), np.random.default_rng(0).normal(size=(3, 4))
    moved, still = (AFFINE[name](cp.Constant(value)).value for value in (point, 0 * point))
    jacobian = NoisePart().of(AFFINE[name](xi))[xi]
    np.testing.assert_allclose(jacobian @ point.ravel(), np.ravel(moved - still), atol=1e-12)


def test_ids_can_be_reserved():
    foreign = SimpleNamespace(id=cp.Variable().id + 100)
    cvxpy_internals.reserve_ids([foreign])
    assert cp.Variable().id > foreign.id


def test_which_solvers_take_cones():
    assert {"soc", "rotated", "exp", "psd"} <= cvxpy_internals.cones_taken(cp.SCS, integer=False)
    assert cvxpy_internals.cones_taken(cp.HIGHS, integer=True) == {"zero", "nonneg"}
