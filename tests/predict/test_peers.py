"""Weights, landmarks, time in state and pseudo-observations against R's survival and mstate."""

import json

import pytest
from cohorts import PEERS, PROFILE, fitted, histories, table
from numpy.testing import assert_allclose

import msxr

R = json.loads((PEERS / "questions.json").read_text())
TIMES = R["times"]
ROWS = table("recovery").assign(
    weight=lambda t: 0.5 + t["id"] % 4 / 2, family=lambda t: t["id"] // 3
)
WEIGHTED = msxr.Histories.from_long(ROWS)


def assert_agrees(result, expected):
    assert_allclose(result.probability, expected["probability"], rtol=0, atol=1e-9)
    assert_allclose(result.probability_se, expected["se"], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("robust", {"variance": "robust"}),
        ("weighted", {"weights": "weight"}),
        ("clustered", {"weights": "weight", "cluster": "family"}),
    ],
)
def test_robust_aalen_johansen(name, options):
    fit = msxr.aalen_johansen(WEIGHTED, **options)
    assert_agrees(fit.predict(times=TIMES, from_state="well"), R[name])


def test_the_observed_initial_distribution():
    fit = msxr.aalen_johansen(WEIGHTED, variance="robust")
    assert_agrees(fit.predict(times=TIMES[1:], start=8.5, initial="observed"), R["observed"])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize(
    ("errors", "options"),
    [("by_subject", {}), ("by_family", {"cluster": "family"}), ("model", {"variance": "model"})],
)
def test_weighted_cox_coefficients(ties, errors, options):
    summary = msxr.cox(WEIGHTED, "x + w", ties=ties, weights="weight", **options).summary()
    for transition, expected in R["cox"][ties].items():
        assert_allclose(summary.loc[transition, "coefficient"], expected["coefficient"], atol=1e-7)
        assert_allclose(summary.loc[transition, "se"], expected[errors], atol=1e-7)


@pytest.mark.parametrize("model", ["aalen_johansen", "cox"])
def test_time_in_state_is_mstates_expected_length_of_stay(model):
    found = fitted(model, "recovery").time_in_state(PROFILE, start=[0, 8.5], times=30.5)
    assert_allclose(found.time_in_state, R["elos"][model], atol=1e-6)


def test_robust_errors_of_a_landmark():
    fit = msxr.aalen_johansen(WEIGHTED, landmark=(8.5, "ill"))
    assert_agrees(fit.predict(times=TIMES[1:]), R["landmark_robust"])


@pytest.mark.parametrize("states", R["lmaj"])
def test_a_landmark_is_mstates(states):
    stretch = 1 + ROWS["id"] / 1e5
    untied = ROWS.assign(start=ROWS["start"] * stretch, stop=ROWS["stop"] * stretch)
    options = {"landmark": (8.5, states.split()), "variance": "aalen"}
    found = msxr.aalen_johansen(msxr.Histories.from_long(untied), **options).predict(
        times=TIMES[1:]
    )
    assert_allclose(found.probability, R["lmaj"][states]["probability"], atol=1e-9)
    if states == "ill":  # for several states mstate leaves out the covariances between them
        assert_allclose(found.probability_se, R["lmaj"][states]["se"], atol=1e-9)


@pytest.mark.parametrize(
    ("quantity", "name"), [("probability", "pstate"), ("time_in_state", "sojourn")]
)
def test_pseudo_observations(quantity, name):
    rows = table("progressive")
    rows = rows[rows["id"].isin(rows["id"][rows["start"] == 0])]
    fit = msxr.aalen_johansen(msxr.Histories.from_long(rows))
    found = fit.pseudo_observations(times=TIMES, quantity=quantity)
    assert_allclose(found.pseudo_observation[:25], R["pseudo"][name], atol=1e-8)


def test_pseudo_observations_with_a_loop():
    found = msxr.aalen_johansen(histories("recovery")).pseudo_observations(times=TIMES)
    assert_allclose(found.pseudo_observation[:25], R["pseudo"]["loop"], atol=1e-8)
