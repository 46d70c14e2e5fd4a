"""The bundled models. Each function takes the level ``p`` and returns a fresh ``Example``."""

from chancecvx.examples.energy_plan import stabil_rows
from chancecvx.examples.example import Example as Example
from chancecvx.examples.feed import cattle_feed
from chancecvx.examples.pension import cash_matching
from chancecvx.examples.power_grid import wind_dispatch
from chancecvx.examples.tube import tube_control, tube_feedback
from chancecvx.examples.water_supply import Gauge as Gauge
from chancecvx.examples.water_supply import reservoir

# The models alone, since programs loop over this list.
__all__ = [
    "cash_matching",
    "cattle_feed",
    "reservoir",
    "stabil_rows",
    "tube_control",
    "tube_feedback",
    "wind_dispatch",
]
