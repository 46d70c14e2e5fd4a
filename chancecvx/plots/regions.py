"""The feasible regions of some formulations, over two decisions."""

from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from chancecvx.analysis.explain import explain
from chancecvx.errors import ModelError
from chancecvx.formulations import registry
from chancecvx.modeling.expressions import Values, abbreviate
from chancecvx.plots.canvas import Style, axes, style
from chancecvx.plots.plane import Plane
from chancecvx.plots.slack import Slack, formulation_slack, ordinary_slack
from chancecvx.plots.tracing import depth, grid
from chancecvx.probability.arrays import Floats
from chancecvx.solving.core.options import Options
from chancecvx.solving.statement import Statement
from chancecvx.waiting.wait import waiting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL = ("exact", "individual", "boole", "bonferroni")
_TINT = 0.2
"""The share of an outline's colour in its fill. The rest is white."""


@waiting("feasible_regions")
def feasible_regions(
    problem: cp.Problem,
    variables: Any,
    limits: Any,
    formulations: Any = None,
    ax: "Axes | None" = None,
    *,
    resolution: int = 64,
    seed: int = 0,
) -> "Axes":
    """Shade and outline the points that meet each formulation and the ordinary constraints.

    Where regions overlap, the colour is that of the smallest, and every outline still shows.
    Every other variable is held at its present value, and no value is changed. Integer decisions
    are drawn as if they were continuous.

    Args:
        problem: A problem with at least one chance constraint.
        variables: The axes: one variable of size 2, two scalar variables, or two entries of
            variables, such as ``(x[0], x[3])``.
        limits: The window, ``((x_low, x_high), (y_low, y_high))``, or one pair for both axes.
        formulations: Names or objects, or a mapping from labels of your own to those. By default
            ``exact``, ``individual``, ``boole``, ``bonferroni`` and, without a known law,
            ``cvar``, where they apply.
        ax: The matplotlib Axes to draw on. By default a new figure is made.
        resolution: Grid cells a side, near a boundary. A region narrower than a cell can be missed.
        seed: Chooses the sample points, where a probability has no deterministic rule. Those
            boundaries come from the solver's small steering sample: they certify nothing.

    Returns:
        The Axes.

    Raises:
        ModelError: The axes are not variables of the problem, or another variable has no value.
        ImportError: matplotlib, which the ``plot`` extra installs, is missing.

    Example:
        >>> x = cp.Variable(2, name="x")
        >>> both = cc.prob(cc.Normal([0, 0], std=1) <= x) >= 0.9
        >>> problem = cp.Problem(cp.Minimize(0), [both])
        >>> ax = cc.plots.feasible_regions(problem, x, (1, 3), ["exact", "boole"], resolution=16)
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['exact', 'boole']
    """
    statement, sampling = Statement.of(problem), Options(seed=seed).sampling
    statement.require_chance()
    if not isinstance(resolution, int | np.integer) or not 1 <= resolution <= 2048:
        raise ModelError(f"resolution must be a whole number up to 2048; got {resolution!r}.")
    plane, window = Plane.of(problem, variables), _window(limits)
    # Uneven places, so that no symmetry makes a row that moves look fixed.
    places = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.31, 0.58]])

    def point(x: float, y: float) -> Values:
        return statement.elimination.with_remainders(plane.at(x, y))

    samples = [point(x, y) for x, y in window[:, 0] + places * np.ptp(window, axis=1)]
    slacks = {
        label: formulation_slack(statement, one or "auto", sampling, samples)
        for label, one in _labelled(problem, formulations).items()
    }
    ordinary = ordinary_slack(statement, samples)
    ax = axes(ax, (5.2, 4.6))
    xs, ys = grid(window, resolution)

    def trace(slack: Slack) -> Floats:
        return depth(lambda x, y: slack(point(x, y)), xs, ys)

    allowed = trace(ordinary)
    for k, (label, slack) in enumerate(slacks.items()):
        _draw(ax, xs, ys, np.minimum(allowed, trace(slack)), label, style(k))
    ax.set(xlim=window[0], ylim=window[1])
    ax.set(xlabel=plane.entries[0].name, ylabel=plane.entries[1].name)
    ax.legend(fontsize="small", handlelength=3, handleheight=1.2, framealpha=0.95)
    return ax


def _window(limits: Any) -> Floats:
    try:
        window = np.array(limits, dtype=float)
    except (TypeError, ValueError):
        window = np.zeros(0)
    if window.shape == (2,):
        window = np.tile(window, (2, 1))
    if window.shape != (2, 2) or not (np.isfinite(window).all() and (np.diff(window) > 0).all()):
        raise ModelError(
            "limits must be ((x_low, x_high), (y_low, y_high)), finite and with each low below "
            f"its high; got {abbreviate(limits)}."
        )
    return window


def _labelled(problem: cp.Problem, formulations: Any) -> dict[str, Any]:
    if formulations is None:
        assessments = explain(problem)
        # With none that applies, "auto" raises the reason.
        usual = _USUAL + (("cvar",) if "cvar" in assessments else ())
        return {name: name for name in usual if assessments[name].applies} or {"auto": "auto"}
    if not (labelled := registry.labelled(formulations)):
        raise ModelError('formulations is empty; name at least one, such as ["exact", "boole"].')
    return labelled


def _draw(ax: "Axes", xs: Floats, ys: Floats, field: Floats, label: str, look: Style) -> None:
    from matplotlib.colors import to_rgb

    # Opaque, since clear fills would blend into colours that the legend does not have.
    tint = tuple(1 - _TINT * (1 - part) for part in to_rgb(look.colour))
    if empty := field.max() <= 0:
        label += " (empty here)"
    else:
        # A smaller region lies over a larger, and all lie under the grid and the user's own marks.
        ax.contourf(xs, ys, field, [0, 2], colors=[tint], zorder=-np.mean(field > 0))
        if field.min() < 0:
            outline = ax.contour(xs, ys, field, [0], colors=[look.colour], linewidths=1.6)
            outline.set(linestyle=[look.line], gid=label)
        else:
            label += " (everywhere here)"
    # Contours have no legend entry, and an empty patch survives a later call of ax.legend().
    face = "none" if empty else tint
    ax.fill([], [], facecolor=face, edgecolor=look.colour, linestyle=look.line, lw=1.3, label=label)
