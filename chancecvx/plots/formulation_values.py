"""Each formulation's value, around the true optimum."""

from typing import TYPE_CHECKING

import numpy as np

from chancecvx.analysis.compare import Comparison
from chancecvx.errors import ModelError
from chancecvx.plots.canvas import BLUE, ORANGE, PURPLE, RED, axes, label_objective
from chancecvx.solving.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = {
    "outer": ("outer (optimistic)", RED, "^"),
    "exact": ("exact", "black", "D"),
    "inner": ("inner (safe)", BLUE, "o"),
    "mixed": ("mixed", PURPLE, "s"),
    "unknown": ("in sample (no promise)", ORANGE, "v"),
}


def comparison(comparison: Comparison, ax: "Axes | None" = None) -> "Axes":
    """One row for each formulation, with a band where the true optimum is proved to lie.

    A hollow marker is a local solution. A formulation with no value shows its status instead.

    Args:
        comparison: What ``chancecvx.compare`` returned.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Returns:
        The Axes.

    Raises:
        ModelError: It is not a ``Comparison``, or has no results.
        ImportError: matplotlib, which the ``plot`` extra installs, is missing.

    Example:
        >>> found = cc.compare(cc.examples.stabil_rows().problem, ["boole", "individual"])
        >>> [label.get_text() for label in cc.plots.comparison(found).get_yticklabels()]
        ['individual', 'boole']
    """
    if not isinstance(comparison, Comparison):
        raise ModelError(
            f"A Comparison is wanted; got a {type(comparison).__name__}. Pass compare(problem)."
        )
    if not comparison:
        raise ModelError(
            "The comparison has no results. Its .skipped says why, and explain(problem) lists the "
            "formulations that apply."
        )
    ax = axes(ax, (6.4, 1.4 + 0.24 * max(len(comparison), 5)))
    valued = {name: one.value for name, one in comparison.items() if _has_value(one)}
    names = sorted(comparison, key=lambda name: (name not in valued, valued.get(name, 0)))

    for side, (label, colour, marker) in _SIDES.items():
        for convex in (True, False):
            points = [
                (valued[name], row)
                for row, name in enumerate(names)
                if name in valued
                and (comparison[name].side, comparison[name].convex) == (side, convex)
            ]
            if points:
                ax.plot(
                    *np.transpose(np.array(points)),
                    linestyle="none",
                    marker=marker,
                    color=colour,
                    markerfacecolor=colour if convex else "white",
                    label=label if convex else f"{label.partition(' (')[0]}, local solution",
                    zorder=3,
                )
    for row, name in enumerate(names):
        if name not in valued:
            status = comparison[name].status.replace("_", " ")
            where = ax.get_yaxis_transform()
            ax.text(0.02, row, status, transform=where, va="center", style="italic")

    _shade_optimum(ax, comparison.lower_bound, comparison.upper_bound)
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    label_objective(ax.xaxis)
    if valued:
        ax.locator_params(axis="x", nbins=6)
        ax.legend(fontsize="small")
    else:
        ax.set_xticks([])
    return ax


def _has_value(result: Result) -> bool:
    return result.value is not None and bool(np.isfinite(result.value))


def _shade_optimum(ax: "Axes", lower: float, upper: float) -> None:
    ends = [end for end in (lower, upper) if np.isfinite(end)]
    if not ends:
        return
    for end in ends:
        ax.axvline(end, color="0.45", linewidth=0.8)
    # An unknown end runs off the edge of the plot.
    left, right = ax.get_xlim()
    span = (lower if np.isfinite(lower) else left, upper if np.isfinite(upper) else right)
    ax.axvspan(*span, facecolor="0.82", edgecolor="0.45", zorder=0, label="true optimum")
    ax.set_xlim(left, right)
