"""Spatial branch and bound, for sums of single rows' tails that are not convex.

A histogram's tail has a kink at every bin's edge, and so a local optimum near every one. Each node
confines every limit to an interval, and puts each tail's convex envelope there in its place.
"""

import heapq
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from chancecvx.formulations.budget import Budget
from chancecvx.formulations.terms.orthant import Orthants
from chancecvx.solving.cut_pool import CutPool
from chancecvx.solving.cuts import Cuts, on_probability_scale
from chancecvx.solving.iterate import Iterate
from chancecvx.solving.master import Master, Solution
from chancecvx.solving.tail_envelope import TailEnvelope
from chancecvx.solving.units import CUSHION

Envelopes: TypeAlias = list[list[TailEnvelope]]
"""For each budget, each row's; none for a budget with no terms."""

_NEARLY_SAFE = 2e-4
"""Of a capacity: about what the envelopes' grid can resolve."""
_MOST_NODES = 300
_MOST_ROWS = 300
_MOST_REPAIRS = 12


def applies(budgets: list[Budget]) -> bool:
    with_terms = [budget for budget in budgets if budget.terms]
    return (
        not all(budget.marginals.are_normal for budget in with_terms)
        and sum(budget.size for budget in with_terms) <= _MOST_ROWS
        and not any(b.separate or not b.monotone or on_probability_scale(b) for b in with_terms)
        and all(
            isinstance(t, Orthants) and t.rows.shape[1] == 1 for b in with_terms for t in b.terms
        )
    )


@dataclass(frozen=True, order=True)
class _Node:
    cost: float
    envelopes: Envelopes = field(compare=False)
    here: Iterate = field(compare=False)
    solution: Solution = field(compare=False)


class SpatialSearch:
    """Cheapest node first, so the first that is safe is the global optimum."""

    def __init__(self, master: Master, near: Iterate) -> None:
        self._master, self._near = master, near
        self.bound = -np.inf

    def run(self) -> Solution | None:
        """The best point found, which is safe unless the limits leave no room to make it so."""
        root = [
            [TailEnvelope.of(b, i, b.floor[i], b.ceiling[i]) for i in range(b.size) if b.terms]
            for b in self._master.budgets
        ]
        waiting = self._relax([root])
        for _ in range(_MOST_NODES):
            if not waiting or waiting[0].here.use <= 1 + _NEARLY_SAFE:
                break
            for child in self._relax(_children(heapq.heappop(waiting))):
                heapq.heappush(waiting, child)
        if not waiting:
            return None
        self.bound = waiting[0].solution.bound
        return self._made_safe(waiting[0]).solution

    def _made_safe(self, node: _Node) -> _Node:
        held_back = 0.0
        for _ in range(_MOST_REPAIRS):
            if node.here.is_safe:
                break
            held_back += node.here.use - 1 + _NEARLY_SAFE / 10
            if not (again := self._relax([_touching(node)], held_back)):
                break
            (node,) = again
        return node

    def _relax(self, candidates: list[Envelopes], held_back: float = 0) -> list[_Node]:
        """A node for each that is feasible."""
        nodes = []
        for envelopes in candidates:
            pools = [_pool(own, held_back) for own in envelopes]
            solution = self._master.relaxation(self._near.point, self._near.loads, pools)
            if solution.point is not None:
                here = Iterate.at(self._master, solution.point)
                nodes.append(_Node(solution.point.cost, envelopes, here, solution))
        return nodes


def _pool(envelopes: list[TailEnvelope], held_back: float) -> CutPool:
    if not envelopes:
        return CutPool(CUSHION)
    pool = CutPool(held_back)
    pool.box = np.array([one.limits[[0, -1]] for one in envelopes]).T
    for one in envelopes:
        slopes, intercepts = one.lines()
        rows = np.full(len(slopes), one.row)
        layout = (slopes, rows, np.arange(len(rows) + 1))
        pool.keep(Cuts(rows, intercepts, sp.csr_array(layout, shape=(len(rows), len(envelopes)))))
    return pool


def _touching(node: _Node) -> Envelopes:
    pairs = zip(node.envelopes, node.here.loads, strict=True)
    return [[one.touching(loads.limits[one.row]) for one in own] for own, loads in pairs]


def _children(node: _Node) -> list[Envelopes]:
    """The node with more edges in use or, where the hull itself is too low, its two halves."""
    k = int(np.argmax([one.use if one.patches else 0 for one in node.here.loads]))
    limits, touching = node.here.loads[k].limits, _touching(node)
    of_hull, of_edges = np.array([one.errors(limits[one.row]) for one in node.envelopes[k]]).T
    if of_edges.sum() > of_hull.sum():
        return [touching]
    row = int(of_hull.argmax())
    return [
        [*touching[:k], [*touching[k][:row], half, *touching[k][row + 1 :]], *touching[k + 1 :]]
        for half in touching[k][row].halves(limits[row])
    ]
