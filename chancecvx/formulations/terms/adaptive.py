"""Terms of pairs that are chosen afresh as the point moves."""

import numpy as np

from chancecvx.formulations.terms.orthant import Orthants
from chancecvx.probability import bivariate, graphs, orthants, univariate
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.overlaps import overlap_matrix
from chancecvx.probability.row_law import RowLaw


class BestTreeOverlaps(Orthants):
    """``-Q_ij`` along Hunter's tree (17), the heaviest at the present point."""

    adapts = True

    def __init__(self, law: RowLaw) -> None:
        super().__init__(orthants.all_fail, law, graphs.heaviest_tree(law.correlation), weight=-1)

    def adapt(self, limits: Floats) -> bool:
        overlaps = overlap_matrix(self.law, limits)
        tree = graphs.heaviest_tree(overlaps)
        better = overlaps[*tree.T].sum() > overlaps[*self.rows.T].sum() * (1 + 1e-9)
        if better:
            self.use(tree)
        return bool(better)


class RiskiestPairs(Orthants):
    """``-log F_ij`` for the pairs that have been, or are, the riskiest that some row is in."""

    adapts = True

    def __init__(self, law: RowLaw) -> None:
        weakest = law.correlation.argmin(axis=1)
        pairs = np.c_[np.arange(law.size), weakest]
        pairs = np.r_[pairs[pairs[:, 0] != weakest], [[0, 1]]]
        super().__init__(orthants.minus_log_cdf, law, _unique(pairs))

    def adapt(self, limits: Floats) -> bool:
        first, second = self._undominated(limits).T
        df = self.law.marginals.df[0]
        tails = univariate.tail(limits, df)
        both = bivariate.cdf(
            -limits[first], -limits[second], self.law.correlation[first, second], df
        )
        risks = tails[first] + tails[second] - both
        # Each row's riskiest pair, unless it is far from the riskiest of all.
        order = np.lexsort((-risks, first))
        worst = order[np.unique(first[order], return_index=True)[1]]
        worst = worst[risks[worst] > 0.5 * risks.max()]
        pairs = _unique(np.r_[self.rows, np.c_[first[worst], second[worst]]])
        grown = len(pairs) > len(self.rows)
        if grown:
            self.use(pairs)
        return grown

    def _undominated(self, limits: Floats) -> Indices:
        """A partner is outdone by any other that has a lower limit and no more correlation."""
        order = np.argsort(limits, kind="stable")
        correlation = self.law.correlation[:, order]
        correlation[order, np.arange(len(order))] = 2
        lowest = np.minimum.accumulate(correlation, axis=1)
        rows, places = np.nonzero(np.diff(lowest, axis=1, prepend=2) < -1e-13)
        return np.c_[rows, order[places]]


def _unique(pairs: Indices) -> Indices:
    return np.unique(np.sort(pairs, axis=1), axis=0)
