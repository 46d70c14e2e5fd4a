"""A solve's bounds, round by round."""

from typing import TYPE_CHECKING

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.plots.canvas import BLUE, RED, axes, label_objective, require_result
from chancecvx.solving.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def convergence(result: Result, ax: "Axes | None" = None) -> "Axes":
    """The bounds on the optimum of the formulation solved, and the value of each round's point.

    A bound is drawn from the round that first gives one. A non-convex formulation has only that of
    its best point so far.

    Args:
        result: What ``solve`` returned.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Returns:
        The Axes.

    Raises:
        ModelError: It is not a ``Result``, or ended before its first round.
        ImportError: matplotlib, which the ``plot`` extra installs, is missing.

    Example:
        >>> cc.plots.convergence(cc.solve(cc.examples.stabil_rows().problem)).get_xlabel()
        'round'
    """
    require_result(result)
    if not result.history:
        raise ModelError(
            f"This result ({result.status}) ended before its first round, so it has no history. "
            "Pass one whose .iterations is at least 1."
        )
    ax = axes(ax)
    from matplotlib.ticker import MaxNLocator

    table = np.array(
        [(r.number, r.value, r.risk_used, r.lower_bound, r.upper_bound) for r in result.history]
    )
    rounds, values, used, lower, upper = np.where(np.isfinite(table), table, np.nan).T
    for bound, label, colour, line, marker in (
        (upper, "upper bound", RED, "--", "v"),
        (lower, "lower bound", BLUE, "-", "^"),
    ):
        if np.isfinite(bound).any():
            ax.plot(rounds, bound, color=colour, linestyle=line, marker=marker, label=label)
    if np.isfinite(upper - lower).any():
        ax.fill_between(rounds, lower, upper, color="0.9", linewidth=0, zorder=0)
    for chosen, label, marker in (
        (used <= 1, "point within the allowed risk", "o"),
        (~(used <= 1), "point beyond it", "X"),
    ):
        if chosen.any():
            points = rounds[chosen], values[chosen]
            ax.plot(*points, marker, color="k", fillstyle="none", markersize=10, label=label)
    ax.set_xlabel("round")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    label_objective(ax.yaxis)
    ax.legend(fontsize="small", title=result.formulation)
    return ax
