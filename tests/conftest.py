"""The split between ``make test`` and ``make test-slow``."""

from collections import defaultdict

import pytest


@pytest.hookimpl(tryfirst=True)  # before -m chooses by the marks
def pytest_collection_modifyitems(items):
    sweeps = defaultdict(list)
    for item in items:
        if mark := item.get_closest_marker("sweep"):
            sweeps[item.function, mark.args[0]].append(item)
    for (_, count), cases in sweeps.items():
        quick = {(2 * k + 1) * len(cases) // (2 * count) for k in range(count)}
        for k, case in enumerate(cases):
            if k not in quick:
                case.add_marker(pytest.mark.slow)
