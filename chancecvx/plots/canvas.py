"""What the plots share: the Axes, and styles that differ in greyscale as well as in colour."""

from typing import TYPE_CHECKING, Any, NamedTuple

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import abbreviate
from chancecvx.solving.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, PURPLE, ORANGE = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"


class Style(NamedTuple):
    colour: str
    line: Any
    marker: str
    hatch: str


_COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, "black", "#56b4e9")
_LINES = ("-", "--", "-.", ":", (0, (7, 2)), (0, (4, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^Dv"
_HATCHES = ("", "///", "...", "xxx", "\\\\\\")


def style(k: int) -> Style:
    """The k-th series' style. The cycles differ in length, so combinations rarely repeat."""
    cycles: tuple[Any, ...] = (_COLOURS, _LINES, _MARKERS, _HATCHES)
    return Style(*(cycle[k % len(cycle)] for cycle in cycles))


def axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.0)) -> "Axes":
    """The user's Axes, or those of a new figure of this many inches."""
    try:
        from matplotlib.axes import Axes
    except ImportError as missing:
        raise ImportError(
            "chancecvx.plots needs matplotlib. Install it, or the extra: chancecvx[plot]."
        ) from missing
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ModelError(f"ax must be one matplotlib Axes, or None; got {abbreviate(ax)}.")
    return ax


def label_objective(axis: Any) -> None:
    """Values often differ only in their last digits, which an offset would make hard to read."""
    axis.set_label_text("objective value")
    formatter = axis.get_major_formatter()
    if hasattr(formatter, "set_useOffset"):
        formatter.set_useOffset(False)


def require_result(result: Any) -> None:
    if not isinstance(result, Result):
        raise ModelError(
            f"A Result is wanted; got a {type(result).__name__}. Pass what solve returned, or one "
            'entry of a comparison, such as comparison["boole"].'
        )
