"""The compiled inner loops of the split estimator, which ``splitting`` explains.

Everything works on 64 samples at a time, in float32. Importing this module imports numba, so it
is imported on first use. The jitted helpers share this file because numba's disk cache notices
changes to one file only.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy import special

from chancecvx.errors import ModelError
from chancecvx.probability.jit import compiled, entry_point
from chancecvx.probability.qmc.simd import (
    WIDTH,
    absolute,
    exponent_of,
    floor,
    full,
    load,
    load_shifted,
    power_of_two,
    sqrt,
    store,
    total,
    where_above,
)

if numba.config.DISABLE_JIT:
    raise ModelError(
        "NUMBA_DISABLE_JIT is set, and the kernel that samples correlated rows exists only as "
        'compiled code. Unset it, or use a formulation that does not sample, such as "boole".'
    )

EDGE_WINDOW = 0.3
"""A sample counts towards an edge of the Hessian when ``tau_i`` is this close to the limit."""


def _fit(function: Callable[..., Any], low: float, high: float, degree: int) -> tuple[Any, ...]:
    """The Chebyshev interpolant on [low, high], in powers of x in [-1, 1], highest first."""
    series = np.polynomial.chebyshev.chebinterpolate(
        lambda x: function((low + high + x * (high - low)) / 2), degree
    )
    return tuple(np.polynomial.chebyshev.cheb2poly(series)[::-1].astype(np.float32))


# Each is good to a few units of float32 rounding.
_EXP2 = _fit(np.exp2, 0, 1, 5)
_LOG2 = _fit(np.log2, 1, 2, 8)
_MILLS = _fit(lambda y: special.erfcx((4 / y - 4) / np.sqrt(2)) / 2, 0.2, 1, 8)
_QUANTILE = _fit(lambda w: -special.ndtri(np.exp2(-(w**4))), 1, 2.4, 9)


_inline = numba.njit(forceinline=True, no_cpython_wrapper=True, error_model="numpy")


@_inline
def _polynomial(coefficients: Any, x: Any) -> Any:
    result = full(0.0)
    for coefficient in coefficients:
        result = result * x + coefficient
    return result


@_inline
def _bell(t: Any) -> Any:
    """``exp(-t^2 / 2)``, held above the slow subnormal numbers."""
    exponent = t * t * (-0.5 / np.log(2.0))
    exponent = where_above(exponent, -100.0, exponent, -100.0)
    whole = floor(exponent)
    return power_of_two(whole) * _polynomial(_EXP2, (exponent - whole) * 2.0 - 1.0)


@_inline
def _tail(t: Any) -> Any:
    """``1 - Phi(t)``, with a small relative error up to ``t = 11``."""
    size = where_above(absolute(t), 16.0, 16.0, absolute(t))
    upper = _bell(t) * _polynomial(_MILLS, 10.0 / (size + 4.0) - 1.5)
    return where_above(t, 0.0, upper, 1.0 - upper)


@_inline
def _normal(signed: Any) -> Any:
    """A standard normal from a uniform signed 32-bit integer: near zero is far in a tail."""
    risk = absolute(signed + 0.5) * 2.0**-32
    exponent = exponent_of(risk)
    log2 = exponent + _polynomial(_LOG2, risk * power_of_two(1.0 - exponent) - 3.0)
    size = _polynomial(_QUANTILE, (sqrt(sqrt(0.0 - log2)) - 1.7) * (1 / 0.7))
    return where_above(signed, -0.5, size, 0.0 - size)


@_inline
def _fill_excess(excess: Any, factor: Any, normals: Any, limits: Any, scale: Any) -> None:
    """``excess = factor @ normals - scale * limits``, two rows to each load of the normals."""
    rows, dimensions = factor.shape
    for first in range(0, rows, 2):
        second = min(first + 1, rows - 1)
        one, other = scale * -limits[first], scale * -limits[second]
        for k in range(dimensions):
            draw = load(normals, k)
            one, other = one + draw * factor[first, k], other + draw * factor[second, k]
        store(excess, first, one)
        store(excess, second, other)


@_inline
def _lead(excess: Any, leverage: Any, i: int) -> Any:
    """``max over j != i of (u_j - u_i) / (1 - R_ij)``."""
    own, best = load(excess, i), full(-1e30)
    for j in range(len(excess)):
        if j != i:
            lead = (load(excess, j) - own) * leverage[i, j]
            best = where_above(best, lead, best, lead)
    return best


@_inline
def _lead_and_rival(excess: Any, leverage: Any, i: int) -> Any:
    """The same, with the ``j`` that attains it."""
    own, best, rival = load(excess, i), full(-1e30), full(0.0)
    for j in range(len(excess)):
        if j != i:
            lead = (load(excess, j) - own) * leverage[i, j]
            rival = where_above(best, lead, rival, j)
            best = where_above(best, lead, best, lead)
    return best, rival


@entry_point
@compiled
def accumulate(
    points: Any,
    shift: Any,
    factor: Any,
    leverage: Any,
    limits: Any,
    scales: Any,
    weights: Any,
    knots: Any,
    risk: Any,
    holds: Any,
    profile: Any,
    edges: Any,
    turning: Any,
) -> None:
    """Add one batch of samples to the running sums, of which an empty array is skipped.

    points (blocks, k, 64), shift (k,): Sobol integers, and this replicate's digital shift.
    factor (r, k), leverage (r, r): ``eta = factor @ normals``, and ``1 / (1 - R_ij)``.
    limits (r,); scales (blocks, 64), which multiply them for Student t; weights, the same shape.
    risk (r,): the sum of ``Q(max(z_i, tau_i))``.
    holds (r,): the count of ``tau_i <= z_i``, or for Student t its sum weighted by
        ``s exp(-(s z)^2 / 2)``.
    profile (r, m): ``risk`` again, with each of ``knots`` (r, m) in place of ``z_i``. For the
        normal, ``knots`` holds their tails.
    edges (r, r): the count of samples in which row ``j`` puts ``tau_i`` near ``z_i``.
    turning (r, k): ``holds`` again, times the normals. For Student t its weight lacks the ``s``.
    """
    rows, dimensions = factor.shape
    student = scales.size > 0
    normals = np.empty((dimensions, WIDTH), np.float32)
    excess = np.empty((rows, WIDTH), np.float32)
    scratch = np.empty((2, WIDTH), np.float32)
    tails = np.empty(rows, np.float32)
    for i in range(rows):
        tails[i] = math.erfc(limits[i] / math.sqrt(2.0)) / 2

    for block in range(points.shape[0]):
        scale = load(scales, block) if student else full(1.0)
        weight = load(weights, block) if student else full(1.0)
        for k in range(dimensions):
            store(normals, k, _normal(load_shifted(points, block * dimensions + k, shift[k])))
        _fill_excess(excess, factor, normals, limits, scale)

        for i in range(rows):
            own, limit = load(excess, i), scale * limits[i]
            if edges.size:
                lead, rival = _lead_and_rival(excess, leverage, i)
            else:
                lead, rival = _lead(excess, leverage, i), own
            distance = own + lead  # tau_i - z_i
            beyond = _tail(limit + distance)
            at_limit = _tail(limit) if student else full(tails[i])
            risk[i] += total(weight * where_above(distance, 0.0, beyond, at_limit))
            pull = weight * scale * _bell(limit) if student else weight
            holds[i] += total(where_above(distance, 0.0, 0.0, pull))

            if turning.size:
                face = where_above(distance, 0.0, 0.0, weight * _bell(limit) if student else weight)
                for k in range(dimensions):
                    turning[i, k] += total(face * load(normals, k))
            for m in range(profile.shape[1]):
                at_knot = _tail(scale * knots[i, m]) if student else full(knots[i, m])
                profile[i, m] += total(weight * where_above(at_knot, beyond, beyond, at_knot))
            if edges.size:
                store(scratch, 0, rival)
                store(scratch, 1, where_above(absolute(distance), EDGE_WINDOW, 0.0, pull * scale))
                for lane in range(WIDTH):
                    edges[i, np.uint32(scratch[0, lane])] += scratch[1, lane]
