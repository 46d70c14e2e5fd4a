"""The optimal value against the level."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import abbreviate
from chancecvx.plots.canvas import axes, label_objective, require_result, style
from chancecvx.probability.arrays import Floats
from chancecvx.solving.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE = "frontier"
_WIDE = 15
"""The ratio of the largest risk to the smallest at which a linear axis crowds the high levels."""
_MOST_TICKS = 9


def frontier(
    levels: Iterable[float], results: Iterable[Result], ax: "Axes | None" = None
) -> "Axes":
    """The cost of a plan against the level that it must keep.

    Call it again with the same ``ax`` to add another formulation. Levels with no value are marked
    along the bottom, and a band joins the bounds on the true optimum where both are known.
    If the risks ``1 - p`` differ by a factor of 15 or more, the axis of levels has a logit scale,
    on which 0.9, 0.99 and 0.999 are about evenly spaced. An axis whose limits you have set is
    left as it is.

    Args:
        levels: The levels that were given to ``chancecvx.frontier``.
        results: What it returned.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Returns:
        The Axes.

    Raises:
        ModelError: The levels and the results do not pair up.
        ImportError: matplotlib, which the ``plot`` extra installs, is missing.

    Example:
        >>> feed, levels = cc.examples.cattle_feed(), [0.9, 0.99, 0.999]
        >>> results = cc.frontier(feed.problem, feed.constraint, levels)
        >>> cc.plots.frontier(levels, results).get_xscale()
        'logit'
    """
    x, ordered = _in_order(levels, results)
    ax = axes(ax)
    earlier = sum(str(line.get_gid()).startswith(_CURVE) for line in ax.lines)
    colour, line, marker, _ = style(earlier)
    name = " / ".join(dict.fromkeys(one.formulation for one in ordered))
    table = np.array([(one.value, one.lower_bound, one.upper_bound) for one in ordered], float)
    values, lower, upper = np.where(np.isfinite(table), table, np.nan).T

    shown: dict[str, Any] = {"color": colour, "linestyle": line, "marker": marker, "markersize": 5}
    ax.plot(x, values, label=name, gid=f"{_CURVE}-{earlier}", **shown)
    if np.isfinite(upper - lower).any():
        ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)

    statuses = np.array([one.status for one in ordered])
    for k, status in enumerate(dict.fromkeys(statuses[np.isnan(values)])):
        missing = x[np.isnan(values) & (statuses == status)]
        ax.plot(
            missing,
            np.full(len(missing), 0.03 + 0.04 * earlier),
            transform=ax.get_xaxis_transform(),
            linestyle="none",
            marker="x+1234"[(earlier + k) % 6],
            color=colour,
            label=f"{name}: {status.replace('_', ' ')}",
        )
    _spread_levels(ax)
    stretched = " (logit scale)" if ax.get_xscale() == "logit" else ""
    ax.set_xlabel(f"required probability p{stretched}")
    label_objective(ax.yaxis)
    ax.legend(fontsize="small")
    return ax


def _spread_levels(ax: "Axes") -> None:
    """Give the high levels room, unless the user has chosen the axis or drawn beyond (0, 1)."""
    from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

    low, high = ax.dataLim.intervalx
    free = ax.get_autoscalex_on() and ax.get_xscale() in ("linear", "logit")
    if not (free and 0 < low < high < 1 and 1 - low >= _WIDE * (1 - high)):
        return
    ax.set_xscale("logit")
    ax.xaxis.set_major_locator(FixedLocator(_round_levels(low, high)))
    ax.xaxis.set_major_formatter(FuncFormatter(_level_text))
    ax.xaxis.set_minor_locator(NullLocator())


def _round_levels(low: float, high: float) -> list[float]:
    """Ticks for all of (0, 1), as dense as their labels allow between ``low`` and ``high``."""
    for digits, stride in (((1, 2, 5), 1), ((1,), 1), ((1,), 2), ((1,), 4)):
        tails = [digit / 10**power for power in range(stride, 16, stride) for digit in digits]
        ticks = sorted({0.5, *tails, *(round(1 - tail, 15) for tail in tails)})
        shown = [_level_text(tick) for tick in ticks if low <= tick <= high]
        if len(shown) <= (_MOST_TICKS if max(map(len, shown), default=0) <= 5 else _MOST_TICKS - 2):
            break
    return ticks


def _level_text(level: float, position: int | None = None) -> str:
    if level < 0.99995:
        return f"{level:.6g}"
    digit, power = f"{1 - level:.0e}".split("e")
    times = "" if digit == "1" else rf"{digit}\cdot"
    return f"$1-{times}10^{{{int(power)}}}$"


def _in_order(levels: Any, results: Any) -> tuple[Floats, list[Result]]:
    if not isinstance(results, Iterable):
        raise ModelError(
            f"results must be the list that frontier returned; got one {type(results).__name__}."
        )
    results = list(results)
    for result in results:
        require_result(result)
    try:
        x = np.array(list(levels.values() if isinstance(levels, Mapping) else levels), dtype=float)
    except (TypeError, ValueError):
        x = np.zeros(0)
    if x.shape != (len(results),) or not results or not np.all((x > 0) & (x < 1)):
        raise ModelError(
            f"levels must hold one probability for each of the {len(results)} results, and at "
            f"least one; got {abbreviate(levels)}. Pass the levels that frontier was given."
        )
    order = np.argsort(x, kind="stable")
    return x[order], [results[k] for k in order]
