"""One round of a solve, as a record and as a line of ``verbose=True``."""

from dataclasses import dataclass

import numpy as np

from chancecvx.solving.core.wording import format_gap

_LINE = "{:>5}{:>15}{:>11}{:>15}{:>15}{:>9}{:>10}"
HEADINGS = _LINE.format("round", "value", "risk used", "lower bound", "upper bound", "gap", "time")


@dataclass(frozen=True)
class Round:
    """One round of a solve, as kept in ``Result.history``.

    Attributes:
        number: Its place, from 1.
        value: The objective at this round's point, which need not be safe.
        risk_used: The part of the allowed risk ``1 - p`` that the point takes, by the
            formulation's own measure. Above 1, the point breaks the constraint.
        lower_bound: On the optimum of the formulation being solved, or ``-inf``.
        upper_bound: The same from above, or ``inf``.
        master_solves: The problems that have been given to a solver so far.
        evaluations: The points at which probabilities have been evaluated so far.
        time: The seconds so far.

    Example:
        >>> history = cc.solve(cc.examples.stabil_rows().problem).history
        >>> history[0].number, round(history[-1].risk_used, 1)
        (1, 1.0)
    """

    number: int
    value: float
    risk_used: float
    lower_bound: float
    upper_bound: float
    master_solves: int
    evaluations: int
    time: float


def gap_of(entry: Round) -> str:
    """Empty until both bounds are known."""
    ends = entry.lower_bound, entry.upper_bound
    return format_gap(*ends) if np.isfinite(ends).all() else ""


def line_of(entry: Round) -> str:
    def cell(number: float, style: str = ".8g") -> str:
        return format(number + 0.0, style) if np.isfinite(number) else "-"

    used = cell(entry.risk_used, ".2%") if not entry.risk_used > 1e3 else ">100000%"
    return _LINE.format(
        *(entry.number, cell(entry.value), used, cell(entry.lower_bound), cell(entry.upper_bound)),
        *(gap_of(entry) or "-", f"{entry.time:.2f} s"),
    )
