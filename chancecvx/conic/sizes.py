"""How large each variable is, as a point shows it, and which numbers are only round-off."""

import numpy as np

from chancecvx.conic.program import ConeProgram
from chancecvx.probability.arrays import Floats, Indices, Mask, group_maximum

ROUND_OFF = 1e-12
"""A number this far below its neighbours is what arithmetic leaves in place of a zero."""
_SUSPECT = 1e-6
"""The same, in units that may be badly chosen. It is never enough by itself."""
_VANISHING = 1e-6
"""Of their sizes: terms that an interior-point solver was on its way to making zero."""


def within_sight(sizes: Floats, v: Floats) -> Floats:
    """No size above the point's largest entry, so that a wild guess can excuse nothing."""
    return np.minimum(sizes, max(np.abs(v).max(), 1))


def has_constant(program: ConeProgram, sizes: Floats) -> Mask:
    """The rows whose constant is more than round-off, and so gives them a size of their own."""
    return np.abs(program.b) > ROUND_OFF * program.reach(np.minimum(sizes, _SUSPECT / ROUND_OFF))


def rival_sizes(program: ConeProgram, v: Floats, sizes: Floats, rows: Mask) -> Floats:
    """How large each variable must be to rival the cost at ``v``, or one of these rows; or inf."""
    rivals, terms, cones = np.full(len(v), np.inf), program.row_terms(v), program.cones
    if not cones.is_linear:  # a row of a cone is as large as the cone
        rows = cones.largest(rows)
        terms = np.maximum(terms, np.exp2(cones.symmetries @ np.log2(terms + np.finfo(float).tiny)))
    chosen = (rows & (terms > 0))[program.entry_rows] & ~round_off_entries(program, sizes)
    terms = terms[program.entry_rows[chosen]]
    np.minimum.at(rivals, program.A.indices[chosen], terms / program.magnitudes.data[chosen])
    # A cost whose terms all vanish says nothing: the optimum is zero.
    if np.any(
        (np.abs(v) > _VANISHING * np.minimum(sizes, rivals)) & (real_slopes(program, sizes) > 0)
    ):
        cost = program.cost_terms(v)
        with np.errstate(all="ignore"):
            linear, quadratic = cost / np.abs(program.q), np.sqrt(cost / program.curvatures)
        rivals = np.fmin(rivals, np.fmin(linear, quadratic))
    return rivals


def sizes_at(program: ConeProgram, v: Floats, sizes: Floats) -> Floats:
    """The sizes that a point shows. A variable that is zero takes that of its rows."""
    seen = np.maximum(within_sight(sizes, v), np.abs(v))
    telling = has_constant(program, seen) | (
        program.row_terms(v) > _VANISHING * program.reach(seen)
    )
    # A bound says how large a variable may be, and not how large it must be to matter.
    is_shared = (np.diff(program.A.indptr) > 1) | ~program.cones.linear
    rivals = rival_sizes(program, v, seen, telling & is_shared)
    # Variables that were all guessed too small confirm each other in rows without a real constant.
    is_firm = is_shared & has_constant(program, np.maximum(seen, _SUSPECT**-0.5))
    firm = rival_sizes(program, v, seen, is_firm)
    rivals = np.where(np.isfinite(firm) & (firm * _VANISHING > rivals), firm, rivals)
    # One that is dwarfed in all its rows is as good as frozen, whatever their multipliers say.
    dwarfed = rival_sizes(program, seen, seen, is_shared)
    rivals = np.where(np.isinf(rivals) & (dwarfed * _VANISHING > seen), dwarfed, rivals)
    shown = np.where(
        np.isfinite(rivals), np.minimum(rivals, np.maximum(sizes, np.abs(v).max())), seen
    )
    width = np.subtract(*program.bounds[::-1])
    shown = np.where(width > ROUND_OFF * shown, np.minimum(shown, width), shown)
    return np.maximum(shown, np.abs(v)) * (sizes > 0)


def noticeable_sizes(program: ConeProgram, v: Floats, sizes: Floats) -> Floats:
    """No more than these sizes, or than it takes to rival the cost or a row with a constant."""
    seen = within_sight(sizes, v)
    return np.minimum(seen, rival_sizes(program, v, seen, has_constant(program, seen)))


def usual_slope(slopes: Floats) -> float:
    """What a variable of its size usually costs, large penalties and round-off aside."""
    slopes = np.sort(slopes[slopes > ROUND_OFF * slopes.max()])
    return max(slopes[(len(slopes) - 1) // 2], 1e-6 * slopes[-1]) if slopes.size else 1.0


def real_slopes(program: ConeProgram, sizes: Floats) -> Floats:
    """What each variable costs at its size; zero where that is round-off."""
    slopes = program.slopes(sizes)
    return slopes * (slopes > ROUND_OFF / _SUSPECT**0.5 * usual_slope(slopes))


def round_off_entries(program: ConeProgram, sizes: Floats) -> Mask:
    """The entries of ``A`` that are round-off at these sizes, and look it as written too."""
    row, column, values = program.entry_rows, program.A.indices, program.magnitudes.data
    negligible = values * sizes[column] < 10 * ROUND_OFF * program.reach(sizes)[row]
    if not negligible.any():
        return negligible
    # Bounds and caps are often written with ones, whatever the units of their variables.
    is_cap = program.cones.inequalities & (program.b > 0)
    telling = ((np.diff(program.A.indptr) > 1) & ~is_cap)[row]
    logs = np.log2(values)
    by_rows = below_largest(below_largest(logs, row), column, telling)
    by_columns = below_largest(below_largest(logs, column, telling), row)
    return negligible & (np.maximum(by_rows, by_columns) < np.log2(100 * ROUND_OFF))


def below_largest(logs: Floats, line: Indices, among: Mask | None = None) -> Floats:
    """Each entry less the largest in its row or column: of those ``among``, if it has any."""
    if among is not None:
        among = among | (np.bincount(line, among)[line] == 0)
    return (
        logs - group_maximum(logs if among is None else np.where(among, logs, -np.inf), line)[line]
    )
