"""Fits to panel data against R's msm, whose output tests/peers/panel.R stored."""

import json
from pathlib import Path

import numpy as np
import pytest

import msxr
from tests.panels import HEART, cav, cav_table, psor

MSM = json.loads((Path(__file__).parents[1] / "peers" / "panel.json").read_text())


def exponential(panel, *formula, **options):
    return msxr.parametric(panel, *formula, distribution="exponential", **options)


def assert_same_fit(fit, stored, terms=("(rate)",)):
    """msm lists its parameters by term. Its search stops within a thousandth of an error or so."""
    assert -2 * fit.log_likelihood == pytest.approx(stored["deviance"], abs=1e-5)
    assert -2 * fit.log_likelihood <= stored["deviance"] + 1e-8
    table = fit.summary().swaplevel().loc[list(terms)]
    assert (np.abs(table["coefficient"] - stored["estimates"]) < 2e-3 * table["se"]).all()
    np.testing.assert_allclose(table["se"], stored["se"], rtol=2e-3)


def assert_same_sojourns(result, stored):
    result = result.msxr.interval()
    for suffix, name in {"": "estimates", "_se": "SE", "_lower": "L", "_upper": "U"}.items():
        np.testing.assert_allclose(result[f"mean_sojourn{suffix}"], stored[name], rtol=3e-4)


@pytest.fixture(scope="module")
def dated():
    return exponential(cav())


def test_dated_deaths(dated):
    stored = MSM["dated"]
    assert round(-2 * dated.log_likelihood, 2) == 3968.80
    assert_same_fit(dated, stored)
    np.testing.assert_array_equal(cav().pairs().iloc[:3], stored["pairs"])
    probability = dated.predict(times=10, from_state=dated.states).probability
    np.testing.assert_allclose(probability, stored["probability"], atol=2e-5)
    stay = dated.time_in_state(times=10, from_state=1).time_in_state
    np.testing.assert_allclose(stay, stored["time_in_state"], rtol=1e-4)
    assert_same_sojourns(dated.mean_sojourn(), stored["sojourn"])


def test_prevalence(dated):
    result = dated.prevalence(np.arange(0, 19, 2))
    for kind, tolerance in (("observed", 1e-9), ("expected", 0.01)):
        counts = np.array(MSM["dated"][kind])
        ours = result[f"{kind}_prevalence"] * result["under_observation"]
        np.testing.assert_allclose(ours, counts[:, :4], atol=tolerance)


def test_undated_deaths():
    assert_same_fit(exponential(cav(exact=None)), MSM["undated"])


def test_formulas_by_transition_with_a_covariate_that_changes():
    stored = MSM["by_transition"]
    fit = exponential(cav(), {(1, 2): "dage + cumrej", (1, 4): "dage"})
    assert_same_fit(fit, stored, ["(rate)", "dage", "cumrej"])
    profile = {"dage": 40, "cumrej": 2}
    probability = fit.predict(profile, times=5, from_state=fit.states).probability
    np.testing.assert_allclose(probability, stored["probability"], atol=5e-5)
    assert_same_sojourns(fit.mean_sojourn(profile), stored["sojourn"])


def test_labels_for_several_states():
    table = cav_table()
    row, later, state = table.index + 1, table["PTNUM"].duplicated(), table["state"]
    vague = state.mask(later & state.isin([2, 3]) & (row % 5 == 0), 98)
    vague = vague.mask(later & (state < 4) & (row % 7 == 0), 99)
    panel = cav(
        table.assign(state=vague),
        transitions=HEART | {2: [1, 3]},
        censored={99: [1, 2, 3], 98: [2, 3]},
    )
    assert_same_fit(exponential(panel), MSM["censored"])


def test_a_common_coefficient_and_missing_values():
    fit = exponential(psor(), "ollwsdrt", common="hieffusn", missing="drop")
    assert_same_fit(fit, MSM["common"], ["(rate)", "ollwsdrt", "hieffusn"])


def test_piecewise_intensities():
    stored = MSM["piecewise"]
    fit = msxr.parametric(psor(exact=4), distribution="piecewise", breaks=[5, 10])
    assert -2 * fit.log_likelihood == pytest.approx(stored["deviance"], abs=1e-5)
    log_rates = np.reshape(stored["estimates"], (3, 3))
    log_rates[1:] += log_rates[0]
    table = fit.summary()
    np.testing.assert_allclose(table["coefficient"], log_rates.T.ravel(), atol=1e-3)
    np.testing.assert_allclose(table["se"].iloc[::3], stored["se"][:3], rtol=2e-3)
    probability = fit.predict(start=2, times=12, from_state=fit.states).probability
    np.testing.assert_allclose(probability, stored["probability"], atol=5e-5)
