"""The views of an event. Each is made when a formulation, or a check, first asks for it."""

from chancecvx.modeling.views.additive import AdditiveRows
from chancecvx.modeling.views.base import View, Views
from chancecvx.modeling.views.coefficients import CoefficientRows
from chancecvx.modeling.views.draws import DrawnRows
from chancecvx.modeling.views.linearised import Lineariser
from chancecvx.modeling.views.standardised import Snapshot, StandardisedRows

STANDARDISED: tuple[type[StandardisedRows], ...] = (AdditiveRows, CoefficientRows)
"""An event that is affine in the noise has just one of these."""

__all__ = [
    "STANDARDISED",
    "AdditiveRows",
    "CoefficientRows",
    "DrawnRows",
    "Lineariser",
    "Snapshot",
    "View",
    "Views",
]
