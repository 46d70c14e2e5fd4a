"""Values, bounds and sides, as people read them."""

import sys
from collections.abc import Iterable
from shutil import get_terminal_size

import numpy as np

from chancecvx.probability.estimate import Estimate
from chancecvx.reformulation import Side
from chancecvx.waiting.wait import is_a_terminal

_WIDEST, _NARROWEST = 100, 60
SIDES: dict[Side, str] = {
    "exact": "the constraint as written",
    "inner": "inner: stricter than the constraint as written",
    "outer": "outer: looser than the constraint as written",
    "mixed": "mixed: stricter for some constraints and looser for others",
    "unknown": "in sample: met only on the draws that shaped the plan",
}


def width() -> int:
    """The columns that printed text may take."""
    columns = get_terminal_size().columns if is_a_terminal(sys.stdout) else _WIDEST
    return int(np.clip(columns, _NARROWEST, _WIDEST))


def relative_gap(lower: float, upper: float) -> float:
    if lower == upper:
        return 0.0
    return (upper - lower) / max(abs(lower), abs(upper)) if np.isfinite(upper - lower) else np.inf


def format_gap(lower: float, upper: float) -> str:
    percent = 100 * relative_gap(lower, upper)
    return f"{percent:.0f}%" if percent >= 10 else f"{percent:.2g}%"


def format_value(value: float | None, like: Iterable[float | None] = ()) -> str:
    """To the decimal places that give the largest of these numbers eight digits."""
    if value is None:
        return "none"
    largest = max((abs(v) for v in (value, *like) if v and np.isfinite(v)), default=1)
    if not 1e-4 <= largest < 1e15:
        return f"{value:.7e}"
    return f"{value:,.{max(7 - int(np.floor(np.log10(largest))), 0)}f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def describe_interval(lower: float, upper: float) -> str:
    low, high = (format_value(end, like=(lower, upper)) for end in (lower, upper))
    if np.isfinite(lower) and np.isfinite(upper):
        return f"in [{low}, {high}], gap {format_gap(lower, upper)}"
    if np.isfinite(lower) or np.isfinite(upper):
        return f"at least {low}" if np.isfinite(lower) else f"at most {high}"
    return "none" if lower == upper else "unknown"


def format_level(risk: float) -> str:
    """``1 - risk``, to four digits of the risk."""
    return f"{round(1 - risk, 3 - int(np.floor(np.log10(max(risk, 1e-12))))):.15g}"


def describe_estimate(estimate: Estimate) -> str:
    """Observations that shaped a plan give a share whose error spans everything."""
    lowest = np.min(estimate.value)
    is_in_sample = estimate.error >= max(np.max(estimate.value), 1 - lowest)
    return f"{lowest:.3f} in sample" if is_in_sample else str(estimate)


def describe_formulation(name: str, side: Side, convex: bool) -> str:
    return f"{name} ({SIDES[side]}; {'convex' if convex else 'not known to be convex'})"
