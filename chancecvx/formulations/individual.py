"""Each row at the level of the whole."""

from chancecvx.formulations.shared.row_formulation import EqualShares


class Individual(EqualShares):
    """``Q_i <= 1 - p`` for each row.

    Side: outer. Linear. Source: SP2, (3).
    """

    name = "individual"
    _labels = ("SP2",)
    _side = "outer"

    def _share(self, rows: int) -> float:
        return 1
