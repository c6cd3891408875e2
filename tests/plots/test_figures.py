"""What a journal's figure needs: whole curves, captions, numbers at risk and censoring marks."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PROFILE, fitted, histories

import msxr
from msxr.plots.captions import Captions
from msxr.plots.diagram import plot_diagram
from msxr.plots.residuals import plot_residuals

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("agg")
TABLE = pd.DataFrame({"t": [1, 2, 9, 3, 4, 6], "status": [1, 1, 0, 1, 0, 0], "arm": list("aaabbb")})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def points(line):
    return line.get_xydata().round(3).tolist()


def numbers(ax):
    return [text.get_text() for text in ax.texts[1:]]


def test_curves_run_from_the_start_to_each_groups_last_follow_up():
    km = msxr.kaplan_meier(TABLE, by="arm")
    a, b = km.survival().msxr.plot_curves().lines
    assert points(a) == [[0, 1], [1, 0.667], [2, 0.333], [3, 0.333], [9, 0.333]]
    assert points(b) == [[0, 1], [1, 1], [2, 1], [3, 0.667], [6, 0.667]]
    # What lies beyond a slice is not known to the plot.
    assert points(km.survival().isel(time=[1, 2]).msxr.plot_curves().lines[0])[0] == [2, 0.333]
    assert points(km.survival().isel(time=[0, 1]).msxr.plot_curves().lines[0])[-1] == [2, 0.333]


def test_state_probabilities_begin_in_their_starting_state():
    fit = msxr.aalen_johansen(msxr.Histories.from_survival(TABLE))
    alive, event = fit.predict(from_state="alive", start=0.5).msxr.plot_curves().lines
    assert (points(alive)[0], points(event)[0]) == ([0.5, 1], [0.5, 0])
    assert points(event)[-1] == [9, 0.5]


def test_censoring_marks_lie_on_their_curve():
    km = msxr.kaplan_meier(TABLE, by="arm")
    *_, a, b = km.survival().msxr.plot_curves(censored=km.censorings()).lines
    assert (points(a), points(b)) == ([[9, 0.333]], [[4, 0.667], [6, 0.667]])
    with pytest.raises(ValueError, match=r"fit\.censorings\(\)"):
        km.survival().msxr.plot_curves(censored=True)


def test_cumulative_intensities_show_the_graph_alone():
    axes = fitted("aalen_johansen", "progressive").cumulative_intensity().msxr.plot_curves()
    drawn = {
        (ax.get_title().removeprefix("From "), line.get_label())
        for ax in axes.flat
        for line in ax.lines
        if np.isfinite(line.get_ydata()[1:]).any()
    }
    transitions = histories("progressive").transitions
    assert drawn == set(transitions)
    assert sum(ax.get_visible() for ax in axes.flat) == len(dict(transitions))


def test_a_group_without_events_has_no_zero_line_among_states():
    table = TABLE.assign(status=[1, 2, 0, 1, 0, 0])
    cohort = msxr.Histories.from_survival(table)
    result = msxr.aalen_johansen(cohort, by="arm").cumulative_intensity(times=[1, 2, 3])
    both, relapse_only = result.msxr.plot_curves().flat
    assert [np.isfinite(line.get_ydata()).all() for line in both.lines] == [True, True]
    assert [np.isfinite(line.get_ydata()).any() for line in relapse_only.lines] == [True, False]
    assert -0.1 < both.get_ylim()[0] <= 0


def test_the_axis_runs_on_past_the_numbers_at_risk():
    km = msxr.kaplan_meier(TABLE)
    ax = km.survival().msxr.plot_curves(at_risk=km.at_risk([0, 2, 4]))
    assert ax.get_xticks().tolist() == [0, 2, 4, 6, 8]


@pytest.mark.parametrize(
    ("term", "text"),
    [
        ("age:sex[M]", "Age × Sex: men"),
        ("C(stage)[2] (12 < t <= 60)", "stage: II (12 < t ≤ 60)"),
        ("slot[(8:00, 9:30]]", "slot: (8:00, 9:30]"),
        ("ns(age, df=2)[1]", "ns(age, df=2)[1]"),
        ("sex[F]", "Women"),
    ],
)
def test_terms_take_the_users_labels(term, text):
    labels = {"age": "Age", "sex": "Sex", "M": "men", ("stage", 2): "II", "sex[F]": "Women"}
    assert Captions(labels).level("term", term) == text


def test_a_residual_trend_keeps_its_slope_to_the_ends():
    times = np.random.default_rng(0).exponential(size=60)
    table = pd.DataFrame({"transition": "a -> b", "term": "x", "time": times, "scaled": 2 * times})
    runaway = table.assign(term="w", scaled=np.nan)
    ax = plot_residuals(pd.concat([table, runaway]), kind="schoenfeld", time_label="Time (days)")
    x, y = ax.lines[1].get_data()
    np.testing.assert_allclose(y, 2 * x, atol=1e-12)
    assert (x[-1], ax.get_xlabel()) == (times.max(), "Time (days)")


def test_a_rescaled_time_is_not_cut_at_the_old_end_of_follow_up():
    cohort = msxr.Histories.from_survival(TABLE, time_unit="years")
    years = msxr.kaplan_meier(cohort).survival()
    ax = years.assign_coords(time=years.time.copy(data=years.time * 12)).msxr.plot_curves()
    assert (ax.lines[0].get_xdata().tolist(), ax.get_xlabel()) == ([12, 24, 36], "Time")
    assert years.msxr.plot_curves().get_xlabel() == "Time (years)"


def test_a_sojourns_curves_name_their_clock():
    result = msxr.aalen_johansen(msxr.datasets.mgus2(), clock="reset").cumulative_intensity()
    ax = result.sel(from_state="pcm").msxr.plot_curves()
    assert (ax.get_xlabel(), result.time.long_name) == ("Time in the state (months)", "time")


def test_numbers_at_risk_stay_inside_the_users_own_figure():
    km, ax = msxr.kaplan_meier(TABLE, by="arm"), plt.subplots()[1]
    km.survival().msxr.plot_curves(at_risk=km.at_risk(np.arange(0, 9, 0.12)), ax=ax)
    assert min(text.get_window_extent().y0 for text in ax.texts) >= 0
    assert np.ptp(np.diff(ax.get_xticks())) < 1e-9


def test_a_fixed_horizon_has_the_start_on_its_x_axis():
    ds = fitted("cox", "recovery").predict(PROFILE, times=12, start=[6, 0, 3], from_state="well")
    line = ds.msxr.plot_curves().lines[0]
    np.testing.assert_array_equal(
        line.get_data(), [[0, 3, 6], ds.probability.sortby("start")[:, 0]]
    )
    with pytest.raises(ValueError, match="x='to_state' must be a dimension of numbers"):
        ds.msxr.plot_curves(x="to_state")


@pytest.mark.parametrize(
    ("to_state", "counted"),
    [("death", ["mgus", "pcm"]), ({"alive": ["mgus", "pcm"]}, ["mgus", "pcm"]), ("pcm", ["pcm"])],
)
def test_numbers_at_risk_under_an_incidence_or_a_sum(to_state, counted):
    fit = msxr.aalen_johansen(msxr.datasets.mgus2())
    at_risk = fit.at_risk([0, 120])
    ax = fit.predict(from_state="mgus", to_state=to_state).msxr.plot_curves(at_risk=at_risk)
    wanted = at_risk.at_risk.sel(to_state=counted).sum("to_state").values
    assert numbers(ax) == [f"{count:,}" for count in wanted]


def test_panels_keep_their_size_beside_long_labels():
    fit = msxr.aalen_johansen(msxr.datasets.bmt(), by="group")
    result = fit.predict(times=range(0, 2000, 20), from_state=fit.states[0])
    axes = result.msxr.plot_curves(at_risk=fit.at_risk(range(0, 2000, 500)))
    figure = axes[0, 0].figure
    figure.savefig(io.BytesIO(), format="raw")
    assert min(ax.bbox.width for ax in axes.flat) / figure.dpi > 2.5


def test_titles_read_as_captions_in_the_users_labels():
    fit, age = msxr.cox(msxr.datasets.mgus2(), "age + sex"), {"age": 70}
    ds = fit.contrast(age | {"sex": "M"}, age | {"sex": "F"}, times=[12, 60], from_state="mgus")
    assert ds.msxr.plot_curves().get_title() == "Age: 70, Sex: M against F, from mgus"
    assert ds.msxr.plot_curves().get_ylabel() == "Difference in transition probability"
    labels = {"M": "men", "F": "women", ("age", 70): "70 years", "mgus": "MGUS", "time": "Months"}
    ax = ds.msxr.plot_curves(labels=labels)
    assert ax.get_title() == "Age: 70 years, Sex: men against women, from MGUS"
    assert (ax.get_xlabel(), ax.lines[0].get_label()) == ("Months", "MGUS")


def test_a_long_curve_is_thinned_to_what_can_be_printed():
    times = np.random.default_rng(0).exponential(size=50_000)
    curve = msxr.kaplan_meier({"t": times, "status": 1}).survival()
    x, y = curve.msxr.plot_curves().lines[0].get_data()
    assert len(x) < 6_500
    drawn = y[np.searchsorted(x, curve.time, side="right") - 1]
    assert np.abs(drawn - curve.survival).max() <= 1e-3


def test_each_long_curve_keeps_its_own_jumps_and_gaps():
    values = np.tile(np.linspace(0.5, 0.4, 20_000), (2, 1))
    values[0, 12_345:] -= 0.2
    values[1, 15_003:] = np.nan
    labels = {"to_state": ["a", "b"], "time": np.arange(20_000)}
    ds = xr.Dataset({"probability": (("to_state", "time"), values)}, labels)
    jumping, ending = ds.msxr.plot_curves().lines
    assert {12_344, 12_345} <= set(jumping.get_xdata())
    assert ending.get_xdata()[np.isfinite(ending.get_ydata())][-1] == 15_002
    layer = ds.msxr.plot_stacked().collections[0].get_paths()[0].vertices
    assert {12_344, 12_345} <= set(layer[:, 0])
    assert len(layer) < 20_000


def test_residual_plots_show_the_fit_and_skip_what_has_no_covariates():
    fit = msxr.cox(histories("recovery"), {("well", "ill"): "w"})
    assert fit.plot_residuals("martingale").get_title() == "well → ill"
    ax = fit.plot_residuals("schoenfeld")
    assert ax.lines[-1].get_ydata()[0] == pytest.approx(fit.summary().coefficient.item())
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() < ax.lines[1].get_ydata().min() < ax.lines[1].get_ydata().max() < band.max()


def test_a_recurrent_event_is_a_loop():
    ax = plot_diagram(["alive", "dead"], {("alive", "alive"): 76, ("alive", "dead"): 5})
    assert sorted(text.get_text() for text in ax.texts) == ["5", "76", "alive", "dead"]
