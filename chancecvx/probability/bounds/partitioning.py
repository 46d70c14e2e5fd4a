"""Partitions of the rows for the setwise bound (Theorem 8)."""

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, Sparse, components, groups_of

SIGN_WITHIN = {"inner": -1, "outer": 1}
"""For each side of the bound, the sign of the correlations that must stay inside a block."""


def finest(correlation: Floats | Sparse, side: str) -> list[Indices]:
    """The connected components of the pairs that must share a block."""
    conflicts = (SIGN_WITHIN[side] * correlation > 0).nonzero()
    return groups_of(components(correlation.shape[0], *conflicts))


def default_blocks(correlation: Floats, side: str, merge_up_to: int = 3) -> list[Indices]:
    return _merge(finest(correlation, side), correlation, merge_up_to)


def _merge(blocks: list[Indices], correlation: Floats, largest: int) -> list[Indices]:
    """Join the most strongly correlated blocks while they stay within ``largest`` rows."""
    members = [list(block) for block in blocks]
    home = labels_of(blocks)
    small = np.flatnonzero(np.bincount(home)[home] < largest)
    strength = np.abs(correlation[np.ix_(small, small)])
    # A row's strongest few links are the only ones likely to be free when its turn comes.
    count = min(len(small), 4 * largest + 1)
    second = np.argsort(-strength.round(12), axis=1, kind="stable")[:, :count].ravel()
    first = np.repeat(np.arange(len(small)), count)
    links = strength[first, second].round(12)
    for k in np.argsort(-links, kind="stable")[: np.count_nonzero(links)]:
        keep, drop = home[small[first[k]]], home[small[second[k]]]
        if keep != drop and len(members[keep]) + len(members[drop]) <= largest:
            home[members[drop]] = keep
            members[keep] += members[drop]
    return groups_of(home)


def labels_of(blocks: list[Indices]) -> Indices:
    """Each row's block."""
    labels = np.empty(sum(map(len, blocks)), dtype=int)
    labels[np.concatenate(blocks)] = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    return labels
