"""The joint constraint itself."""

from chancecvx.formulations.shared.block_product import BlockProduct
from chancecvx.formulations.shared.conditions import require_dependence
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import Properties, Reformulation


class Exact(RowFormulation):
    """``F(z) >= p``.

    Side: exact. Convex at every p for normal and t laws. Source: SP1 and GSP, Theorem 1.
    """

    name = "exact"
    _labels = ("SP1", "GSP")

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_dependence(chance)
        return BlockProduct(chance).judge("exact", "Theorem 1: F is log-concave")

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        return BlockProduct(chance).reformulation()
