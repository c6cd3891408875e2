"""Weights, time zero, recurrent events, missing values and counts in Aalen-Johansen fits."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PEERS, histories, table
from numpy.testing import assert_allclose, assert_array_equal

import msxr

R = json.loads((PEERS / "weighted_curves.json").read_text())


def test_numbers_at_risk():
    rows = table("progressive")
    counts = msxr.aalen_johansen(histories("progressive"), by="x").at_risk([12, 0, 7.5]).at_risk
    assert counts.dims == ("x", "time", "to_state")
    for (x, time, state), count in counts.to_series().items():
        stays = rows[(rows.x == x) & (rows.from_state == state)]
        assert count == (((stays.start < time) | (stays.start == 0)) & (time <= stays.stop)).sum()
    assert_array_equal(counts.last_follow_up, rows.groupby("x").stop.max())


def test_censorings_are_ends_of_observation_and_not_splits():
    stays = [
        (1, 0, 2, "well", None),
        (1, 2, 3, "well", "ill"),
        (1, 3, 6, "ill", None),
        (2, 1, 3, "well", None),
        (2, 4, 6, "well", "dead"),
        (3, 0, 5, "ill", "dead"),
    ]
    rows = pd.DataFrame(stays, columns=["id", "start", "stop", "from_state", "to_state"])
    censored = msxr.aalen_johansen(msxr.Histories.from_long(rows)).censorings().censored
    assert censored.to_series()[lambda count: count > 0].to_dict() == {
        (3, "well"): 1,
        (6, "ill"): 1,
    }
    assert (censored.first_entry, censored.last_follow_up) == (0, 6)


@pytest.mark.parametrize(
    "options",
    [
        {"variance": "greenwood", "by": "x"},
        {"variance": "aalen"},
        {"variance": "greenwood", "landmark": (4, "well")},
        {"variance": "greenwood", "clock": "reset", "step": 0.5},
    ],
)
def test_count_weights_are_repeated_rows(options):
    rows = table("recovery").query("id <= 150").assign(n=lambda rows: rows.id % 4)
    copies = [
        rows[rows.n > copy].assign(id=lambda kept, copy=copy: kept.id + 1000 * copy)
        for copy in range(3)
    ]
    counted = msxr.aalen_johansen(msxr.Histories.from_long(rows), weights="n", **options)
    repeated = msxr.aalen_johansen(msxr.Histories.from_long(pd.concat(copies)), **options)
    questions = [
        lambda fit: fit.predict(times=[6, 9], from_state="well"),
        lambda fit: fit.at_risk([5, 9]),
        lambda fit: fit.censorings(),
    ]
    if "clock" not in options:
        questions.append(lambda fit: fit.time_in_state(times=9, initial="observed"))
    for ask in questions:
        xr.testing.assert_allclose(ask(counted), ask(repeated))


def test_robust_weights_of_zero_leave_subjects_out():
    rows = table("recovery").assign(weight=lambda rows: rows.id % 3 / 2)
    fits = [
        msxr.aalen_johansen(msxr.Histories.from_long(kept), weights="weight")
        for kept in (rows, rows.query("weight > 0"))
    ]
    xr.testing.assert_allclose(*(fit.predict(times=[5, 10]) for fit in fits))
    xr.testing.assert_allclose(*(fit.pseudo_observations(5) for fit in fits))


def test_events_at_time_zero_against_survival():
    theirs = R["zero"]
    h = msxr.Histories.from_survival(theirs["data"])
    fit = msxr.aalen_johansen(h, by="arm")
    alive = fit.predict(times=theirs["times"], from_state="alive", to_state="alive")
    assert_allclose(alive.probability.values.ravel(), theirs["curves"]["surv"])
    assert_allclose(alive.probability_se.values.ravel(), theirs["curves"]["std.err"])
    assert_array_equal(fit.at_risk(0).at_risk.values.ravel(), [6, 6])
    later = fit.predict(times=4, start=0, from_state="alive", to_state="alive").probability
    assert_allclose(later, msxr.kaplan_meier(h, by="arm").survival(4, start=0).survival)


def test_the_default_start_skips_no_negative_time():
    rows = pd.DataFrame({"e": -7, "t": [-3, -1, 2, 5, 9], "status": [1, 1, 1, 0, 0]})
    fit = msxr.aalen_johansen(msxr.Histories.from_survival(rows, entry="e"))
    assert fit.predict(times=4, initial="observed", to_state="alive").probability == pytest.approx(
        0.4
    )


def test_the_mean_count_of_recurrent_events_against_survival(tmp_path):
    theirs = R["recurrent"]
    h = msxr.Histories.from_survival(theirs["data"], id="id", entry="entry", recurrent=True)
    msxr.aalen_johansen(h, by="arm").save(tmp_path / "fit.nc", histories=True)
    fit = msxr.load(tmp_path / "fit.nc")
    mean = fit.expected_transitions(times=theirs["times"], from_state="alive")
    assert_allclose(mean.expected_transitions.values.ravel(), theirs["plain"]["cumhaz"])
    assert_allclose(mean.expected_transitions_se.values.ravel(), theirs["plain"]["std.chaz"])
    at_risk = msxr.nelson_aalen(h, by="arm").at_risk([0, 9]).at_risk
    assert_array_equal(fit.at_risk([0, 9]).at_risk.squeeze("to_state"), at_risk)


def test_death_ends_the_count_of_recurrent_events():
    rows = {"id": [1, 1, 2, 2, 2], "t": [1, 2, 3, 4, 5], "status": [1, 2, 1, 1, 0]}
    h = msxr.Histories.from_survival(rows, id="id", recurrent=1, states=["alive", "dead"])
    mean = msxr.aalen_johansen(h).expected_transitions(times=5, from_state="alive")
    count = mean.sel(transition="alive -> alive")
    # Nobody is censored before 5, so this is the mean of the counts 1 and 2.
    assert count.expected_transitions == pytest.approx(1.5)
    assert count.expected_transitions_se == pytest.approx(np.std([1, 2]) / np.sqrt(2))


def test_missing_groups_are_dropped_on_request_and_counted(tmp_path):
    rows = table("recovery").assign(x=lambda rows: rows.x.mask(rows.id <= 5))
    h = msxr.Histories.from_long(rows)
    with pytest.raises(ValueError, match="missing='drop'"):
        msxr.aalen_johansen(h, by="x")
    msxr.aalen_johansen(h, by="x", missing="drop").save(tmp_path / "fit.nc")
    fit = msxr.load(tmp_path / "fit.nc")
    complete = msxr.aalen_johansen(msxr.Histories.from_long(rows.query("id > 5")), by="x")
    xr.testing.assert_allclose(fit.predict(times=8), complete.predict(times=8))
    assert fit.dropped().rows["well -> ill"] == len(rows.query("id <= 5 and from_state == 'well'"))
    assert "dropped" in repr(fit)


def test_visits_before_a_landmark_count():
    stays = [(1, 0, 1, "a", "b"), (1, 1, 2, "b", "a"), (1, 2, 5, "a", "c"), (2, 0, 6, "a", "c")]
    rows = pd.DataFrame(stays, columns=["id", "start", "stop", "from_state", "to_state"])
    fit = msxr.aalen_johansen(
        msxr.Histories.from_long(rows), by="earlier_visits", landmark=(3, "a")
    )
    assert fit.covariates == {"earlier_visits": (0, 1)}


def test_count_weights_are_counted_in_the_heading_and_the_summary(tmp_path):
    rows = pd.DataFrame({"t": [1, 2, 3], "status": [1, 1, 0], "n": [5, 2, 10]})
    histories = msxr.Histories.from_survival(rows)
    fit = msxr.aalen_johansen(histories, weights="n", variance="greenwood")
    fit.save(tmp_path / "fit.nc", histories=True)
    for counted in (fit, msxr.load(tmp_path / "fit.nc")):
        assert "17 subjects, 7 events" in repr(counted)
        assert counted.summary()["events"].tolist() == [7]
    assert "3 subjects, 2 events" in repr(msxr.aalen_johansen(histories, weights="n"))


@pytest.mark.parametrize("model", [msxr.cox, msxr.aalen, msxr.parametric])
def test_every_regression_counts_them_so_too(model, tmp_path):
    rows = pd.DataFrame({"t": [1, 2, 3], "status": [1, 1, 0], "n": [5, 2, 10]})
    fit = model(msxr.Histories.from_survival(rows), "1", weights="n", variance="model")
    fit.save(tmp_path / "fit.nc", histories=True)
    for counted in (fit, msxr.load(tmp_path / "fit.nc")):
        assert "17 subjects, 7 events" in repr(counted)
        assert "variance='model'" in repr(counted)


def test_given_rates_have_no_pseudo_observations():
    fit = msxr.aalen_johansen(msxr.datasets.mgus2()).with_rates({("mgus", "death"): 0.01})
    with pytest.raises(ValueError, match="before with_rates"):
        fit.pseudo_observations(60)


def test_given_rates_have_no_gray_test():
    fit = msxr.aalen_johansen(msxr.datasets.mgus2(), by="sex")
    with pytest.raises(ValueError, match="as observed"):
        fit.with_rates({("mgus", "death"): 0.01}).gray_test(from_state="mgus")
