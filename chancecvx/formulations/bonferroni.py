"""An equal share of the risk for each row."""

from chancecvx.formulations.shared.row_formulation import EqualShares


class Bonferroni(EqualShares):
    """``Q_i <= (1 - p) / r`` for each row.

    Side: inner. Linear. Source: BO3, (12).
    """

    name = "bonferroni"
    _labels = ("BO3",)
    _side = "inner"

    def _share(self, rows: int) -> float:
        return 1 / rows
