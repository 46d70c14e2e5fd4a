"""The probability that every row holds, with its error and gradient."""

import numpy as np

from chancecvx.probability.arrays import Floats, group_argmin
from chancecvx.probability.blocks import Rules, choose_rules, too_large_to_sample
from chancecvx.probability.estimate import CONFIDENCE, Estimate
from chancecvx.probability.laws.moment_class import tails_by_line
from chancecvx.probability.laws.row_law import RowLaw, UnknownDependence
from chancecvx.probability.qmc.points import Seed
from chancecvx.probability.qmc.sample import Sample
from chancecvx.probability.qmc.sampler import DEFAULT_RTOL, Sampler, Sampling
from chancecvx.probability.quadrature import one_factor, orthants, univariate
from chancecvx.probability.quadrature.chain import ERROR, LOWEST

_EPS = np.finfo(float).eps
_QUADRATURE_RTOL = 1e-10
_LEAST_SAMPLED_RTOL = 2e-3
"""Of an unlikely chain: what sampling reaches in a reasonable time."""
_UNLIKELY = 0.1
_CANCELLED = 1e-4
"""A triple's rule adds terms as large as its likeliest row, so below this share it loses digits."""


def joint_probability(
    law: RowLaw,
    z: Floats,
    *,
    rtol: float = DEFAULT_RTOL,
    seed: Seed = (0,),
    deadline: float = np.inf,
) -> Estimate:
    """``P(zeta <= z)``, to ``rtol`` times the smaller of it and its complement.

    Where the dependence is unknown, the estimate spans every value that the marginals allow.
    """
    gradient = np.zeros(law.size)
    if np.any(z == -np.inf):
        return Estimate(0.0, 0.0, gradient)
    if isinstance(law, UnknownDependence):
        return marginal_range(law, z)

    # Of rows that move as one, only the tightest matters.
    _, merged = law.distinct()
    rows = group_argmin(z, merged)
    rows = rows[z[rows] < np.inf]
    if not rows.size:
        return Estimate(1.0, 0.0, gradient)
    law = law.take(rows)
    limits, slopes = law.marginals.latent(z[rows])

    rules = choose_rules(law, law.blocks)
    minus_log, log_gradient, error = _sum_over_blocks(law, rules, limits, rtol, seed, deadline)
    # Latent limits are capped, and a t law with a tiny df has mass beyond any cap.
    for own, part in law.marginals:
        if own.df != univariate.NORMAL:
            error += univariate.mass_between(z[rows][part], limits[part], own.df)
    value = float(np.exp(-minus_log)) if minus_log < 690 else 0.0
    gradient[rows] = -value * log_gradient * slopes
    rounding = _QUADRATURE_RTOL * min(value, 1 - value) + value * _EPS
    return Estimate(value, float(error + rounding), gradient, CONFIDENCE if rules.sampled else 1.0)


def marginal_range(law: RowLaw, z: Floats) -> Estimate:
    """The Boole-Frechet range: all that the marginals alone can say.

    For a moment class, it is the range of the worst case.
    """
    tails = tails_by_line(law, z)
    low, high = max(1 - tails.sum(), 0), 1 - tails.max(initial=0)
    return Estimate(float(low + high) / 2, float(high - low) / 2, _is_a_range=True)


def _sum_over_blocks(
    law: RowLaw, rules: Rules, limits: Floats, rtol: float, seed: Seed, deadline: float
) -> tuple[float, Floats, float]:
    """``-log F``, its gradient, and the error in ``F`` from sampling and cancellation."""
    total, gradient, rounding = 0.0, np.zeros(law.size), 0.0
    for batch in rules.small:
        df = law.marginals.df[batch[0, 0]]
        part = orthants.minus_log_cdf(limits[batch], law.correlation_within(batch), df)
        likeliest = univariate.tail(-limits[batch].max(axis=1), df)
        kept = (batch.shape[1] < 3) | (np.exp(-part.value) >= _CANCELLED * likeliest)
        total, gradient[batch[kept]] = total + part.value[kept].sum(), part.gradient[kept]
        # A narrow interval is a difference of tails, as uncertain as a rounding of its limits.
        rounding += _EPS * np.sum(np.abs(part.gradient[kept]) * (2 + np.abs(limits[batch[kept]])))
        for rows in batch[~kept]:
            rules.add_general(law, rows)
    for rows, chain in rules.chains:
        risk, holds, slopes, _ = chain.chances(np.maximum(limits[rows], LOWEST))
        # Its error is a part of the risk, and may be too much of a small probability.
        if holds < ERROR / max(rtol, _LEAST_SAMPLED_RTOL) and not too_large_to_sample(law, rows):
            rules.add_sampled(law, rows)
            continue
        holds = max(holds, 1e-300)
        total += -np.log1p(-risk) if risk < 0.5 else -np.log(holds)
        gradient[rows], rounding = -slopes / holds, rounding + ERROR * risk / holds
    for rows, loadings in rules.one_factor:
        part = one_factor.minus_log_cdf(limits[rows], loadings)
        total, gradient[rows] = total + part.value[0], part.gradient[0]

    def tolerance(sample: Sample) -> float:
        # The blocks' risks add up, and their relative errors compound.
        share = np.expm1(np.log1p(rtol) / len(rules.sampled))
        return min(share * sample.probability, rtol * sample.risk.mean())

    value, widest = np.exp(-total), np.exp(-total)
    for label, rows in enumerate(rules.sampled):
        sampling = Sampling(rtol, deadline=deadline)
        sampler = Sampler(law.take(rows), sampling, _UNLIKELY, tilt_below=np.inf)
        sample = sampler.measure(limits[rows], (*seed, label), tolerance)
        total += sample.minus_log
        gradient[rows[sample.rows]] = -sample.gradient.mean(axis=0) / sample.probability
        value, widest = value * sample.probability, widest * (sample.probability + sample.error)
    return total, gradient, widest - value + rounding * value
