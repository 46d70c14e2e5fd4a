"""Kwerel's bound."""

from dataclasses import dataclass

import numpy as np

from chancecvx.formulations.base import Formulation, Plan, Verdict
from chancecvx.formulations.boole import improve_on_boole
from chancecvx.formulations.conditions import require_pairs
from chancecvx.formulations.terms.moments import MomentForms
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement


@dataclass(frozen=True, eq=False)
class Kwerel(Formulation):
    """``S_1 - 2 S_2 / r <= 1 - p``.

    Side: inner, and never looser than ``boole``. Not convex. Source: (15).
    """

    name = "kwerel"
    _most_rows = 1_000

    def _judge(self, need: Requirement) -> Verdict:
        require_pairs(need)
        return Verdict("inner", False, "(15) is a difference of concave functions")

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        return improve_on_boole(need, [MomentForms(need.law, np.array([[1, -2 / need.law.size]]))])
