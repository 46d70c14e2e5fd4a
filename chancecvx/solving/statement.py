"""A user's problem, checked and taken apart: ordinary constraints, and chance constraints."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import cvxpy as cp
import numpy as np

from chancecvx.conic.cvxpy_internals import has_integers, reserve_ids
from chancecvx.errors import ModelError, NotApplicable
from chancecvx.formulations import registry
from chancecvx.formulations.shared.choice import Choice, choose
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.modeling.affine.atoms import is_product
from chancecvx.modeling.affine.collapse import collapsed
from chancecvx.modeling.affine.noise_part import parameters_in_noise
from chancecvx.modeling.chance_constraint import ChanceConstraint
from chancecvx.modeling.equalities.elimination import Elimination, is_noisy_equality
from chancecvx.modeling.expectations.observed import observed_means_in
from chancecvx.modeling.expressions import Values, abbreviate, flatten, substitute
from chancecvx.modeling.policy import Gain
from chancecvx.modeling.reduced import Member, StatedConstraint
from chancecvx.modeling.risk_level import LARGEST_RISK, PricedRisk, RiskLevel
from chancecvx.modeling.structure import random_vectors_in, require_parameter_values, structure_of
from chancecvx.modeling.trees import bottom_up
from chancecvx.modeling.views import STANDARDISED, Lineariser, Views
from chancecvx.probability.arrays import Indices
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import ReformulatedProblem
from chancecvx.reformulation.problem import sign_of
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.progress import LimitReached, Progress
from chancecvx.solving.grouping import grouped
from chancecvx.solving.method import Task
from chancecvx.solving.methods import METHODS


@dataclass(frozen=True, eq=False)
class Statement:
    objective: Any
    ordinary: list[cp.Constraint]
    chance: list[StatedConstraint]
    """The user's, in order."""
    integer: bool
    elimination: Elimination
    gains: list[cp.Variable]
    source: tuple[Any, list[cp.Constraint]]
    """The objective and the ordinary constraints, as the user wrote them."""
    parameters: tuple[cp.Parameter, ...]
    _groups: dict[Any, list[StatedConstraint]] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: cp.Problem, seconds: float = np.inf) -> Self:
        """``seconds`` limits the solves that find the range of a level that is a decision."""
        chance, clock = chance_constraints(problem), Progress(-1, Options(time_limit=seconds))
        items = [problem.objective, *problem.constraints]
        structure = structure_of(items)
        reserve_ids([*items, *structure.variables, *structure.parameters, *structure.vectors])
        ordinary = [c for c in problem.constraints if not isinstance(c, ChanceConstraint)]
        for item in (problem.objective, *ordinary):
            _require_ordinary(item)
        require_parameter_values(items)
        ordinary += [c.level <= 1 for c in chance if structure_of(c.level).variables]
        elimination, source = Elimination.of(ordinary), (problem.objective, ordinary)
        objective, ordinary = elimination.of_model(problem.objective, ordinary)
        if (cost := collapsed(objective.expr)) is not objective.expr:
            objective = type(objective)(cost)

        lineariser, stated = Lineariser(elimination.determined), []
        for place, one in enumerate(chance):
            views = Views(one.event.inequalities, lineariser)
            members = (Member(place, np.arange(one.size)),)
            level = _level(one, elimination, ordinary, clock)
            stated.append(StatedConstraint(one, views, level, one.event.joint, members))
        gains = [variable for variable in structure.variables if isinstance(variable, Gain)]
        integer, parameters = has_integers(problem), structure.parameters
        return cls(objective, ordinary, stated, integer, elimination, gains, source, parameters)

    @property
    def follows_parameters(self) -> bool:
        """Whether it serves for any finite values of the parameters that are not frozen.

        Rows on outcomes read every parameter, and so does the range of a level that is a decision.
        """
        if any(isinstance(one.level, PricedRisk) for one in self.chance):
            return False
        groups = (self.chance, *self._groups.values())
        return all(one.views.are_all(*STANDARDISED) for group in groups for one in group)

    @cached_property
    def frozen_parameters(self) -> list[cp.Parameter]:
        """Those whose present values it may hold as numbers."""
        rows = (row.expr for one in self.chance for row in one.views.inequalities)
        found = [
            *(p for row in rows for p in parameters_in_noise(row, with_decisions=True)),
            *structure_of([one.source.level for one in self.chance]).parameters,
            *self.elimination.frozen_parameters,
            *self.elimination.parameters_beside_gains(self.source[1]),
        ]
        return list(structure_of(found).parameters)

    def completed(self, values: Values) -> Values:
        """A solution, with the gains that were eliminated, and zero for any that has no effect."""
        idle = {gain.id: np.zeros(gain.shape) for gain in self.gains}
        return self.elimination.with_gains({**idle, **values})

    @property
    def sign(self) -> int:
        return sign_of(self.objective)

    def require_chance(self) -> None:
        if not self.chance:
            raise ModelError("The problem has no chance constraint; add prob(...) >= p to it.")

    def choose(self, formulation: Any, sampling: Sampling, *, pool: bool = True) -> list[Choice]:
        """From one formulation, or a mapping with some chance constraints' own.

        Each choice's ``members`` say which of the user's constraints it stands for.
        """
        by_constraint = formulation if isinstance(formulation, Mapping) else {}
        for key in by_constraint:
            if not any(key is one.source for one in self.chance):
                raise ModelError(
                    f"{abbreviate(key)} is not a chance constraint of this problem. Keep the "
                    "object that prob(...) >= p returned, and use that as the key."
                )
        usual = registry.named("auto" if isinstance(formulation, Mapping) else formulation)
        wanted: dict[Formulation | None, list[StatedConstraint]] = defaultdict(list)
        for one in self.chance:
            wanted[registry.named(by_constraint.get(one.source, usual or "auto"))].append(one)
        choices = [
            choose(own, part, sampling, integer=self.integer)
            for own, constraints in wanted.items()
            for part in self._grouped(constraints, own, pool)
        ]
        _require_one_use_of_observations(choices)
        return sorted(choices, key=lambda choice: choice.stated.members[0].place)

    def _grouped(
        self, constraints: list[StatedConstraint], wanted: Formulation | None, pool: bool
    ) -> list[StatedConstraint]:
        """Remembered, since each group keeps its views."""
        key = type(wanted), pool, *constraints
        if key not in self._groups:
            self._groups[key] = grouped(constraints, wanted, pool=pool)
        return self._groups[key]

    def reformulated(self, choices: list[Choice]) -> ReformulatedProblem:
        parts = [choice.reformulation for choice in choices]
        convex = all(choice.properties.convex or choice.is_on_outcomes for choice in choices)
        problem = ReformulatedProblem(self.objective, self.ordinary, [], convex).with_parts(parts)
        if not any(choice.is_observed for choice in choices):
            return problem
        is_averaged = bool(observed_means_in(self.source[0]))
        return replace(
            problem,
            objective_on=self._objective_on if is_averaged else None,
            has_observed_means=is_averaged or self.constrains_observed_means,
        )

    @property
    def constrains_observed_means(self) -> bool:
        return any(map(observed_means_in, self.source[1]))

    def _objective_on(self, kept: Mapping[int, Indices]) -> Any:
        objective = self.source[0]
        means = {id(mean): mean.over(kept) for mean in observed_means_in(objective)}
        cost = self.elimination.of_expression(substitute(objective.expr, means))
        return type(objective)(collapsed(cost))


def _require_one_use_of_observations(choices: list[Choice]) -> None:
    names = sorted({choice.formulation.name for choice in choices if choice.is_observed})
    if len(names) > 1 and {"calibrated", "scenario"} & set(names):
        raise NotApplicable(
            f"Constraints on Samples cannot mix {' and '.join(names)}: one would shape the plan on "
            "the observations that the other's promise rests on. Give them all one formulation."
        )


def chance_constraints(problem: cp.Problem) -> list[ChanceConstraint]:
    if not isinstance(problem, cp.Problem):
        raise ModelError(f"A cp.Problem is wanted; got {abbreviate(problem)}.")
    return list({c.id: c for c in problem.constraints if isinstance(c, ChanceConstraint)}.values())


def _require_ordinary(item: Any) -> None:
    if is_noisy_equality(item):
        return
    if vectors := random_vectors_in(item):
        remedy = "Take its expected value, as in cp.Minimize(expectation(cost))."
        if isinstance(item, cp.Constraint):
            remedy = (
                "For a chance constraint, write prob(a <= b) >= p. For a limit on the average, "
                "write expectation(a) <= expectation(b). Only an equality holds for every outcome."
            )
        raise ModelError(
            f"{abbreviate(item)} uses the random vector {vectors[0]!r} outside prob() and "
            f"expectation(). {remedy}"
        )
    if not item.is_dcp():
        remedy = "restate it"
        if any(map(_multiplies_decisions, item.args)):
            remedy += ", as by cp.quad_form(a, Q) for a.T @ Q @ a, in expectation() too"
        raise ModelError(f"{abbreviate(item)} does not follow CVXPY's DCP rules; {remedy}.")


def _multiplies_decisions(expression: cp.Expression) -> bool:
    products = filter(is_product, bottom_up(expression, lambda node: not node.is_dcp()))
    return any(all(structure_of(arg).variables for arg in node.args) for node in products)


def _level(
    chance: ChanceConstraint,
    elimination: Elimination,
    ordinary: list[cp.Constraint],
    clock: Progress,
) -> RiskLevel:
    if not structure_of(chance.level).variables:
        return RiskLevel(chance._fixed_risk())
    risk = 1 - flatten(elimination.of_expression(chance.level))
    largest = [_largest(risk[k], ordinary, clock.aside()) for k in range(risk.size)]
    return PricedRisk(np.array(largest), risk)


def _largest(risk: cp.Expression, constraints: list[cp.Constraint], progress: Progress) -> float:
    """The most that the ordinary constraints allow a risk to be, on which convexity depends."""
    objective = cp.Maximize(cp.minimum(risk, LARGEST_RISK))
    problem = ReformulatedProblem(objective, constraints, [], True)
    task = Task(problem, progress, progress.tracker, METHODS)
    try:
        progress.check_time()
        if (status := task.solve().status) != cp.OPTIMAL:
            # With no solution at all any value serves. With no verdict, only the widest is safe.
            return 0.5 if status == cp.INFEASIBLE else LARGEST_RISK
        cost = task.tracker.cost
    except LimitReached:
        if progress.seconds_left <= 0:  # no solve will follow, and a small risk is never refused
            return 1 - LARGEST_RISK
        cost = task.tracker.bound
    return min(float(f"{-cost - progress.constant:.7g}"), LARGEST_RISK)  # keeps 0.5 at 0.5
