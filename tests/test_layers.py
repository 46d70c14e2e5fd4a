"""The direction of imports."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import chancecvx as cc

PACKAGE = Path(cc.__file__).parent
LAYERS = {
    "": "errors waiting probability conic modeling reformulation formulations solving dcp "
    "analysis partitions plots examples __init__ __main__",
    "probability": "jit arrays outliers thinning estimate binomial quadrature near_twins laws qmc "
    "streams "
    "boxes blocks joint bounds",
    "solving": "tolerances core master method continuous direct sqp outer_approximation "
    "random_coefficients scenarios methods grouping statement memory evidence messages result log "
    "run solve",
}
"""Within each folder, a part imports only those before it."""
METHODS = ["direct", "sqp", "outer_approximation", "random_coefficients", "scenarios"]
BENEATH_METHODS = ["core", "master", "method", "continuous"]


def imports(*place):
    """The full names that a module, or all those in a folder, import."""
    path = PACKAGE.joinpath(*place)
    names = set()
    for file in path.rglob("*.py") if path.is_dir() else [path.with_suffix(".py")]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", None)
                names |= {f"{module}.{a.name}" if module else a.name for a in node.names}
    return names


def under(names, *prefixes):
    return {name for name in names if name.startswith(prefixes)}


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_one_way(folder):
    order, prefix = LAYERS[folder].split(), f"chancecvx.{folder}.".replace("..", ".")
    present = {p.stem for p in (PACKAGE / folder).iterdir() if p.suffix == ".py" or p.is_dir()}
    assert present - {"__init__", "__pycache__"} == set(order) - {"__init__"}
    for k, part in enumerate(order):
        used = {
            name.removeprefix(prefix).split(".")[0] for name in under(imports(folder, part), prefix)
        }
        assert not used & set(order[k + 1 :]), part


def test_probability_needs_no_cvxpy():
    assert not under(imports("probability"), "cvxpy")


@pytest.mark.parametrize("part", BENEATH_METHODS + METHODS)
def test_methods_know_no_formulation_law_view_or_kind_of_term(part):
    unknown = "formulations", "probability.laws", "modeling.views", "reformulation.terms"
    assert not under(imports("solving", part), *(f"chancecvx.{name}" for name in unknown))


@pytest.mark.parametrize("method", METHODS)
def test_methods_know_no_other_method(method):
    others = [f"chancecvx.solving.{other}." for other in METHODS if other != method]
    assert not under(imports("solving", method), *others)


@pytest.mark.parametrize("part", sorted(set(LAYERS[""].split()) - {"conic"}))
def test_only_conic_reaches_the_compiler_and_the_solvers(part):
    inner = "cvxpy.reductions", "cvxpy.lin_ops", "clarabel", "highspy"
    assert not under(imports(part), *inner)


def test_import_loads_nothing_slow():
    slow = "{'numba', 'networkx', 'matplotlib', 'pandas', 'scipy.stats', 'tqdm'}"
    loaded = "import sys, cvxpy; old = set(sys.modules); import chancecvx"
    code = f"{loaded}; print({slow} & set(sys.modules) - old)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
