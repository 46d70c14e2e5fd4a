"""The table of methods."""

from chancecvx.solving.direct import Direct
from chancecvx.solving.outer_approximation.local_search import LocalIntegerSearch
from chancecvx.solving.outer_approximation.method import OuterApproximation
from chancecvx.solving.random_coefficients import RandomCoefficients
from chancecvx.solving.sqp.method import TrustRegionSQP
from chancecvx.solving.sqp.ratio_method import RatioSQP

METHODS = (
    RandomCoefficients,
    LocalIntegerSearch,
    OuterApproximation,
    RatioSQP,
    TrustRegionSQP,
    Direct,
)
"""The first that applies is used, and hands its subproblems to those after it."""
