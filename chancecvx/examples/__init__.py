"""The bundled models. Each function takes the level ``p`` and returns a fresh ``Example``."""

from chancecvx.examples.energy_plan import stabil_rows
from chancecvx.examples.feed import cattle_feed
from chancecvx.examples.pension import cash_matching

__all__ = ["cash_matching", "cattle_feed", "stabil_rows"]
