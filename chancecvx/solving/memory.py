"""What is kept between the solves of a problem that has parameters, for as long as it lives."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp

from chancecvx.modeling.expressions import has_infinity
from chancecvx.modeling.likeness import is_same_data
from chancecvx.modeling.trees import NodeCache
from chancecvx.reformulation import Evaluation
from chancecvx.solving.core.options import Options
from chancecvx.solving.master.compiler import Compiler, KeepingCompiler
from chancecvx.solving.statement import Statement


@dataclass(eq=False)
class Kept:
    """What a solve may use of earlier ones, whichever parameters have changed."""

    compiler: Compiler = field(default_factory=Compiler)
    evaluations: Sequence[Evaluation] = ()
    """Of the risk constraints at the last solution, for a warm start."""


class _Memory(NamedTuple):
    statement: Statement
    frozen_values: list[Any]
    kept: Kept


_MEMORIES: NodeCache[_Memory] = NodeCache()


@contextmanager
def recalled(problem: cp.Problem, options: Options) -> Iterator[tuple[Statement, Kept]]:
    """The statement at the parameters' present values, and the rest that was kept.

    They are kept again only if the solve ends, so that nothing half made is ever met.
    """
    memory = _MEMORIES.pop(id(problem), None)
    if memory is not None and not options.ignore_dpp and _is_current(memory):
        statement = memory.statement
    else:
        statement = Statement.of(problem, options.seconds)
    if options.ignore_dpp or not (statement.parameters and _has_finite_parameters(statement)):
        yield statement, Kept()
        return
    kept = Kept(KeepingCompiler()) if memory is None else memory.kept
    kept.evaluations = kept.evaluations if options.warm_start else ()
    values = deepcopy(_frozen_values(statement))  # the user may change an array in place
    yield statement, kept
    if statement.follows_parameters:
        _MEMORIES.remember(problem, _Memory(statement, values, kept))


def _is_current(memory: _Memory) -> bool:
    statement, values, _ = memory
    return _has_finite_parameters(statement) and is_same_data(values, _frozen_values(statement))


def _frozen_values(statement: Statement) -> list[Any]:
    return [parameter.value for parameter in statement.frozen_parameters]


def _has_finite_parameters(statement: Statement) -> bool:
    """An infinite limit drops its row."""
    return not any(one.value is None or has_infinity(one) for one in statement.parameters)
