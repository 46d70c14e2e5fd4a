"""The exact constraint under two moments, for rows that limit one variable from both sides."""

from chancecvx.errors import NotApplicable
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.modeling.views import STANDARDISED
from chancecvx.reformulation import Properties, Reformulation, SeparateConstraint
from chancecvx.reformulation.bands import BandLimits

NEEDS_A_FIXED_LEVEL = "under MeanCovariance, both limits of a row need a fixed level"


class Bands(Formulation):
    """With ``joint=False`` each entry is a band of its own."""

    name = "exact"
    _views = STANDARDISED

    def _assess(self, chance: ReducedConstraint) -> Properties:
        if BandLimits.of(chance.rows, joint=chance.joint) is None:
            raise NotApplicable("under MeanCovariance it takes one row, or both limits of one row")
        if isinstance(chance.level, DecidedRisk):
            raise NotApplicable(NEEDS_A_FIXED_LEVEL)
        return Properties("exact", True, "both limits of a row are one second-order cone")

    def _reformulate(self, chance: ReducedConstraint, properties: Properties) -> Reformulation:
        limits = BandLimits.of(chance.rows, joint=chance.joint)
        assert limits is not None
        return Reformulation.proved(SeparateConstraint(limits, chance.law.marginals, chance.level))
