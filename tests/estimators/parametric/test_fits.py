"""Parametric fits on awkward data: invariances, boundaries, and what is refused."""

import cohorts
import numpy as np
import pandas as pd
import pytest
from cohorts import PROFILE
from illness_death import histories, table
from numpy.testing import assert_allclose

import msxr

OPTIONS = {
    "exponential": {},
    "piecewise": {"breaks": [8, 16]},
    "weibull": {},
    "gompertz": {},
    "log-normal": {},
    "log-logistic": {},
    "generalized-gamma": {},
    "spline": {"df": 2},
}
every_family = pytest.mark.parametrize("distribution", OPTIONS)


def fit_rows(rows, distribution="weibull", formula="x + w", **options):
    options = OPTIONS.get(distribution, {}) | options
    return msxr.parametric(
        msxr.Histories.from_long(rows), formula, distribution=distribution, **options
    )


def one_event(time, event=True, **columns):
    frame = pd.DataFrame({"time": time, "event": event, **columns})
    entry = {"entry": "entry"} if "entry" in columns else {}
    return msxr.Histories.from_survival(frame, time="time", event="event", **entry)


def answers(fit, profile=PROFILE, scale=1.0):
    result = fit.predict(profile, times=scale * np.array([5.0, 50.0]))
    return np.array([result.probability, result.probability_se])


@every_family
@pytest.mark.parametrize("scale", [1e-6, 3e7])
def test_units_do_not_matter(distribution, scale):
    rows = table()
    fit = fit_rows(rows, distribution)
    moved = rows.assign(
        start=rows.start * scale, stop=rows.stop * scale, w=2000 + rows.w / scale**0.5
    )
    options = {"breaks": [8 * scale, 16 * scale]} if distribution == "piecewise" else {}
    other = fit_rows(moved, distribution, **options)
    events = rows.to_state.notna().sum()
    assert_allclose(other.log_likelihood + events * np.log(scale), fit.log_likelihood, atol=1e-6)
    profile = {"x": 1, "w": 2000 + 0.3 / scale**0.5}
    assert_allclose(answers(other, profile, scale), answers(fit), atol=1e-7)


@every_family
@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_splitting_and_shuffling_rows_changes_nothing(distribution, clock):
    rows = table()
    middle = (rows.start + rows.stop) / 2
    split = pd.concat([rows.assign(stop=middle, to_state=None), rows.assign(start=middle)])
    split = split.sample(frac=1, random_state=0).reset_index(drop=True)
    whole, parts = (fit_rows(x, distribution, clock=clock, cluster="id") for x in (rows, split))
    pd.testing.assert_frame_equal(parts.summary(), whole.summary(), rtol=1e-6)
    pd.testing.assert_frame_equal(parts.criteria(), whole.criteria(), rtol=1e-9)


@every_family
def test_whole_weights_are_repeated_subjects(distribution):
    rows = table().assign(count=lambda t: 1 + t.id % 2)
    again = rows.query("count == 2").assign(id=lambda t: -t.id)
    repeated = fit_rows(pd.concat([rows, again], ignore_index=True), distribution)
    weighted = fit_rows(rows, distribution, weights="count", variance="model")
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary(), rtol=1e-6)
    assert_allclose(weighted.bic, repeated.bic)


def test_robust_errors_are_the_infinitesimal_jackknife_across_transitions():
    rows = cohorts.table("recovery").query("id <= 150").assign(clinic=lambda t: t.id % 6)

    def estimate(weights):
        weighted = rows.assign(weight=weights[rows.clinic])
        fit = fit_rows(weighted, "gompertz", "x", weights="weight", cluster="clinic")
        return fit.predict(PROFILE, times=20, from_state="well")

    base, step = np.array([1, 2, 1, 0.5, 1, 3]) / 1000, 1e-5
    result = estimate(base)
    moved = [
        estimate(base * (1 + step * unit)).probability - result.probability for unit in np.eye(6)
    ]
    assert_allclose(result.probability_se, np.linalg.norm(moved, axis=0) / step, rtol=1e-3)


def test_the_reset_clock_fits_the_durations():
    stays = table().query("from_state == 'ill'").groupby("id")
    duration = stays.stop.max() - stays.start.min()
    alone = one_event(duration.values, stays.to_state.count().values, x=stays.x.first().values)
    fit = msxr.parametric(histories(), "x", clock="reset")
    assert_allclose(
        fit.summary().loc["ill -> dead", "se"], msxr.parametric(alone, "x").summary().se
    )


def test_missing_values_cost_only_the_transitions_that_need_them():
    rows = table().assign(w=lambda t: t.w.mask(t.id % 5 == 0))
    formulas = {("well", "ill"): "w", ("ill", "dead"): "x"}
    with pytest.raises(ValueError, match="missing='drop'"):
        fit_rows(rows, formula=formulas)
    fit = fit_rows(rows, "log-normal", formulas, missing="drop")
    complete = fit_rows(rows.dropna(subset="w"), "log-normal", formulas).summary()
    everyone = fit_rows(table(), "log-normal", formulas).summary()
    assert_allclose(fit.summary().loc["well -> ill", "se"], complete.loc["well -> ill", "se"])
    assert_allclose(fit.summary().loc["ill -> dead", "se"], everyone.loc["ill -> dead", "se"])
    lost = (rows.w.isna() & (rows.from_state == "well")).sum()
    assert set(fit.summary().loc["well -> ill", "dropped"]) == {lost}
    assert "well -> ill" in fit.predict(PROFILE, times=5).attrs["dropped"]


def test_each_transition_may_have_its_own_family():
    chosen = {"well -> ill": "spline", ("well", "dead"): "log-normal", ("ill", "dead"): "piecewise"}
    h = histories()
    mixed = msxr.parametric(h, "x + w", distribution=chosen, df=2, breaks={"ill -> dead": [8, 16]})
    for heading, row in mixed.criteria().iterrows():
        alone = fit_rows(table(), row.distribution).criteria().loc[heading]
        pd.testing.assert_series_equal(row, alone)
    assert mixed.summary().xs("x", level="term").acts_on.to_dict() == {
        "well -> ill": "hazard",
        "well -> dead": "time",
        "ill -> dead": "hazard",
    }
    assert_allclose(
        [mixed.log_likelihood, mixed.aic], mixed.criteria()[["log_likelihood", "aic"]].sum()
    )


def test_only_nested_families_are_tested_against_each_other():
    fits = {name: fit_rows(table(), name) for name in OPTIONS}
    for small, large, df in [
        ("exponential", "gompertz", 3),
        ("exponential", "piecewise", 6),
        ("weibull", "spline", 3),
        ("log-normal", "generalized-gamma", 3),
        ("exponential", "log-normal", np.nan),
        ("gompertz", "generalized-gamma", np.nan),
    ]:
        assert_allclose(msxr.compare(fits[small], fits[large])["df"].iloc[-1], df)


def test_age_and_calendar_time_scales_find_their_truth():
    rng = np.random.default_rng(1)
    for origin in (0, 1950):
        entry = rng.uniform(40, 70, 3000)
        age = np.log(np.exp(0.1 * entry) + rng.exponential(size=3000) * 0.1 / 2e-5) / 0.1
        h = one_event(origin + np.minimum(age, entry + 20), age < entry + 20, entry=origin + entry)
        truth = np.exp(-2e-4 * (np.exp(8) - np.exp(6)))
        for distribution in ("gompertz", "weibull", "generalized-gamma", "spline"):
            fit = msxr.parametric(h, distribution=distribution)
            alive = fit.predict(times=origin + 80, start=origin + 60).isel(from_state=0, to_state=0)
            assert abs(alive.probability - truth) < 0.03


def test_a_level_without_events_is_named():
    rows = table()
    spared = rows.id.isin(rows.id[rows.to_state.isna() & (rows.from_state == "well")][:15])
    formulas = {"well -> dead": "spared + x"}
    for distribution in ("weibull", "log-normal"):
        with pytest.warns(msxr.MsxrWarning, match=r"'well -> dead' \(.*\), 'spared' runs to inf"):
            fit = fit_rows(rows.assign(spared=spared * 1), distribution, formulas)
        assert [bool(note) for note in fit.criteria().note] == [
            heading == "well -> dead" for heading in fit.criteria().index
        ]
        result = fit.predict({"spared": 0, "x": 1}, times=10)
        assert "spared" in result.attrs["caution"]
        assert result.probability_se.max() < 0.1


def test_a_hazard_that_falls_faster_than_any_weibull_lies_on_the_boundary():
    times = (1 - np.linspace(0.01, 0.75, 200)) ** -0.5
    h = one_event([*times, *[500.0] * 100], np.arange(300) < 200, entry=1.0)
    with pytest.warns(msxr.MsxrWarning, match=r"'\(shape\)' is held at the boundary"):
        fit = msxr.parametric(h, distribution="weibull-ph")
    assert fit.summary().se.isna().tolist() == [False, True]
    # In the limit the hazard is c / t, and c is the events over the exposure in log time.
    rate = 200 / (np.log(times).sum() + 100 * np.log(500))
    alive = fit.predict(times=10, start=1).probability[0, 0]
    assert_allclose(alive, 10**-rate, rtol=2e-3)


def test_a_spline_whose_hazard_turns_negative_says_so():
    h = one_event(np.concatenate([np.linspace(1, 1.2, 40), np.linspace(100, 120, 40)]))
    with pytest.warns(msxr.MsxrWarning, match="hazard is negative in places between times"):
        msxr.parametric(h, distribution="spline", df=4)


def test_a_piece_without_events_has_a_rate_of_zero():
    h = one_event([1, 2, 2, 7, 8], [1, 1, 0, 1, 0])
    with pytest.warns(msxr.MsxrWarning, match=r"'\(rate, 2 to 5\)' has no events"):
        fit = msxr.parametric(h, distribution="piecewise", breaks=[0, 2, 5])
    assert_allclose(fit.summary().estimate, [2 / 9, np.nan, 1 / 5])
    assert_allclose(fit.hazard(times=[0, 2, 3, 50]).hazard[:, 0], [2 / 9, 2 / 9, 0, 1 / 5])


def test_a_transition_without_events_has_no_intensity():
    graph = {"well": ["ill", "dead"], "ill": ["dead", "well"]}
    h = msxr.Histories.from_long(table(), transitions=graph)
    with pytest.warns(msxr.MsxrWarning, match="No events were seen for 'ill -> well'"):
        fit = msxr.parametric(h, "x + w", distribution="log-logistic")
    assert fit.summary().loc["ill -> well", "coefficient"].isna().all()
    assert fit.criteria().loc["ill -> well", "note"] == "no events"
    assert not fit.hazard(PROFILE, times=3, transition=("ill", "well")).hazard
    plain = fit_rows(table(), "log-logistic")
    options = {"times": 20, "from_state": "well", "to_state": "dead"}
    assert_allclose(*(each.predict(PROFILE, **options).probability_se for each in (fit, plain)))


def test_a_constant_column_is_left_out_and_marks_the_answers_that_lean_on_it():
    rows = table().assign(drug=lambda t: (t.from_state == "well") * (t.id % 2))
    with pytest.warns(msxr.MsxrWarning, match="'drug' is constant .* for 'ill -> dead'"):
        fit = fit_rows(rows, "log-normal", "drug + x")
    assert np.isnan(fit.summary().loc[("ill -> dead", "drug"), "coefficient"])
    profiles = msxr.grid(drug=[0, 1], x=0)
    with pytest.warns(msxr.MsxrWarning, match="not estimable"):
        result = fit.hazard(profiles, times=5, transition=("ill", "dead"))
    assert result.not_estimable.values.tolist() == [False, True]
    assert np.isnan(result.hazard_se.values).tolist() == [False, True]
    swapped = fit.with_rates({("ill", "dead"): 0.1})
    assert not swapped.predict(profiles, times=5).not_estimable.any()


def test_events_at_time_zero_need_a_family_that_can_give_them():
    h = one_event([0, 1, 2, 5], [1, 1, 0, 1])
    assert_allclose(msxr.parametric(h, distribution="exponential").summary().estimate, 3 / 8)
    with pytest.raises(ValueError, match=r"happens at time 0 for 1 subject.*small positive time"):
        msxr.parametric(h, distribution="weibull")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "lognormal"}, "not known. Choose from"),
        ({"distribution": {"well -> ill": "weibull"}}, "has none for .*'ill -> dead'"),
        ({"distribution": "piecewise"}, "needs breaks="),
        ({"distribution": "piecewise", "breaks": [-1, 5]}, "times after 0"),
        ({"distribution": "piecewise", "breaks": [5, 1000]}, "Nobody is at risk .* 'after 1000'"),
        ({"breaks": [5]}, "is for distribution='piecewise'"),
        ({"df": 3}, "is for distribution='spline'"),
        ({"distribution": "spline", "df": 0}, "whole number from 1"),
        ({"distribution": "spline", "df": 20}, "too few distinct times, or too many at one"),
        ({"step": 0.1}, "A Markov model has none"),
        ({"clock": "reset", "step": 0}, "positive number"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        msxr.parametric(histories(), "x", **options)


def test_negative_times_are_refused():
    with pytest.raises(ValueError, match="begins at time 0, but follow-up begins earlier"):
        msxr.parametric(one_event([1, 2, 3], entry=[-1, 0, 0]))


def test_a_recurrent_event_has_its_mean_count_and_robust_errors():
    rows = pd.DataFrame({"id": [1, 1, 1, 2, 3, 3], "entry": [0, 1, 3, 0, 0, 2.0]})
    rows = rows.assign(time=[1, 3, 4, 4, 2, 4.0], event=[1, 1, 0, 0, 1, 0])
    h = msxr.Histories.from_survival(
        rows, id="id", entry="entry", time="time", event="event", recurrent=True
    )
    result = msxr.parametric(h, distribution="exponential").expected_transitions(times=4)
    # The three subjects have 2, 0 and 1 events in equal times.
    assert_allclose(result.expected_transitions.max(), 1)
    assert_allclose(result.expected_transitions_se.max(), 2**0.5 / 3)
