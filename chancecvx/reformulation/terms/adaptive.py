"""Terms of pairs that are chosen afresh as the point moves."""

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, group_argmin
from chancecvx.probability.bounds import graphs
from chancecvx.probability.bounds.overlaps import overlap_matrix
from chancecvx.probability.laws.row_law import ROUNDING, RowLaw
from chancecvx.probability.quadrature import bivariate, orthants, univariate
from chancecvx.reformulation.terms.orthant import Orthants, SmallBlocks

_FIRST_PARTNERS = 3
"""For each row, which keeps the working set linear in the rows."""
_CLEARLY_MORE = 1 + 1e-9
"""Beyond the quadrature's error, so that ties cannot make the choice cycle."""
_KEPT = 0.9
"""Pairs with less than this part of the largest risk leave the working set."""


class BestTreeOverlaps(Orthants):
    """``-Q_ij`` along Hunter's tree (17), the heaviest at the present point."""

    def __init__(self, law: RowLaw) -> None:
        super().__init__(orthants.all_fail, law, graphs.heaviest_tree(law.correlation), weight=-1)

    def adapt(self, limits: Floats) -> bool:
        overlaps = overlap_matrix(self.law, limits)
        tree = graphs.heaviest_tree(overlaps)
        better = overlaps[*tree.T].sum() > overlaps[*self.rows.T].sum() * _CLEARLY_MORE
        if better:
            self.use(tree)
        return bool(better)


class RiskiestPairs(SmallBlocks):
    """``-log F_ij`` for a working set of pairs, which takes on any that are riskier still."""

    def __init__(self, law: RowLaw) -> None:
        self._rng = np.random.default_rng(0)
        # The least correlated pairs are the riskiest. Noise spreads the choice over near ties.
        noisy = law.correlation + 0.02 * self._rng.random((law.size, law.size))
        np.fill_diagonal(noisy, np.inf)
        count = min(_FIRST_PARTNERS, law.size - 1)
        partners = np.argpartition(noisy, count - 1, axis=1)[:, :count]
        pairs = np.c_[np.arange(law.size).repeat(count), partners.ravel()]
        super().__init__(law, _unique(pairs))

    def adapt(self, limits: Floats) -> bool:
        present = self._risks(limits, self.rows)
        worst = present.max() * _CLEARLY_MORE
        found = []
        # Every row's worst partner tends to be one of the same few, so others are tried too.
        for candidates in (self._undominated(limits), self._random_pairs(limits)):
            risks = self._risks(limits, candidates)
            best = group_argmin(-risks, candidates[:, 0])
            found.append(candidates[best[risks[best] > worst]])
        if grown := any(map(len, found)):
            self.use(_unique(np.concatenate([self.rows[present > _KEPT * worst], *found])))
        return grown

    def _risks(self, limits: Floats, pairs: Indices) -> Floats:
        df, (h, k) = self.law.marginals.df[0], limits[pairs.T]
        both = bivariate.cdf(-h, -k, self.law.correlation[*pairs.T], df)
        return univariate.tail(h, df) + univariate.tail(k, df) - both

    def _random_pairs(self, limits: Floats) -> Indices:
        """Each row with a few that have lower limits."""
        order, ranks = np.argsort(limits), np.arange(1, len(limits)).repeat(_FIRST_PARTNERS)
        return np.c_[order[ranks], order[self._rng.integers(ranks)]]

    def _undominated(self, limits: Floats) -> Indices:
        """A partner is outdone by any other that has a lower limit and no more correlation."""
        order = np.argsort(limits, kind="stable")
        correlation = self.law.correlation[:, order]
        correlation[order, np.arange(len(order))] = 2
        lowest = np.minimum.accumulate(correlation, axis=1)
        rows, places = np.nonzero(np.diff(lowest, axis=1, prepend=2) < -ROUNDING)
        return np.c_[rows, order[places]]


def _unique(pairs: Indices) -> Indices:
    return np.unique(np.sort(pairs, axis=1), axis=0)
