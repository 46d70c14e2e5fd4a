"""Plots. Each draws on ``ax``, or on a new figure, and returns the Axes.

They need matplotlib, which the ``plot`` extra installs.
"""

from chancecvx.plots.formulation_values import comparison
from chancecvx.plots.level_curve import frontier
from chancecvx.plots.regions import feasible_regions
from chancecvx.plots.rounds import convergence
from chancecvx.plots.row_risks import risk_shares

__all__ = ["comparison", "convergence", "feasible_regions", "frontier", "risk_shares"]
