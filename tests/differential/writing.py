"""A model's data, written in CVXPY in the model's own units."""

import cvxpy as cp
import numpy as np
from scipy import sparse

import chancecvx as cc
from differential.algebra import Affine


class Written:
    def __init__(self, model, *, relaxed=False):
        """``relaxed`` drops integrality."""
        self.model = model
        self.variables = [declare(variable, relaxed) for variable in model.variables]
        self.constraints = [row for c in model.constraints for row in self._constraint(c)]
        cost = cp.sum(self.convex(model.cost))
        if model.constant:
            cost += model.constant * model.cost.unit
        self.objective = cp.Maximize(-cost) if model.maximize else cp.Minimize(cost)

    def problem(self, level):
        """For chancecvx. The chance constraint comes last."""
        return cp.Problem(self.objective, [*self.constraints, self.probability() >= level])

    def clean_point(self, value_of):
        values = [value_of(variable) for variable in self.variables]
        if all(value is None for value in values):
            return None
        return np.concatenate(values) / self.model.by_column("unit")

    def clean_cost(self, value):
        sign = -1 if self.model.maximize else 1
        return sign * value / self.model.cost.unit - self.model.constant

    def _blocks(self, affine):
        """Each CVXPY variable, with its columns of the matrix in its own units."""
        matrix = affine.padded(self.model.width)
        for data, variable in zip(self.model.variables, self.variables, strict=True):
            yield variable, matrix[:, data.columns] / data.unit

    def affine(self, affine):
        parts = [times(block, variable) for variable, block in self._blocks(affine) if block.any()]
        if affine.offset.any() or not parts:
            parts.append(cp.Constant(affine.offset))
        return sum(parts[1:], parts[0])

    def convex(self, function):
        total = self.affine(function.unit * function.affine)
        for curve in function.curves:
            weight = function.unit * curve.weight / curve.unit ** (curve.atom.degree or 0)
            total += weight * curve.atom.write(self.affine(curve.unit * curve.argument))
        return total

    def _constraint(self, constraint):
        if constraint.looped:
            rows = constraint.unit * constraint.affine
            sides = [self.affine(rows[k]) for k in range(len(rows))]
        else:
            sides = [self.convex(constraint)]
        return [side == 0 if constraint.equal else side <= 0 for side in sides]

    def quantile_rows(self, score):
        """The event's rows, each with ``score`` standard deviations to spare."""
        event = self.model.event
        deviations = np.linalg.norm(event.factor, axis=1)
        if event.spreads:
            units = np.broadcast_to(event.unit, deviations.shape)
            noise = [
                cp.norm2(cp.hstack([self.affine(unit * spread), unit * own]))
                for spread, own, unit in zip(event.spreads, deviations, units, strict=True)
            ]
            return self.convex(event) + score * cp.hstack(noise) <= 0
        return self.convex(event) + score * event.unit * deviations <= 0

    def probability(self):
        event = self.model.event
        units = np.broadcast_to(event.unit, len(event.affine))
        rows, factor = units * event.affine, units[:, None] * event.factor
        if not factor.any():
            noise = rows.offset
        elif event.spelling == "map":
            noise = rows.offset + factor @ cc.Normal(np.zeros(factor.shape[1]), std=1)
        elif event.spelling == "covariance":
            noise = cc.Normal(rows.offset, factor @ factor.T)
        else:
            noise = cc.Normal(rows.offset, factor=factor)

        linear = Affine(rows.matrix, np.zeros(len(rows)))
        if not event.spreads:
            return cc.prob(noise <= self.affine(-linear), joint=event.joint)
        lefts = [self._random_row(linear[k], units[k] * s) for k, s in enumerate(event.spreads)]
        return cc.prob([left + noise[k] <= 0 for k, left in enumerate(lefts)], joint=event.joint)

    def _random_row(self, mean, spread):
        """The spread of a row's coefficients never spans two variables."""
        pairs = zip(self._blocks(mean), self._blocks(spread), strict=True)
        return sum(
            (cc.Normal(row[0], factor=factor.T) if factor.any() else row[0]) @ variable
            for (variable, row), (_, factor) in pairs
            if row.any() or factor.any()
        )


def declare(variable, relaxed):
    attributes = {"bounds": [-variable.cap, variable.cap]} if variable.cap else {}
    if variable.attribute and not (relaxed and variable.whole):
        attributes[variable.attribute] = True
    return cp.Variable(len(variable.columns), name=variable.name, **attributes)


def times(matrix, variable):
    """CVXPY compiles an atom of a bare variable differently, so an identity is left out."""
    if np.array_equal(matrix, np.eye(variable.size)):
        return variable
    return sparse.csr_array(matrix) @ variable
