"""Spanning trees and matchings of the rows."""

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, components, group_argmin
from chancecvx.waiting.clock import paused

_LARGEST_EXACT_MATCHING = 60
_MATCHING_STRETCH = 10


def heaviest_tree(weights: Floats) -> Indices:
    """The (r - 1, 2) edges of a maximum spanning tree. Ties go to the lower rows."""
    with paused():
        import networkx as nx  # slow to import

    size = len(weights)
    # Rounding noise must not break ties.
    weights = np.round(weights / (np.abs(weights).max() or 1), 12).astype(float)
    # A tree needs only the heaviest edge out of each component (Boruvka), which spares networkx
    # the complete graph.
    edges = np.zeros((0, 2), dtype=int)
    labels: Indices = np.arange(size)
    while labels.max() > 0:
        outgoing = np.where(labels[:, None] == labels, -np.inf, weights)
        partner = outgoing.argmax(axis=1)
        best = group_argmin(-outgoing[np.arange(size), partner], labels)
        edges = np.r_[edges, np.c_[best, partner[best]]]
        labels = components(size, *edges.T)
    graph = nx.Graph((i, j, {"weight": weights[i, j]}) for i, j in edges.tolist())
    return _sorted_edges(nx.maximum_spanning_tree(graph).edges)


def heaviest_matching(weights: Floats) -> Indices:
    """Disjoint pairs that leave at most one row over.

    They are the heaviest possible for up to 60 rows. Beyond that, where the blossom algorithm is
    slow, they are the heaviest within short stretches of a walk round the heaviest tree.
    """
    with paused():
        import networkx as nx

    size = len(weights)
    stretches = [list(range(size))]
    if size > _LARGEST_EXACT_MATCHING:
        tree = heaviest_tree(weights)
        heaviest_first = tree[np.argsort(-weights[tree[:, 0], tree[:, 1]], kind="stable")]
        walk = list(nx.dfs_preorder_nodes(nx.Graph(heaviest_first.tolist()), 0))
        stretches = [walk[k : k + _MATCHING_STRETCH] for k in range(0, size, _MATCHING_STRETCH)]
    scale = 1e9 / (np.abs(weights).max() or 1)  # networkx is exact on integers
    pairs: list[tuple[int, int]] = []
    for rows in stretches:
        graph = nx.Graph(
            (i, j, {"weight": round(weights[i, j] * scale)}) for i in rows for j in rows if i < j
        )
        pairs += nx.max_weight_matching(graph, maxcardinality=True)
    return _sorted_edges(pairs)


def chain(size: int) -> Indices:
    """The path 0, 1, 2, ..."""
    return np.c_[np.arange(size - 1), np.arange(1, size)]


def _sorted_edges(edges: "list[tuple[int, int]]") -> Indices:
    return np.array(sorted(map(sorted, edges)), dtype=int).reshape(-1, 2)
