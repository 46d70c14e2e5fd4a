"""``abs``, ``max`` and their kin, of random rows, as the affine rows that they stand for."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError, NoKnownLaw, NotConvex
from chancecvx.modeling.affine import atoms
from chancecvx.modeling.affine.linear_part import identity
from chancecvx.modeling.affine.noise_part import require_affine_coefficients
from chancecvx.modeling.draws.outcomes import first_ambiguous
from chancecvx.modeling.expressions import abbreviate, concatenate, evaluate, flatten, select
from chancecvx.modeling.structure import Noise, structure_of
from chancecvx.probability.arrays import Indices, group_maximum, spans, triplets

_MOST_GROWTH = 512
"""A sum has a row for each choice of one piece from every term: ten of ``abs`` reach this."""


class Pieces(NamedTuple):
    """Entry ``k`` of an expression is the largest of the rows that it owns."""

    rows: cp.Expression
    owners: Indices
    """Sorted, with every entry among them."""

    def take(self, entries: Indices) -> "Pieces":
        bounds = np.searchsorted(self.owners, np.arange(self.owners[-1] + 2))
        owners, rows = spans(bounds, entries)
        return Pieces(select(self.rows, rows), owners)

    def largest_by(self, targets: Indices) -> "Pieces":
        order = np.argsort(targets[self.owners], kind="stable")
        return Pieces(select(self.rows, order), targets[self.owners][order])


def affine_rows(inequality: cp.Constraint) -> tuple[cp.Constraint, Indices]:
    """An equivalent inequality that is affine in the noise, and the entry behind each of its rows.

    Raises ``NotConvex`` where the reverse inequality may be convex, and otherwise ``ModelError``.
    """
    rows, owners = inequality, np.arange(inequality.size)
    if structure_of(inequality).has_inner_problem:
        raise ModelError(
            "prob() does not take partial_optimize. Write its objective in its place, and add "
            "its constraints to the problem: the solve then optimises its variables too."
        )
    if structure_of(inequality).noise == Noise.NONLINEAR:
        violations, owners = _Expansion().of(inequality.expr, 1)
        rows = violations <= 0
    require_affine_coefficients(rows.expr)
    if not rows.expr.is_convex():
        raise NotConvex(
            f"{abbreviate(inequality)} is not convex in the decisions. Inside prob(), as outside, "
            "CVXPY's rules ask for convex <= concave."
        )
    return rows, owners


class _Expansion:
    def __init__(self) -> None:
        self._known: dict[tuple[int, int], Pieces] = {}

    def of(self, node: Any, sign: int) -> Pieces:
        """Of ``sign * node``."""
        if (id(node), sign) not in self._known:
            self._known[id(node), sign] = self._expand(node, sign)
        return self._known[id(node), sign]

    def _expand(self, node: Any, sign: int) -> Pieces:
        if structure_of(node).noise < Noise.NONLINEAR:
            return Pieces(flatten(node if sign > 0 else -node), np.arange(node.size))
        if isinstance(node, _CONVEX + _CONCAVE):
            if isinstance(node, _CONVEX) != (sign > 0):
                raise _one_of_several(node)
            return self._of_extreme(node, sign)
        random = [k for k, arg in enumerate(node.args) if structure_of(arg).vectors]
        if node.is_complex() or not atoms.is_linear(node, random):
            raise _not_piecewise_affine(node)
        if atoms.is_product(node) and not structure_of(node.args[1 - random[0]]).is_constant:
            return self._of_scaled(node, random[0], sign)
        return self._of_linear(node, random if atoms.is_product(node) else None, sign)

    def _of_extreme(self, node: Any, sign: int) -> Pieces:
        if isinstance(node, cp.maximum | cp.minimum):
            spread = (atoms.spread_over(arg.shape, node.shape) for arg in node.args)
            pairs = zip(node.args, spread, strict=True)
            return _largest([self.of(arg, sign).take(entries) for arg, entries in pairs])
        (argument,) = node.args
        if isinstance(node, cp.max | cp.min):
            return self.of(argument, sign).largest_by(atoms.reduced_to(node))
        signs = [1] if argument.is_nonneg() else [-1] if argument.is_nonpos() else [1, -1]
        sizes = _largest([self.of(argument, own) for own in signs])
        if isinstance(node, cp.norm1):
            return _sum(sizes, atoms.reduced_to(node), node)
        return sizes if isinstance(node, cp.abs) else sizes.largest_by(atoms.reduced_to(node))

    def _of_linear(self, node: Any, positions: list[int] | None, sign: int) -> Pieces:
        positions = positions or list(range(len(node.args)))
        jacobians = atoms.local_jacobians(node, positions, lambda factor: evaluate(factor, {}))
        terms, targets = [], []
        for k, local in zip(positions, jacobians, strict=True):
            matrix = local * identity(node.size) if isinstance(local, float) else local
            output, entry, weight = triplets(matrix)
            if not np.isfinite(weight).all():
                raise ModelError(f"{abbreviate(node)} has a NaN or an infinite coefficient.")
            for own in (1, -1):
                if (chosen := own * weight > 0).any():
                    rows, owners = self.of(node.args[k], sign * own).take(entry[chosen])
                    sizes = np.abs(weight[chosen])[owners]
                    terms.append(
                        Pieces(rows if np.all(sizes == 1) else cp.multiply(sizes, rows), owners)
                    )
                    targets.append(output[chosen])
        if not terms:
            return Pieces(cp.Constant(np.zeros(node.size)), np.arange(node.size))
        return _sum(_in_turn(terms), np.concatenate(targets), node)

    def _of_scaled(self, node: Any, position: int, sign: int) -> Pieces:
        """By parameters, which stay in the rows."""
        factor = flatten(atoms.other_factor(node, position))
        if structure_of(factor).variables or not (factor.is_nonneg() or factor.is_nonpos()):
            raise ModelError(
                f"In {abbreviate(node)} a maximum or minimum is multiplied by something of unknown "
                "sign, or by a decision. Only a factor such as a cp.Parameter(nonneg=True) keeps "
                "it convex."
            )
        own = 1 if factor.is_nonneg() else -1
        output, entry, weight = atoms.pairing(node).from_side(position)
        rows, owners = self.of(node.args[position], sign * own).take(entry)
        return _sum(Pieces(cp.multiply(own * factor[weight[owners]], rows), owners), output, node)


_CONVEX = (cp.abs, cp.max, cp.maximum, cp.norm_inf, cp.norm1)
_CONCAVE = (cp.min, cp.minimum)


def _in_turn(parts: list[Pieces]) -> Pieces:
    starts = np.cumsum([0, *(part.owners[-1] + 1 for part in parts)])
    owners = [start + part.owners for start, part in zip(starts, parts, strict=False)]
    return Pieces(concatenate([part.rows for part in parts]), np.concatenate(owners))


def _largest(parts: list[Pieces]) -> Pieces:
    """Entry by entry."""
    return _in_turn(parts).largest_by(np.tile(np.arange(parts[0].owners[-1] + 1), len(parts)))


def _sum(terms: Pieces, targets: Indices, node: Any) -> Pieces:
    """Each term is added into its target, an entry of the node."""
    counts, order = np.bincount(terms.owners), np.argsort(targets, kind="stable")
    starts, counts, targets = (np.cumsum(counts) - counts)[order], counts[order], targets[order]
    logs = np.log(counts)
    whole = np.bincount(targets, logs, node.size)
    growth = whole[targets] - group_maximum(logs, targets)[targets]
    if growth.max() > np.log(_MOST_GROWTH + 0.5):
        raise ModelError(
            f"{abbreviate(node)} adds up maxima, and so stands for 2^{whole.max() / np.log(2):.0f} "
            "rows, one for each choice of their pieces. Give each term a variable that bounds it, "
            "keep all of one sum's bounds in one joint event, and limit the variables' sum outside "
            "prob(). That is safe, but not exact."
        )
    # The rows of an entry count through its terms' pieces as through the digits of a number.
    bounds = np.concatenate([[0], np.cumsum(np.exp(whole).round().astype(int))])
    earlier = np.cumsum(logs) - logs - (np.cumsum(whole) - whole)[targets]
    term, row = spans(bounds, targets)
    digit = (
        (row - bounds[targets[term]]) // np.exp(earlier).round().astype(int)[term] % counts[term]
    )
    piece, owners = starts[term] + digit, np.repeat(np.arange(node.size), np.diff(bounds))
    if np.array_equal(row, np.arange(len(owners))):
        return Pieces(select(terms.rows, piece), owners)
    matrix = atoms.summation(row, len(owners)) @ atoms.selection(piece, terms.rows.size)
    return Pieces(cp.Constant(matrix) @ terms.rows, owners)


def _one_of_several(node: Any) -> NotConvex:
    return NotConvex(
        f"On this side of the inequality, {abbreviate(node)} asks for any one of several rows to "
        "hold, which is not convex. abs, max, pos and norm_inf belong on the smaller side of what "
        "should hold, and min on the larger. If this is a failure, write prob(...) <= risk."
    )


def _not_piecewise_affine(node: Any) -> NoKnownLaw:
    fault = f"{abbreviate(node)} is not affine in its random vector"
    if (found := first_ambiguous(structure_of(node).vectors)) is None:
        return NoKnownLaw(f"{fault}, so it has no known law.")
    return NoKnownLaw(
        f"{fault}, and {found.vector!r} leaves {found.law.unknown} unknown. {found.law.remedy}, or "
        "make the whole term a random vector of its own."
    )
