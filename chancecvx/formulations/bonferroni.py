"""An equal share of the risk for each row."""

from chancecvx.formulations.shared.row_formulation import EqualShares


class Bonferroni(EqualShares):
    """Each of the ``r`` rows may fail with probability ``(1 - p) / r``.

    Side: inner. Linear. Source: Lejeune and Prékopa (2018), BO3, (12).

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> round(cc.solve(problem, cc.formulations.Bonferroni()).value / 4, 2)  # 2.5% each
        1.96
    """

    name = "bonferroni"
    _requires = "each row's risk is at most an equal share of 1 - p"
    _labels = ("BO3",)
    _side = "inner"

    def _share(self, rows: int) -> float:
        return 1 / rows
