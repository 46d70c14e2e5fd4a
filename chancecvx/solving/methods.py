"""The table of methods."""

from chancecvx.solving.direct import Direct
from chancecvx.solving.outer_approximation.method import OuterApproximation
from chancecvx.solving.risk_allocation import RiskAllocation
from chancecvx.solving.sqp.method import TrustRegionSQP

METHODS = (RiskAllocation, OuterApproximation, TrustRegionSQP, Direct)
"""The first that applies is used, and hands its subproblems to those after it."""
