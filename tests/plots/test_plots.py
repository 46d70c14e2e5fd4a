"""The plots, checked by what they draw."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import ndtr, ndtri

import chancecvx as cc
from chancecvx import plots

P = 0.9


@pytest.fixture
def ax():
    return Figure().subplots()


def model(rows=2, rho=0.0, p=P, cap=None, maximize=False):
    z = cp.Variable(rows, name="z")
    xi = cc.Normal(np.zeros(rows), rho + (1 - rho) * np.eye(rows))
    chance = cc.prob(z >= xi) >= p
    objective = cp.Maximize(-cp.sum(z)) if maximize else cp.Minimize(cp.sum(z))
    return cp.Problem(objective, [chance, *([] if cap is None else [z <= cap])]), z, chance


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def outline(ax, label):
    (contour,) = (one for one in ax.collections if one.get_gid() == label)
    return contour.get_paths()[0].vertices


def heights(ax):
    return [[bar.get_height() for bar in bars] for bars in ax.containers]


@pytest.mark.slow
def test_five_functions_and_no_matplotlib_until_one_is_called():
    assert len(plots.__all__) == 5
    code = "import sys, chancecvx; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_missing_matplotlib_names_the_extra(monkeypatch):
    result = cc.solve(model()[0], "boole")
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match=r"chancecvx\[plot\]"):
        plots.risk_shares(result)


def test_each_plot_makes_its_own_labelled_figure():
    pyplot.switch_backend("agg")
    problem, z, _ = model()
    table = cc.compare(problem, ["exact", "boole"], progress=False)
    for ax in (
        plots.comparison(table),
        plots.frontier([P], [table["exact"]]),
        plots.risk_shares(table["exact"]),
        plots.convergence(table["exact"]),
        plots.feasible_regions(problem, z, (0, 3), resolution=16),
    ):
        ax.figure.canvas.draw()
        assert ax.get_xlabel() and ax.get_legend()
        pyplot.close(ax.figure)


@pytest.mark.parametrize("sign", [1, -1])
def test_comparison_puts_each_value_on_its_row(ax, sign):
    problem = model(maximize=sign < 0)[0]
    table = cc.compare(problem, ["boole", "individual", "exact", "hunter"], progress=False)
    assert plots.comparison(table, ax) is ax
    names = [label.get_text() for label in ax.get_yticklabels()]
    for label, name, level in [
        ("outer (optimistic)", "individual", P),
        ("exact", "exact", np.sqrt(P)),
        ("inner (safe)", "boole", 0.95),
        ("inner, local solution", "hunter", np.sqrt(P)),
    ]:
        ((value, row),) = lines(ax)[label]
        assert (value, names[int(row)]) == (pytest.approx(sign * 2 * ndtri(level), 1e-4), name)
    (band,) = ax.patches
    assert band.get_x() == pytest.approx(sign * 2 * ndtri(np.sqrt(P)), 1e-4)
    assert band.get_width() < 1e-3


@pytest.mark.parametrize("sign", [1, -1])
def test_comparison_with_an_infeasible_entry_and_one_bound(ax, sign):
    problem = model(cap=1.5, maximize=sign < 0)[0]
    plots.comparison(cc.compare(problem, ["bonferroni", "individual"], progress=False), ax)
    assert [(text.get_text(), text.get_position()[1]) for text in ax.texts] == [("infeasible", 1)]
    (band,) = ax.patches
    edge = ax.get_xlim()[sign > 0]
    ends = [band.get_x(), band.get_x() + band.get_width()]
    assert ends == pytest.approx(sorted([sign * 2 * ndtri(P), edge]))


def test_comparison_with_no_value_at_all(ax):
    plots.comparison(cc.compare(model(cap=0)[0], ["exact", "boole"], progress=False), ax)
    assert len(ax.texts) == 2 and not ax.patches


def test_comparison_marks_results_that_hold_only_in_sample(ax):
    z, record = cp.Variable(2), cc.Samples(np.random.default_rng(0).normal(size=(100, 2)))
    problem = cp.Problem(cp.Minimize(cp.sum(z)), [cc.prob(z >= record) >= P])
    table = cc.compare(problem, ["calibrated", "cvar", "trimmed_cvar"], progress=False)
    assert table["cvar"].side == table["trimmed_cvar"].side == "unknown"
    drawn = lines(plots.comparison(table, ax))
    assert drawn["in sample (no promise)"][:, 0].tolist() == [table["cvar"].value]
    assert drawn["in sample, local solution"][:, 0].tolist() == [table["trimmed_cvar"].value]


def draw_frontier(levels, ax):
    problem, _, chance = model()
    plots.frontier(levels, cc.frontier(problem, chance, levels, "bonferroni", progress=False), ax)


@pytest.mark.parametrize(
    "levels",
    [[0.7, 0.98, 0.99, 0.998], [0.05, 0.5, 0.999], [0.9, 1 - 1e-8], [1 - 1e-5, 1 - 2e-7]],
)
def test_frontier_gives_high_levels_room_and_readable_ticks(ax, levels):
    draw_frontier(levels, ax)
    FigureCanvasAgg(ax.figure).draw()
    assert ax.get_xscale() == "logit" and lines(ax)["bonferroni"][:, 0].tolist() == levels
    low, high = ax.get_xlim()
    assert low < levels[0] and levels[-1] < high < 1
    shown = [label for label in ax.get_xticklabels() if low <= label.get_position()[0] <= high]
    edges = np.ravel([label.get_window_extent().intervalx for label in shown])
    assert len(shown) >= 3 and np.diff(edges).min() > 3
    assert len({label.get_text() for label in shown}) == len(shown)


def test_frontier_chooses_its_scale_for_all_the_curves(ax):
    draw_frontier([0.8, 0.9], ax)
    assert ax.get_xscale() == "linear"
    draw_frontier([0.99, 0.995], ax)
    assert ax.get_xscale() == "logit" and ax.get_xlim()[0] < 0.8


@pytest.mark.parametrize("own", [lambda ax: ax.set_xlim(0.5, 1), lambda ax: ax.plot([1], [5])])
def test_frontier_keeps_an_axis_that_reaches_one(ax, own):
    own(ax)
    draw_frontier([0.8, 0.999], ax)
    assert ax.get_xscale() == "linear"


def test_frontier_sorts_levels_and_marks_those_out_of_reach(ax):
    problem, _, chance = model(cap=2.0)
    levels = [0.9, 0.99, 0.8]
    for name in ("exact", "boole"):
        plots.frontier(levels, cc.frontier(problem, chance, levels, name, progress=False), ax)
    drawn = lines(ax)
    assert drawn["exact"][:2, 1] == pytest.approx(2 * ndtri(np.sqrt([0.8, 0.9])), 1e-4)
    assert drawn["boole"][:2, 1] == pytest.approx(2 * ndtri([0.9, 0.95]), 1e-4)
    assert np.isnan(drawn["exact"][2, 1]) and drawn["exact: infeasible"][0, 0] == 0.99
    assert ax.get_xlim()[1] > 0.99 and ax.get_ylim()[0] > 2
    assert len({line.get_linestyle() for line in ax.lines if line.get_gid()}) == 2


@pytest.mark.parametrize(
    ("name", "share"), [("boole", 1 / 3), ("individual", 1), ("exact", (1 - P ** (1 / 3)) / 0.1)]
)
def test_risk_shares(ax, name, share):
    plots.risk_shares(cc.solve(model(3)[0], name), ax)
    assert heights(ax) == [pytest.approx([share] * 3, 1e-2)]
    assert lines(ax)["equal shares"][0, 1] == 1 / 3


def test_risk_shares_of_several_constraints_and_a_certain_row(ax):
    x, y, xi = cp.Variable(2), cp.Variable(), cc.Normal(np.zeros(2), std=[1, 2])
    each = cc.prob(x >= xi, joint=False) >= [0.9, 0.99]
    together = cc.prob(y >= 0, y >= xi[0]) >= 0.8
    plots.risk_shares(cc.solve(cp.Problem(cp.Minimize(cp.sum(x) + y), [each, together])), ax)
    assert heights(ax) == [pytest.approx([1, 1], 1e-4), pytest.approx([0, 1], 1e-4)]


def test_risk_shares_of_many_rows_are_one_line(ax):
    plots.risk_shares(cc.solve(model(200)[0], "bonferroni"), ax)
    assert lines(ax)["bonferroni: 100% in all"][:, 1] == pytest.approx(1 / 200, 1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_convergence_closes_on_the_optimum(ax, sign):
    plots.convergence(cc.solve(model(3, maximize=sign < 0)[0]), ax)
    lower, upper = (lines(ax)[f"{end} bound"][:, 1] for end in ("lower", "upper"))
    optimum = sign * 3 * ndtri(P ** (1 / 3))
    assert np.nanmax(lower) - 1e-6 <= optimum <= np.nanmin(upper) + 1e-6
    assert (lower[-1], upper[-1]) == pytest.approx((optimum, optimum), 1e-4)


def test_convergence_leaves_out_an_infinite_bound(ax):
    plots.convergence(cc.solve(model(3, 0.5)[0], "hunter"), ax)
    assert "upper bound" in lines(ax) and "lower bound" not in lines(ax)
    assert np.isfinite(ax.get_ylim()).all()


@pytest.mark.sweep(1)
@pytest.mark.parametrize("p", [0.9, 0.3])
def test_regions_follow_the_closed_forms(ax, p):
    problem, z, _ = model(p=p)
    plots.feasible_regions(problem, z, (-1, 3), ax=ax)
    assert ndtr(outline(ax, "exact")).prod(axis=1) == pytest.approx(p, abs=1e-3)
    assert ndtr(outline(ax, "boole")).sum(axis=1) - 1 == pytest.approx(p, abs=1e-3)
    assert outline(ax, "individual").min(axis=1) == pytest.approx(ndtri(p), abs=0.04)
    assert outline(ax, "bonferroni").min(axis=1) == pytest.approx(ndtri((1 + p) / 2), abs=0.04)
    assert z.value is None and (ax.get_xlabel(), ax.get_ylabel()) == ("z[0]", "z[1]")


@pytest.mark.slow
def test_every_pair_formulation_is_exact_for_two_rows(ax):
    problem, z, _ = model(rho=0.6)
    chosen = {name: name for name in ("hunter", "kwerel", "BH1", "pairwise", "disjoint_products")}
    chosen["best tree"] = cc.formulations.Hunter("probability")
    chosen["priced"] = cc.formulations.Moments(alpha=2.0)
    plots.feasible_regions(problem, z, (1, 3), chosen, ax, resolution=16)
    law = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]])
    for label in chosen:
        assert law.cdf(outline(ax, label)) == pytest.approx(P, abs=1e-3)


def test_regions_hold_other_entries_and_change_no_value(ax):
    problem, z, _ = model(3)
    z.value = np.array([7.0, 2.0, 8.0])
    plots.feasible_regions(problem, (z[2], z[0]), ((1, 3), (1, 4)), "exact", ax, resolution=32)
    assert ndtr(outline(ax, "exact")).prod(axis=1) * ndtr(2) == pytest.approx(P, abs=1e-3)
    assert z.value.tolist() == [7, 2, 8] and ax.get_xlabel() == "z[2]"


@pytest.mark.slow
def test_regions_of_a_sampled_probability(ax):
    corr = 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))
    z = cp.Variable(5, value=np.full(5, 2.3))
    problem = cp.Problem(cp.Minimize(0), [cc.prob(z >= cc.Normal(np.zeros(5), corr)) >= P])
    plots.feasible_regions(problem, z[:2], (1, 3), "exact", ax, resolution=16)
    points = np.pad(outline(ax, "exact")[::6], ((0, 0), (0, 3)), constant_values=2.3)
    assert stats.multivariate_normal(cov=corr, seed=0).cdf(points) == pytest.approx(P, abs=3e-3)


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    "disc",
    [
        lambda v: cp.norm(v) <= 3,
        lambda v: cp.SOC(cp.Constant(3), v),
        lambda v: cp.bmat([[3 + v[0], v[1]], [v[1], 3 - v[0]]]) >> 0,
    ],
)
def test_regions_respect_constraints_and_attributes(ax, disc):
    x, y, other = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(value=1 + 1e-9)
    constraints = [cc.prob(x >= cc.Normal(0, std=1)) >= P, disc(cp.hstack([x, y])), other == 1]
    problem = cp.Problem(cp.Minimize(x), constraints)
    plots.feasible_regions(problem, (x, y), (-1.1, 4), "exact", ax, resolution=32)
    across, up = outline(ax, "exact").T
    slack = np.min([across - ndtri(P), up, 3 - np.hypot(across, up)], axis=0)
    assert slack == pytest.approx(0, abs=0.1)

    other.value = 2
    plots.feasible_regions(problem, (x, y), (-1, 4), "exact", ax, resolution=16)
    assert "exact (empty here)" in ax.get_legend_handles_labels()[1]


@pytest.mark.sweep(1)
@pytest.mark.parametrize("step", [1, -1])
def test_each_region_has_the_colour_of_its_legend_entry(ax, step):
    problem, z, _ = model()
    names = ["individual", "exact", "bonferroni"][::step]
    plots.feasible_regions(problem, z, (1, 3), names, ax, resolution=16)
    swatches = dict(zip(names, ax.legend(loc="lower left").legend_handles, strict=True))
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    inside = {"individual": (1.35, 1.9), "exact": (1.5, 2.8), "bonferroni": (2.5, 2.5)}
    for name, point in inside.items():
        across, up = ax.transData.transform(point).astype(int)
        assert pixels[up, across] == pytest.approx(swatches[name].get_facecolor(), abs=0.01)
    assert len({swatch.get_facecolor() for swatch in swatches.values()}) == 3


@pytest.mark.slow
def test_regions_with_random_coefficients(ax):
    x, a = cp.Variable(2), cc.Normal(np.ones((2, 2)), std=0.3)
    problem = cp.Problem(cp.Minimize(0), [cc.prob(a @ x <= [1, 1.1]) >= P])
    plots.feasible_regions(problem, x, (-1, 1), ax=ax)

    def risks(label):
        points = outline(ax, label)
        scales = 0.3 * np.linalg.norm(points, axis=1, keepdims=True)
        return ndtr((points.sum(axis=1, keepdims=True) - [1, 1.1]) / scales)

    assert np.prod(1 - risks("exact"), axis=1) == pytest.approx(P, abs=5e-3)
    assert risks("boole").sum(axis=1) == pytest.approx(0.1, abs=5e-3)
    assert risks("bonferroni").max(axis=1) == pytest.approx(0.05, abs=5e-3)


def test_regions_with_the_level_on_an_axis(ax):
    x, level = cp.Variable(), cp.Variable()
    chance = cc.prob(x >= cc.Normal(np.zeros(2), std=1)) >= level
    problem = cp.Problem(cp.Minimize(x - level), [chance, level >= 0.5])
    plots.feasible_regions(problem, (x, level), ((0.8, 2), (0.55, 1)), ["exact"], ax)
    across, up = outline(ax, "exact").T
    assert ndtr(across) ** 2 == pytest.approx(up, abs=2e-3)


def test_a_small_region_between_coarse_points_is_found(ax):
    x, xi = cp.Variable(2), cc.Normal([0.53, 0.47], std=0.002)
    problem = cp.Problem(cp.Minimize(0), [cc.prob(x - 0.02 <= xi, xi <= x + 0.02) >= P])
    plots.feasible_regions(problem, x, (0, 1), "individual", ax, resolution=256)
    reach = np.abs(outline(ax, "individual") - [0.53, 0.47]).max(axis=1)
    assert reach == pytest.approx(0.02 - 0.002 * ndtri(P), abs=2e-3)


def test_bad_input_is_explained(ax):
    problem, z, _ = model(3)
    result, infeasible = cc.solve(model()[0]), cc.solve(model(cap=0)[0])
    nothing = cc.compare(model(3, -0.2)[0], [], progress=False)
    flat = cp.Problem(problem.objective, [*problem.constraints, cp.sum(z) == 6])

    def regions(variables=z[:2], limits=(0, 3), of=problem, **options):
        return plots.feasible_regions(of, variables, limits, ax=ax, **options)

    with pytest.raises(cc.ModelError, match="z has no value"):
        regions()
    z.value = np.full(3, 2.0)
    for message, call in {
        "Pass compare": lambda: plots.comparison(result),
        "no results": lambda: plots.comparison(nothing),
        "one probability for each": lambda: plots.frontier([0.8, 0.9], [result]),
        r"got \[90\]": lambda: plots.frontier([90], [result]),
        "the list that frontier": lambda: plots.frontier([P], result),
        "no risk to share": lambda: plots.risk_shares(infeasible),
        "no history": lambda: plots.convergence(infeasible),
        "A Result is wanted": lambda: plots.convergence(problem),
        "one matplotlib Axes": lambda: plots.convergence(result, [ax]),
        "two decisions": lambda: regions(z),
        "Both axes": lambda: regions((z[0], z[0])),
        "cannot be an axis": lambda: regions((z[0] + z[1], z[2])),
        "not a variable of this": lambda: regions(cp.Variable(2)),
        "each low below": lambda: regions(limits=(3, 0)),
        "is empty": lambda: regions(formulations=[]),
        "no formulation": lambda: regions(formulations=["bool"]),
        "resolution": lambda: regions(resolution=0),
        "no area": lambda: regions(of=flat),
    }.items():
        with pytest.raises(cc.ModelError, match=message):
            call()
