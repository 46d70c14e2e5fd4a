"""The exact constraint under two moments, where every row limits one variable."""

from chancecvx.errors import NotApplicable
from chancecvx.modeling.expressions import select
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.modeling.views import CoefficientRows
from chancecvx.probability.laws.moment_class import rows_by_moments
from chancecvx.reformulation import Properties, Reformulation, SeparateConstraint
from chancecvx.reformulation.bands import BandLimits, sides_of

_SEVERAL = "under MeanCovariance it takes one row, or both limits of one row"


class Band:
    def __init__(self, chance: ReducedConstraint) -> None:
        """Raises ``NotApplicable`` for any other rows."""
        self._level, rows = chance.level, chance.rows
        is_additive = not isinstance(rows, CoefficientRows)
        if len(rows_by_moments(rows.law)) < rows.size or (is_additive and chance.law.size > 2):
            raise NotApplicable(_SEVERAL)
        rows = CoefficientRows.of_linearised(rows.linearised) if is_additive else rows
        if (sides := sides_of(rows.scales.noise)) is None:
            raise NotApplicable(_SEVERAL)
        self._limits = BandLimits(select(rows.margins, rows.positions), rows=rows, sides=sides)

    def judge(self) -> Properties:
        if isinstance(self._level, DecidedRisk):
            raise NotApplicable("under MeanCovariance, both limits of a row need a fixed level")
        return Properties("exact", True, "Selberg's bound for both limits is a second-order cone")

    def reformulation(self) -> Reformulation:
        marginals = self._limits.rows.law.marginals
        return Reformulation.proved(SeparateConstraint(self._limits, marginals, self._level))
