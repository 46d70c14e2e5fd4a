"""The normal CDF and its logarithm as concave expressions that never cross the true functions."""

from typing import Any, Literal

import cvxpy as cp
import numpy as np

from chancecvx.dcp.opaque import Opaque
from chancecvx.dcp.polylines import MINUS_LOG_CDF, TAIL, polyline
from chancecvx.errors import ModelError
from chancecvx.modeling.inputs import as_numbers, as_tolerance

_TOP = 8.0
_UNIT = 1e-4


def log_normcdf(
    z: Any, tol: float = 1e-3, side: Literal["lower", "upper"] = "lower"
) -> cp.Expression:
    """The logarithm of the standard normal CDF, as an atom that errs only on one side.

    Args:
        z: An expression, or numbers. The function is taken of each entry.
        tol: The relative error, up to ``z = 8``. Beyond that, the error is below 1e-15.
        side: ``"lower"`` is never above the true function, which keeps
            ``sum(log_normcdf(z)) >= log(p)`` safe. ``"upper"`` is never below it.

    Returns:
        A concave, increasing expression of the shape of ``z``.

    Raises:
        ModelError: ``tol`` is not from 1e-6 to 0.5, or ``side`` is neither of the two.

    Example:
        >>> z = cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(z), [cc.log_normcdf(z) >= np.log(0.975)])
        >>> round(float(problem.solve()), 2)
        1.96
    """
    z, tol, lower = _checked(z, tol, side)
    # Far to the left, -log Phi(z) is z^2 / 2 + log(-z) + 0.92, and a parabola takes over. Kept as
    # a separate branch, its cone is slack in any ordinary solve.
    left = np.sqrt(4 * (np.log(1 / tol) + 3) / tol)
    grid = np.r_[-np.geomspace(left, 1, 8000)[:-1], np.linspace(-1, _TOP, 20_000)]
    lines = polyline(MINUS_LOG_CDF, grid, tol, above=lower)
    parabola = (1 + lower * tol / 2) / 2 * cp.square(cp.neg(z)) - 1
    return -cp.maximum(lines.of(z, _UNIT), parabola)


def normcdf(z: Any, tol: float = 1e-3, side: Literal["lower", "upper"] = "lower") -> cp.Expression:
    """The standard normal CDF, as a concave atom that errs only on one side.

    The true function is convex below 0. There the lower side follows the tangent at 0, which is
    safe but loose. The upper side has the domain ``z >= 0``, which a solve enforces.

    Args:
        z: An expression, or numbers. The function is taken of each entry.
        tol: The error from ``z = 0`` to 8, as a part of the tail ``1 - Phi(z)``.
        side: ``"lower"`` is never above the true function, and ``"upper"`` never below it.

    Returns:
        A concave, increasing expression of the shape of ``z``.

    Raises:
        ModelError: ``tol`` is not from 1e-6 to 0.5, or ``side`` is neither of the two.

    Example:
        >>> cc.normcdf([0, 1.96]).value.round(3)
        array([0.5  , 0.975])
    """
    z, tol, lower = _checked(z, tol, side)
    value = 1 - polyline(TAIL, np.linspace(0, _TOP, 20_000), tol, above=lower).of(z, _UNIT)
    if lower:
        return value - np.finfo(float).eps
    return cp.minimum(value + np.finfo(float).eps, 1 + cp.sqrt(z))


def _checked(z: Any, tol: Any, side: str) -> tuple[cp.Expression, float, bool]:
    if side not in ("lower", "upper"):
        raise ModelError(f'side must be "lower" or "upper"; got {side!r}.')
    expression = Opaque(z) if isinstance(z, cp.Expression) else cp.Constant(as_numbers(z, "z"))
    return expression, min(as_tolerance(tol, "tol", 1e-6), 0.02), side == "lower"
