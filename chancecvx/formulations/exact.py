"""The joint constraint itself."""

from chancecvx.formulations.shared.block_product import BlockProduct
from chancecvx.formulations.shared.conditions import require_dependence
from chancecvx.formulations.shared.ratio_product import RatioProduct
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import CoefficientRows
from chancecvx.reformulation import Properties, Reformulation


class Exact(RowFormulation):
    """The constraint as written: all the rows hold at once with probability ``p``.

    Side: exact. Convex at every p for normal and t laws. With random coefficients it is convex
    where all the rows have one scale, as both limits of a row do. Under a finite law it is an
    integer program, and under two moments it takes only one row, or both its limits.
    Source: Lejeune and Prékopa (2018), SP1 and GSP, Theorem 1.

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> result = cc.solve(problem, cc.formulations.Exact())
        >>> round(cc.verify(problem)[0].value, 2)
        0.9
    """

    name = "exact"
    _requires = "all the rows hold at once with probability p"
    _labels = ("SP1", "GSP")
    _pools_bands = True

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_dependence(chance)
        return BlockProduct(chance).judge("exact", "that probability is log-concave (Theorem 1)")

    def _judge_cones(self, chance: ReducedConstraint) -> Properties:
        return RatioProduct(chance).judge()

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        if isinstance(chance.rows, CoefficientRows):
            return RatioProduct(chance).reformulation()
        return BlockProduct(chance).reformulation()
