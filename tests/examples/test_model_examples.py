"""The heart transplant analysis and the five models side by side."""

import runpy

import numpy as np
from cohorts import ROOT
from scipy.linalg import expm

import msxr


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_heart_transplant_routes_and_probabilities():
    heart, histories = example("heart_transplant"), msxr.datasets.heart()
    assert heart["routes"](histories).to_dict() == {
        "censored": 4,
        "other death": 30,
        "transplanted -> censored": 24,
        "transplanted -> other death": 12,
        "transplanted -> rejection": 29,
    }
    fit, patient = msxr.cox(histories, heart["FORMULAS"]), heart["average_patient"](histories)
    assert round(patient["mismatch_score"], 4) == 1.1646
    direct, rejection, crude, net = heart["deaths"](fit, patient, [100, 1000]).expected_transitions
    states = fit.predict(patient, times=[100, 1000], from_state="waiting").probability
    np.testing.assert_allclose(direct + crude, states.sel(to_state="other death"))
    np.testing.assert_allclose(rejection, states.sel(to_state="rejection"))
    assert (net > crude).all()


def test_five_models_lie_side_by_side_near_the_truth():
    five = example("five_models")
    result = five["side_by_side"](five["five_fits"](five["cohort"]()), times=[365])
    assert dict(result.probability.sizes) == {"model": 5, "time": 1, "to_state": 6}

    states, truth = five["STATES"], np.eye(6)[0]
    for piece, length in enumerate(np.diff([0, *five["BREAKS"][:4], 365])):
        rates = np.zeros((6, 6))
        for baseline, ratios, age, mismatch in five["EVENTS"].values():
            for ends, ratio in ratios.items():
                rates[*map(states.index, ends)] = baseline[piece] * ratio * age * mismatch / 1000
        truth = truth @ expm(length * (rates - np.diag(rates.sum(axis=1))))
    # The truth has proportional hazards, which the Lin-Ying models only approximate.
    z = ((result.probability - truth) / result.probability_se).sel(model=["AG Cox", "KK Cox"])
    assert abs(z).max() < 3
    assert abs(result.probability - truth).max() < 0.06
