"""A chance-constrained model as data.

The numbers are always in clean units. A ``unit`` takes effect only when the model is written for a
solver, so an answer divided by its variables' units can be checked against these arrays.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from differential.algebra import Affine, Convex


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    columns: np.ndarray
    attribute: str | None
    """CVXPY's: ``nonneg``, ``integer`` or ``boolean``."""
    unit: float | np.ndarray = 1.0
    cap: float | None = None
    """On its size as written, through CVXPY's ``bounds``."""
    on_ray: bool = False
    """Whether it runs off to infinity in an unbounded model."""

    @property
    def whole(self):
        return self.attribute in ("integer", "boolean")


@dataclass(frozen=True, eq=False)
class Constraint(Convex):
    """Each row is at most zero, or equal to it."""

    equal: bool = False
    big_m: bool = False
    """Whether the binary variables' coefficients may grow without changing the optimum."""
    looped: bool = False
    """Whether it is written one row at a time."""

    def violation(self, x):
        values = self.at(x)
        return np.max((np.abs(values) if self.equal else values) / self.terms(x))


@dataclass(frozen=True, eq=False)
class Event(Convex):
    """``affine + factor @ w <= 0``, for standard normal ``w``."""

    factor: np.ndarray = None
    spreads: tuple[Affine, ...] = ()
    """Random coefficients: row i also gains ``spreads[i]`` times standard normals of its own."""
    joint: bool = True
    spelling: str = "factor"
    """How the noise is given: by ``factor``, by ``covariance``, or as a ``map`` of ``w``."""

    @property
    def random(self):
        """Which rows have any noise."""
        return self.factor.any(axis=1) | bool(self.spreads)

    @property
    def covariance(self):
        return self.factor @ self.factor.T

    @property
    def independent(self):
        return not np.triu(self.covariance, 1).any()

    def deviations(self, x):
        from_coefficients = [np.linalg.norm(spread.at(x)) for spread in self.spreads] or 0
        return np.hypot(np.linalg.norm(self.factor, axis=1), from_coefficients)


@dataclass(eq=False)
class Model:
    variables: list[Variable] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    event: Event = None
    cost: Convex = None
    maximize: bool = False
    """Whether it is written as the greatest value of minus the cost."""
    constant: float = 0.0

    def copy(self):
        return replace(self, variables=[*self.variables], constraints=[*self.constraints])

    @property
    def width(self):
        return sum(len(variable.columns) for variable in self.variables)

    def by_column(self, name):
        """A field of the variables, for each of their entries."""
        return np.concatenate(
            [np.broadcast_to(getattr(v, name), v.columns.shape) for v in self.variables]
        )

    def entries(self, variable):
        return Affine(np.eye(self.width)[variable.columns], np.zeros(len(variable.columns)))

    def variable(self, name, size, attribute=None, **fields):
        self.variables.append(Variable(name, self.width + np.arange(size), attribute, **fields))
        return self.entries(self.variables[-1])

    def at_most(self, left, right, *curves, **fields):
        """``left + sum(curves) <= right``"""
        self.constraints.append(Constraint(left - right, curves, **fields))

    def equal(self, left, right, **fields):
        self.constraints.append(Constraint(left - right, equal=True, **fields))

    def likely_at_most(self, left, right, factor, spreads=()):
        """The event ``left + noise <= right``."""
        self.event = Event(left - right, factor=factor, spreads=tuple(spreads))

    def minimize(self, linear, *curves):
        self.cost = Convex(linear, curves)

    def violation(self, x):
        """The most by which ``x`` breaks an ordinary constraint, over that constraint's terms."""
        attributes = self.by_column("attribute")
        signed = (attributes == "nonneg") | (attributes == "boolean")
        beyond_caps = [
            np.abs(x[v.columns] * v.unit).max() / v.cap - 1 for v in self.variables if v.cap
        ]
        broken = [constraint.violation(x) for constraint in self.constraints]
        return np.max([0, *-x[signed], *x[attributes == "boolean"] - 1, *beyond_caps, *broken])
