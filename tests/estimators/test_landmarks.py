"""Landmark fits and pseudo-observations, against known truths and counts by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import histories, table
from numpy.testing import assert_allclose

import msxr

RATES = {("well", "ill"): 0.6, ("ill", "well"): 0.8, ("ill", "dead"): 0.2}


def frail_cohort(subjects, seed, **options):
    """Not Markov: an unseen half falls ill eight times as fast, and recovers more slowly."""
    frail = np.random.default_rng(seed + 1).integers(2, size=subjects)
    rates = np.array([[0.2, 1.5, 0.1], [1.6, 0.3, 0.1]])[frail].T
    table = pd.DataFrame(
        {"group": np.where(frail, "b", "a"), "weight": 1 + np.arange(subjects) % 3}
    )
    return msxr.simulate(dict(zip(RATES, rates, strict=True)), table, until=4, seed=seed, **options)


def ill_at_3_if_well_at_1():
    from scipy.linalg import expm

    joint = np.zeros(2)
    for a, b, c in ([0.2, 1.5, 0.1], [1.6, 0.3, 0.1]):
        step = expm(np.array([[-a, a, 0], [b, -b - c, c], [0, 0, 0]]))
        joint += step[0, 0] * np.array([(step @ step)[0, 1], 1])
    return joint[0] / joint[1]


def test_a_landmark_finds_the_truth_that_the_markov_estimate_misses():
    h, truth = frail_cohort(8000, seed=0, censoring=0.15), ill_at_3_if_well_at_1()
    options = {"times": 3, "start": 1, "from_state": "well", "to_state": "ill"}
    markov = msxr.aalen_johansen(h).predict(**options)
    landmark = msxr.aalen_johansen(h, landmark=(1, "well")).predict(**options)
    assert abs(landmark.probability - truth) < 2.5 * landmark.probability_se
    assert abs(markov.probability - truth) > 10 * markov.probability_se


@pytest.mark.parametrize("states", [["well"], ["well", "ill"]])
def test_without_censoring_a_landmark_is_a_binomial_share(states):
    h = frail_cohort(300, seed=1)
    rows = h.to_long()
    present = rows.query("start <= 1 < stop and from_state in @states")["id"]
    share = present.isin(rows.query("start <= 3 < stop and from_state == 'ill'")["id"]).mean()
    found = msxr.aalen_johansen(h, landmark=(1, states)).predict(times=3, to_state="ill")
    assert float(found.probability) == pytest.approx(share)
    assert float(found.probability_se) == pytest.approx(np.sqrt(share * (1 - share) / len(present)))


def test_the_graph_stays_whole():
    h = histories("progressive")
    fit = msxr.aalen_johansen(h, landmark=(15, "relapsed"), by="x")
    assert fit.transitions == h.transitions and fit.states == h.states
    assert (fit.summary().xs("well -> ill", level="transition")["events"] == 0).all()
    found = fit.predict(times=17)
    assert found.start == 15 and found.from_state == "relapsed"
    assert (found.probability.sel(to_state=["well", "ill"]) == 0).all()
    assert_allclose(fit.time_in_state(times=17).time_in_state.sum("to_state"), 2)
    rates = fit.cumulative_intensity(times=17).cumulative_intensity
    assert rates.sel(from_state="well").max() == 0


@pytest.mark.parametrize("states", ["ill", ["ill", "well"]])
def test_a_saved_landmark_is_still_one(states, tmp_path):
    fit = msxr.aalen_johansen(histories("recovery"), landmark=(8, states))
    fit.save(tmp_path / "fit.nc", histories=True)
    loaded = msxr.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.predict(), fit.predict())
    xr.testing.assert_identical(*(f.pseudo_observations(times=[20]) for f in (loaded, fit)))


@pytest.mark.parametrize(
    ("states", "options"),
    [
        ("ill", {"start": 9}),
        ("ill", {"start": [0, 8]}),
        ("ill", {"from_state": "well"}),
        ("ill", {"from_state": ["ill", "well"]}),
        ("ill", {"initial": {"well": 1}}),
        (["ill", "well"], {"from_state": "ill"}),
    ],
)
def test_a_landmark_predicts_from_nowhere_else(states, options):
    fit = msxr.aalen_johansen(histories("recovery"), landmark=(8, states))
    with pytest.raises(ValueError, match=r"predicts from .*ill at 8"):
        fit.predict(times=20, **options)
    with pytest.raises(ValueError, match="not whole paths"):
        fit.simulate(subjects=5, from_state="ill", until=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"landmark": 8}, "a time and a state"),
        ({"landmark": ("ill", 8)}, "not a state"),
        ({"landmark": (np.nan, "ill")}, "finite"),
        ({"landmark": (8, [])}, "at least one state"),
        ({"landmark": (8, ["ill", "dead"])}, "no way out"),
        ({"landmark": (0, "ill")}, "Nobody .* among 'well'"),
        ({"landmark": (8, "ill"), "clock": "reset"}, "forward clock"),
    ],
)
def test_bad_landmarks(options, message):
    with pytest.raises(ValueError, match=message):
        msxr.aalen_johansen(histories("recovery"), **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": "group", "weights": "weight"},
        {"cluster": "weight", "landmark": (1, ["well", "ill"])},
    ],
)
def test_without_censoring_a_pseudo_observation_is_the_outcome(options):
    h = frail_cohort(80, seed=2)
    fit, ill = msxr.aalen_johansen(h, **options), h.to_long().query("from_state == 'ill'")
    found = fit.pseudo_observations(times=3, to_state="ill").pseudo_observation
    assert_allclose(found, found.id.isin(ill.query("start <= 3 < stop")["id"].values), atol=1e-9)
    found = fit.pseudo_observations(times=3, to_state="ill", quantity="time_in_state")
    edges = ill[["start", "stop"]].clip(float(found.start), 3)
    spent = (edges["stop"] - edges["start"]).groupby(ill["id"]).sum()
    assert_allclose(found.pseudo_observation, spent.reindex(found.id, fill_value=0), atol=1e-9)


def test_pseudo_observations_average_to_the_estimate(tmp_path):
    rows = table("recovery").assign(id=lambda t: "s" + t["id"].astype(str))
    fit = msxr.aalen_johansen(msxr.Histories.from_long(rows), by="x")
    found = fit.pseudo_observations(times=[10, 30])
    expected = fit.predict(times=[10, 30], from_state="well").probability
    assert_allclose(found.pseudo_observation.groupby("x").mean(), expected, atol=1e-12)
    assert_allclose(found.pseudo_observation.sum("to_state"), 1)
    found.to_netcdf(tmp_path / "pseudo.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "pseudo.nc"), found)


def test_pseudo_observations_warn_and_refuse():
    with pytest.warns(msxr.MsxrWarning, match="Entry is delayed"):
        msxr.aalen_johansen(histories("progressive")).pseudo_observations(times=10)
    fit = msxr.aalen_johansen(histories("recovery"))
    with pytest.warns(msxr.MsxrWarning, match="past the last follow-up"):
        fit.pseudo_observations(times=999)
    with pytest.raises(ValueError, match="not known"):
        fit.pseudo_observations(times=10, quantity="kernel")
    with pytest.raises(ValueError, match="forward clock"):
        msxr.aalen_johansen(histories("recovery"), clock="reset").pseudo_observations(times=10)
    changing = msxr.Histories.from_long(table("recovery").assign(n=lambda t: 1 + (t["start"] > 0)))
    for options in ({"weights": "n"}, {"by": "n"}):
        with pytest.raises(ValueError, match="for each subject, but it changes"):
            msxr.aalen_johansen(changing, **options).pseudo_observations(times=10)
