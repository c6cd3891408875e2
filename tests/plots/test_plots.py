import io
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from handmade import multinomial, no_compute, one_task_a_chunk, random_chunk

import msxr
from msxr.plots.diagram import plot_diagram
from msxr.plots.forest import plot_forest
from msxr.plots.residuals import plot_residuals

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("agg")
NOT_MATH = r"$\nothing$"  # drawing this as a formula fails


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def one_profile(**options):
    return multinomial(**options).isel(age=0, sex=0, from_state=0)


def colours(ax):
    return {line.get_label(): line.get_color() for line in ax.lines}


def render(axes):
    np.ravel(axes)[0].figure.savefig(io.BytesIO(), format="raw", dpi=30)


def test_curves_show_the_estimates_and_their_limits():
    ds = one_profile()
    ax = ds.isel(time=[2, 0, 3, 1]).msxr.plot_curves(level=0.8)
    ill = ds.msxr.interval(0.8).sel(to_state="ill")
    np.testing.assert_array_equal(ax.lines[1].get_xydata().T, [ill.time, ill.probability])
    shaded = set(ax.collections[1].get_paths()[0].vertices[:, 1])
    assert shaded == {*ill.probability_lower.values, *ill.probability_upper.values}
    assert ax.get_xlabel() == "Time (years)"
    assert ax.get_title() == "Age: 40, Sex: F, from well"
    assert not ds.msxr.plot_curves(interval=False).collections


def test_dimensions_fill_colours_columns_and_rows():
    ds = multinomial().sel(from_state=["well"])
    axes = ds.msxr.plot_curves(row="age")
    assert axes.shape == (3, 2)
    assert axes[2, 1].get_title() == "Age: 60, Sex: M"
    cell = ds.probability.sel(age=60, sex="M", to_state="dead").squeeze()
    np.testing.assert_array_equal(axes[2, 1].lines[2].get_ydata(), cell)
    wrapped = ds.sel(sex="F").msxr.plot_curves(col_wrap=2)
    assert [ax.get_visible() for ax in wrapped.flat] == [True, True, True, False]
    mine = plt.subplots()[1]
    assert one_profile().msxr.plot_curves(ax=mine) is mine
    with pytest.raises(ValueError, match="ax holds 1"):
        ds.msxr.plot_curves(ax=mine)
    with pytest.raises(ValueError, match="hue='Age'"):
        ds.msxr.plot_curves(hue="Age")


def test_a_state_keeps_its_colour_everywhere():
    ds = one_profile()
    whole = colours(ds.msxr.plot_curves())
    assert len(set(whole.values())) == 3
    assert colours(ds.sel(to_state=["dead", "ill"]).msxr.plot_curves()).items() <= whole.items()
    assert ds.sel(to_state="dead").msxr.plot_curves().lines[0].get_color() == whole["dead"]
    grouped = colours(
        ds.msxr.combine({"dead": "dead", "alive": ["well", "ill"]}).msxr.plot_curves()
    )
    assert grouped["dead"] == whole["dead"]
    assert grouped["alive"] not in whole.values()
    dead = plt.matplotlib.colors.to_rgba(whole["dead"])
    assert tuple(ds.msxr.plot_stacked().collections[2].get_facecolor()[0]) == dead
    assert plot_diagram(list(whole), {("well", "dead"): 1}).patches[2].get_edgecolor() == dead


def test_kaplan_meier_steps_and_numbers_at_risk():
    table = pd.DataFrame({"t": [1, 2, 3, 4, 5, 6], "d": [1, 1, 0, 1, 1, 0], "arm": list("ababab")})
    km = msxr.kaplan_meier(table, time="t", event="d", by="arm")
    ax = km.survival().msxr.plot_curves(at_risk=km.at_risk([1, 3.5]))
    assert ax.lines[0].get_drawstyle() == "steps-post"
    assert [text.get_text() for text in ax.texts[1:]] == ["a", "3", "1", "b", "3", "2"]
    ax = km.survival().sel(arm="b").msxr.plot_curves(at_risk=km.at_risk([1, 3.5]))
    assert [text.get_text() for text in ax.texts[1:]] == ["3", "2"]
    # Jumps lie between these two times, so a flat step would be false.
    line = km.survival(times=[1, 5]).msxr.plot_curves().lines[0]
    assert (line.get_drawstyle(), line.get_marker()) == ("default", "o")
    with pytest.raises(ValueError, match=r"km\.at_risk"):
        km.survival().msxr.plot_curves(at_risk=True)


@pytest.mark.parametrize("plot", ["plot_curves", "plot_stacked", "plot_heatmap"])
def test_too_much_is_refused_before_computing(plot):
    ds = one_task_a_chunk(random_chunk, profiles=10**6, chunk=10**5)
    with no_compute(), pytest.raises(ValueError, match=r"isel\(profile=0"):
        getattr(ds.msxr, plot)()


def test_stacked_layers_are_running_sums():
    ds = one_profile(times=[1, 2])
    top = ds.probability.sel(to_state=["well", "ill"]).sum("to_state")
    heights = ds.msxr.plot_stacked().collections[1].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(top[0].item())
    assert heights.min() == pytest.approx(ds.probability[1, 0].item())
    with pytest.warns(msxr.MsxrWarning, match="negative"):
        (ds - 0.5).msxr.plot_stacked()


def test_heat_maps_share_a_scale_and_hatch_improper_cells():
    ds = multinomial(ages=[90, 40, 50, 60, 70, 80]).sel(time=2, from_state="well")
    ds["improper"].loc[{"age": [80, 90], "sex": "M", "to_state": "dead"}] = True
    axes = ds.msxr.plot_heatmap()
    mesh, hatching = axes[0, 2].collections
    expected = ds.probability.sel(to_state="dead").sortby("age").T
    np.testing.assert_array_equal(mesh.get_array(), expected)
    assert mesh.get_clim() == axes[0, 0].collections[0].get_clim()
    assert hatching.get_paths()[0].get_extents().extents.tolist() == [75, 0.5, 95, 1.5]


def test_a_wild_cell_leaves_the_colour_scale_alone():
    ds = multinomial().sel(time=2, from_state="well", to_state="dead").copy(deep=True)
    ds["not_estimable"] = ds.improper | (ds.age == 50)
    ds["probability"][0, 0], ds["improper"][0, 0] = 1e30, True
    mesh, hatching = ds.msxr.plot_heatmap().collections
    assert mesh.get_clim()[1] == ds.probability.values.ravel()[1:].max()
    assert [path.get_extents().width for path in hatching.get_paths()] == [2, 1]


def test_cumulative_coefficients_have_a_panel_and_a_scale_each():
    ds = xr.Dataset(
        {
            "cumulative_coefficient": (
                ("transition", "time", "term"),
                np.ones((2, 4, 3)) * [1, 9, 99],
            )
        },
        {"transition": ["a -> b", "a -> c"], "time": range(4), "term": ["Intercept", "x", "w"]},
    )
    axes = ds.msxr.plot_cumulative_coefficients()
    assert axes[1, 2].get_title() == "a → c, w"
    assert axes[0, 0].get_ylim()[1] < 2 < 99 < axes[0, 2].get_ylim()[1]
    assert ds.isel(transition=0, drop=True).msxr.plot_cumulative_coefficients().shape == (1, 3)


def test_a_forest_survives_a_coefficient_that_runs_away():
    index = pd.MultiIndex.from_product([["a -> b"], [NOT_MATH, "runaway", "constant"]])
    numbers = [[2, 1.5, 3], [1e-9, 0, np.inf], [np.nan] * 3]
    ax = plot_forest(pd.DataFrame(numbers, index, ["hazard_ratio", "lower", "upper"]))
    render(ax)
    assert ax.get_xscale() == "log"
    assert 0.5 < ax.get_xlim()[0] < 1 < 3 < ax.get_xlim()[1] < 4
    assert ax.lines[1].get_xydata().tolist() == [[2, 1]]
    assert [text.get_text() for text in ax.texts][::2] == ["2.00 (1.50 to 3.00)", "not estimable"]


def test_residual_panels():
    x = np.linspace(0, 1, 101)
    table = pd.DataFrame({"time": x, "linear_predictor": x, "residual": x, "scaled": 2 * x})
    table = table.assign(transition="a -> b", cumulative_hazard=3 * x)
    terms = pd.concat([table.assign(term=term) for term in ("x", NOT_MATH)])
    axes = plot_residuals(terms, kind="schoenfeld")
    render(axes)
    assert axes.shape == (1, 2)
    assert np.interp(0.5, *axes[0, 0].lines[1].get_data()) == pytest.approx(1)
    np.testing.assert_array_equal(plot_residuals(table, kind="martingale").lines[0].get_ydata(), x)
    hazard = plot_residuals(table[::-1], kind="cox-snell").lines[0]
    np.testing.assert_array_equal(hazard.get_data(), [x, 3 * x])


@pytest.mark.parametrize(
    "arrows",
    [
        "ab ba ac bc",
        "ab ac af ag bd bf bg ce cf cg df dg ef eg fg",
        "ab ba bc cb cd dc ae be ce de",
    ],
)
def test_nothing_in_a_diagram_overlaps(arrows):
    counts = {tuple(pair): 1000 + k for k, pair in enumerate(arrows.split())}
    states = sorted(set(arrows) - {" "})
    ax = plot_diagram(states, counts)
    render(ax)
    boxes = [patch.get_window_extent() for patch in ax.patches[: len(states)]]
    labels = [text.get_window_extent() for text in ax.texts[len(states) :]]
    assert len(labels) == len(counts)
    assert not any(a.overlaps(b) for a, b in combinations(boxes + labels, 2))
    for ends, arrow in zip(counts, ax.patches[len(states) :], strict=True):
        shaft, _ = list(arrow.get_path().transformed(ax.transData).iter_bezier())[1]
        points = shaft(np.linspace(0, 1, 200))
        others = [box for state, box in zip(states, boxes, strict=True) if state not in ends]
        assert not any(box.count_contains(points) for box in others)


def test_a_diagram_too_large_to_read_is_refused():
    states = list("abcdefghijklm")
    with pytest.raises(ValueError, match="table of the counts"):
        plot_diagram(states, dict.fromkeys(permutations(states, 2), 1))


def test_labels_are_text():
    ds = multinomial(states=[NOT_MATH, "_ill", "dead"]).isel(age=0, from_state=0)
    ds = ds.assign_coords(sex=[NOT_MATH, "M"]).rename(sex=NOT_MATH)
    curves = ds.msxr.plot_curves()
    assert [text.get_text() for text in curves[0, 0].figure.legends[0].texts][1] == "_ill"
    for axes in (curves, ds.isel(time=1).msxr.plot_heatmap(), plot_diagram([NOT_MATH], {})):
        render(axes)
