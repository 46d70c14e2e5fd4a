"""The assumptions and convexity conditions that several formulations share."""

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import DecidedRisk, MinimisedRisk, PricedRisk
from chancecvx.probability.arrays import Indices
from chancecvx.probability.laws.moment_class import rows_by_moments
from chancecvx.probability.laws.row_law import RowLaw, UnknownDependence
from chancecvx.probability.quadrature.univariate import NORMAL, tail
from chancecvx.reformulation import Properties, Side

MOST_DENSE_ROWS = 5_000
"""For formulations that form the correlation matrix."""
_SCORE = "the normal quantile of a row's probability"


def has_only_moments(chance: ReducedConstraint) -> bool:
    """For some row."""
    return bool(rows_by_moments(chance.law).size)


def require_dependence(chance: ReducedConstraint) -> None:
    if isinstance(chance.law, UnknownDependence):
        vector = "MeanCovariance" if has_only_moments(chance) else "Marginals"
        raise NotApplicable(f"it needs the dependence between rows, which {vector} leaves unknown")


def require_pairs(chance: ReducedConstraint) -> None:
    require_dependence(chance)
    if len(np.unique(chance.law.family)) > 1:
        raise NotApplicable("it cannot pair the rows of a StudentT with those of another vector")


def require_normal_dependence(chance: ReducedConstraint) -> None:
    require_dependence(chance)
    if not chance.law.has_normal_dependence:
        raise NotApplicable("Slepian's inequality needs normal dependence, which StudentT lacks")


def side_of_product(chance: ReducedConstraint, labels: Indices) -> Side:
    """Where the product over blocks stands, from the signs of correlations between them."""
    require_normal_dependence(chance)
    negative, positive = (chance.law.offending_pair(sign, labels) for sign in (-1, 1))
    if negative and positive:
        raise NotApplicable(
            "the correlations that it ignores must all have one sign, but "
            f"{chance.name_pair(*negative)} and {chance.name_pair(*positive)}"
        )
    return "outer" if negative else "inner" if positive else "exact"


def judge_rows(chance: ReducedConstraint, side: Side, share: float = 1) -> Properties:
    """For a limit of ``share`` times the risk on each row's own tail."""
    if not isinstance(chance.level, DecidedRisk):
        return Properties(side, True, "it is linear, with one quantile for each row")
    largest = chance.risk * (1 if isinstance(chance.level, MinimisedRisk) else share)
    if chance.law.marginals.concavity(largest).cdf:
        return Properties(side, True, "each row's risk is convex over the levels allowed")
    return Properties(side, False, f"a row's risk is not convex down to p = {1 - chance.risk:g}")


def judge_cones(chance: ReducedConstraint, side: Side) -> Properties:
    """The same, with random coefficients."""
    is_any_level = len(rows_by_moments(chance.law)) == chance.law.size
    if chance.risk > 0.5 and not is_any_level:
        raise NotApplicable(f"random coefficients need p >= 0.5, and p is {1 - chance.risk:g}")
    if isinstance(chance.level, DecidedRisk):
        return Properties(side, False, "a level that is a decision multiplies a row's spread")
    levels = "" if is_any_level else " for p >= 0.5"
    return Properties(side, True, f"each row is a second-order cone{levels}")


def judge_pair_sum(chance: ReducedConstraint) -> Properties:
    """For a sum of ``1 - F_ij``."""
    require_pairs(chance)
    if not chance.law.has_normal_dependence:
        reason = "a pair's risk is known to be convex for normal laws, not t laws (Theorem 4)"
        return Properties("inner", False, reason)
    if chance.risk > tail(np.array(1.0)):
        known = "a pair's risk is known to be convex only for p >= 0.841345 (Theorem 5)"
        return Properties("inner", False, f"{known}, and p is {1 - chance.risk:g}")
    if not chance.law.marginals.concavity(chance.risk).score:
        return Properties("inner", False, f"{_SCORE} is not concave at this level")
    return Properties("inner", True, "a pair's risk is convex for p >= 0.841345 (Theorem 5)")


def judge_blocks(
    chance: ReducedConstraint, blocks: list[Indices], side: Side, theorem: str
) -> Properties:
    """For a sum of ``-log F`` over these blocks, or for each of them separately."""
    law, marginals, level = chance.law, chance.law.marginals, f"p = {1 - chance.risk:g}"
    if isinstance(chance.level, PricedRisk):
        is_normal_half = chance.risk <= 0.5 and law.has_normal_dependence
        if is_normal_half and marginals.concavity(chance.risk).score:
            reason = "the probability is concave where it is 0.5 or more, by Ehrhard's inequality"
            return Properties(side, True, reason)
        return Properties(
            side, False, f"the probability is not known to be concave down to {level}"
        )
    if marginals.are_normal:
        return Properties(side, True, theorem)
    if len(blocks) == 1 and marginals.df[0] != NORMAL and not isinstance(chance.level, DecidedRisk):
        return Properties(side, True, "a t probability is quasi-concave, by Borell's theorem")

    alone = np.array([rows[0] for rows in blocks if len(rows) == 1], dtype=int)
    if not marginals.take(alone).concavity(chance.risk).log_cdf:
        return Properties(side, False, f"a row's probability is not log-concave down to {level}")
    together = [rows for rows in blocks if len(rows) > 1]
    if any(marginals.df[rows[0]] != NORMAL for rows in together):
        return Properties(side, False, "the t CDF is not log-concave, which this model would need")
    copulas = [rows for rows in together if not _is_log_concave_interval(law, rows, chance.risk)]
    if copulas and not marginals.take(np.concatenate(copulas)).concavity(chance.risk).score:
        return Properties(side, False, f"{_SCORE} is not concave down to {level}")
    reason = "each block's probability is log-concave, by its marginals' shapes"
    return Properties(side, True, reason)


def _is_log_concave_interval(law: RowLaw, rows: Indices, risk: float) -> bool:
    """Whether the rows are the two ends of one component's range, and its mass is log-concave."""
    if len(rows) != 2 or law.correlation_within(rows[None])[0, 0, 1] != -1:
        return False
    ends = law.marginals.take(rows)
    first, second = (ends.laws[k] for k in ends.choice)
    return first.bounds_log_concave_mass(second) or ends.concavity(risk).cdf
