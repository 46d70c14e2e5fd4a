"""The views of an event. Each is made when a formulation, or a check, first asks for it."""

from chancecvx.modeling.views.additive import AdditiveRows
from chancecvx.modeling.views.ball import BallRows
from chancecvx.modeling.views.base import View, Views
from chancecvx.modeling.views.coefficients import CoefficientRows
from chancecvx.modeling.views.draws import DrawnRows
from chancecvx.modeling.views.linearised import Lineariser
from chancecvx.modeling.views.reading import STANDARDISED, has_known_law, snapshot_of
from chancecvx.modeling.views.scenarios import ScenarioRows
from chancecvx.modeling.views.standardised import Snapshot

__all__ = [
    "STANDARDISED",
    "AdditiveRows",
    "BallRows",
    "CoefficientRows",
    "DrawnRows",
    "Lineariser",
    "ScenarioRows",
    "Snapshot",
    "View",
    "Views",
    "has_known_law",
    "snapshot_of",
]
