"""What a subproblem's tracker passes on to its parent."""

from types import SimpleNamespace

import numpy as np

from chancecvx.solving.core.tracker import BoundTracker, Incumbent


def costing(cost):
    return Incumbent(SimpleNamespace(point=SimpleNamespace(cost=cost)))


def test_only_improvements_are_kept():
    tracker = BoundTracker()
    assert (tracker.best, tracker.cost, tracker.bound) == (None, np.inf, -np.inf)
    for cost, bound in [(5, 1), (3, 2), (4, 0)]:
        tracker.offer(costing(cost))
        tracker.raise_bound(bound)
    assert (tracker.cost, tracker.bound) == (3, 2)


def test_a_restriction_gives_points_and_a_relaxation_bounds():
    parent = BoundTracker()
    for child, cost, bound in [(parent.restriction(), 9, 8), (parent.relaxation(), 2, 1)]:
        child.offer(costing(cost))
        child.raise_bound(bound)
        assert (child.cost, child.bound) == (cost, bound)
    assert (parent.cost, parent.bound) == (9, 1)


def test_what_is_refuted_is_withdrawn_from_the_parent_too():
    parent = BoundTracker()
    child = BoundTracker(parent, parent)
    child.offer(costing(3))
    child.raise_bound(2)
    child.overrule(costing(4))
    child.withdraw_bound()
    assert (parent.cost, parent.bound) == (4, -np.inf)


def test_a_subproblem_overrules_only_its_own_point():
    parent = BoundTracker()
    parent.offer(costing(1))
    child = parent.restriction()
    child.offer(costing(3))
    for replacement, best in [(costing(4), 1), (None, 1), (costing(0), 0)]:
        child.overrule(replacement)
        assert parent.cost == best
