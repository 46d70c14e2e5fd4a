"""The tolerances add up to the promise that at most ``2 * rtol`` of the risk goes unused."""

import numpy as np
import pytest

from chancecvx.probability.qmc.sampler import DEFAULT_RTOL, FINEST_RTOL
from chancecvx.reformulation.terms.sampled import REMEASURE_SLACK
from chancecvx.solving import tolerances as tol


@pytest.mark.parametrize("rtol", [FINEST_RTOL, DEFAULT_RTOL, 0.1])
@pytest.mark.parametrize("closely", [False, True])
def test_the_worst_case_keeps_the_promise(rtol, closely):
    for error in np.linspace(0, REMEASURE_SLACK * tol.MEASURED_TO * rtol, 20):
        aimed_inside = tol.MARGIN * error + tol.BACKOFF
        stopped_short = tol.allowed_slack(error, rtol, closely=closely)
        assert aimed_inside + stopped_short + error <= 2 * rtol


def test_a_point_on_target_is_safe_and_is_not_refuted():
    assert tol.MARGIN > 1
    assert tol.BACKOFF_RANGE[0] * (1 + 1e-12) >= tol.SOLVER_ERROR
    assert min(tol.REFUTING_EXCESS, tol.UNSPENT, tol.LEAST_GAP) > tol.BACKOFF
