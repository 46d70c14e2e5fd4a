"""Every bound of the paper on ``P(zeta <= z)``, at one point."""

from collections.abc import Iterator
from dataclasses import replace
from math import comb
from typing import TypeAlias

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.bounds import graphs
from chancecvx.probability.bounds.comparison_matrix import default_loadings
from chancecvx.probability.bounds.moments import binomial_moment, moment_bound, subsets
from chancecvx.probability.bounds.overlaps import overlap_matrix
from chancecvx.probability.bounds.partitioning import default_blocks
from chancecvx.probability.joint import joint_probability
from chancecvx.probability.laws.marginal import EllipticalMarginal
from chancecvx.probability.laws.row_law import RowLaw, UnknownDependence
from chancecvx.probability.laws.row_marginals import RowMarginals
from chancecvx.probability.quadrature import univariate

Named: TypeAlias = Iterator[tuple[str, tuple[float, float]]]

MOST_PAIRED_ROWS = 2_000
_MOST_TRIPLES = 500_000
_MOST_SAMPLED_SUBSETS = 2_000
_ROUNDING = 1e-10
"""Of a sum of tails. Each bound is moved out by this much, so that rounding cannot cross it."""


def all_bounds(law: RowLaw, z: Floats, order: int) -> dict[str, tuple[float, float]]:
    """Those that apply to this law, each as (lower, upper) within [0, 1]."""
    tails = law.marginals.tail(z)
    found = _first_order(tails)
    if not isinstance(law, UnknownDependence) and law.size <= MOST_PAIRED_ROWS:
        # The copula's own variables: the same probabilities, with normal or t marginals.
        limits, df = law.marginals.latent(z)[0], float(law.marginals.df[0])
        latent = replace(law, marginals=RowMarginals.alike(law.size, EllipticalMarginal(df)))
        overlaps = overlap_matrix(latent, limits)
        found |= _second_order(univariate.tail(limits, df), overlaps, latent.correlation)
        found["moments"] = _by_moments(latent, limits, min(order, law.size))
        if law.has_normal_dependence:
            found |= _products(latent, limits)
    return _within_range(found, tails)


def bounds_from_moments(
    tails: Floats, overlaps: Floats | None, moments: Floats, *, are_independent: bool
) -> dict[str, tuple[float, float]]:
    """For any law, from the chances that each row and each pair fail, and ``S_1 .. S_m``."""
    found = _first_order(tails)
    if overlaps is not None:
        spreads = np.sqrt(tails * (1 - tails)).clip(np.finfo(float).eps)
        correlation = (overlaps - np.outer(tails, tails)) / np.outer(spreads, spreads)
        found |= _second_order(tails, overlaps, correlation)
        found["moments"] = _of_moments(moments, len(tails), 0 * moments)
    if are_independent:
        found["product"] = (product := float(np.prod(1 - tails)), product)
    return _within_range(found, tails)


def _first_order(tails: Floats) -> dict[str, tuple[float, float]]:
    return {"boole": (1 - tails.sum(), 1.0), "individual": (0.0, 1 - tails.max())}


def _within_range(
    found: dict[str, tuple[float, float]], tails: Floats
) -> dict[str, tuple[float, float]]:
    margin = _ROUNDING * tails.sum()
    return {
        name: (float(np.clip(low - margin, 0, 1)), float(np.clip(high + margin, 0, 1)))
        for name, (low, high) in found.items()
    }


def _second_order(tails: Floats, overlaps: Floats, correlation: Floats) -> Named:
    boole, pairs = 1 - tails.sum(), overlaps.sum() / 2
    by_correlation, chain = graphs.heaviest_tree(correlation), graphs.chain(len(tails))
    pair_risks = tails[:, None] + tails - overlaps
    np.fill_diagonal(pair_risks, tails)

    yield "boole_bonferroni", (boole, boole + pairs)
    yield "kwerel", (boole + 2 * pairs / len(tails), 1)
    for name, edges in (
        ("worsley", chain),
        ("hunter", by_correlation),
        ("hunter_best_tree", graphs.heaviest_tree(overlaps)),
        ("matching", graphs.heaviest_matching(overlaps)),
    ):
        yield name, (boole + overlaps[*edges.T].sum(), 1)
    yield "hunter_convex", (1 - max(pair_risks[*by_correlation.T].sum(), tails.max()), 1)
    yield "disjoint_products", (1 - tails[-1] - (tails[:-1] - overlaps[*chain.T]).sum(), 1)
    yield "pairwise", (0, 1 - pair_risks.max())


def _by_moments(law: RowLaw, limits: Floats, order: int) -> tuple[float, float]:
    by_rule = 3 if law.has_normal_dependence else 2
    sampled = sum(comb(law.size, k) for k in range(by_rule + 1, order + 1))
    if sampled > _MOST_SAMPLED_SUBSETS or (order > 2 and comb(law.size, 3) > _MOST_TRIPLES):
        raise ModelError(
            f"The moments of {law.size} rows up to order {order} take too many sets of rows; "
            "ask for a lower order."
        )
    moments, errors = np.zeros((2, order))
    for k in range(1, order + 1):
        if k <= by_rule:
            moments[k - 1] = binomial_moment(law, limits, k).value[0]
            continue
        for rows in np.concatenate(list(subsets(law.size, k))):
            all_fail = joint_probability(law.take(rows), -limits[rows], rtol=0.05)
            moments[k - 1] += all_fail.value
            errors[k - 1] += all_fail.error
    return _of_moments(moments, law.size, errors)


def _of_moments(moments: Floats, size: int, errors: Floats) -> tuple[float, float]:
    least, most = (moment_bound(moments, size, upper=u, errors=errors) for u in (False, True))
    return (
        float(1 - most.weights @ moments - np.abs(most.weights) @ errors),
        float(1 - least.weights @ moments + np.abs(least.weights) @ errors),
    )


def _products(law: RowLaw, limits: Floats) -> Named:
    def product(under: RowLaw, blocks: list[Indices], side: int) -> float:
        parts = (joint_probability(under.take(rows), limits[rows]) for rows in blocks)
        return float(np.prod([max(part.value + side * part.error, 0) for part in parts]))

    inner, outer = (default_blocks(law.correlation, side) for side in ("inner", "outer"))
    yield "setwise", (product(law, inner, -1), product(law, outer, 1))

    everything = np.arange(law.size)
    negative, positive = (law.offending_pair(sign, everything) for sign in (-1, 1))
    if not (negative and positive):
        independent = float(np.prod(univariate.tail(-limits)))
        upper = 1 if positive else independent
        yield "product", (0 if negative else independent, upper)
        comparison = law.with_loadings(default_loadings(law, independent=bool(negative)))
        yield "slepian", (0 if negative else product(comparison, [everything], -1), upper)
