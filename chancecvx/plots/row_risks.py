"""Where a plan spends its risk."""

from typing import TYPE_CHECKING

import numpy as np

from chancecvx.errors import ModelError
from chancecvx.plots.canvas import axes, require_result, style
from chancecvx.probability.arrays import Floats
from chancecvx.solving.evidence import Outcome
from chancecvx.solving.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 150


def risk_shares(result: Result, ax: "Axes | None" = None) -> "Axes":
    """Each row's own chance of failing at the result's point, as a part of the risk ``1 - p``.

    Boole's bound holds their sum to 100%. An exact solution goes beyond that, because rows that
    fail together cost it only once. Each chance constraint is a series of its own.

    Args:
        result: What ``solve`` returned.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Returns:
        The Axes.

    Raises:
        ModelError: It is not a ``Result``, or has no plan or no chance constraint.
        ImportError: matplotlib, which the ``plot`` extra installs, is missing.

    Example:
        >>> ax = cc.plots.risk_shares(cc.solve(cc.examples.stabil_rows().problem, "bonferroni"))
        >>> [round(float(bar.get_height()), 2) for bar in ax.patches]
        [0.25, 0.25, 0.25, 0.25]
    """
    require_result(result)
    outcomes = result._outcomes
    if not outcomes:
        raise ModelError(
            f"This result ({result.status}) has no chance constraint at a point, so there is no "
            "risk to share. Pass one that has a solution and a prob(...) >= p."
        )
    ax = axes(ax)
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    series = [_shares(outcome) for outcome in outcomes]
    width = 0.8 / len(series)
    for k, (outcome, shares) in enumerate(zip(outcomes, series, strict=True)):
        colour, line, _, hatch = style(k)
        rows = np.arange(len(shares))
        label = f"constraint {k}" if len(series) > 1 else result.formulation
        label += f": {shares.sum():.0%} in all" if outcome.joint else ": each row's own level"
        if max(map(len, series)) > _MOST_BARS:
            ax.plot(rows, shares, drawstyle="steps-mid", color=colour, linestyle=line, label=label)
        else:
            centres = rows + (k - (len(series) - 1) / 2) * width
            ax.bar(centres, shares, width, color=colour, hatch=hatch, edgecolor="k", label=label)

    random_rows = len(outcomes[0].snapshot.positions)
    if len(outcomes) == 1 and outcomes[0].joint and random_rows > 1:
        ax.axhline(1 / random_rows, color="0.3", linestyle=":", label="equal shares")
    ax.set_xlabel("row")
    ax.set_ylabel("chance of failing, as a part of 1 - p")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.margins(y=0.25)  # room for the legend
    ax.set_ylim(bottom=0)
    ax.legend(fontsize="small")
    return ax


def _shares(outcome: Outcome) -> Floats:
    # A level that is a decision can end at 1.
    snapshot, risk = outcome.snapshot, np.maximum(outcome.risk, np.finfo(float).eps)
    return snapshot.row_risks / (
        risk[snapshot.owners - snapshot.owners[0]] if risk.size > 1 else risk
    )
