"""The sum of disjoint products."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chancecvx.formulations.base import Formulation, Plan, Verdict
from chancecvx.formulations.boole import improve_on_boole
from chancecvx.formulations.conditions import require_pairs
from chancecvx.formulations.terms.orthant import Orthants, tails
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.forms import Snapshot
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.bounds import graphs
from chancecvx.probability.quadrature import orthants


@dataclass(frozen=True, eq=False)
class DisjointProducts(Formulation):
    """``Q_r + sum of q_i <= 1 - p``, where ``q_i`` is the chance that row i fails and i + 1 holds.

    This is Worsley's bound rearranged. Reports ``details["q"]``, over the random rows.
    Side: inner, and never looser than ``boole``. Not convex. Source: (57), (58), Theorem 11.
    """

    name = "disjoint_products"

    def _judge(self, need: Requirement) -> Verdict:
        require_pairs(need)
        return Verdict("inner", False, "each q_i of (58b) is a difference of concave functions")

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        law = need.law
        products = Orthants(orthants.only_first_fails, law, graphs.chain(law.size))
        return improve_on_boole(need, [products, *tails(law, np.array([law.size - 1]))])

    def _report(self, need: Requirement, snapshot: Snapshot) -> dict[str, Any]:
        law = need.law
        if law.size < 2:
            return {"q": np.zeros(0)}
        products = Orthants(orthants.only_first_fails, law, graphs.chain(law.size))
        return {"q": products.expand(need.latent_limits(snapshot)).taylor.value}
