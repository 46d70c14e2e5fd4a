"""Boole's inequality, with each row's level as a variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chancecvx.formulations.boole import Boole
from chancecvx.modeling.forms import Snapshot
from chancecvx.modeling.requirement import Requirement


@dataclass(frozen=True, eq=False)
class BooleLifted(Boole):
    """``F_i >= q_i`` and ``sum of (1 - q_i) <= 1 - p``: the same set as ``boole``.

    Reports ``details["q"]``, and ``details["shares"]``: each row's ``(1 - q_i) / (1 - p)``.
    Side: inner. Convex as ``boole`` is. Source: BO2, (11).
    """

    name = "boole_lifted"
    _labels = ("BO2",)

    def _details(self, need: Requirement, snapshot: Snapshot) -> dict[str, Any]:
        risks = np.zeros(len(snapshot.met))
        risks[snapshot.positions] = snapshot.law.marginals.tail(snapshot.z)
        whole = need.risk if need.allowance.decision is None else risks.sum()
        return {"q": 1 - risks, "shares": risks / (whole or 1)}
