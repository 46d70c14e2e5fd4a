"""The table of methods."""

from chancecvx.solving.direct import Direct
from chancecvx.solving.outer_approximation.local_search import LocalIntegerSearch
from chancecvx.solving.outer_approximation.method import OuterApproximation
from chancecvx.solving.random_coefficients import RandomCoefficients
from chancecvx.solving.scenarios.ball.method import BallGeneration
from chancecvx.solving.scenarios.ball.search import BallSearch
from chancecvx.solving.scenarios.ball.trimming import BallTrimming
from chancecvx.solving.scenarios.calibration import Calibration
from chancecvx.solving.scenarios.certification import Certification
from chancecvx.solving.scenarios.generation import Generation
from chancecvx.solving.scenarios.search import OutcomeSearch
from chancecvx.solving.scenarios.staircase import StaircaseSearch
from chancecvx.solving.scenarios.trimming import Trimming
from chancecvx.solving.sqp.method import TrustRegionSQP
from chancecvx.solving.sqp.ratio_method import RatioSQP

METHODS = (
    Calibration,
    Certification,
    BallSearch,
    OutcomeSearch,
    BallTrimming,
    Trimming,
    StaircaseSearch,
    BallGeneration,
    Generation,
    RandomCoefficients,
    LocalIntegerSearch,
    OuterApproximation,
    RatioSQP,
    TrustRegionSQP,
    Direct,
)
"""The first that applies is used, and hands its subproblems to those after it."""
