"""Weights, recurrent events, time zero and missing values in Kaplan-Meier and Nelson-Aalen fits."""

import json
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PEERS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import msxr

R = json.loads((PEERS / "weighted_curves.json").read_text())
SINGLE, VISITS, ZERO = (pd.DataFrame(R[name]["data"]) for name in ("single", "recurrent", "zero"))


def same(ours, theirs):
    assert_allclose(np.ravel(ours), np.ravel(theirs), atol=1e-9, rtol=0)


def check_survival(result, theirs):
    same(result.survival, theirs["surv"])
    same(result.survival_se, theirs["std.err"])


def check_hazard(result, theirs):
    same(result.cumulative_hazard, theirs["cumhaz"])
    same(result.cumulative_hazard_se, theirs["std.chaz"])


def test_sampling_weights_against_survfit():
    theirs, options = R["single"], {"entry": "entry", "by": "arm", "weights": "w"}
    fit, times = msxr.kaplan_meier(SINGLE, **options), theirs["times"]
    check_survival(fit.survival(times), theirs["robust"])
    check_hazard(msxr.nelson_aalen(SINGLE, **options).cumulative_hazard(times), theirs["robust"])
    later = msxr.kaplan_meier(SINGLE, weights="w").survival(times[1:], start=4.5)
    check_survival(later, theirs["later"])
    same(fit.log_rank().statistic, theirs["score"])
    assert "robust" in repr(fit)


def test_count_weights_against_survfit():
    theirs, options = R["single"], {"entry": "entry", "by": "arm", "weights": "n"}
    survival = msxr.kaplan_meier(SINGLE, variance="greenwood", **options).survival(theirs["times"])
    check_survival(survival, theirs["counts"])
    fit = msxr.nelson_aalen(SINGLE, variance="aalen", **options)
    check_hazard(fit.cumulative_hazard(theirs["times"]), theirs["counts"])


def answers(fit):
    results = [fit.band(kind="hall-wellner"), fit.at_risk(), fit.censorings(), fit.log_rank(rho=1)]
    if isinstance(fit, msxr.NelsonAalen):
        return [*results, fit.cumulative_hazard(start=2), fit.hazard([3, 8])]
    results += [fit.survival(), fit.quantile([0.2, 0.4], covariance=True), fit.restricted_mean(9)]
    return [*results, fit.interquartile_range()]


@pytest.mark.parametrize(
    ("estimator", "variance"),
    [(msxr.kaplan_meier, "greenwood"), (msxr.nelson_aalen, "tie-corrected")],
)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_count_weights_are_repeated_rows(estimator, variance, seed):
    table = SINGLE.assign(n=np.random.default_rng(seed).integers(0, 4, len(SINGLE)))
    repeated = table.loc[table.index.repeat(table.n)].reset_index(drop=True)
    counted = estimator(table, by="arm", weights="n", variance=variance)
    plain = estimator(repeated, by="arm")
    pd.testing.assert_frame_equal(counted.summary(), plain.summary())
    for ours, expected in zip(answers(counted), answers(plain), strict=True):
        xr.testing.assert_allclose(ours, expected)


def test_likelihood_ratio_limits_take_counts_and_refuse_sampling_weights():
    counted = msxr.kaplan_meier(SINGLE, weights="n", variance="greenwood")
    repeated = msxr.kaplan_meier(SINGLE.loc[SINGLE.index.repeat(SINGLE.n)].reset_index(drop=True))
    xr.testing.assert_allclose(*(fit.likelihood_ratio_interval(8) for fit in (counted, repeated)))
    with pytest.raises(ValueError, match="equal weight"):
        msxr.kaplan_meier(SINGLE, weights="w").likelihood_ratio_interval(8)


@pytest.mark.parametrize("estimator", [msxr.kaplan_meier, msxr.nelson_aalen])
def test_the_scale_of_sampling_weights_changes_nothing(estimator):
    plain = estimator(SINGLE, by="arm", weights="w")
    scaled = estimator(SINGLE.assign(w=1e-6 * SINGLE.w), by="arm", weights="w")
    for ours, expected in zip(answers(scaled), answers(plain), strict=True):
        in_units_of_weight = {"weighted_at_risk", "observed", "expected"}
        for name in set(ours.data_vars) - in_units_of_weight:
            assert_allclose(ours[name], expected[name], rtol=1e-7, atol=1e-12)


def jackknife(estimate, table):
    """(subjects, answers): the numerical derivative in the log of each subject's weight."""
    derivatives = []
    for subject in table.id.unique():
        step = 1e-5 * (table.id == subject)
        up, down = (estimate(table.assign(w=table.w * np.exp(sign * step))) for sign in (1, -1))
        derivatives.append((up - down) / 2e-5)
    return np.array(derivatives)


def test_robust_areas_and_correlations_against_numerical_derivatives():
    table, times = SINGLE[:25].assign(id=range(25)), [1.5, 7.25, 14]
    whole = msxr.kaplan_meier(table, weights="w", entry="entry")
    quantiles = whole.quantile([0.2, 0.5], covariance=True, start=1)

    def estimate(rows):
        fit = msxr.kaplan_meier(rows, weights="w", entry="entry")
        survival = fit.survival(quantiles.quantile_time.values, start=1).survival
        return np.append(fit.restricted_mean(times, start=1).restricted_mean, survival)

    influence = jackknife(estimate, table)
    covariance = influence.T @ influence
    se = np.sqrt(np.diag(covariance))
    assert_allclose(whole.restricted_mean(times, start=1).restricted_mean_se, se[:3], atol=1e-7)
    assert_allclose(quantiles.correlation[0, 1], covariance[3, 4] / (se[3] * se[4]), rtol=1e-6)


def test_robust_rates_with_exposure_against_numerical_derivatives():
    table = VISITS.query("id <= 14").assign(rate=lambda rows: 1 + rows.t % 3)
    options = {"entry": "entry", "id": "id", "weights": "w", "exposure": "rate"}

    def results(rows, suffix=""):
        fit = msxr.nelson_aalen(rows, **options)
        rise = fit.cumulative_hazard([8, 20], start=3)["cumulative_hazard" + suffix]
        return np.append(rise, fit.hazard([1, 10], bandwidth=4)["hazard" + suffix])

    se = np.linalg.norm(jackknife(results, table), axis=0)
    assert_allclose(results(table, "_se"), se, rtol=1e-6)


def test_recurrent_events_against_survfit():
    theirs, layout = R["recurrent"], {"entry": "entry", "id": "id"}
    histories = msxr.Histories.from_survival(VISITS, recurrent=True, **layout)
    shuffled = VISITS.sample(frac=1, random_state=0)
    for fit in (
        msxr.nelson_aalen(shuffled, by="arm", **layout),
        msxr.nelson_aalen(histories, by="arm"),
    ):
        check_hazard(fit.cumulative_hazard(theirs["times"]), theirs["plain"])
        same(fit.log_rank().statistic, theirs["score"])
        assert fit.summary().subjects.sum() == 50
    weighted = msxr.nelson_aalen(histories, by="arm", weights="w")
    check_hazard(weighted.cumulative_hazard(theirs["times"]), theirs["weighted"])


def test_kinds_of_event_among_recurrent_rows():
    table = pd.DataFrame(
        {"id": [1, 1, 1, 2, 2], "t": [1, 2, 4, 3, 5], "status": ["flu", "cold", "flu", "flu", "no"]}
    )
    fit = msxr.nelson_aalen(table, id="id", to_state="flu")
    assert_allclose(fit.cumulative_hazard().cumulative_hazard, [0.5, 1, 1.5])
    with pytest.raises(ValueError, match="several causes"):
        msxr.nelson_aalen(table, id="id")
    with pytest.warns(msxr.MsxrWarning, match="id=False"):
        msxr.nelson_aalen(table, to_state="flu")
    assert msxr.nelson_aalen(table, id=False, to_state="flu").summary().subjects.item() == 5


def test_recurrent_histories_with_a_final_event():
    table = {"id": [1, 1, 1, 2, 2], "t": [1, 2, 4, 3, 5], "status": [1, 1, 2, 1, 0]}
    h = msxr.Histories.from_survival(table, id="id", recurrent=1, states=["alive", "dead"])
    with pytest.raises(ValueError, match=r"to_state=\['alive'\] for the rate"):
        msxr.nelson_aalen(h)
    recurrences = msxr.nelson_aalen(h, to_state=["alive"]).cumulative_hazard()
    assert_allclose(recurrences.cumulative_hazard, [0.5, 1, 1.5])
    assert_array_equal(msxr.kaplan_meier(h).survival().time, [4])
    assert_array_equal(msxr.kaplan_meier(h, to_state="alive").survival().time, [1, 3])


def test_simultaneous_events_of_one_subject_can_be_separated():
    table = {"id": [1, 1, 1, 2], "t": [2, 2, 5, 5], "status": [1, 1, 0, 0]}
    with pytest.raises(ValueError, match="ties="):
        msxr.nelson_aalen(table, id="id")
    fit = msxr.nelson_aalen(table, id="id", ties="separate", gap=0.5)
    assert_array_equal(fit.cumulative_hazard().time, [1.5, 2])


def test_robust_bands_cover_the_mean_count_of_unequal_subjects():
    random, studies, size = np.random.default_rng(3), 60, 80
    counts = random.poisson(2 * random.gamma(2, 1 / 2, studies * size))
    subject = np.repeat(np.arange(studies * size), counts)
    events = pd.DataFrame({"id": subject, "t": random.uniform(0, 2, len(subject)), "status": 1})
    ends = pd.DataFrame({"id": np.arange(studies * size), "t": 2.0, "status": 0})
    table = pd.concat([events, ends]).sort_values(["id", "t"]).reset_index(drop=True)
    fit = msxr.nelson_aalen(table.assign(study=table.id // size), id="id", by="study")
    times = np.linspace(0.3, 2, 100)
    band = fit.band(times, between=(0.3, 2), level=0.8, draws=100)
    covers = (band.cumulative_hazard_band_lower <= times) & (
        times <= band.cumulative_hazard_band_upper
    )
    assert 0.68 < covers.all("time").mean() < 0.92


def test_events_at_time_zero_against_survival():
    theirs, fit = R["zero"], msxr.kaplan_meier(ZERO, by="arm")
    check_survival(fit.survival(theirs["times"]), theirs["curves"])
    hazard = msxr.nelson_aalen(ZERO, by="arm", variance="aalen").cumulative_hazard(theirs["times"])
    check_hazard(hazard, theirs["curves"])
    same(fit.log_rank().statistic, theirs["log_rank"])
    pooled = msxr.kaplan_meier(ZERO)
    same(pooled.restricted_mean(6).to_dataarray(), theirs["mean"])
    assert pooled.quantile(0.2).quantile_time == 0
    assert pooled.at_risk(0).at_risk == 12
    assert pooled.survival().first_entry == 0
    assert_array_equal(pooled.band().time, pooled.survival().time)


def test_a_subject_with_an_event_at_time_zero_is_at_risk_of_it_once():
    table = {"id": [1, 1, 2], "entry": [0, 0, 0], "t": [0, 3, 4], "status": [1, 1, 0]}
    fit = msxr.nelson_aalen(table, id="id", entry="entry")
    assert_allclose(fit.cumulative_hazard().cumulative_hazard, [0.5, 1])


@pytest.mark.parametrize("estimator", [msxr.kaplan_meier, msxr.nelson_aalen])
def test_missing_values_are_dropped_on_request_and_counted(estimator, tmp_path):
    table = SINGLE.assign(arm=SINGLE.arm.mask(SINGLE.index < 3), w=SINGLE.w.mask(SINGLE.index == 9))
    options = {"by": "arm", "weights": "w"}
    with pytest.raises(ValueError, match="missing='drop'"):
        estimator(table, **options)
    fit = estimator(table, missing="drop", **options)
    fit.save(tmp_path / "fit.nc")
    loaded = msxr.load(tmp_path / "fit.nc")
    events = table.status[[0, 1, 2, 9]].sum()
    assert loaded.dropped().values.tolist() == [[4, events]]
    assert (loaded.summary().dropped == 4).all()
    assert f"4 row(s) with {events} event(s)" in repr(loaded)
    for ours, expected in zip(
        answers(loaded), answers(estimator(table.dropna(), **options)), strict=True
    ):
        xr.testing.assert_equal(ours, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "negative"}, "negative for subjects"),
        ({"weights": "none"}, "zero for everyone"),
        ({"weights": "arm"}, "arm"),
        ({"missing": "omit"}, "Choose from"),
        ({"weights": "w", "exposure": lambda time, rows: rows.n}, "as a column"),
        ({"weights": "n", "variance": "aalen", "exposure": lambda time, rows: 3}, "each of the"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        msxr.nelson_aalen(SINGLE.assign(negative=SINGLE.w - 1, none=0), **options)


def test_the_remedy_for_repeated_events_in_kaplan_meier_gives_the_first():
    layout = {"id": "id", "entry": "entry"}
    with pytest.raises(ValueError, match=r"from_survival\(\.\.\., recurrent=True\)"):
        msxr.kaplan_meier(VISITS, **layout)
    fit = msxr.kaplan_meier(msxr.Histories.from_survival(VISITS, recurrent=True, **layout))
    first_rows = VISITS.groupby("id").head(1)
    xr.testing.assert_allclose(fit.survival(), msxr.kaplan_meier(first_rows).survival())


@pytest.mark.parametrize("heavy", [1e-8, 1e8])
def test_one_extreme_weight_against_exact_fractions(heavy):
    table = SINGLE[:20].assign(
        w=lambda rows: rows.w.mask(rows.index == rows.status.idxmax(), heavy)
    )
    result = msxr.kaplan_meier(table, entry="entry", weights="w").survival()
    weight, influence = table.w.map(Fraction).to_numpy(), 0
    for time in result.time.values[result.survival.values > 0]:
        at_risk = weight * ((table.entry < time) & (time <= table.t)).to_numpy()
        events = weight * ((table.t == time) & (table.status == 1)).to_numpy()
        residual = events - at_risk * events.sum() / at_risk.sum()
        influence = influence + residual / (at_risk.sum() - events.sum())
        relative = (result.survival_se / result.survival).sel(time=time)
        assert relative**2 == pytest.approx(float((influence**2).sum()), rel=1e-6)


def test_the_id_of_recurrent_events_is_still_a_covariate():
    fit = msxr.nelson_aalen(
        VISITS.query("id < 4"), id="id", entry="entry", exposure=lambda t, rows: rows.id
    )
    assert fit.summary().subjects.item() == 3


def test_an_empty_status_names_its_subject():
    table = pd.DataFrame({"who": ["ann", "ann", "bob"], "t": [1, 2, 3], "status": [1, None, 0]})
    with pytest.raises(ValueError, match="subject 'ann', row 1"):
        msxr.nelson_aalen(table, id="who")
