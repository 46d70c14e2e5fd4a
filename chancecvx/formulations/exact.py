"""The joint constraint itself."""

from dataclasses import dataclass

from chancecvx.formulations.base import Formulation, Plan, Verdict
from chancecvx.formulations.block_product import BlockProduct
from chancecvx.formulations.conditions import require_dependence
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement


@dataclass(frozen=True, eq=False)
class Exact(Formulation):
    """``F(z) >= p``.

    Side: exact. Convex at every p for normal and t laws. Source: SP1 and GSP, Theorem 1.
    """

    name = "exact"
    _labels = ("SP1", "GSP")

    def _judge(self, need: Requirement) -> Verdict:
        require_dependence(need)
        return BlockProduct(need).judge("exact", "Theorem 1: F is log-concave")

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        return BlockProduct(need).plan(sampling)
