"""``expectation(...)``, which passes through sums and products to each term that has noise."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.modeling.affine.atoms import is_linear, is_product
from chancecvx.modeling.affine.collapse import collapsed
from chancecvx.modeling.columns import require_no_column_broadcast
from chancecvx.modeling.draws.outcomes import are_finite, first_ambiguous
from chancecvx.modeling.expectations.average import (
    SeededDraws,
    average,
    average_by_entry,
    every_outcome,
)
from chancecvx.modeling.expectations.moments import Moments, NoClosedForm
from chancecvx.modeling.expectations.observed import ObservedMean
from chancecvx.modeling.expectations.quadratic import of_quadratic
from chancecvx.modeling.expressions import abbreviate, substitute
from chancecvx.modeling.inputs import as_numbers
from chancecvx.modeling.loops import warn_of_doubling
from chancecvx.modeling.structure import Noise, random_vectors_in, structure_of
from chancecvx.modeling.trees import bottom_up, is_opaque
from chancecvx.modeling.vectors.ambiguous import require_no_ball
from chancecvx.modeling.vectors.data import Samples
from chancecvx.probability.laws.data_laws import ObservedLaw, SimulatedLaw
from chancecvx.probability.laws.moment_class import MomentClass
from chancecvx.probability.laws.vector_law import CopulaLaw
from chancecvx.waiting.wait import waiting


def expectation(expression: Any, *, samples: int | None = None) -> cp.Expression:
    """The expected value of an expression of random vectors.

    It is exact for what is affine in the noise, for squares, sums of squares and quadratic forms
    of such, and for the product of two. Decisions and parameters may multiply the noise. Under a
    finite law it is exact for any expression, and of ``Samples`` it is their average.

    Args:
        expression: A CVXPY expression, of any shape.
        samples: Any other term, and any of a ``Simulated``, is averaged over this many seeded
            draws. Without it, such a term is refused.

    Returns:
        A plain CVXPY expression of the same shape, with no noise in it.

    Raises:
        ModelError: A term has no closed form and ``samples`` is not given, or the law lacks a
            moment that is needed.

    Example:
        >>> guess = cp.Variable(value=7)
        >>> error = cc.expectation(cp.square(cc.Normal(10, std=2) - guess))
        >>> round(float(error.value), 6)  # 3 squared, plus the variance
        13.0
    """
    expression = _as_expression(expression)
    is_count = isinstance(samples, int | np.integer) and not isinstance(samples, bool)
    if samples is not None and not (is_count and samples > 0):
        raise ModelError(f"samples must be a positive whole number of draws; got {samples!r}.")
    if not random_vectors_in(expression):
        return expression
    require_no_ball(expression)
    warn_of_doubling([expression])
    require_no_column_broadcast(expression)
    mean = _mean(expression, samples)
    if _observed_in(expression):
        return ObservedMean(mean, expression, partial(_mean, samples=samples))
    return mean


@waiting("expectation")
def _mean(expression: cp.Expression, samples: int | None) -> cp.Expression:
    expression = _with_true_shapes(expression)
    draws = SeededDraws(expression, int(samples)) if samples else None
    if draws is not None:
        simulated = (v for v in random_vectors_in(expression) if isinstance(v._law, SimulatedLaw))
        records = {id(v): Samples(draws.of_vector(v).reshape(-1, *v.shape)) for v in simulated}
        expression = substitute(expression, records, random_vectors_in)
        draws = SeededDraws(expression, int(samples or 0))
    moments, means = Moments(), {}
    for node in bottom_up(expression, random_vectors_in, _commutes):
        if structure_of(node).noise < Noise.NONLINEAR:
            means[id(node)] = moments.mean(node)
        elif not _commutes(node):
            means[id(node)] = _of_nonlinear(node, moments, draws)
    return collapsed(substitute(expression, means, random_vectors_in))


def _of_nonlinear(node: Any, moments: Moments, draws: SeededDraws | None) -> cp.Expression:
    try:
        if _observed_in(node) > 1:
            raise NoClosedForm("it pairs several records")
        return of_quadratic(node, moments)
    except NoClosedForm as reason:
        is_split = any(
            v.size > 1 and isinstance(v._law, CopulaLaw) for v in random_vectors_in(node)
        )
        if is_split and (mean := average_by_entry(node)) is not None:
            return mean
        if (table := every_outcome(node)) is not None:
            return average(node, table)
        if draws is None:
            raise _needs_samples(node, reason) from None
        return average(node, draws.of(node))


def _observed_in(node: Any) -> int:
    return sum(isinstance(vector._law, ObservedLaw) for vector in random_vectors_in(node))


def _has_only_moments(node: Any) -> bool:
    return any(isinstance(vector._law, MomentClass) for vector in random_vectors_in(node))


def _with_true_shapes(expression: cp.Expression) -> cp.Expression:
    """CVXPY's ``upper_tri`` is a column whose value is not, and would broadcast against ours."""
    nodes = bottom_up(expression, lambda _: True)
    triangles = (node for node in nodes if isinstance(node, cp.upper_tri))
    columns = {id(node): cp.reshape(node, node.shape, order="C") for node in triangles}
    return substitute(expression, columns) if columns else expression


def _commutes(node: Any) -> bool:
    """Whether it is linear in each of some terms that may be taken alone."""
    if structure_of(node).noise < Noise.NONLINEAR or is_opaque(node):
        return False
    if is_product(node) and is_linear(node, [1]):
        # Separate vectors are independent, but records may be of the same days.
        if all(map(_observed_in, node.args)):
            return False
        if all(map(_has_only_moments, node.args)):  # they are uncorrelated, and no more
            return False
        return set(random_vectors_in(node.args[0])).isdisjoint(random_vectors_in(node.args[1]))
    return is_linear(node, [k for k, arg in enumerate(node.args) if random_vectors_in(arg)])


def _as_expression(given: Any) -> cp.Expression:
    if isinstance(given, cp.Expression):
        return given
    if isinstance(given, int | float | np.number | np.ndarray):
        return cp.Constant(as_numbers(given, "The expression"))
    raise ModelError(
        f"expectation() takes one CVXPY expression; got {abbreviate(given)}. Put it inside "
        "cp.Minimize(...) or on one side of a constraint, and join a list with cp.hstack."
    )


def _needs_samples(node: Any, reason: NoClosedForm) -> ModelError:
    remedy = "Pass samples=n, such as 1000, to average it over n seeded draws instead."
    if are_finite(random_vectors_in(node)):
        remedy = f"Its outcomes have too many combinations to list. {remedy}"
    if found := first_ambiguous(random_vectors_in(node)):
        remedy = f"{found.law.remedy}, and pass samples=n."
    return ModelError(
        f"The expectation of {abbreviate(node)} has no closed form here: {reason}. {remedy}"
    )
