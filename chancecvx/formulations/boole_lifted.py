"""Boole's inequality, with each row's level as a variable."""

from typing import Any

from chancecvx.formulations.boole import Boole
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.modeling.views import Snapshot


class BooleLifted(Boole):
    """The same constraint as ``Boole``, which also reports how the risk was shared.

    ``details["q"]`` has each row's chance ``q_i`` of holding, and ``details["shares"]`` has its
    ``(1 - q_i) / (1 - p)``.

    Side: inner. Convex as ``Boole`` is. Source: Lejeune and Prékopa (2018), BO2, (11).

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> cc.solve(problem, cc.formulations.BooleLifted()).details["shares"].round(2)
        array([0.25, 0.25, 0.25, 0.25])
    """

    name = "boole_lifted"
    _requires = "the rows' risks add up to at most 1 - p, and reports each one"
    _labels = ("BO2",)

    def _details(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        risks = snapshot.row_risks * snapshot.met
        whole = risks.sum() if isinstance(chance.level, DecidedRisk) else chance.risk
        return {"q": 1 - risks, "shares": risks / (whole or 1)}
