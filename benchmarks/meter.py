"""Timing a call, and printing Markdown tables."""

import resource
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch


class Reading(NamedTuple):
    result: Any
    seconds: float
    megabytes: float
    """The whole process at its peak: during the call on Linux, and so far elsewhere."""


def measure(work, *, repeat_for=1.0):
    """The best of up to five runs, or of as many as start within ``repeat_for`` seconds."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    times = []
    while not times or (len(times) < 5 and sum(times) < repeat_for):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return Reading(result, min(times), _peak_megabytes())


@contextmanager
def stopwatch(*targets):
    """The seconds of every call to these functions, each given as its owner and its name."""
    times = []

    def timed(function):
        def call(*args, **keywords):
            start = time.perf_counter()
            result = function(*args, **keywords)
            times.append(time.perf_counter() - start)
            return result

        return call

    with ExitStack() as patches:
        for owner, name in targets:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        yield times


def _peak_megabytes():
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1024**2 if sys.platform == "darwin" else 1024)


def heading(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def seconds(reading):
    return f"{reading.seconds:.3g} s"
