"""``python -m chancecvx``: solve a bundled example under each formulation, and compare them."""

import argparse
import json
import math
import sys
from collections.abc import Sequence
from typing import Any

from chancecvx import examples
from chancecvx.analysis.compare import Comparison, compare
from chancecvx.errors import ModelError, SolverError


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="chancecvx", description=__doc__.partition(": ")[2])
    parser.add_argument("example", nargs="?", default="cash_matching", choices=examples.__all__)
    parser.add_argument("--p", type=float, help="the level, in place of the example's own")
    parser.add_argument(
        "--formulation", action="append", metavar="NAME", help="run only this one; may be repeated"
    )
    parser.add_argument(
        "--time-limit", type=float, default=30, metavar="SECONDS", help="for each formulation"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--list", action="store_true", help="list the examples")
    arguments = parser.parse_args(argv)

    if arguments.list:
        summaries = {name: _summary(name) for name in examples.__all__}
        lines = (f"{name:16}{summary}" for name, summary in summaries.items())
        print(json.dumps(summaries, indent=2) if arguments.json else "\n".join(lines))
        return 0
    try:
        build = getattr(examples, arguments.example)
        example = build() if arguments.p is None else build(arguments.p)
        comparison = compare(
            example.problem, arguments.formulation, time_limit=arguments.time_limit
        )
    except (ModelError, SolverError, ImportError) as error:
        print(f"chancecvx: {error}", file=sys.stderr)
        return 2

    level = float(example.constraint.level.value)
    if arguments.json:
        print(json.dumps(_report(arguments.example, level, comparison), indent=2))
    else:
        goal = type(example.problem.objective).__name__.lower()
        print(f"{arguments.example} ({goal}), p = {level:.10g}\n{_summary(arguments.example)}\n")
        print(comparison)
    return 0 if comparison else 1


def _summary(name: str) -> str:
    return getattr(examples, name).__doc__.splitlines()[0]


def _report(name: str, level: float, comparison: Comparison) -> dict[str, Any]:
    def finite(record: dict[str, Any]) -> dict[str, Any]:
        """JSON has no infinity."""
        return {k: None if isinstance(v, float) and math.isinf(v) else v for k, v in record.items()}

    return finite(
        {
            "example": name,
            "p": level,
            "results": [finite(record) for record in comparison._records()],
            "skipped": comparison.skipped,
            "lower_bound": comparison.lower_bound,
            "upper_bound": comparison.upper_bound,
            "best": comparison.best,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
