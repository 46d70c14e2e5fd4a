"""A plan shaped on some draws, and tested on others."""

from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.shared import fitted_normal
from chancecvx.formulations.shared.outcome_formulation import (
    OutcomeFormulation,
    require_joint_law,
    rows_of,
)
from chancecvx.modeling.draws.outcomes import sampling_work
from chancecvx.modeling.draws.rows import RandomRows
from chancecvx.modeling.expressions import substitute
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.probability.binomial import FEWEST_TO_SHAPE, fewest_draws
from chancecvx.probability.estimate import CONFIDENCE
from chancecvx.probability.laws.log_concavity import has_log_concave_density
from chancecvx.probability.streams import smallest_risk
from chancecvx.reformulation import Properties
from chancecvx.reformulation.scenarios import FreshDraws, HeldOut, ScenarioConstraint


class Calibrated(OutcomeFormulation):
    """The plan passes a binomial test of its level, on draws that did not shape it.

    Side: inner, at the confidence of the ``Samples``, or at 99.9% for a law that can be sampled.
    The true problem is convex if the rows are convex in the decisions and the noise together, and
    the noise has a log-concave density.

    Example:
        >>> demand, stock = cc.Samples(np.arange(1, 60)), cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(stock), [cc.prob(demand <= stock) >= 0.95])
        >>> round(cc.solve(problem, cc.formulations.Calibrated()).value)  # 0.95^59 is just below 5%
        59
    """

    name = "calibrated"
    _requires = "the plan passes a test of its level on draws that did not shape it"

    def _is_in_sample(self, chance: ReducedConstraint) -> bool:
        return False

    def _guarantee(self, chance: ReducedConstraint) -> float:
        return chance.rows.confidence or CONFIDENCE

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_joint_law(chance)
        rows = rows_of(chance)
        if chance.rows.confidence is not None:
            _require_observations(chance)
        elif chance.rows.table is not None:
            raise NotApplicable("this law is finite, so its outcomes are counted, and not sampled")
        elif (risk := chance.level.largest.min()) < smallest_risk(sampling_work(rows.vectors)):
            raise NotApplicable(
                f"sampling shows risks down to {smallest_risk(sampling_work(rows.vectors)):.1g} "
                f"for this noise, and {risk:.3g} is asked; allow more risk, or state a known law"
            )
        if rows.are_single_and_additive:
            return Properties("inner", True, "it is linear, with one quantile for each row")
        return Properties("inner", *_by_theorem_one(rows))

    def _build(self, chance: ReducedConstraint) -> ScenarioConstraint:
        rows, risks, confidence = rows_of(chance), chance.level.largest, self._guarantee(chance)
        if chance.rows.confidence is None:
            return FreshDraws(rows, risks, confidence)
        held_out = HeldOut(rows, risks, chance.rows.table, confidence, None)
        if not fitted_normal.applies(rows):
            return held_out
        return replace(held_out, under_normal=partial(fitted_normal.reformulation, chance, rows))


def _require_observations(chance: ReducedConstraint) -> None:
    risk, confidence = chance.level.largest.min(), chance.rows.confidence
    needed, parts = fewest_draws(risk, 1 - confidence), ""
    if not rows_of(chance).are_single_and_additive:
        parts = f" ({needed:,} to test the plan, and {FEWEST_TO_SHAPE} to shape it)"
        needed += FEWEST_TO_SHAPE
    if (count := len(chance.rows.table)) < needed:
        raise NotApplicable(
            f"a level of {1 - risk:.10g} at confidence {confidence:g} needs at least {needed:,} "
            f"observations{parts}, and there are {count:,}; gather more, or lower either"
        )


def _by_theorem_one(rows: RandomRows) -> tuple[bool, str]:
    free = {id(vector): cp.Variable(vector.shape) for vector in rows.vectors}
    if not substitute(rows.violations, free, random_vectors_in).is_convex():
        return False, "the rows are not convex in the decisions and the noise together (Theorem 1)"
    if np.all([has_log_concave_density(vector._law) for vector in rows.vectors]):
        return True, "the rows are convex, and the noise's density is log-concave (Theorem 1)"
    return False, "the noise's density is not known to be log-concave (Theorem 1)"
