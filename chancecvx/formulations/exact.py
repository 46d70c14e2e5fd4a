"""The joint constraint itself."""

from chancecvx.formulations.shared.block_product import BlockProduct
from chancecvx.formulations.shared.conditions import require_dependence
from chancecvx.formulations.shared.ratio_product import RatioProduct
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import CoefficientRows
from chancecvx.reformulation import Properties, Reformulation


class Exact(RowFormulation):
    """``F(z) >= p``.

    Side: exact. Convex at every p for normal and t laws. With random coefficients it is convex
    where all the rows have one scale, as both limits of a row do. Under two moments it takes
    only one row, or both its limits. Source: SP1 and GSP, Theorem 1.
    """

    name = "exact"
    _labels = ("SP1", "GSP")
    _pools_bands = True

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_dependence(chance)
        return BlockProduct(chance).judge("exact", "Theorem 1: F is log-concave")

    def _judge_cones(self, chance: ReducedConstraint) -> Properties:
        return RatioProduct(chance).judge()

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        if isinstance(chance.rows, CoefficientRows):
            return RatioProduct(chance).reformulation()
        return BlockProduct(chance).reformulation()
