"""Cuts, minorants and envelopes never cut off a feasible point, by independent formulas."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from models import risk_constraint
from oracles import FAR, Copula, OneFactor, autoregressive, equicorrelated, panels, random_walk
from scipy import optimize, special, stats

import chancecvx as cc
from chancecvx.formulations import Setwise
from chancecvx.reformulation import Evaluation, cutting
from chancecvx.reformulation.tail_envelope import whole_envelopes
from chancecvx.solving import tolerances

CHAIN, PAIR = autoregressive(4, 0.7), equicorrelated(2, 0.7)
FACTOR, TRIPLE = OneFactor(np.linspace(-0.6, 0.95, 5)), OneFactor(np.array([0.9, -0.5, 0.7]))
GAMMAS = [stats.gamma(k) for k in (1.5, 2, 4, 8)]
NORMAL, COPULA = cc.Normal(0, CHAIN.corr), cc.GaussianCopula(GAMMAS, CHAIN.corr)


def pair_risks(x, pairs):
    return np.array([equicorrelated(2, CHAIN.corr[p]).risk(x[[*p]])[0] for p in pairs])


def gamma_tails(x):
    return np.array([law.sf(limit) for law, limit in zip(GAMMAS, x, strict=True)])


def exactly(oracle):
    return lambda x: oracle.risk(x)[0]


def student(factor, df):
    """``Student(factor, df)``'s risk in one array, since finding a boundary asks for many."""
    common, weights = panels(-FAR, FAR, 1)
    logs, widths = panels(*np.log(stats.chi(df, scale=df**-0.5).ppf([1e-14, 1 - 1e-14])), 0.7)
    weights, scales = weights * stats.norm.pdf(common), np.exp(logs)
    widths = widths * scales * stats.chi.pdf(scales, df, scale=df**-0.5)
    shift, own = np.outer(common, factor.loadings), np.sqrt(1 - factor.loadings**2)

    def risk(x):
        logs = special.log_ndtr((np.outer(scales, x)[:, None] - shift) / own)
        return -widths @ np.expm1(logs.sum(axis=2)) @ weights

    return risk


HALVES, ALL_PAIRS = [(0, 1), (2, 3)], list(combinations(range(4), 2))
DETERMINISTIC = {
    "boole": (NORMAL, "boole", lambda x: stats.norm.sf(x).sum()),
    "boole, t": (cc.StudentT(0, CHAIN.corr, 3), "boole", lambda x: stats.t.sf(x, 3).sum()),
    "boole, gammas": (COPULA, "boole", lambda x: gamma_tails(x).sum()),
    "product": (NORMAL, "product", lambda x: 1 - stats.norm.cdf(x).prod()),
    "product, gammas": (COPULA, "product", lambda x: 1 - (1 - gamma_tails(x)).prod()),
    "matching": (NORMAL, "matching", lambda x: pair_risks(x, HALVES).sum()),
    "tree": (NORMAL, "hunter_convex", lambda x: pair_risks(x, [*HALVES, (1, 2)]).sum()),
    "pairwise": (NORMAL, "pairwise", lambda x: pair_risks(x, ALL_PAIRS).max()),
    "setwise": (NORMAL, Setwise(HALVES), lambda x: 1 - (1 - pair_risks(x, HALVES)).prod()),
    "triple": (cc.Normal(0, TRIPLE.corr), "exact", exactly(TRIPLE)),
    "one factor": (cc.Normal(0, FACTOR.corr), "exact", exactly(FACTOR)),
    "t pair": (cc.StudentT(0, PAIR.corr, 2), "exact", student(PAIR, 2)),
}
SAMPLED = {
    "chain": (NORMAL, "exact", exactly(CHAIN)),
    "walk": (cc.Normal(0, random_walk(8).corr), "exact", exactly(random_walk(8))),
    "copula": (COPULA, "exact", exactly(Copula(CHAIN, GAMMAS))),
    "t": (cc.StudentT(0, TRIPLE.corr, 4), "exact", student(TRIPLE, 4)),
}
CASES = DETERMINISTIC | SAMPLED
QUADRATURE = 1e-7
"""Of the risk: the oracles' error, and that of finding the boundary."""


class Region:
    """One case's feasible set, and its risk constraint."""

    def __init__(self, name, level):
        xi, formulation, self._risk = CASES[name]
        self.constraint, limits_of = risk_constraint(xi, formulation, level)
        self._zero = limits_of(np.zeros(xi.size))
        self._unit = limits_of(np.ones(xi.size)) - self._zero

    def boundary(self, shape, risk):
        """The limits with this true risk whose normal scores are ``shape`` plus a constant."""

        def limits(shift):
            return self.constraint.marginals.from_score(shape + shift)

        def excess(shift):
            return np.log(self._risk((limits(shift) - self._zero) / self._unit) / risk)

        return limits(optimize.brentq(excess, -shape.min() - 5, 5 - shape.min(), xtol=1e-10))

    def evaluated(self, limits, risk):
        own = self.constraint
        for term in own.terms:
            term.adapt(own.marginals.latent(limits)[0])
            term.refine(own.marginals.latent(limits)[0], 0.003 * risk)
        return Evaluation.at(own, limits, np.array([risk]))


def least_epigraph(cuts, size, limits):
    epigraph = np.zeros(size)
    for one in cuts:
        np.maximum.at(epigraph, one.target, one.intercept + one.gradient @ limits)
    return epigraph


def ratio_by_cuts(at, cuts, limits, risk):
    """The part of the right side that the cuts say these limits take."""
    size, right_sides = at.constraint.scale.epigraph(replace(at, risk=np.array([risk])))
    return least_epigraph(cuts, size, limits).sum() / right_sides[0]


def shapes_around(rng, shape):
    """From a hair away, where a wrong slope shows, to far off, where a wrong shape does."""
    return [shape + d * rng.normal(size=len(shape)) for d in (0, 0.01, 0.03, 0.1, 0.3, 0.6, 1.2)]


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("name", "risk"),
    # Only at a low level does -log F of a t law bend the wrong way.
    [*product(CASES, [0.15, 1e-3]), *product(["t pair", "t", "triple", "chain"], [0.9])],
)
def test_cuts_keep_the_boundary(name, risk):
    """Whether they are made inside it, on it or outside it."""
    region, rng = Region(name, 1 - risk), np.random.default_rng(0)
    shape, lowest = 0.1 * rng.normal(size=region.constraint.size), region.constraint.quantile_bounds
    feasible = [region.boundary(other, risk) for other in shapes_around(rng, shape)]
    for taken in (risk / 3, risk * (2 - risk), risk):
        at = region.evaluated(np.maximum(region.boundary(shape, taken), lowest), risk)
        cuts, slopes = [cutting.tangents(at), *cutting.brackets(at, 0.1)], -at.gradients.sum(axis=0)
        least = cutting.least_lagrangian(at, 1, slopes)
        for limits in feasible:
            assert ratio_by_cuts(at, cuts, limits, risk) <= 1 + QUADRATURE
            assert least <= slopes @ (limits - at.limits) + QUADRATURE * risk
    # And they do cut.
    assert ratio_by_cuts(at, cuts, at.limits, risk) > (0.97 if name in SAMPLED else 1 - 1e-6)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", ["boole", "product", "setwise", "one factor", "chain", "copula"])
def test_cuts_of_a_priced_level_hold_at_every_level(name):
    region, rng = Region(name, None), np.random.default_rng(1)
    shape = 0.1 * rng.normal(size=region.constraint.size)
    risks = [0.49, 0.44, 0.1, 0.002]
    feasible = [(region.boundary(s, r), r) for s in shapes_around(rng, shape)[::2] for r in risks]
    for limits, made_for in feasible[: len(risks)]:
        at = region.evaluated(limits, made_for)
        cuts = [cutting.tangents(at)]
        assert ratio_by_cuts(at, cuts, limits, made_for) > 0.97
        assert max(ratio_by_cuts(at, cuts, *point) for point in feasible) <= 1 + QUADRATURE


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", SAMPLED)
@pytest.mark.parametrize("risk", [0.3, 0.05, 1e-4])
def test_minorants_keep_the_boundary_and_touch_it(name, risk):
    region, rng = Region(name, 1 - risk), np.random.default_rng(2)
    shape = 0.1 * rng.normal(size=region.constraint.size)
    at = region.evaluated(region.boundary(shape, risk), risk)
    (minorant,) = cutting.minorants(at)

    def ratio(limits):
        shares = least_epigraph([minorant.lines], minorant.shares, limits)
        return (minorant.intercept + shares.sum()) / at.right_sides[0]

    assert ratio(at.limits) > 0.98
    for other in shapes_around(rng, shape):
        assert ratio(region.boundary(other, risk)) <= 1


@pytest.mark.parametrize("formulation", ["boole", "product"])
def test_envelopes_stay_below_a_histograms_tail(formulation):
    law = stats.rv_histogram(([5, 1, 8, 0.5, 3, 0.2, 1], np.arange(8.0)), density=False).freeze()
    own, limits_of = risk_constraint(cc.Independent([law] * 2), formulation, level=0.5)
    x = np.linspace(law.median(), 7, 1001)
    limits, tails = np.array([limits_of([one, one]) for one in x]), law.sf(x)
    term = tails if formulation == "boole" else -np.log1p(-tails)
    whole = whole_envelopes(own)[0]
    for envelope in (whole, *whole.halves(limits[400, 0])):
        inside = (envelope.limits[0] <= limits[:, 0]) & (limits[:, 0] <= envelope.limits[-1])
        for limit in limits[inside, 0][::50]:
            envelope = envelope.touching(limit)
        heights = np.array([least_epigraph([envelope.cuts()], 1, z)[0] for z in limits[inside]])
        gaps = term[inside] - heights
        assert -tolerances.ENVELOPE_ERROR * 0.5 <= gaps.min() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("risk", [0.2, 0.1, 1e-4])
@pytest.mark.parametrize("oracle", [random_walk(8), autoregressive(6, -0.8)])
def test_a_chains_shares_are_below_its_value_and_touch_it(oracle, risk, monkeypatch):
    monkeypatch.setattr("chancecvx.probability.blocks.FEWEST_CHAINED", 4)
    monkeypatch.setitem(CASES, "long", (cc.Normal(0, oracle.corr), "exact", exactly(oracle)))
    region, rng = Region("long", 1 - risk), np.random.default_rng(2)
    shape, lowest = 0.2 * rng.normal(size=len(oracle.corr)), region.constraint.quantile_bounds
    at = region.evaluated(region.boundary(shape, risk), risk)
    (shares,), slopes = at.shares.values(), -at.gradients.sum(axis=0)
    least = cutting.least_lagrangian(at, 1, slopes)
    assert least >= -1e-3 * risk
    for other in [*shapes_around(rng, shape), *shapes_around(rng, shape)]:
        limits = np.maximum(region.boundary(other, risk) + rng.choice([-0.3, 0, 0.3]), lowest)
        value = -np.log1p(-oracle.risk(limits)[0])
        tails = stats.norm.sf(np.maximum(limits, shares.floors) - shares.shifts)
        assert shares.rest + shares.sizes @ tails <= value * (1 + QUADRATURE)
        assert least <= value + np.log1p(-risk) + slopes @ (limits - at.limits) + QUADRATURE * risk
