"""The lines that ``verbose=True`` prints before and after the rounds."""

from textwrap import fill

from chancecvx.modeling.structure import structure_of
from chancecvx.solving.core.wording import counted, describe_interval, format_value, width
from chancecvx.solving.result import Result
from chancecvx.solving.statement import Statement
from chancecvx.waiting.wait import say


def print_header(statement: Statement, goal: str) -> None:
    sources = [one.source for one in statement.chance]
    variables = structure_of([statement.objective.expr, *statement.ordinary, *sources]).variables
    rows = sum(row.size for source in sources for row in source.event.inequalities)
    size = counted(sum(v.size for v in variables), "variable")
    size += ", with integers" * statement.integer
    if sources:
        size += f"; {counted(len(sources), 'chance constraint')}, with {counted(rows, 'row')}"
    say(f"chancecvx: {goal} over {size}")


def print_closing(result: Result) -> None:
    optimum = describe_interval(result.lower_bound, result.upper_bound)
    if result.message:
        say(fill(result.message, width()))
    say(
        f"{result.status} after {result.solve_time:.2f} s: value {format_value(result.value)}, "
        f"true optimum {optimum}"
    )
