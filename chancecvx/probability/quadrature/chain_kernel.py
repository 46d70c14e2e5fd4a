"""The compiled recursion along a Markov chain, which ``chain`` explains.

Importing this module imports numba, so it is imported on first use.
"""

import math
from functools import partial

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.jit import compiled, entry_point

WINDOW = 7.0
"""Standard deviations of a step, beyond which it has 3e-12 of its mass."""
CROWDED = 10
"""Nodes that close in on a limit, each ``e`` times nearer. The rest is lumped into the last."""
_LINEAR = 37.0
"""Beyond this the softplus is a straight line, to rounding."""
_NUDGE, _AROUND = 0.01, np.array([-1.0, 0.0, 1.0])
"""Of a step's spread, for a slope that serves only a model."""
_SQUARINGS = 5
_ROOT_OF_EXP = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda u: np.exp(-u / 2 ** (_SQUARINGS + 1)), 9, [0, WINDOW**2]
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)
"""Squared so often, it is ``exp(-u / 2)`` to 1e-12. Unlike ``exp``, it is vectorised."""


_compiled = partial(compiled, fastmath={"reassoc", "contract"})


@_compiled
def _softplus(t: float) -> tuple[float, float]:
    """And its slope."""
    if abs(t) > _LINEAR:
        return max(t, 0.0), 1.0 if t > 0 else 0.0
    small = math.exp(-abs(t))
    return max(t, 0.0) + math.log1p(small), (1.0 if t > 0 else small) / (1 + small)


@_compiled
def _grid(low: float, high: float, reach: float, step: float) -> tuple[Floats, Floats]:
    """The trapezoid rule, bent near each limit within reach, to stay exponentially exact."""
    start = low if low > -reach else -reach - CROWDED * step
    width = ((high if high < reach else reach + CROWDED * step) - start) / step
    first = -CROWDED if low > -reach else CROWDED
    count = int(width + (CROWDED if high < reach else -CROWDED)) - first + 2
    nodes, weights = np.empty(count), np.empty(count)
    for k in range(count):
        rise, rising = _softplus(first + k)
        fall, falling = _softplus(first + k - width)
        nodes[k], weights[k] = start + step * (rise - fall), step * (rising - falling)
    weights[0] /= 1 - 1 / math.e
    weights[-1] /= 1 - 1 / math.e
    return nodes, weights


@_compiled
def _smoothed(nodes: Floats, masses: Floats, centres: Floats, spread: float) -> Floats:
    """The masses' sum under a normal density about each of some rising centres."""
    values, first, last, scale = np.empty(len(centres)), 0, 0, 1 / spread
    for k, centre in enumerate(centres):
        while first < len(nodes) and nodes[first] < centre - WINDOW * spread:
            first += 1
        while last < len(nodes) and nodes[last] < centre + WINDOW * spread:
            last += 1
        near, own, total = nodes[first:last], masses[first:last], 0.0
        for j in range(len(near)):
            square, root = ((near[j] - centre) * scale) ** 2, 0.0
            for coefficient in _ROOT_OF_EXP:
                root = root * square + coefficient
            for _ in range(_SQUARINGS):
                root *= root
            total += own[j] * root
        values[k] = total * scale / math.sqrt(2 * math.pi)
    return values


@_compiled
def _beyond(nodes: Floats, masses: Floats, link: float, spread: float, limit: float) -> float:
    """The chance of a step from these nodes to above the limit."""
    total, nearest = 0.0, (limit - max(link * nodes[0], link * nodes[-1])) / spread
    # Where the link is weak the step itself is what is rare, from anywhere.
    farthest = max(nearest, limit * spread, 0.0) + WINDOW + 1
    for j, node in enumerate(nodes):
        distance = (limit - link * node) / spread
        if distance < farthest:
            total += masses[j] * math.exp(-node * node / 2) * math.erfc(distance / math.sqrt(2))
    return total / math.sqrt(8 * math.pi)


@entry_point
@_compiled
def sweep(
    gaps: Floats, lower: Floats, upper: Floats, steps: Floats, reach: float
) -> tuple[Floats, float, float]:
    """Along the chain. ``gaps`` are ``-log`` of neighbours' correlations.

    Returns the chance that all earlier states hold, and its slope, given each state at its lower
    and its upper limit; the chance that the first holds and a later one fails; and that all hold.
    """
    at_limits, later = np.zeros((len(lower), 2, 2)), 0.0
    at_limits[0, :, 0] = 1
    nodes, masses = _grid(lower[0], upper[0], reach, steps[0])
    for k in range(1, len(lower)):
        link, spread = math.exp(-gaps[k - 1]), math.sqrt(-math.expm1(-2 * gaps[k - 1]))
        if upper[k] < reach:
            later += _beyond(nodes, masses, link, spread, upper[k])
        if lower[k] > -reach:
            later += _beyond(nodes, masses, -link, spread, -lower[k])
        for side, end in enumerate((max(lower[k], -reach), min(upper[k], reach))):
            near = _smoothed(nodes, masses, link * end + _NUDGE * spread * _AROUND, spread)
            at_limits[k, side] = near[1], link * (near[2] - near[0]) / (2 * _NUDGE * spread)
        # The chain is reversible, so the state before is normal about link times this one.
        ahead, weights = _grid(lower[k], upper[k], reach, steps[k])
        nodes, masses = ahead, weights * _smoothed(nodes, masses, link * ahead, spread)
    return at_limits, later, np.sum(masses * np.exp(-nodes * nodes / 2)) / math.sqrt(2 * math.pi)
