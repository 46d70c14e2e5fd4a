"""Terms of pairs that are chosen afresh as the point moves."""

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, group_argmin
from chancecvx.probability.bounds import graphs
from chancecvx.probability.bounds.overlaps import overlap_matrix
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.quadrature import orthants, univariate
from chancecvx.reformulation.terms.orthant import Orthants, SmallBlocks

_FIRST_PARTNERS = 3
"""For each row, which keeps the working set linear in the rows."""
_CLEARLY_MORE = 1 + 1e-9
"""Beyond the quadrature's error, so that ties cannot make the choice cycle."""
_KEPT_PARTNERS = 2
"""For each row. About one binds, and every further one fills in the solver's factorisation."""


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
        self._rng, self._dropped = np.random.default_rng(0), np.zeros(0, dtype=int)
        # The least correlated pairs are the riskiest. Noise spreads the choice over near ties.
        noisy = law.correlation + 0.02 * self._rng.random((law.size, law.size))
        np.fill_diagonal(noisy, np.inf)
        count = min(_FIRST_PARTNERS, law.size - 1)
        partners = np.argpartition(noisy, count - 1, axis=1)[:, :count]
        pairs = np.c_[np.arange(law.size).repeat(count), partners.ravel()]
        super().__init__(law, _unique(pairs))

    def adapt(self, limits: Floats) -> bool:
        tails = univariate.tail(limits, self.df)
        risks = tails[:, None] + tails - overlap_matrix(self.law, limits)
        np.fill_diagonal(risks, 0)
        present = risks[*self.rows.T]
        excess = np.subtract(risks, present.max() * _CLEARLY_MORE, out=risks)
        if excess.max() <= 0:
            return False
        # Every row's worst partner tends to be one of the same few, so each also gets its own.
        each = np.arange(len(limits))
        found = np.r_[np.c_[each, excess.argmax(axis=1)], np.c_[each, self._own_partners(excess)]]
        kept = self._thinned(present, excess.max())
        self.use(_unique(np.r_[kept, found[excess[*found.T] > 0]]))
        return True

    def _own_partners(self, excess: Floats) -> Indices:
        """In a random order, each row takes the worst partner that no other has."""
        partners, is_free = np.zeros(len(excess), dtype=int), np.ones(len(excess))
        for row in self._rng.permutation(len(excess)):
            partners[row] = (excess[row] * is_free).argmax()
            is_free[partners[row]] = 0
        return partners

    def _thinned(self, risks: Floats, excess: float) -> Indices:
        """The riskiest pairs, each row's own, and those with less room than the next step needs.

        One that has come back stays, so no set recurs.
        """
        keys = self.rows @ [self.law.size, 1]
        stays = np.isin(keys, self._dropped) | (risks > risks.max() - excess)
        stays[np.argsort(-risks)[: _KEPT_PARTNERS * self.law.size]] = True
        stays[group_argmin(-risks.repeat(2), self.rows.ravel()) // 2] = True
        self._dropped = np.union1d(self._dropped, keys[~stays])
        return self.rows[stays]


def _unique(pairs: Indices) -> Indices:
    return np.unique(np.sort(pairs, axis=1), axis=0)
