"""The short way to a new model. The guide's own models are run with the manual."""

import cohorts
import numpy as np
import pytest

import msxr
from msxr.estimators.by_transition import TransitionEstimate, fit_by_transition


def poisson(stays):
    risk_sets, events = stays.risk_sets(), stays.events()
    at_risk = risk_sets.count()
    return TransitionEstimate(risk_sets.times, events / at_risk, np.sqrt(events) / at_risk)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_a_new_model_gives_the_bands_of_its_twin(clock, tmp_path):
    histories = cohorts.histories("recovery")
    fit = msxr.Fit(fit_by_transition(histories, poisson, name="poisson()", by="x", clock=clock))
    fit.save(tmp_path / "model.nc")
    loaded = msxr.load(tmp_path / "model.nc")
    assert repr(loaded) == repr(fit)
    assert "poisson()" in repr(fit)
    twin = msxr.aalen_johansen(histories, by="x", variance="aalen", clock=clock)
    question = {"times": [5, 10], "between": (4, 10), "from_state": "well", "draws": 4000}
    ours, theirs = loaded.band(**question), twin.band(**question)
    np.testing.assert_allclose(ours.probability_se, theirs.probability_se, atol=1e-12)
    np.testing.assert_allclose(
        ours.probability_band_upper, theirs.probability_band_upper, atol=0.01
    )


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        (TransitionEstimate([1, 2], [0.1], [0.1, 0.1]), r"jumps of shape \(2,\)"),
        (TransitionEstimate([1, 2], [0.1, 0.1], [0.1, np.nan]), "1 of se are not finite"),
        (TransitionEstimate([2, 1], [0.1, 0.1], [0.1, 0.1]), "must rise"),
    ],
)
def test_a_faulty_estimate_never_reaches_the_kernels(estimate, message):
    with pytest.raises(ValueError, match=message):
        fit_by_transition(cohorts.histories("recovery"), lambda stays: estimate, name="faulty()")
