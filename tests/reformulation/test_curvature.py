"""The steps' model of a Hessian, against differences of the gradient."""

import numpy as np
import pytest
from models import risk_constraint
from oracles import OneFactor, autoregressive, differences
from scipy import stats

import chancecvx as cc
from chancecvx.reformulation import Evaluation
from chancecvx.reformulation.curvature import curvature

CORR = autoregressive(5, 0.6).corr


def model_and_truth(xi, formulation):
    own, _ = risk_constraint(xi, formulation)
    size, risk = own.size, own.level.largest
    limits = own.marginals.from_score(np.random.default_rng(0).uniform(2.2, 3, size))

    def gradient(z):
        return Evaluation.at(own, z, risk).gradients.toarray()[0]

    factor = curvature(Evaluation.at(own, limits, risk)).factor.toarray()
    # A master problem is free to put each hub where it costs least.
    rows, hubs = factor[:, :size], factor[:, size:]
    rows = rows - hubs @ np.linalg.lstsq(hubs, rows)[0]
    return rows.T @ rows, differences(gradient, limits)


@pytest.mark.parametrize("formulation", ["boole", "product", "matching", "setwise", "slepian"])
@pytest.mark.parametrize(
    "xi", [cc.Normal(0, CORR), cc.GaussianCopula([stats.gamma(3)] * 5, CORR)], ids=repr
)
def test_small_convex_sums_get_their_true_hessian(xi, formulation):
    model, truth = model_and_truth(xi, formulation)
    np.testing.assert_allclose(model, truth, rtol=0, atol=1e-4 * truth.max())


def test_a_large_blocks_hub_stands_for_its_weak_edges():
    model, truth = model_and_truth(cc.Normal(0, OneFactor(np.linspace(0.5, 0.9, 40)).corr), "exact")
    assert model.sum() == pytest.approx(truth.sum(), rel=1e-6)  # all rows moving together
    ratios = np.linalg.eigvals(np.linalg.solve(truth, model)).real
    assert 0.8 < ratios.min() <= ratios.max() < 1.25


def test_the_model_of_a_concave_value_is_still_convex():
    """A normal tail is concave below its median."""
    own, _ = risk_constraint(cc.Normal(0, CORR), "boole", level=0.05)
    factor = curvature(Evaluation.at(own, np.full(5, -1.0), own.level.largest)).factor.toarray()
    assert np.linalg.eigvalsh(factor.T @ factor)[0] > 0
