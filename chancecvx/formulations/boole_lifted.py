"""Boole's inequality, with each row's level as a variable."""

from typing import Any

from chancecvx.formulations.boole import Boole
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.modeling.views import Snapshot


class BooleLifted(Boole):
    """``F_i >= q_i`` and ``sum of (1 - q_i) <= 1 - p``: the same set as ``boole``.

    Reports ``details["q"]``, and ``details["shares"]``: each row's ``(1 - q_i) / (1 - p)``.
    Side: inner. Convex as ``boole`` is. Source: BO2, (11).
    """

    name = "boole_lifted"
    _labels = ("BO2",)

    def _details(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        risks = snapshot.row_risks * snapshot.met
        whole = risks.sum() if isinstance(chance.level, DecidedRisk) else chance.risk
        return {"q": 1 - risks, "shares": risks / (whole or 1)}
