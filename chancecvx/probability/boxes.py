"""The chance of a box, under a law whose rows cannot be standardised."""

from typing import Any

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.binomial import share_held
from chancecvx.probability.estimate import Estimate
from chancecvx.probability.laws.data_laws import FiniteLaw, ObservedLaw
from chancecvx.probability.laws.vector_law import CopulaLaw, SampleableLaw
from chancecvx.probability.streams import count_failures


def box_probability(
    law: SampleableLaw, lower: Floats, upper: Floats, rtol: float, seed: int
) -> Estimate:
    def are_outside(draws: Floats) -> Any:
        return np.any((draws < lower) | (draws > upper), axis=1)

    if isinstance(law, ObservedLaw):
        return share_held(are_outside(law.values).sum(), len(law.values))
    if isinstance(law, FiniteLaw):
        return Estimate(
            min(float(law.weights @ ~are_outside(law.values)), 1.0), np.finfo(float).eps
        )
    if isinstance(law, CopulaLaw) and law.are_independent:
        above = [law.steps(k, 1).tail(limit) for k, limit in enumerate(upper)]
        below = [law.steps(k, -1).tail(-limit) for k, limit in enumerate(lower)]
        return Estimate(float(np.prod((1 - np.add(above, below)).clip(0))), np.finfo(float).eps)
    rng, work = np.random.default_rng(seed), law.sampling_work(len(lower))
    counted = count_failures(
        lambda count: are_outside(law.sample_quickly(count, rng)).sum(), work, rtol
    )
    return share_held(*counted)
