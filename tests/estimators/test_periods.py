"""Coefficients by period equal a fit to split rows, and every prediction follows them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import table

import msxr

PROFILE = {"x": 1, "w": 0.8}
SHARING = {"baselines": "to_state", "common": "x", "ties": "efron"}


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-6, atol=1e-9)


@cache
def fits(clock="forward", variance="model"):
    """The model by varying=, and by columns that are zero outside their period."""
    h, cut = msxr.Histories.from_long(table("recovery")), 14 if clock == "forward" else 3
    options = SHARING | {"clock": clock, "variance": variance}
    split = h.split([cut], name="period", clock=clock)
    rows = split.to_long()
    late = rows.period != rows.period.iloc[0]
    split = split.assign(early=rows.w * ~late, late=rows.w * late)
    return msxr.cox(h, "w", varying={"w": [cut]}, **options), msxr.cox(
        split, "early + late", **options
    )


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_estimates_and_diagnostics(clock):
    fit, by_hand = fits(clock)
    close(fit.summary(), by_hand.summary())
    close([fit.log_likelihood, fit.aic], [by_hand.log_likelihood, by_hand.aic])
    close(fit.tests(), by_hand.tests())
    close(fit.concordance(), by_hand.concordance())
    close(*(f.proportional_hazards_test().loc["overall"] for f in (fit, by_hand)))
    close(*(f.residuals("cox-snell").residual for f in (fit, by_hand)))
    close(*(f.shared_baseline_test().loc[("overall", "baselines")] for f in (fit, by_hand)))
    sums = fit.residuals("schoenfeld").query("term != 'x'").groupby(["transition", "term"]).residual
    np.testing.assert_allclose(sums.sum(), 0, atol=1e-7)
    assert fit.term_tests().df.xs("w", level="term").eq(2).all()


@pytest.mark.parametrize("variance", ["model", "robust"])
@pytest.mark.parametrize("method", ["predict", "expected_transitions", "time_in_state"])
def test_predictions_equal_a_covariate_path(method, variance):
    fit, by_hand = fits(variance=variance)
    path = pd.DataFrame({"start": [0, 14], "early": [0.8, 0], "late": [0, 0.8]})
    options = {"times": [10, 14, 22], "from_state": "well"}
    actual = getattr(fit, method)(PROFILE, **options)
    expected = getattr(by_hand, method)({"x": 1}, covariate_path=path, **options)
    for name in set(actual) - {"improper"}:
        close(actual[name], expected[name])


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_predictions_equal_the_shares_of_simulated_paths(clock):
    fit = fits(clock)[0]
    paths = fit.simulate(PROFILE, subjects=20_000, from_state="well", until=20).to_long()
    counts = paths.groupby(["from_state", "to_state"], observed=True).size() / 20_000
    expected = fit.expected_transitions(PROFILE, times=20, from_state="well").expected_transitions
    np.testing.assert_allclose([counts[t] for t in fit.transitions], expected, atol=0.025)


def test_on_the_reset_clock_a_first_stay_is_as_on_the_forward_clock():
    h = msxr.Histories.from_long(table("recovery").groupby("id").head(1))
    forward, reset = (
        msxr.cox(h, {"ill": "x + w"}, varying={"w": [4], "x": [2, 6]}, clock=clock).predict(
            PROFILE, times=[3, 9], from_state="well"
        )
        for clock in ("forward", "reset")
    )
    close(reset.probability, forward.probability)
    close(reset.probability_se, forward.probability_se)


def test_without_removes_every_period():
    fit = fits()[0].without(("well", "ill"))
    assert fit.predict(PROFILE, times=22, from_state="well", to_state="ill").probability == 0


def test_periods_are_named_and_may_be_empty():
    h = msxr.Histories.from_long(table("recovery"))
    with pytest.warns(msxr.MsxrWarning, match=r"No events bear on 'w \(t > 500\) for well -> ill'"):
        fit = msxr.cox(h, "x + w", varying={("well", "ill"): {"w": [500, 6]}})
    summary = fit.summary().loc["well -> ill"]
    assert summary.index.tolist() == ["x", "w (t <= 6)", "w (6 < t <= 500)", "w (t > 500)"]
    assert summary.se.isna().tolist() == [False, False, False, True]
    assert fit.summary().loc["ill -> dead"].index.tolist() == ["x", "w"]
    assert "varying=" in fit.proportional_hazards_test().attrs["remedy"]


@pytest.mark.parametrize(
    ("varying", "message"),
    [("w", "must map each term"), ({"x": [3]}, "not a term"), ({"w": []}, "at least one value")],
)
def test_refusals(varying, message):
    with pytest.raises((TypeError, ValueError), match=message):
        msxr.cox(msxr.Histories.from_long(table("recovery")), "w", varying=varying)
