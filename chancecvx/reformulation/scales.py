"""What a constraint's terms measure: a risk, or ``-log`` of a probability."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.risk_level import MinimisedRisk, PricedRisk, RiskLevel
from chancecvx.probability.arrays import Floats
from chancecvx.reformulation.cuts import Cuts, Minorant

if TYPE_CHECKING:
    from chancecvx.reformulation.evaluation import Evaluation

_IMPOSSIBLE = 600
"""``-log F`` is capped a little above this where F is zero, and there it has no tangent."""


class Scale:
    """The terms are risks, and the right side is ``1 - p``."""

    cuts_each_term, is_logarithmic = True, False

    def of_risk(self, risk: Floats) -> Floats:
        """The value of a term that has this risk."""
        return risk

    def to_probability(self, value: float) -> float:
        return 1 - value

    def allowed_risk(self, level: Floats) -> Floats:
        """The risk that this value of the constraint's ``RiskLevel`` stands for."""
        return level

    def right_side(self, risk: Floats) -> Floats:
        return risk

    def right_slope(self, risk: Floats) -> Floats:
        return np.ones(np.shape(risk))

    def epigraph(self, at: "Evaluation") -> tuple[int, Floats]:
        """How many variables the cuts bound, and what equal runs of them may add up to."""
        return at.constraint.epigraph_size(at), self.right_side(at.risk)

    def cuts(self, at: "Evaluation", heights: Floats) -> Cuts:
        """With the functions' gradients, through these heights at the evaluated limits."""
        targets, wanted = at.constraint.cut_targets(at)
        gradient, keep = at.function_gradients, wanted & (at.function_values < _IMPOSSIBLE)
        return Cuts(targets[keep], (heights - gradient @ at.limits)[keep], gradient[keep])

    def minorants(self, at: "Evaluation", of_risks: list[Minorant]) -> list[Minorant]:
        return of_risks


class _Log(Scale):
    """The terms are ``-log F``, and a minimised risk stands for their value itself."""

    is_logarithmic = True

    def of_risk(self, risk: Floats) -> Floats:
        return -np.log1p(-risk)

    def allowed_risk(self, level: Floats) -> Floats:
        return -np.expm1(-level)

    def to_probability(self, value: float) -> float:
        return np.exp(-value)

    def minorants(self, at: "Evaluation", of_risks: list[Minorant]) -> list[Minorant]:
        return [minorant.of_logarithm() for minorant in of_risks]


class _FixedLog(_Log):
    """The right side is ``-log p``."""

    def allowed_risk(self, level: Floats) -> Floats:
        return level

    def right_side(self, risk: Floats) -> Floats:
        return self.of_risk(risk)

    def right_slope(self, risk: Floats) -> Floats:
        return 1 / (1 - risk)


class _PricedLog(_FixedLog):
    """``-log p`` is convex in a priced level, so the cuts are those of ``1 - F`` instead."""

    cuts_each_term = False

    def epigraph(self, at: "Evaluation") -> tuple[int, Floats]:
        return at.risk.size, at.risk

    def cuts(self, at: "Evaluation", heights: Floats) -> Cuts:
        risks = -np.expm1(-np.bincount(at.owners, heights))
        gradient = sp.csr_array(sp.diags_array(np.exp(-at.values)) @ at.gradients)
        keep = at.values + at.error <= np.log(2)  # F is concave only where it is 0.5 or more
        return Cuts(at.risk_of_value[keep], (risks - gradient @ at.limits)[keep], gradient[keep])

    def minorants(self, at: "Evaluation", of_risks: list[Minorant]) -> list[Minorant]:
        return of_risks if len(at.models) == 1 else []


def log_scale(level: RiskLevel) -> Scale:
    if isinstance(level, MinimisedRisk):
        return _Log()
    return _PricedLog() if isinstance(level, PricedRisk) else _FixedLog()
