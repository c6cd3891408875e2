"""Likelihoods, periods, offsets, missing values and recurrences, against survival and timereg."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import PEERS

import msxr

R = json.loads((PEERS / "regression.json").read_text())
FIRST = ("alive", "first")
ROBUST = {"variance": "robust"}


def close(actual, expected, rtol=1e-6):
    expected = np.array(expected, dtype=float)
    np.testing.assert_allclose(np.asarray(actual, dtype=float), expected, rtol=rtol, atol=1e-9)


@cache
def single():
    table = pd.DataFrame(R["single"]).astype({"marker": float})
    return msxr.Histories.from_survival(table, time="time", states=["alive", "first", "second"])


@cache
def recurrent():
    table = pd.DataFrame(R["recurrent"])
    options = {"id": "id", "entry": "start", "time": "stop", "event": "event"}
    return msxr.Histories.from_survival(table, recurrent=True, **options)


def first_cause(formula, **options):
    return msxr.cox(single(), {FIRST: formula}, ties="efron", **options)


def repeated(formula, **options):
    return msxr.cox(recurrent(), formula, ties="efron", **options)


FITS = {
    "plain": lambda: first_cause("x + w + g"),
    "missing": lambda: first_cause("x + marker", missing="drop"),
    "offset": lambda: first_cause("x + offset(0.5 * w)"),
    "strata": lambda: first_cause("w", strata="g"),
    "weights": lambda: first_cause("x + w", weights="weight"),
    "nested": lambda: first_cause("w %in% g"),
    "nested_product": lambda: first_cause("x * w %in% g"),
    "nested_sum": lambda: first_cause("w %in% (g + x)"),
    "lowest": lambda: first_cause("cut(age, c(24, 70, 96), include.lowest=TRUE)"),
    "tied_knots": lambda: first_cause("ns(grade, df=3)"),
    "varying": lambda: first_cause("x + w", varying={"w": [2, 8]}),
    "to_state": lambda: msxr.cox(
        single(), "x * to_state", baselines={"either": single().transitions}, ties="efron"
    ),
    "andersen_gill": lambda: repeated("x + w"),
    "gap_times": lambda: repeated("x + w", clock="reset"),
    "by_episode": lambda: repeated("x + w", strata="earlier_visits"),
    "path_terms": lambda: repeated("x + entry_time + earlier_visits", clock="reset"),
}


@pytest.mark.parametrize("case", FITS)
def test_cox_equals_coxph(case):
    fit, expected = FITS[case](), R["cox"][case]
    close(fit.summary().coefficient, expected["coefficient"])
    close(fit.summary().se, expected["se"])
    close(fit._fitted.statistics.log_likelihood[0], expected["log_likelihood"], rtol=1e-9)
    close(fit.concordance().iloc[0][["concordance", "se"]], expected["concordance"])
    if len(fit._fitted.statistics.groups) == 1:
        close([fit.log_likelihood, fit.aic], [expected["log_likelihood"], expected["aic"]])


@pytest.mark.parametrize(
    ("case", "formula"),
    [("tied_b_splines", "bs(grade, df=5)"), ("knot_on_boundary", "ns(dose, 3)")],
)
def test_a_spline_with_more_columns_than_the_data_allow_has_the_same_fit(case, formula):
    with pytest.warns(msxr.MsxrWarning, match="is left out there"):
        fit = first_cause(formula)
    close(fit._fitted.statistics.log_likelihood[0], R["cox"][case]["log_likelihood"], rtol=1e-9)
    assert fit.summary().coefficient.isna().sum() == R["cox"][case]["coefficient"].count(None)


def test_each_gap_between_recurrences_has_its_own_cox_snell_residual():
    fit = FITS["gap_times"]()
    close(fit.residuals("cox-snell").residual, fit.residuals().eval("event - residual"))


def test_likelihood_ratio_and_wald_test_of_a_factor():
    large = first_cause("x + w + g")
    table = msxr.compare(large=large, small=first_cause("x"))
    assert table.index.tolist() == ["small", "large"]
    close(table.loc["large", ["statistic", "df"]], [R["anova"], 3])
    close(
        large.term_tests().loc[("alive -> first", "g"), ["statistic", "df"]],
        [R["wald_of_factor"], 2],
    )


def test_a_prediction_has_its_offset_and_the_events_at_time_zero():
    result = FITS["offset"]().cumulative_intensity(
        {"x": 1, "w": 0.6}, times=[0, 4, 12], from_state="alive", to_state="first"
    )
    close(result.cumulative_intensity, R["offset_curve"]["cumulative"])
    close(result.cumulative_intensity_se, R["offset_curve"]["se"])


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("aalen", ROBUST),
        ("aalen_clusters", {"cluster": "centre"}),
        ("aalen_weights", {"weights": "weight"}),
    ],
)
def test_robust_aalen_equals_timereg(case, options):
    expected = R["timereg"][case]
    result = msxr.aalen(recurrent(), "x + w", **options).cumulative_coefficients(expected["times"])
    close(result.cumulative_coefficient[0], expected["cumulative"])
    close(result.cumulative_coefficient_se[0], expected["se"])


def test_robust_lin_ying_equals_timereg():
    expected, summary = (
        R["timereg"]["lin_ying"],
        msxr.lin_ying(recurrent(), "x + w", **ROBUST).summary(),
    )
    close(summary.coefficient, expected["coefficient"])
    close(summary.se, expected["coefficient_se"])
