"""Big-M rows, in which integer variables switch a constraint off.

An integer solver takes 1e-6 for zero, and 1e-6 of a large M is enough to ship goods from a closed
site. So M is cut down to what the rest of its row can use, and what is left is branched on.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.checks import TOLERANCE
from chancecvx.conic.program import ConeProgram
from chancecvx.conic.sizes import ROUND_OFF, round_off_entries
from chancecvx.probability.arrays import Floats, Indices, Mask, group_maximum

SAFE_M = 1e4
"""Times the rest of its row: the largest M that a solver is trusted with."""
_BIG = 100.0
"""Times the rest of its row: a coefficient that is worth cutting down."""
_MOST_PASSES = 10
_ROUNDING = 1e-9
"""Of a row's terms, by which an implied bound is widened."""


@dataclass(frozen=True, eq=False)
class Switches:
    """Row ``rows[k]`` reads ``rest[k] @ v <= base[k]`` while its switches are all off."""

    program: ConeProgram
    rows: Indices
    rest: ConeProgram
    """Those rows without their switches, with ``base`` for ``b``."""
    entries: Indices
    """The switches' places in ``program.A.data``."""
    off: Floats
    """For each of those, the bound of its variable at which it relaxes nothing."""

    @classmethod
    def find(cls, program: ConeProgram, sizes: Floats, lower: Floats, upper: Floats) -> Self:
        A, row, height = program.A, program.entry_rows, len(program.b)
        magnitude, whole = np.abs(A.data), np.isin(A.indices, program.integer)
        off = np.where(A.data > 0, upper[A.indices], lower[A.indices])
        largest = np.zeros(height)
        np.maximum.at(largest, row[whole], magnitude[whole])
        big = whole & np.isfinite(off) & (_BIG * magnitude >= largest[row])
        base = program.b - np.bincount(row[big], A.data[big] * off[big], height)
        others = sp.csr_array((A.data * ~big, A.indices, A.indptr), A.shape)
        reach = replace(program, A=others).reach(sizes)
        # A row that its large coefficients alone can break is no switch: it is about the integers.
        chosen = program.cones.inequalities & (reach > 0) & (largest > _BIG * reach)
        chosen &= base > -largest / _BIG
        rows, entries = np.flatnonzero(chosen), np.flatnonzero(big & chosen[row])
        rest = replace(program, A=others[rows], b=base[rows])
        rest.A.eliminate_zeros()
        return cls(program, rows, rest, entries, off[entries])

    def most_needed(self, lower: Floats, upper: Floats) -> Floats:
        """The largest M that each row could use, within these bounds."""
        A = self.rest.A
        terms = A.data * np.where(A.data > 0, upper[A.indices], lower[A.indices])
        total, size = (
            np.bincount(self.rest.entry_rows, t, len(self.rows)) for t in (terms, abs(terms))
        )
        return np.maximum(total - self.rest.b + _ROUNDING * size, 0)

    def capped(self, most: Floats, dropped: Mask) -> ConeProgram:
        """The program with no M above ``most``, and without the ``dropped`` rows."""
        program, owner = self.program, self.owners
        A, b = program.A.copy(), program.b.copy()
        A.data[self.entries] = A.data[self.entries].clip(-most[owner], most[owner])
        b[self.rows] = self.rest.b + np.bincount(owner, A.data[self.entries] * self.off)
        A.data[np.isin(program.entry_rows, self.rows[dropped])] = 0
        b[self.rows[dropped]] = 1
        A.eliminate_zeros()
        return replace(program, A=A, b=b)

    def given(self) -> Floats:
        """Each row's M, as the user wrote it."""
        largest = np.zeros(len(self.rows))
        np.maximum.at(largest, self.owners, np.abs(self.program.A.data[self.entries]))
        return largest

    def excess(self, v: Floats) -> Floats:
        """By how much this point breaks each row."""
        A = self.program.A
        switched = A.data[self.entries] * (v[A.indices[self.entries]] - self.off)
        return self.rest.A @ v - self.rest.b + np.bincount(self.owners, switched)

    def switches_of(self, k: int) -> list[tuple[int, float]]:
        """The variables that switch one row, each with its value when off."""
        own = self.owners == k
        return list(zip(self.program.A.indices[self.entries[own]], self.off[own], strict=True))

    @property
    def owners(self) -> Indices:
        return np.searchsorted(self.rows, self.program.entry_rows[self.entries])


def whole_bounds(program: ConeProgram) -> tuple[Floats, Floats]:
    (lower, upper), whole = (end.copy() for end in program.bounds), program.integer
    if np.isinf(upper - lower)[whole].any():
        lower[whole], upper[whole] = (end[whole] for end in implied_bounds(program, lower, upper))
    lower[whole] = np.ceil(lower[whole] - TOLERANCE)
    upper[whole] = np.floor(upper[whole] + TOLERANCE)
    return lower, upper


def switch_columns(program: ConeProgram, sizes: Floats) -> Indices:
    """The variables whose M is too large for a solver."""
    if not program.integer.size:
        return program.integer
    switches = Switches.find(program, sizes, *whole_bounds(program))
    is_large = switches.given() > SAFE_M * switches.rest.reach(sizes)
    return program.A.indices[switches.entries[is_large[switches.owners]]]


def hides_terms(program: ConeProgram, sizes: Floats) -> bool:
    """Whether some row's integer terms dwarf the rest, so that no solver's word on it is good."""
    continuous = sizes.copy()
    continuous[program.integer] = 0
    rest = program.reach(continuous)
    return bool(np.any((rest > 0) & (program.reach(sizes) > SAFE_M**2 * rest)))


def without_false_switches(program: ConeProgram, sizes: Floats) -> ConeProgram:
    """Less the round-off in rows of integer variables, which would read as a big M.

    A true M stands out in its own column, and round-off in the other variable's.
    """
    if not program.integer.size:
        return program
    column, values = program.A.indices, program.magnitudes.data
    has_integers = np.bincount(program.entry_rows, np.isin(column, program.integer)) > 0
    false = round_off_entries(program, sizes) & has_integers[program.entry_rows]
    false &= values < 100 * ROUND_OFF * group_maximum(values, column)[column]
    A = program.A.copy()
    A.data[false] = 0
    A.eliminate_zeros()
    return replace(program, A=A)


def implied_bounds(program: ConeProgram, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """These bounds, tightened by what each linear row leaves for each of its variables."""
    cones = program.cones
    A = sp.vstack([program.A[cones.linear], -program.A[cones.equalities]], format="coo")
    b = np.r_[program.b[cones.linear], -program.b[cones.equalities]]
    row, column, entry = A.row, A.col, A.data
    lower, upper = lower.copy(), upper.copy()
    for _ in range(_MOST_PASSES):
        least = entry * np.where(entry > 0, lower[column], upper[column])
        endless = ~np.isfinite(least)
        least[endless] = 0
        room = b - np.bincount(row, least, len(b))
        room += _ROUNDING * (np.abs(b) + np.bincount(row, np.abs(least), len(b)))
        usable = np.bincount(row, endless, len(b))[row] == endless
        limit, before = (room[row] + least) / entry, np.r_[lower, upper]
        np.minimum.at(upper, column[usable & (entry > 0)], limit[usable & (entry > 0)])
        np.maximum.at(lower, column[usable & (entry < 0)], limit[usable & (entry < 0)])
        if np.allclose(before, np.r_[lower, upper], rtol=0.1, atol=0):
            break
    return lower, upper
