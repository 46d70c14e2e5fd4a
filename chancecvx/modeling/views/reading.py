"""Whether an event's rows are integrated under a known law, or counted on outcomes."""

from chancecvx.errors import ModelError, TooLarge
from chancecvx.modeling.draws.ball import counted_event
from chancecvx.modeling.draws.event import DrawnEvent
from chancecvx.modeling.draws.outcomes import can_draw
from chancecvx.modeling.expressions import Values
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.vectors.ambiguous import balls_in
from chancecvx.modeling.views.additive import AdditiveRows
from chancecvx.modeling.views.ball import BallRows
from chancecvx.modeling.views.base import Views
from chancecvx.modeling.views.coefficients import CoefficientRows
from chancecvx.modeling.views.scenarios import ScenarioRows
from chancecvx.modeling.views.standardised import Snapshot, StandardisedRows

STANDARDISED: tuple[type[StandardisedRows], ...] = (AdditiveRows, CoefficientRows)
"""An event that has a known law has just one of these."""


def has_known_law(views: Views) -> bool:
    """False if the event has only ``ScenarioRows``. One that has neither raises ``ModelError``."""
    if balls_in(views.inequalities):
        views.get(BallRows)
        return False
    if views.lacks_a_law:
        return False
    try:
        views.get(*STANDARDISED)
    except TooLarge:
        raise
    except ModelError:
        rows = views.get(ScenarioRows)
        if not can_draw(random_vectors_in(views.inequalities)) and (
            not rows.size or rows.steps is None
        ):
            raise
        views.lacks_a_law = True
    return not views.lacks_a_law


def snapshot_of(views: Views, values: Values) -> Snapshot | DrawnEvent:
    if has_known_law(views):
        return views.get(*STANDARDISED).at(values)
    return counted_event(*views.convex_rows, values)
