"""Functions of one long vector of decisions, as arrays that can be altered and evaluated."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np


@dataclass(frozen=True, eq=False)
class Affine:
    """``matrix @ x + offset``. The matrix has no columns for variables declared after it."""

    matrix: np.ndarray
    offset: np.ndarray

    __array_ufunc__ = None  # so that NumPy defers to the reflected operators

    def __len__(self):
        return len(self.offset)

    def __getitem__(self, rows):
        return Affine(np.atleast_2d(self.matrix[rows]), np.atleast_1d(self.offset[rows]))

    def __add__(self, other):
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.offset + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.padded(width) + other.padded(width), self.offset + other.offset)

    def __rmul__(self, factor):
        return Affine(np.reshape(factor, (-1, 1)) * self.matrix, factor * self.offset)

    def __rmatmul__(self, left):
        left = np.atleast_2d(left)
        return Affine(left @ self.matrix, left @ self.offset)

    def __neg__(self):
        return -1 * self

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    __radd__ = __add__

    def sum(self):
        return np.ones(len(self)) @ self

    def padded(self, width):
        return np.pad(self.matrix, ((0, 0), (0, width - self.matrix.shape[1])))

    def at(self, x):
        return self.padded(len(x)) @ x + self.offset

    def terms(self, x):
        return np.abs(self.padded(len(x))) @ np.abs(x) + np.abs(self.offset)


def stack(parts):
    width = max(part.matrix.shape[1] for part in parts)
    matrix = np.vstack([part.padded(width) for part in parts])
    return Affine(matrix, np.concatenate([part.offset for part in parts]))


@dataclass(frozen=True)
class Atom:
    """A convex function from vectors to numbers."""

    write: Callable
    evaluate: Callable
    degree: float | None = None
    """Of homogeneity. An atom that has one can take its argument in any unit."""


SQUARES = Atom(cp.sum_squares, lambda v: v @ v, 2)
NORM_1 = Atom(cp.norm1, lambda v: np.abs(v).sum(), 1)
NORM_2 = Atom(cp.norm2, np.linalg.norm, 1)
NORM_INF = Atom(cp.norm_inf, lambda v: np.abs(v).max(), 1)
POWER = Atom(lambda v: cp.sum(cp.power(v, 1.5)), lambda v: (np.abs(v) ** 1.5).sum(), 1.5)
EXP = Atom(lambda v: cp.sum(cp.exp(v)), lambda v: np.exp(v).sum())
MINUS_LOG = Atom(lambda v: -cp.sum(cp.log(v)), lambda v: -np.log(v).sum())
MINUS_SQRT = Atom(lambda v: -cp.sum(cp.sqrt(v)), lambda v: -np.sqrt(v).sum(), 0.5)


@dataclass(frozen=True, eq=False)
class Curve:
    """``weight * atom(argument)``, with the argument written in ``unit``."""

    weight: float
    atom: Atom
    argument: Affine
    unit: float = 1.0

    def at(self, x):
        return self.weight * self.atom.evaluate(self.argument.at(x))


@dataclass(frozen=True, eq=False)
class Convex:
    """Affine rows, or one row plus some curves."""

    affine: Affine
    curves: tuple[Curve, ...] = ()
    unit: float | np.ndarray = 1.0
    """What each row is multiplied by when it is written."""

    def at(self, x):
        return self.affine.at(x) + sum(curve.at(x) for curve in self.curves)

    def terms(self, x):
        """The size that errors are measured against. Clean data are of order one or more."""
        return np.maximum(self.affine.terms(x) + sum(abs(c.at(x)) for c in self.curves), 1)
