"""Every public name explains itself, and its example runs."""

import doctest
import inspect
import re

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from test_api import RECORDS

import chancecvx as cc

PUBLIC = {
    f"{module.__name__}.{name}": item
    for module in (cc, cc.formulations, cc.partitions, cc.plots, cc.examples)
    for name in module.__all__
    if not inspect.ismodule(item := getattr(module, name))
} | {
    "chancecvx.examples.Example": cc.examples.Example,
    "chancecvx.examples.Gauge": cc.examples.Gauge,
}
METHODS = [
    *(cc.RandomVector.cdf, cc.RandomVector.sample, cc.Normal.fit, cc.Policy.__call__),
    *(cc.Result.value_of, cc.Comparison.to_frame),
]
EVERYTHING = pytest.mark.parametrize(
    "item", [*PUBLIC.values(), *METHODS], ids=lambda item: item.__qualname__
)


def described_in(title, item):
    section = re.search(rf"^{title}:\n(.*?)(?:\n\n|\Z)", inspect.getdoc(item), re.M | re.S)
    return re.findall(r"^    \**(\w+):", section[1], re.M) if section else []


@EVERYTHING
def test_arguments_result_and_errors_are_described(item):
    if item.__name__ in {*RECORDS, "Example", "Gauge"}:
        fields = [name for name in getattr(item, "__dataclass_fields__", ()) if name[0] != "_"]
        assert set(fields) <= set(described_in("Attributes", item))
        return
    arguments = [name for name in inspect.signature(item).parameters if name != "self"]
    assert described_in("Args", item) == arguments
    assert described_in("Raises", item) or not arguments
    assert inspect.isclass(item) or "\nReturns:\n" in inspect.getdoc(item)


@EVERYTHING
def test_the_example_runs(item):
    names, report = {"cc": cc, "cp": cp, "np": np}, []
    example = doctest.DocTestParser().get_doctest(item.__doc__, names, item.__name__, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed, attempted = runner.run(example, out=report.append)
    plt.close("all")
    assert attempted
    assert not failed, "".join(report)
