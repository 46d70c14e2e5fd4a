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


def frontier(
    levels: Iterable[float], results: Iterable[Result], ax: "Axes | None" = None
) -> "Axes":
    """The results of ``chancecvx.frontier`` against their levels.

    Call it again with the same ``ax`` to add another formulation. Levels with no value are marked
    along the bottom, and a band joins the bounds on the true optimum where both are known.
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
    ax.set_xlabel("required probability p")
    label_objective(ax.yaxis)
    ax.legend(fontsize="small")
    return ax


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
