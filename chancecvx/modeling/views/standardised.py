"""What the views share whose rows, at fixed decisions, are ``zeta <= z`` with a known law."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values, evaluate, sensitivity
from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.modeling.views.base import View
from chancecvx.modeling.views.linearised import Linearised
from chancecvx.probability.arrays import Floats, Indices, Mask, groups_of
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.laws.standardisation import StandardRows

_UNMET, _UNMET_PART = 1e-6, 1e-9
"""How far a solver may miss a row with no randomness: outright, and as a part of its terms."""


class Snapshot(NamedTuple):
    """An event at fixed decisions: plain numbers, which outlive changes to the model."""

    law: RowLaw
    z: Floats
    scale: Floats
    """A row's slack, in the user's units, is ``scale * (z - zeta)``."""
    positions: Indices
    """Where the random rows stand among all the event's rows."""
    met: Mask
    """False for each row that has no randomness and is violated."""
    owners: Indices
    """The entry of the user's inequalities behind each of the event's rows, in order."""

    @property
    def has_maxima(self) -> bool:
        """Whether some entry stands for several rows."""
        return len(self.owners) > self.owners[-1] + 1 - self.owners[0]

    def entries(self) -> list["Snapshot"]:
        return [self.take(rows) for rows in groups_of(self.owners)]

    def take(self, rows: Indices) -> "Snapshot":
        """The event of only these rows, which are in order."""
        own = np.flatnonzero(np.isin(self.positions, rows))
        positions = np.searchsorted(rows, self.positions[own])
        random = self.law.take(own), self.z[own], self.scale[own], positions
        return Snapshot(*random, self.met[rows], self.owners[rows])

    @property
    def row_risks(self) -> Floats:
        """The chance that each of the event's rows fails."""
        risks = (~self.met).astype(float)
        risks[self.positions] = self.law.marginals.tail(self.z)
        return risks


@dataclass(frozen=True, eq=False)
class StandardisedRows(View):
    linearised: Linearised
    vectors: list[RandomVector]
    """In the order of the columns of a snapshot's loadings."""
    law: RowLaw
    """As much of the rows' law as is the same at all decisions."""

    @property
    def margins(self) -> cp.Expression:
        return self.linearised.margins

    @property
    def entries(self) -> Indices:
        return self.linearised.owners[self.positions]

    @property
    def constraints(self) -> list[cp.Constraint]:
        certain = np.setdiff1d(self.linearised.rows, self.positions, assume_unique=True)
        return [self.margins[certain] >= 0] if certain.size else []

    @abstractmethod
    def at(self, values: Values) -> Snapshot: ...

    def met(self, values: Values, margins: Floats, random: Indices) -> Mask:
        """False for each row of the event that is not among the random ones, and is violated."""
        reference = np.abs(np.nan_to_num(evaluate(self.linearised.reference, values)))
        met = margins >= -(_UNMET + _UNMET_PART * reference)
        met[random] = True
        if not met.all():  # its terms may be large, and cancel
            variables = structure_of(self.margins).variables
            met |= margins >= -sensitivity(self.margins, values, variables, _UNMET_PART)
        return met

    def _snapshot(self, standard: StandardRows, positions: Indices, values: Values) -> Snapshot:
        margins = np.nan_to_num(evaluate(self.margins, values), nan=-np.inf, posinf=np.inf)
        met = self.met(values, margins, positions)
        with np.errstate(over="ignore"):
            z = (margins[positions] - standard.centre) / standard.scale
        return Snapshot(standard.law, z, standard.scale, positions, met, self.linearised.owners)
