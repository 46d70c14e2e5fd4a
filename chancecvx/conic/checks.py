"""The evidence for each verdict: a point, a dual point, a certificate of infeasibility, or a ray.

Each is held to the size of its own terms, row by row or column by column, in the program as it
was written, not as it was scaled. Only the allowances for dust and round-off rest on guessed sizes.
"""

from collections.abc import Iterator

import numpy as np

from chancecvx.conic.program import ConeProgram
from chancecvx.conic.sizes import ROUND_OFF, noticeable_sizes, real_slopes, round_off_entries
from chancecvx.probability.arrays import Floats, Mask, Sparse, components, group_maximum

TOLERANCE = 1e-6
"""Of a row's or a column's own terms: the change in the data that would make the evidence exact."""
DUST = 1e-8
"""Of a variable's size: what an interior-point solver leaves in place of a zero."""
_LOPSIDED = 1e3
"""The most by which one term of a row is believed to outweigh all the others."""
_REAL_SHARE = 1e-3
"""Of a column's terms, or of the cost: a thousand times the tolerance, and so no solver's error."""
_SWEEPS = (0, 1e-12, 1e-9, 1e-6, 1e-3)
"""Of a ray's or certificate's largest entry: levels below which the rest may be only dust."""


def feasible_point(model: ConeProgram, v: Floats, sizes: Floats) -> tuple[Floats, bool]:
    """The point, within its bounds and swept of dust, and whether it meets the constraints.

    A row whose terms all vanish has no size of its own. There a variable may be off by dust, so
    little that neither the cost nor any row with a constant could notice.
    """
    v = np.where(sizes > 0, np.clip(v, *model.bounds), v)
    allowance = TOLERANCE * model.row_terms(v)
    broken = model.cones.outside(model.slack(v), allowance)
    if not broken.any():
        return v, True
    dust = DUST / 10 * noticeable_sizes(model, v, sizes)
    allowance += np.minimum(_dust_in_rows(model, dust, v, sizes), _beside_real_terms(model, v))
    is_dust = (np.abs(v) <= DUST * sizes) & (model.column_terms(broken) > 0)
    for candidate in (np.where(is_dust, 0, v), v):
        if not model.cones.outside(model.slack(candidate), allowance).any():
            return candidate, True
    return v, False


def is_tight(model: ConeProgram, v: Floats) -> bool:
    """Whether a feasible point also meets the linear rows as closely as any solver would.

    Terms that cancel, such as two timestamps, can be far larger than what their row is about.
    """
    allowance = np.maximum(TOLERANCE, 10 * ROUND_OFF * model.row_terms(v))
    return not (model.cones.outside(model.slack(v), allowance) & model.cones.linear).any()


def _dust_in_rows(model: ConeProgram, dust: Floats, v: Floats, sizes: Floats) -> Floats:
    """Each row's largest term of dust, and its round-off. No single variable's size is trusted."""
    row, column, height = model.entry_rows, model.A.indices, len(model.b)
    is_round_off = round_off_entries(model, sizes)
    terms = model.magnitudes.data * dust[column] * ~is_round_off
    largest = model.reach(dust)
    second = group_maximum(np.where(terms < largest[row], terms, 0), row, height)
    is_alone = np.bincount(row, terms > 0, height) == np.bincount(
        row, terms == largest[row], height
    )
    rounding = np.bincount(row, model.magnitudes.data * np.abs(v)[column] * is_round_off, height)
    return np.where(is_alone, largest, np.minimum(largest, _LOPSIDED * second + rounding))


def _beside_real_terms(model: ConeProgram, v: Floats) -> Floats:
    """The most dust for each row: little, if it holds a variable that fills part of its own range.

    Such a term is real whatever the guessed sizes, which early in a growing recursion are far out.
    """
    lower, upper = model.bounds
    # CVXPY writes |u| <= 1 as u <= t, -u <= t and t <= 1.
    pairs = model.A[model.cones.inequalities & (model.b == 0) & (np.diff(model.A.indptr) == 2)]
    columns, values = pairs.indices.reshape(-1, 2), pairs.data.reshape(-1, 2)
    least_of_other = (values * np.where(values > 0, lower[columns], upper[columns]))[:, ::-1]
    lower, upper, limits = lower.copy(), upper.copy(), -least_of_other / values
    np.minimum.at(upper, columns[values > 0], limits[values > 0])
    np.maximum.at(lower, columns[values < 0], limits[values < 0])
    width = upper - lower
    real = model.reach(np.abs(v) * ((width > 0) & (np.abs(v) > _REAL_SHARE * width)))
    return np.where(real > 0, _REAL_SHARE * real, np.inf)


def cost_size(model: ConeProgram, v: Floats, sizes: Floats) -> float:
    """What a gap is measured against: the cost's terms at ``v``.

    Where they are all dust, and the point is feasible without them, the optimum is zero. Then the
    gap may be what the cheapest variable's dust costs.
    """
    terms, costly = model.cost_terms(v), real_slopes(model, sizes) > 0
    if np.any(np.abs(v[costly]) > DUST * sizes[costly]):
        return terms
    noticeable = noticeable_sizes(model, v, sizes)
    slopes = real_slopes(model, noticeable)
    is_dust = np.all(np.abs(v[costly]) <= DUST * noticeable[costly])
    if slopes.any() and is_dust and feasible_point(model, v * ~costly, sizes)[1]:
        return terms + DUST / TOLERANCE * slopes[slopes > 0].min()
    return terms or 1.0


def dual_bound(program: ConeProgram, v: Floats, dual: Floats, sizes: Floats, cost: float) -> float:
    """The Lagrangian bound, less what its residual could hide; -inf if that is not small.

    A residual is small against its column's own terms or, where those vanish, if moving the
    variable by its size would change the Lagrangian by only dust beside ``cost``.
    """
    curve = program.P @ v
    residual = np.abs(program.q + curve + program.combine(dual)) * (sizes > 0)
    terms = np.abs(program.q) + np.abs(curve) + program.column_terms(dual)
    relative = residual / np.maximum(terms, np.finfo(float).tiny)
    absolute = residual * np.maximum(sizes, np.abs(v)) / cost
    if np.any((relative > TOLERANCE) & (absolute > DUST)):
        return -np.inf
    hidden = residual @ np.abs(v) + cost * np.minimum(relative, absolute).sum()
    return float(program.cost(v) - dual @ (program.b - program.A @ v) - hidden)


def loses_a_price(
    program: ConeProgram, v: Floats, dual: Floats, sizes: Floats, cost: float
) -> bool:
    """Whether a real price enters a chain of rows in small variables, and is lost there.

    Their residuals pass for dust. But the solver has then not seen that part at all, and a
    recursion that grows can make far more of it than its sizes show.
    """
    reach, (lower, upper) = program.reach(sizes), program.bounds
    rest = program.magnitudes @ sizes - reach + np.abs(program.b)
    entrances = program.cones.linear & (np.abs(dual) * reach > _REAL_SHARE * cost)
    entrances &= (rest > 0) & (rest < _REAL_SHARE * reach)
    if not entrances.any():
        return False
    slope, row, column = program.q + program.P @ v, program.entry_rows, program.A.indices
    terms = np.abs(slope) + program.column_terms(dual)
    is_lost = np.abs(slope + program.combine(dual)) > _REAL_SHARE * terms
    is_lost &= (sizes > 0) & np.isinf(upper - lower)
    links = np.abs(dual)[row] * program.magnitudes.data > _REAL_SHARE * terms[column]
    links &= program.cones.linear[row] & ~round_off_entries(program, sizes)
    chain = components(len(v) + len(dual), column[links], len(v) + row[links])
    return bool(np.isin(chain[: len(v)][is_lost], chain[len(v) :][entrances]).any())


def proves_infeasible(
    program: ConeProgram, dual: Floats, sizes: Floats, *, nearly: bool = False
) -> bool:
    """Whether these multipliers add the rows up to ``0 <= something negative``.

    ``nearly``: a residual may also be dust beside that, if its variable's size can be trusted.
    """
    reach, (lower, upper), leeway = program.reach(sizes), program.bounds, _leeway(program, sizes)
    terms = np.maximum(reach, np.abs(program.b))
    shares = program.cones.largest(np.abs(dual) * terms)
    for y in _swept(dual, shares):
        residual = program.combine(y)
        # Where the residual is not small, the variable's bound must take it up.
        large = np.abs(residual) > np.abs(y) @ leeway
        if nearly:
            large &= (np.abs(residual) * sizes > DUST * -(y @ program.b)) | _in_steep_cones(program)
        worst = residual[large] @ np.where(residual > 0, lower, upper)[large]
        doubt = 10 * np.abs(residual[~large]) @ sizes[~large] + ROUND_OFF * np.abs(y) @ terms
        if worst - y @ program.b > doubt:
            return True
    return False


def unbalanced(program: ConeProgram, dual: Floats) -> Mask:
    """The columns that a certificate fails to cancel."""
    return np.abs(program.combine(dual)) > TOLERANCE * program.column_terms(dual)


def proves_unbounded(program: ConeProgram, ray: Floats, sizes: Floats) -> bool:
    """Whether the cost falls along this ray, and no constraint or curvature ever stops it."""
    shares = np.divide(np.abs(ray), sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    leeway, curvature = _leeway(program, sizes), abs(program.P)
    for d in _swept(ray, shares):
        length = np.abs(d)
        falls = program.q @ d < -TOLERANCE * (np.abs(program.q) @ length)
        # Curvature is a square, so a tolerance on it is too.
        flat = d @ (program.P @ d) <= TOLERANCE**2 * (length @ (curvature @ length))
        if falls and flat and not program.cones.outside(-(program.A @ d), leeway @ length).any():
            return True
    return False


def _in_steep_cones(program: ConeProgram) -> Mask:
    """The variables that stand for powers and exponentials, whose sizes may be far out."""
    cones = program.cones
    rows, first = cones.rows_of("exp") | cones.rows_of("pow"), cones.first_rows("rotated")
    rows[first] = rows[first + 1] = True
    return program.column_terms(rows) > 0


def _leeway(program: ConeProgram, sizes: Floats) -> Sparse:
    """How far each entry of ``A`` may move: by the tolerance or, if it is round-off, to zero."""
    leeway = program.magnitudes.copy()
    leeway.data *= TOLERANCE + round_off_entries(program, sizes)
    return leeway


def _swept(vector: Floats, shares: Floats) -> Iterator[Floats]:
    return (vector * (shares > level * shares.max()) for level in _SWEEPS)
