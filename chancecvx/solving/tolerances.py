"""The methods' tolerances. Those of the checks on a solver's word are in ``conic.checks``.

"The risk's cost" is what the whole allowed risk is worth, by the multipliers. It is the natural
unit of a gap: it does not change with the objective's units, or with a constant added to it.
"""

import math

from chancecvx.reformulation.terms.sampled import REMEASURE_SLACK

# The promise: a sampled constraint that binds leaves at most 2 * rtol of its risk unused.
#
# Let e be the error of the last measurement, as a part of the risk. Steps aim MARGIN * e inside
# the boundary, the last one may stop a slack s short of that, and the truth may be e lower still:
#
#     unused <= (1 + MARGIN) * e + s.
#
# ``allowed_slack`` chooses s, and MEASURED_TO limits e, so that this is within _UNUSED * rtol.

_UNUSED = 0.95 * 2
"""Of ``rtol``. The twentieth that is held back from the promise covers ``BACKOFF``."""
MARGIN = 1.12
"""Errors. One makes the point safe, and the rest lets the error grow during the last step."""
CLOSE_SLACK = 0.15
"""Errors. About the margin's spare part, so that a correction has as much room on either side."""
MEASURED_TO = math.floor(20 * _UNUSED / (REMEASURE_SLACK * (1 + MARGIN + CLOSE_SLACK))) / 20
"""Of ``rtol``: the error asked of a measurement, rounded down to a twentieth."""


def allowed_slack(error: float, rtol: float, *, closely: bool) -> float:
    """How far short of its target a last step may stop. Unless ``closely``, all that is left."""
    return max(CLOSE_SLACK * error, 0 if closely else _UNUSED * rtol - (1 + MARGIN) * error)


FINEST_MEASUREMENT = 0.02
"""Of ``rtol``, in telling which side of the boundary a point is on: 1,400 times the usual work."""
ERRORS_FROM_BOUNDARY = 3
"""A point this many errors from the boundary is plainly on its side, and needs no more points."""

# What a master problem's solver can resolve.

SOLVER_ERROR = 1e-9
"""Of a row's largest term: how far an interior-point solver leaves it unmet."""
ROW_ROUNDING = 2e-14
"""The same for floating point, about a hundred roundings, which no closer look reduces."""
COST_PRECISION = 1e-8
"""Of a master's unit of cost: Clarabel's default gap."""
COST_ROUNDING = 1e-14
"""Of the cost's terms, for floating point."""
BOUND_SHAVING = 0.1
"""Of that noise, taken off each bound so that rounding cannot put it above the optimum."""
LEAST_VIOLATION = 1e-8
"""Of a right side: a bound on the violation that is more than a solver's noise."""
BACKOFF = 1e-7
"""Of the risk, left unused so that a solver's error cannot overspend it: 100 times that error."""
BACKOFF_RANGE = (BACKOFF / 100, 1e-3)
"""It falls where the model leaves no room, and rises while rounding keeps a point unsafe."""
REFUTING_EXCESS = 10 * BACKOFF
"""Of the risk. A model with no room is met only to ``BACKOFF``, so a row refutes it beyond that."""

# When steps have converged. All are parts of the risk's cost unless they say otherwise.

LEAST_GAIN = 1e-5
"""Of the last step worth taking. Convergence is quadratic, so the next would gain its square."""
LEAST_SAMPLED_GAIN = 0.4
"""The same in ``rtol``, where a sampled gradient promises about this much at every point."""
UNSPENT = 5e-7
"""What a last step may leave short of its target: a few back-offs."""
DIRECT_UNSPENT = 5e-6
"""The same for the direct method, for which a closer solve doubles the time."""
LAST_DIGIT = 1e-7
"""Of the cost itself: no master problem is worth solving for its eighth digit."""
LEAST_RESTORATION = 1e-3
"""Of the violation: a step that removes less is at the least violation there is."""
INACTIVE = 1e-6
"""Standard deviations above a quantile bound, which is more than a solver leaves."""
DIRECT_INACTIVE = 1e-4
"""The same as a part of a row's largest term, where its standard deviation may be lost in that."""

# The gap between a point and a bound that is still called optimal, in the same unit.

LEAST_GAP = 1e-5
"""What the back-offs, and a last gain not taken, may give up."""
CUT_GAP = 5e-3
"""For cuts. Their gap is first order in a point's error, and the true one second order."""
SAMPLED_GAP, ERRORS_OF_GAP = 0.02, 10
"""For a minorant: the loss on its grid, and so many sampling errors, as every row has one."""
MASTER_GAP = 100
"""Times a master's noise, which its many rows add up. The checks' own tolerance is as large."""
BRACKET = 5e-4
"""In scores: wider than the error of a converged point, and so narrow that a bound loses 1e-6."""

# The same with integers, where the plan and the bound come from different solvers.

INTEGER_GAP = 2e-7
"""Of the cost: twice what an integer solver is asked for."""
INTEGER_MASTER_GAP = 10
"""Times a master's noise. An integer solver's simplex is sharper than an interior point."""
HELD_GAP = 2e-6
"""Of the risk's cost: what the plan for given integers leaves unused, and its cuts lose."""
SAMPLED_HELD_GAP = 3
"""The same in ``rtol``: two that are unused, and one by which a sampled cut is lowered."""
LASTING_GAP = 5
"""Times the sum of those: a gap that may stand once no further cut closes it."""

# Random coefficients, and the search over envelopes.

TIP = 1e-4
"""Of a row's unit. At a smaller scale its limit and its direction are mostly a solver's noise."""
SMALLEST_SPREAD = 1e-4
"""Of a row's assumed scale. A slack is added to a quantile, and below this loses digits."""
ENVELOPE_ERROR = 2e-4
"""Of a right side: about what the envelopes' grid can resolve."""

# Constraints on outcomes.

BUDGET_HELD_BACK = 1e-5
"""Of the risk, once an integer solver has overspent it: ten times that solver's tolerance."""
SAME_COST = 1e-6
"""Of a cost's terms: what two checked solves of one problem may differ by."""
