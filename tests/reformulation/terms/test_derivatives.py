"""Each term's gradient and Hessian against finite differences."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from coefficient_calibration import polar_risk
from models import risk_constraint
from oracles import OneFactor, Student, autoregressive, differences, random_walk
from scipy import linalg, stats

import chancecvx as cc
from chancecvx.formulations import Hunter, Moments
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.probability.quadrature.chain import ERROR, Chain
from chancecvx.reformulation import Evaluation
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.chain import ChainBlock
from chancecvx.solving.statement import Statement

CHAIN = autoregressive(5, 0.6)
SKEWED = [stats.gamma(2), stats.lognorm(0.6), stats.weibull_min(1.5), stats.expon(), stats.norm()]
VECTORS = {
    "normal": cc.Normal(0, CHAIN.corr),
    "t": cc.StudentT(0, CHAIN.corr, 4),
    "copula": cc.GaussianCopula(SKEWED, CHAIN.corr),
    "triple": cc.Normal(0, [[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]]),
    "t pair": cc.StudentT(0, [[1, -0.4], [-0.4, 1]], 3),
    "one factor": cc.Normal(0, OneFactor(np.linspace(-0.5, 0.9, 6)).corr),
}
BOUNDS = ["boole", "hunter", Hunter("probability"), "hunter_convex", "matching", "pairwise"]
BOUNDS += ["worsley", "disjoint_products", "kwerel", "moments"]
CASES = [(vector, one) for vector in ("normal", "t", "copula") for one in BOUNDS]
CASES += [(vector, one) for vector in ("normal", "copula") for one in ("product", "setwise")]
CASES += [("normal", Moments(order=3)), ("copula", "slepian")]
CASES += [(vector, "exact") for vector in ("triple", "t pair", "one factor")]


def dense(term, latent):
    """The term's values, gradients and whole Hessians, over all the rows."""
    rows, (value, gradient, hessian), *_ = term.expand(latent)
    pick = np.eye(len(latent))[rows]
    gradient = np.einsum("nk,nki->ni", gradient, pick)
    return value, gradient, np.einsum("nkl,nki,nlj->nij", hessian, pick, pick)


def with_marginal_part(hessian, gradient, latent, df):
    """Terms leave out the diagonal that comes of each row's own density."""
    log_slope = differences(lambda w: stats.t.logpdf(w, df), latent).diagonal()
    return hessian + (gradient * log_slope)[..., None] * np.eye(len(latent))


def adapted(vector, formulation, seed):
    own, _ = risk_constraint(VECTORS[vector], formulation)
    limits = own.marginals.from_score(np.random.default_rng(seed).uniform(0.8, 2.6, own.size))
    for term in own.terms:
        term.adapt(own.marginals.latent(limits)[0])
    return own, limits


@pytest.mark.sweep(18)
@pytest.mark.parametrize(("vector", "formulation"), CASES, ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_deterministic_terms(vector, formulation, seed):
    own, limits = adapted(vector, formulation, seed)
    latent = own.marginals.latent(limits)[0]
    for term in own.terms:
        _, gradient, hessian = dense(term, latent)
        hessian = with_marginal_part(hessian, gradient, latent, own.marginals.df)
        for order, derivative in enumerate((gradient, hessian)):
            expected = differences(lambda w, t=term, k=order: dense(t, w)[k], latent)
            np.testing.assert_allclose(derivative, expected, rtol=0, atol=1e-7)


@pytest.mark.sweep(22)
@pytest.mark.parametrize(("vector", "formulation"), CASES, ids=str)
def test_gradients_in_the_rows_own_limits(vector, formulation):
    own, limits = adapted(vector, formulation, 2)
    risk = own.level.largest
    expected = differences(lambda z: Evaluation.at(own, z, risk).values, limits)
    gradients = Evaluation.at(own, limits, risk).gradients.toarray()
    np.testing.assert_allclose(gradients, expected, rtol=0, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("df", [np.inf, 6])
def test_sampled_term_against_differences_of_a_quadrature(df):
    oracle = CHAIN if df == np.inf else Student(CHAIN, df)
    (term,) = risk_constraint(cc.StudentT(0, CHAIN.corr, df), "exact")[0].terms
    latent = np.array([2.0, 2.4, 1.9, 2.2, 2.6])

    def true_gradient(w):
        risk, slopes, _ = oracle.risk(w)
        return -slopes / (1 - risk)

    assert term.refine(latent, 1e-4)
    model, ((value,), (gradient,), (hessian,)) = term.expand(latent), dense(term, latent)
    assert abs(value + np.log1p(-oracle.risk(latent)[0])) <= model.error < 2e-4
    expected = differences(lambda w: -np.log1p(-oracle.risk(w)[0]), latent)
    assert np.linalg.norm(gradient - expected) <= model.gradient_error
    assert model.gradient_error < 0.02 * np.linalg.norm(expected)

    # The Hessian comes from the few steering points, and only shapes the steps.
    expected = differences(true_gradient, latent)
    hessian = with_marginal_part(hessian, gradient, latent, df)
    assert np.linalg.norm(hessian - expected) < 0.1 * np.linalg.norm(expected)


def chain_term(oracle):
    return ChainBlock(np.arange(len(oracle.corr)), Chain.find(oracle.corr))


@pytest.mark.slow
@pytest.mark.parametrize("oracle", [autoregressive(20, 0.9), random_walk(20)])
def test_a_chain_against_differences_of_a_quadrature(oracle):
    latent = 2.3 + 0.1 * np.sin(np.arange(20) / 3)

    def true_gradient(w):
        risk, slopes, _ = oracle.risk(w)
        return -slopes / (1 - risk)

    model = chain_term(oracle).expand(latent)
    (value,), (gradient,), (diagonal,) = model.taylor
    assert 0 <= value / -np.log1p(-oracle.risk(latent)[0]) - 1 <= 2 * ERROR
    assert gradient == pytest.approx(true_gradient(latent), rel=ERROR)
    # The sparse Hessian only shapes the steps, and claims a factor of two.
    hessian = (model.factor.T @ model.factor).toarray() + np.diag(diagonal - gradient * latent)
    ratios = linalg.eigvalsh(hessian, differences(true_gradient, latent))
    assert 0.5 <= ratios.min() <= ratios.max() <= 2


TURNING = [(2, np.inf), (3, np.inf), (2, 4), (5, np.inf), (5, 6)]


def turning_term(rows, df):
    """Each row's two loadings are decisions, so it can face any way in a plane."""
    loadings, e = cp.Variable((rows, 2)), cc.StudentT(np.zeros(2), np.eye(2), df)
    statement = Statement.of(cp.Problem(cp.Minimize(0), [cc.prob(loadings @ e <= 1) >= 0.9]))
    (choice,) = statement.choose("exact", Sampling())
    (term,) = choice.reformulation.risk_constraints[0].terms
    return term


@pytest.mark.parametrize(("rows", "df"), TURNING)
def test_turning_rows_against_differences_of_a_quadrature(rows, df):
    term, latent = turning_term(rows, df), np.array([2.0, 2.4, 1.9, 2.2, 2.6])[:rows]
    angles = np.array([0.3, 0.9, 1.2, 2.5, 2.9])[:rows]

    def unit(angles):
        return np.c_[np.cos(angles), np.sin(angles)]

    term = term.facing(sp.csr_array(unit(angles)))
    term.refine(latent, 1e-4)
    slopes = (term.expand(latent).turning.toarray() * unit(angles + np.pi / 2)).sum(axis=1)
    expected = differences(lambda a: -np.log1p(-polar_risk(unit(a), latent, df)), angles)
    # A sampled gradient is held to the 2% that it has in the limits.
    tolerance = 0.02 if term.is_sampled else 1e-6
    assert np.linalg.norm(slopes - expected) < tolerance * np.linalg.norm(expected)


def test_every_kind_of_term_is_among_the_cases():
    def kinds(base):
        return {kind for child in base.__subclasses__() for kind in (child, *kinds(child))}

    cases = [*CASES, ("normal", "exact")]
    tested = {type(t) for v, one in cases for t in risk_constraint(VECTORS[v], one)[0].terms}
    tested |= {type(turning_term(*case)) for case in TURNING} | {type(chain_term(CHAIN))}
    assert {kind for kind in kinds(Term) if kind.__module__.startswith("chancecvx")} == tested
