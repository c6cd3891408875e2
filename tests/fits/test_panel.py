"""Fits to panel data: known truths, parameters that the data cannot give, questions and files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import expm

import msxr
from msxr import MsxrWarning
from tests.panels import HEART, cav, cav_table, psor, seen_at_visits

RECOVERY = {"well": ["ill", "dead"], "ill": ["well", "dead"]}


def exponential(panel, *formula, **options):
    return msxr.parametric(panel, *formula, distribution="exponential", **options)


def pairs_panel(counts, transitions, **options):
    """Subjects who are seen at times 0 and 1. ``counts`` is by (first state, second state)."""
    states = [state for pair, count in counts.items() for state in pair * count]
    number = np.arange(len(states))
    table = pd.DataFrame({"id": number // 2, "time": number % 2, "state": states})
    return msxr.Panel.from_long(table, transitions=transitions, **options)


@pytest.fixture(scope="module")
def fit():
    return exponential(cav(), {(1, 2): "dage + cumrej"}, common={"sex": [(1, 4), (3, 4)]})


def test_estimates_find_the_truth_and_their_intervals_cover():
    rng, studies, size = np.random.default_rng(3), 60, 250
    x = rng.integers(2, size=studies * size)
    intensities = {
        ("well", "ill"): {"rate": [0.2 * np.exp(0.5 * x), 0.4 * np.exp(0.5 * x)], "breaks": [2.5]},
        ("well", "dead"): 0.08,
        ("ill", "well"): 0.3,
        ("ill", "dead"): 0.25,
    }
    paths = msxr.simulate(intensities, pd.DataFrame({"x": x}), until=7, initial="well", seed=4)
    table = seen_at_visits(paths, 6, rng, exact=["dead"])
    is_vague = (table["time"] > 0) & (table["state"] != "dead") & (rng.random(len(table)) < 0.15)
    table.loc[is_vague, "state"] = "alive"
    early = np.array([[-0.28, 0.2, 0.08], [0.3, -0.55, 0.25], [0, 0, 0]])
    late = early + np.array([[-0.2, 0.2, 0], [0, 0, 0], [0, 0, 0]])
    truth = [*np.log([0.2, 0.4]), 0.5, *np.log([0.08, 0.3, 0.25])]
    truth += [(expm(2.5 * early) @ expm(1.5 * late))[0, 1], 1 / 0.55]
    distribution = {(a, b): "exponential" for a in RECOVERY for b in RECOVERY[a]}
    distribution["well", "ill"] = "piecewise"

    z = []
    for _, study in table.groupby((table["id"] - 1) // size):
        panel = msxr.Panel.from_long(study, transitions=RECOVERY, exact="dead", censored="alive")
        fit = msxr.parametric(panel, {("well", "ill"): "x"}, distribution=distribution, breaks=2.5)
        summary, stay = fit.summary(), fit.mean_sojourn({"x": 0}).sel(from_state="ill")
        ill = fit.predict({"x": 0}, times=4, from_state="well", to_state="ill")
        estimates = np.r_[summary["coefficient"], ill.probability, stay.mean_sojourn]
        z.append(
            (estimates - truth) / np.r_[summary["se"], ill.probability_se, stay.mean_sojourn_se]
        )
    # The standard errors of these are 0.13, 0.09 and about 0.012.
    assert np.abs(np.mean(z, axis=0)).max() < 0.4
    assert np.abs(np.std(z, axis=0) - 1).max() < 0.27
    assert 0.92 < np.mean(np.abs(z) < 1.96) < 0.98


def test_dating_every_entry_gives_the_fit_to_histories():
    rng = np.random.default_rng(0)
    rates = {("well", "ill"): 0.3, ("well", "dead"): 0.1, ("ill", "dead"): 0.4}
    paths = msxr.simulate(rates, pd.DataFrame({"x": rng.normal(size=200)}), until=4)
    stays = paths.to_long()
    ends = stays.assign(time=stays["stop"], state=stays["to_state"].fillna(stays["from_state"]))
    table = pd.concat([stays.drop_duplicates("id").assign(time=0, state="well"), ends])
    panel = msxr.Panel.from_long(table, transitions=list(rates), exact=["ill", "dead"])
    options = {"distribution": "piecewise", "breaks": [1.5]}
    ours, exact = msxr.parametric(panel, "x", **options), msxr.parametric(paths, "x", **options)
    assert ours.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-8)
    for column in ("coefficient", "se"):
        np.testing.assert_allclose(ours.summary()[column], exact.summary()[column], atol=1e-5)


def test_one_look_at_each_subject_has_a_closed_form():
    row = exponential(pairs_panel({"aa": 30, "ab": 10}, {"a": "b"})).summary().iloc[0]
    rate = -np.log(0.75)
    assert row["estimate"] == pytest.approx(rate, rel=1e-8)
    assert row["se"] == pytest.approx(np.sqrt(0.25 / 0.75 / 40) / rate, rel=1e-4)


def test_units_change_nothing(fit):
    table = cav_table()
    rescaled = table.assign(years=table["years"] * 3e7, dage=table["dage"] * 1e-6 + 1)
    other = exponential(cav(rescaled), {(1, 2): "dage + cumrej"}, common={"sex": [(1, 4), (3, 4)]})
    np.testing.assert_allclose(other.summary()["z"], fit.summary()["z"], rtol=1e-4)


@pytest.mark.parametrize("scale", [1, 30, 300])
def test_rates_that_cannot_be_told_apart_are_named(scale):
    # Two shares are seen, and cannot give the three rates of a and b. That of c stands alone.
    counts = {"aa": 50, "ab": 30, "ad": 20, "cc": 30, "cd": 10}
    graph = {"a": ["b", "d"], "b": "d", "c": "d"}
    panel = pairs_panel({pair: scale * count for pair, count in counts.items()}, graph)
    with pytest.warns(MsxrWarning, match="cannot tell apart.*a -> b.*a -> d.*b -> d'\\."):
        fit = exponential(panel)
    assert fit.summary()["se"].isna().tolist() == [True, True, True, False]
    result = fit.predict(times=[1, 5], from_state="a", to_state="b")
    assert "cannot tell apart" in result.attrs["caution"]
    # What was seen is known as well as any proportion, and what lies beyond it is not known.
    assert result.probability[0] == pytest.approx(0.3, abs=1e-6)
    assert result.probability_se[0] == pytest.approx(np.sqrt(0.21 / 100 / scale), rel=0.01)
    assert result.probability_se[1] > 1


def test_a_coefficient_that_runs_away_is_named_alone():
    with pytest.warns(MsxrWarning, match="on a boundary.*infinity: 'sex for 2 -> 4'\\. Those"):
        fit = exponential(cav(), "dage + sex")
    assert -2 * fit.log_likelihood < 3917.4152
    table = fit.summary()
    assert table.index[table["se"].isna()].tolist() == [("2 -> 4", "sex")]
    with pytest.warns(MsxrWarning, match="are NaN"):
        assert np.isnan(fit.term_tests().loc[("2 -> 4", "sex"), "p"])


def test_a_state_that_is_passed_at_once_has_an_infinite_rate():
    panel = pairs_panel({"aa": 30, "ac": 10}, {"a": "b", "b": "c"})
    with pytest.warns(MsxrWarning, match="on a boundary.*: '\\(rate\\) for b -> c'\\. Those"):
        fit = exponential(panel)
    result = fit.predict(times=1, from_state="a", to_state="c")
    assert result.probability == pytest.approx(0.25, abs=1e-5)
    assert result.probability_se == pytest.approx(np.sqrt(0.25 * 0.75 / 40), rel=1e-3)


def test_what_never_happened_is_zero_and_what_nobody_risked_is_unknown():
    panel = pairs_panel({"aa": 30, "ab": 10}, {"a": ["b", "c"], "c": "d"})
    with pytest.warns(MsxrWarning, match="No events were seen for 'a -> c', 'c -> d'"):
        fit = exponential(panel)
    assert fit.predict(times=1, from_state="a").probability.values == pytest.approx(
        [0.75, 0, 0.25, 0]
    )
    with pytest.warns(MsxrWarning, match="not estimable"):
        stay = fit.mean_sojourn()
    assert stay.not_estimable.values.tolist() == [False, True]
    assert np.isnan(stay.mean_sojourn[1])


def test_a_collinear_column_is_left_out():
    panel = cav(cav_table().assign(twice=lambda table: 2 * table["dage"]))
    with pytest.warns(MsxrWarning, match="'twice' is collinear"):
        fit = exponential(panel, {(1, 2): "dage + twice"})
    assert fit.log_likelihood == pytest.approx(exponential(panel, {(1, 2): "dage"}).log_likelihood)
    with pytest.warns(MsxrWarning, match="not estimable"):
        result = fit.predict(msxr.grid(dage=30, twice=[60, 61]), times=1, from_state=1, to_state=2)
    assert result.not_estimable.values.tolist() == [False, True]


def test_a_missing_covariate_costs_only_the_time_until_the_next_visit():
    table = cav_table()
    gaps = table.index[(table.index % 50 == 1) & (table["state"] < 4)]
    panel = cav(table.assign(dage=table["dage"].drop(gaps)))
    with pytest.raises(ValueError, match=r"'dage' is missing for .* \(rows 1, .*missing='drop'"):
        exponential(panel, common="dage")
    # The same likelihood arises if the subject starts afresh at its next visit.
    afresh = table["PTNUM"] * 100 + pd.Series(table.index.isin(gaps + 1)).cumsum()
    expected = exponential(cav(table.assign(PTNUM=afresh)), common="dage")
    fit = exponential(panel, common="dage", missing="drop")
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-7)
    with pytest.warns(MsxrWarning, match="Both prevalences leave out"):
        assert fit.prevalence(0).under_observation < 622


def test_piecewise_sojourns_integrate_the_chance_of_staying():
    fit = msxr.parametric(psor(), "hieffusn", distribution="piecewise", breaks=[5, 10])
    profiles = msxr.grid(hieffusn=[0, 1])
    result = fit.mean_sojourn(profiles, start=3).sel(from_state="2")
    # State 2 cannot be entered again, so its one stay is all the time in it.
    total = fit.time_in_state(profiles, start=3, times=400, from_state=2, to_state=2)
    np.testing.assert_allclose(result.mean_sojourn, total.time_in_state, rtol=1e-6)
    np.testing.assert_allclose(result.mean_sojourn_se, total.time_in_state_se, rtol=1e-5)


def test_expected_prevalence_follows_each_subjects_entry_and_covariates():
    table = cav_table()
    table = table[~((table["PTNUM"] % 2 == 0) & (table["years"] == 0))]
    fit = exponential(cav(table), {(1, 2): "cumrej"})
    estimates = fit.summary()["estimate"]
    ends = tuple(np.array([(a - 1, b - 1) for a in HEART for b in HEART[a]]).T)

    def generator(cumrej):
        flows = np.zeros((4, 4))
        flows[ends] = estimates.xs("(rate)", level="term")
        flows[0, 1] *= estimates["1 -> 2", "cumrej"] ** cumrej
        return flows - np.diag(flows.sum(axis=1))

    expected, observed = [], []
    for _, visits in table[table["sex"] == 1].groupby("PTNUM"):
        times, states, cumrej = (visits[name].to_numpy() for name in ("years", "state", "cumrej"))
        if times[0] <= 3 and (times[-1] >= 3 or states[-1] == 4):
            vector = np.eye(4)[states[0] - 1]
            for length, value in zip(
                np.diff([*(times[:-1] if len(times) > 1 else times).clip(max=3), 3]),
                cumrej,
                strict=False,
            ):
                vector = vector @ expm(generator(value) * length)
            expected.append(vector)
            observed.append(np.eye(4)[states[times <= 3][-1] - 1])
    result = fit.prevalence([3, 1], by="sex").sel(sex=1, time=3)
    assert result.under_observation == len(expected)
    np.testing.assert_allclose(result.expected_prevalence, np.mean(expected, axis=0), atol=1e-12)
    np.testing.assert_allclose(result.observed_prevalence, np.mean(observed, axis=0), atol=1e-12)


def test_the_dead_stop_counting_when_their_follow_up_would_have_ended(fit):
    last = cav_table().groupby("PTNUM").last()
    result = fit.prevalence([10, 13], end=12)
    counted = [((last["years"] >= 10) | (last["state"] == 4)).sum(), (last["years"] >= 13).sum()]
    assert result.under_observation.values.tolist() == counted
    own_ends = exponential(cav(cav_table().assign(closing=12))).prevalence([10, 13], end="closing")
    xr.testing.assert_equal(own_ends.under_observation, result.under_observation)


def test_an_end_of_follow_up_must_be_a_number():
    fit = exponential(cav(cav_table().assign(closing=pd.Timestamp("2005-01-01"))))
    with pytest.raises(ValueError, match="add a column of numbers"):
        fit.prevalence(end="closing")


def test_a_label_for_several_states_is_shared_out_by_the_fit():
    counts = {"aa": 30, "ab": 10, "ac": 10, "bb": 10, "bc": 10, "a?": 20}
    fit = exponential(pairs_panel(counts, {"a": "b", "b": "c"}, censored="?"))
    alive = fit.predict(times=1, from_state="a").probability.values * [1, 1, 0]
    counted = np.array([30, 20, 20]) + 20 * alive / alive.sum()
    np.testing.assert_allclose(fit.prevalence(1).observed_prevalence, counted / 90, rtol=1e-9)


def test_the_plot_shows_both_prevalences(fit):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    axes = fit.plot_prevalence([0, 5, 10], by="sex", labels={"4": "Dead"})
    result = fit.prevalence([0, 5, 10], by="sex").sel(sex=1, to_state="4")
    observed, expected = (line.get_ydata() for line in axes[1, 3].lines)
    np.testing.assert_array_equal(observed, result.observed_prevalence)
    np.testing.assert_array_equal(expected, result.expected_prevalence)
    assert "Dead" in axes[1, 3].get_title()
    plt.close("all")


def test_probabilities_sum_to_one_and_multiply_across_a_break():
    fit = msxr.parametric(psor(), distribution="piecewise", breaks=[5, 10])
    early, late, whole = (
        fit.predict(start=start, times=end, covariance=True)
        for start, end in [(2, 7), (7, 30), (2, 30)]
    )
    np.testing.assert_allclose(whole.probability.sum("to_state"), 1, atol=1e-12)
    np.testing.assert_allclose(whole.probability_cov.sum("to_state"), 0, atol=1e-14)
    product = early.probability.values @ late.probability.values
    np.testing.assert_allclose(product, whole.probability, atol=1e-10)


def test_nested_fits_are_compared(fit):
    small = exponential(cav())
    row = msxr.compare(small=small, large=fit).loc["large"]
    assert row["df"] == 3
    assert row["statistic"] == pytest.approx(2 * (fit.log_likelihood - small.log_likelihood))
    assert small.bic == pytest.approx(3968.797881 + 7 * np.log(622))
    with pytest.raises(ValueError, match="different rows"):
        msxr.compare(exponential(cav(exact=None)), fit)


@pytest.mark.parametrize("histories", [False, True])
def test_files_keep_every_answer(fit, tmp_path, histories):
    fit.save(tmp_path / "fit.nc", histories=histories)
    loaded = msxr.load(tmp_path / "fit.nc")
    assert type(loaded) is msxr.PanelFit
    assert repr(loaded) == repr(fit)
    profiles = msxr.grid(dage=[20, 50], cumrej=1, sex=0)
    for method in ("predict", "time_in_state", "hazard", "mean_sojourn"):
        xr.testing.assert_identical(
            getattr(loaded, method)(profiles), getattr(fit, method)(profiles)
        )
    if histories:
        xr.testing.assert_identical(loaded.prevalence(by="sex"), fit.prevalence(by="sex"))
    else:
        with pytest.raises(ValueError, match="save with histories=True"):
            loaded.prevalence()


def test_the_other_questions_of_a_parametric_fit(fit, tmp_path):
    profile, question = {"dage": 30, "cumrej": 1, "sex": 0}, {"from_state": 1, "to_state": 4}
    dead = fit.predict(profile, times=[2, 30], **question)
    assert dead.extrapolated.values.tolist() == [False, True]
    band = fit.band(profile, times=[2, 10], draws=200, **question)
    assert (band.probability_band_lower < band.probability_lower).all()
    other = fit.predict(profile | {"sex": 1}, times=[2, 30], **question)
    contrast = fit.contrast(profile | {"sex": 1}, profile, times=[2, 30], **question)
    np.testing.assert_allclose(contrast.difference, other.probability - dead.probability)
    rate = fit.hazard(profile, times=1, transition=(1, 2)).hazard
    assert fit.without((1, 4)).mean_sojourn(profile).mean_sojourn[0] == pytest.approx(
        1 / rate.item()
    )
    swapped = fit.with_rates({(1, 4): 0.01})
    swapped.save(tmp_path / "fit.nc", histories=True)
    xr.testing.assert_identical(
        msxr.load(tmp_path / "fit.nc").predict(profile), swapped.predict(profile)
    )
    with pytest.raises(ValueError, match="is a given rate"):
        swapped.mean_sojourn(profile)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.at_risk([1]),
        lambda fit: fit.plot_fit(),
        lambda fit: fit.predict({"dage": 30, "cumrej": 1, "sex": 0}, initial="observed"),
    ],
)
def test_questions_that_need_exact_times_are_refused(fit, ask):
    with pytest.raises(ValueError, match="needs the exact time of every transition"):
        ask(fit)


@pytest.mark.parametrize(
    "model",
    [
        msxr.aalen_johansen,
        msxr.kaplan_meier,
        msxr.nelson_aalen,
        msxr.markov_test,
        lambda panel: msxr.cox(panel, "sex"),
        lambda panel: msxr.aalen(panel, "sex"),
        lambda panel: msxr.lin_ying(panel, "sex"),
        lambda panel: msxr.entry_time_test(panel),
        lambda panel: msxr.waiting_time(panel, from_state="1"),
    ],
)
def test_models_that_need_exact_times_name_the_one_that_does_not(model):
    with pytest.raises(TypeError, match=r"msxr\.parametric\(panel"):
        model(cav())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "weibull"}, "Pass distribution='exponential'"),
        ({"clock": "reset"}, "Leave out 'clock'"),
        ({"weights": "dage"}, "Leave out 'weights'"),
        ({"formula": "entry_time"}, "between visits"),
        ({"distribution": "piecewise", "breaks": [30]}, "in the piece 'after 30'"),
    ],
)
def test_what_a_panel_cannot_fit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        msxr.parametric(cav(), **{"distribution": "exponential"} | options)
