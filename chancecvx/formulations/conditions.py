"""The assumptions and convexity conditions that several formulations share."""

import numpy as np

from chancecvx.formulations.base import NotApplicable, Side, Verdict
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.arrays import Indices
from chancecvx.probability.laws.row_law import RowLaw, UnknownDependence
from chancecvx.probability.laws.scipy_marginal import SciPyMarginal
from chancecvx.probability.quadrature.univariate import NORMAL, tail

MOST_DENSE_ROWS = 5_000
"""For formulations that form the correlation matrix."""


def require_dependence(need: Requirement) -> None:
    if isinstance(need.law, UnknownDependence):
        raise NotApplicable("it needs the dependence between rows, which Marginals leaves unknown")


def require_pairs(need: Requirement) -> None:
    require_dependence(need)
    if len(np.unique(need.law.family)) > 1:
        raise NotApplicable("it cannot pair the rows of a StudentT with those of another vector")


def require_normal_dependence(need: Requirement) -> None:
    require_dependence(need)
    if not need.law.has_normal_dependence:
        raise NotApplicable("Slepian's inequality needs normal dependence, which StudentT lacks")


def side_of_product(need: Requirement, labels: Indices) -> Side:
    """Where the product over blocks stands, from the signs of correlations between them."""
    require_normal_dependence(need)
    negative, positive = (need.law.offending_pair(sign, labels) for sign in (-1, 1))
    if negative and positive:
        raise NotApplicable(
            "the correlations that it ignores must all have one sign, but "
            f"{need.name_pair(*negative)} and {need.name_pair(*positive)}"
        )
    return "outer" if negative else "inner" if positive else "exact"


def judge_pair_sum(need: Requirement) -> Verdict:
    """For a sum of ``1 - F_ij``."""
    require_pairs(need)
    if not need.law.has_normal_dependence:
        return Verdict("inner", False, "Theorem 4 covers normal pairs, not t pairs")
    if need.risk > tail(np.array(1.0)):
        return Verdict("inner", False, f"Theorem 5 needs p >= 0.841345; p is {1 - need.risk:g}")
    marginals = need.law.marginals.concavity(need.risk)
    if not marginals.score:
        return Verdict("inner", False, "a marginal's normal score is not concave at this level")
    return Verdict("inner", True, "Theorem 5: each F_ij is concave for p >= 0.841345")


def judge_blocks(need: Requirement, blocks: list[Indices], side: Side, theorem: str) -> Verdict:
    """For a sum of ``-log F`` over these blocks, or for each of them separately."""
    law, marginals, level = need.law, need.law.marginals, f"p = {1 - need.risk:g}"
    if need.has_priced_level:
        if need.risk <= 0.5 and law.has_normal_dependence and marginals.concavity(need.risk).score:
            return Verdict(side, True, "Ehrhard's inequality: F is concave where it is 0.5 or more")
        return Verdict(side, False, f"F is not known to be concave for levels down to {level}")
    if marginals.are_normal:
        return Verdict(side, True, theorem)
    if len(blocks) == 1 and marginals.df[0] != NORMAL and need.allowance.decision is None:
        return Verdict(side, True, "Borell's theorem: the t CDF is quasi-concave")

    alone = np.array([rows[0] for rows in blocks if len(rows) == 1], dtype=int)
    if not marginals.take(alone).concavity(need.risk).log_cdf:
        return Verdict(side, False, f"a marginal CDF is not log-concave down to {level}")
    together = [rows for rows in blocks if len(rows) > 1]
    if any(marginals.df[rows[0]] != NORMAL for rows in together):
        return Verdict(side, False, "the t CDF is not log-concave, which this model would need")
    copulas = [rows for rows in together if not _is_log_concave_interval(law, rows, need.risk)]
    if copulas and not marginals.take(np.concatenate(copulas)).concavity(need.risk).score:
        return Verdict(side, False, f"a marginal's normal score is not concave down to {level}")
    return Verdict(side, True, "each block's probability is log-concave, by its marginals' shapes")


def _is_log_concave_interval(law: RowLaw, rows: Indices, risk: float) -> bool:
    """Whether the rows are the two ends of one component's range, and its mass is log-concave."""
    if len(rows) != 2 or law.correlation_within(rows[None])[0, 0, 1] != -1:
        return False
    ends = law.marginals.take(rows)
    first, second = (ends.laws[k] for k in ends.choice)
    if isinstance(first, SciPyMarginal) and isinstance(second, SciPyMarginal):
        opposite_ends = first.frozen is second.frozen and first.sign != second.sign
        if opposite_ends and first.has_log_concave_density:
            return True
    return ends.concavity(risk).cdf
