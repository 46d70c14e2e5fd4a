"""Each row at the level of the whole."""

from chancecvx.formulations.shared.row_formulation import EqualShares


class Individual(EqualShares):
    """Each row may fail with probability ``1 - p``, whatever the others do.

    Side: outer. Linear. Source: Lejeune and Prékopa (2018), SP2, (3).

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> result = cc.solve(problem, cc.formulations.Individual())
        >>> round(result.value / 4, 2), result.feasible  # 10% each
        (1.28, False)
    """

    name = "individual"
    _requires = "each row's risk is at most 1 - p"
    _labels = ("SP2",)
    _side = "outer"

    def _share(self, rows: int) -> float:
        return 1
