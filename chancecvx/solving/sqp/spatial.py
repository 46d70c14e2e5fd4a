"""Spatial branch and bound, for sums of single rows' tails that are not convex.

A histogram's tail has a kink at every bin's edge, and so a local optimum near every one. Each node
confines every limit to an interval, and puts each tail's convex envelope there in its place.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from chancecvx.reformulation.tail_envelope import TailEnvelope, whole_envelopes
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution
from chancecvx.solving.master.cut_pool import CutPool
from chancecvx.solving.master.master import Master
from chancecvx.solving.master.oracle import Oracle

Envelopes: TypeAlias = list[list[TailEnvelope]]
"""For each risk constraint, each row's; none for a linear one."""

_MOST_NODES = _MOST_ROWS = 300
"""It only finds a start, so it gets a few seconds."""
_MOST_REPAIRS = 12
"""Each holds back the violation that is left, so a few suffice if there is room."""
_SPARE = tol.ENVELOPE_ERROR / 10
"""Held back beyond the violation seen, so that a repair does not just fall short again."""


@dataclass(frozen=True, order=True)
class Node:
    cost: float
    bound: float = field(compare=False)
    envelopes: Envelopes = field(compare=False)
    here: Iterate = field(compare=False)
    solution: MasterSolution = field(compare=False)


def search(master: Master, oracle: Oracle, near: Iterate) -> Node | None:
    """Cheapest node first, so the first that is safe is the global optimum."""
    rows = sum(one.size for one in master.constraints if not one.is_linear)
    if rows > _MOST_ROWS or not any(one.may_have_kinks for one in master.constraints):
        return None
    root = [own for own in map(whole_envelopes, master.constraints) if own is not None]
    if len(root) < len(master.constraints):
        return None

    def relax(envelopes: Envelopes, held_back: float = 0) -> Node | None:
        solution = master.relaxation(near, [_pool(own, held_back) for own in envelopes])
        if (point := solution.point) is None:
            return None
        return Node(point.cost, solution.cost_bound, envelopes, oracle.evaluate(point), solution)

    waiting = [*filter(None, [relax(root)])]
    for _ in range(_MOST_NODES):
        if not waiting or waiting[0].here.risk_ratio <= 1 + tol.ENVELOPE_ERROR:
            break
        for child in filter(None, map(relax, _children(heapq.heappop(waiting)))):
            heapq.heappush(waiting, child)
    return replace(_made_safe(waiting[0], relax), bound=waiting[0].bound) if waiting else None


def _made_safe(node: Node, relax: Callable[[Envelopes, float], Node | None]) -> Node:
    """Unless the limits leave no room to."""
    held_back = 0.0
    for _ in range(_MOST_REPAIRS):
        held_back += node.here.risk_ratio - 1 + _SPARE
        if node.here.is_feasible or not (again := relax(_touching(node), held_back)):
            break
        node = again
    return node


def _pool(envelopes: list[TailEnvelope], held_back: float) -> CutPool:
    if not envelopes:
        return CutPool(held_back=tol.BACKOFF)
    box = np.array([one.limits[[0, -1]] for one in envelopes]).T
    return CutPool([one.cuts() for one in envelopes], box=box, held_back=held_back)


def _touching(node: Node) -> Envelopes:
    pairs = zip(node.envelopes, node.here.evaluations, strict=True)
    return [[one.touching(at.limits[one.row]) for one in own] for own, at in pairs]


def _children(node: Node) -> list[Envelopes]:
    """The node with more edges in use or, where the hull itself is too low, its two halves."""
    k = int(np.argmax([at.risk_ratio if at.models else 0 for at in node.here.evaluations]))
    limits, touching = node.here.evaluations[k].limits, _touching(node)
    of_hull, of_edges = np.array([one.errors(limits[one.row]) for one in node.envelopes[k]]).T
    if of_edges.sum() > of_hull.sum():
        return [touching]
    row = int(of_hull.argmax())
    return [
        [*touching[:k], [*touching[k][:row], half, *touching[k][row + 1 :]], *touching[k + 1 :]]
        for half in touching[k][row].halves(limits[row])
    ]
