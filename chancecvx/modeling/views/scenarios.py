"""Rows that are taken outcome by outcome: any that are convex in the decisions on each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import cvxpy as cp
import numpy as np

from chancecvx.errors import CannotHold, ModelError
from chancecvx.modeling.draws import outcomes
from chancecvx.modeling.draws.function import DrawFunction
from chancecvx.modeling.draws.instances import Instances, require_finite
from chancecvx.modeling.draws.marginals import RowSteps, row_steps
from chancecvx.modeling.draws.outcomes import Outcomes
from chancecvx.modeling.draws.rows import RandomRows, arbitrary_values
from chancecvx.modeling.expressions import abbreviate, select
from chancecvx.modeling.structure import has_finite_data, random_vectors_in
from chancecvx.modeling.views.base import View, Views
from chancecvx.probability.arrays import Floats, Indices, Mask
from chancecvx.probability.laws.data_laws import FiniteLaw
from chancecvx.probability.laws.steps import Atoms, Steps


@dataclass(frozen=True, eq=False)
class ScenarioRows(View):
    """Its ``positions`` are the entries of the user's inequalities that have a random row."""

    description = "rows that can be stated outcome by outcome"
    whole: cp.Expression
    """The violation of every row."""
    random: Indices
    certain: Indices
    owners: Indices
    """Of the random rows, among the positions."""

    @classmethod
    def of(cls, views: Views) -> Self:
        violations, entries = views.convex_rows
        whole = views.lineariser.without_determined_gains(violations)
        is_random, is_finite = np.zeros(whole.size, bool), np.ones(whole.size, bool)
        if random_vectors_in(whole):
            function = DrawFunction(whole, arbitrary_values(whole))
            table = function(outcomes.probes(function.vectors))
            # A row that is missed here is never tested, so its values get a say too.
            is_random = function.random_entries() | np.any(table != table[0], axis=0)
            if not has_finite_data(whole):
                is_finite = _have_finite_limits(table, entries, views.inequalities)
        random, certain = (np.flatnonzero(own & is_finite) for own in (is_random, ~is_random))
        positions, owners = np.unique(entries[random], return_inverse=True)
        return cls(positions, whole, random, certain, owners)

    @property
    def constraints(self) -> list[cp.Constraint]:
        if not self.certain.size:
            return []
        draws = outcomes.probes(random_vectors_in(self.whole))
        return [Instances(self.whole)(draws, 0 * self.certain, self.certain) <= 0]

    @cached_property
    def by_entry(self) -> RandomRows:
        return RandomRows(select(self.whole, self.random), self.owners)

    @cached_property
    def jointly(self) -> RandomRows:
        return RandomRows(self.by_entry.violations, 0 * self.owners)

    @cached_property
    def confidence(self) -> float | None:
        """That which its observations ask for, if it has any."""
        return outcomes.confidence_of(self.by_entry.vectors)

    @cached_property
    def table(self) -> Outcomes | None:
        """The observations, or else every outcome of a law that has few enough."""
        if self.confidence is None:
            return outcomes.listed(self.by_entry.vectors)
        return outcomes.observed(self.by_entry.vectors, np.random.default_rng(0))

    @cached_property
    def steps(self) -> RowSteps | None:
        parts = self.by_entry.parts
        return None if parts is None else row_steps(parts.noise)

    @cached_property
    def marginals(self) -> list[Steps] | None:
        """Each additive row's own law, if it is known, or has been observed."""
        if self.steps is not None:
            return self.steps.steps
        if (parts := self.by_entry.parts) is None or self.table is None:
            return None
        noise = require_finite(parts.noise(self.table.draws), self.whole)
        return [Atoms.of(column, self.table.weights) for column in noise.T]

    @property
    def are_independent(self) -> bool:
        """Whether the rows are additive, and known to be so."""
        first, *others = self.by_entry.vectors
        if isinstance(first._law, FiniteLaw) and not others:  # spares sorting a long table
            return False
        return self.steps is not None and self.steps.are_independent

    @property
    def have_only_atoms(self) -> bool:
        return all(isinstance(own, Atoms) for own in self.marginals or ())


def _have_finite_limits(table: Floats, entries: Indices, inequalities: list[cp.Constraint]) -> Mask:
    """False for each row whose limit is infinite, so that it always holds."""
    ends = np.cumsum([inequality.size for inequality in inequalities])

    def describe(rows: Any) -> str:
        entry = entries[rows.argmax()]
        return f"Row {entry}, in {abbreviate(inequalities[ends.searchsorted(entry, 'right')])},"

    if (unusable := np.isnan(table).all(axis=0)).any():
        raise ModelError(f"{describe(unusable)} has a NaN in its data. Correct or drop it.")
    if (unmet := np.all(table == np.inf, axis=0)).any():
        raise CannotHold(
            f"{describe(unmet)} has an infinite limit that nothing meets. Correct or drop it."
        )
    return ~np.all(table == -np.inf, axis=0)
