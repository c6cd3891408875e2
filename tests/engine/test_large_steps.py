"""Steps whose norm is far too large for a series, and other corners of the arithmetic."""

from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from cohorts import PROFILE, fitted, histories, table
from numpy.testing import assert_allclose
from smooth_models import TRANSITIONS, ask

import msxr
from msxr.engine.increments import Baseline, Covariates, Increments
from msxr.engine.product_integral import ProductIntegral


def precise_exponential(matrix):
    """Of an array of decimals, in a context with digits enough to need no care."""
    squarings = 120
    scaled, identity = matrix / 2**squarings, np.eye(len(matrix), dtype=int).astype(object)
    result = identity
    for k in range(8, 0, -1):
        result = identity + scaled @ result / k
    for _ in range(squarings):
        result = result @ result
    return result


def precise_answer(amounts, quantity):
    """P or the expected transitions over one step, and its slope in the log of each amount."""

    def answer(amounts):
        matrix = np.full((7, 7), Decimal(0))
        for k, (origin, destination) in enumerate(TRANSITIONS):
            matrix[origin, [origin, destination, 3 + k]] += np.array([-1, 1, 1]) * amounts[k]
        return precise_exponential(matrix)[
            :3, slice(3) if quantity == "probability" else slice(3, 7)
        ]

    with localcontext(prec=100):
        amounts, step = np.array([Decimal(x) for x in amounts]), Decimal("1e-25")
        value = answer(amounts)
        slopes = [
            (answer(amounts * (1 + step * u)) - value) / step
            for u in np.eye(4, dtype=int).astype(object)
        ]
    return value.astype(float), np.array(slopes).astype(float)


@pytest.mark.parametrize("quantity", ["probability", "expected_transitions"])
@pytest.mark.parametrize("starts", [[0], [0, 0.5]])
@pytest.mark.parametrize(
    "amounts",
    [(5, 0.1, 2, 0.3), (1e5, 3e5, 0.2, 1e-3), (1e18, 0.4, 3e18, 0.2), (1e12, 1e-9, 0, 0.5)],
)
def test_one_step_of_any_size_has_the_right_value_and_error(amounts, starts, quantity):
    """Each amount has a standard error of a tenth of itself."""
    first = np.zeros(1, dtype=int)
    baselines = tuple(
        Baseline(
            np.ones(1), np.full((1, 1), x * 1.0), first, np.full((1, 1), x / 10), exponential=True
        )
        for x in amounts
    )
    model = Increments(3, TRANSITIONS, np.arange(4), (baselines,), np.zeros(4, dtype=int))
    query = ask(model, quantity, 1, starts=starts)
    result = ProductIntegral(model, query, (0,)).moments([Covariates(first)], "variance")
    value, slopes = precise_answer(amounts, quantity)
    assert_allclose(result.value[0, 0, 0], value, rtol=1e-11, atol=1e-300)
    se = np.linalg.norm(slopes, axis=0) / 10
    assert_allclose(np.sqrt(np.abs(result.variance[0, 0, 0])), se, rtol=1e-8, atol=1e-12)


def test_standardizing_over_risk_scores_that_are_far_apart():
    rows = pd.DataFrame(
        {"t": range(1, 13), "status": 1, "x": [11, 12, 9, 10, 8, 6, 7, 5, 3, 4, 2, 1]}
    )
    h = msxr.Histories.from_survival(rows)
    fit = msxr.cox(h, "x", jumps="exponential")
    result = fit.standardize(rows[["x"]], times=9, from_state=h.states[0], to_state=h.states[0])
    assert result.probability == pytest.approx(0.25423, abs=5e-6)
    # The chance of staying is exp(-H), so its slopes follow from the cumulative intensity's.
    model = fit._fitted.increments
    profiles = [fit._fitted.design.covariates({"x": rows.x.to_numpy(float)}, 12)]
    query = replace(
        ask(model, "cumulative_intensity", 9), initial=np.eye(2)[:1], readout=np.eye(2)[:1]
    )
    product = ProductIntegral(model, query, (0,))
    alive = np.exp(product.moments(profiles, "none").value.ravel())
    derivative = product.derivative(profiles, alive / 12)
    by_factor = derivative.jumps[0, 0][1].ravel() * model.baselines[0][0].noise[:9, 0]
    variance = (by_factor**2).sum() + (derivative.coefficients**2).sum()
    assert result.probability_se**2 == pytest.approx(variance, rel=1e-9)


def test_an_extreme_profile_leaves_its_neighbours_as_they_are():
    fit = msxr.cox(histories("progressive"), "x + w", baselines="to_state", jumps="exponential")
    result = fit.predict(pd.DataFrame({"x": 0, "w": [0, 60] + [0] * 68}), times=3)
    alone = fit.predict({"x": 0, "w": 0}, times=3).probability_se
    assert not result.improper.any()
    assert_allclose(result.probability.sum("to_state"), 1, atol=1e-12)
    assert_allclose(result.probability_se.drop_isel(profile=1), [alone] * 69, atol=1e-12)


@pytest.mark.parametrize("family", ["aalen_johansen", "lin_ying"])
@pytest.mark.parametrize("start", [0, [0, 1, 2]])
def test_discounted_time_at_a_far_horizon(family, start):
    fit, profile = fitted(family, "recovery"), PROFILE if family == "lin_ying" else None
    with pytest.warns(msxr.MsxrWarning, match="past the last follow-up"):
        result = fit.time_in_state(
            profile, times=[3e3, 1e15], start=start, discount=0.03, from_state="well"
        )
    assert_allclose(result.time_in_state.sum("to_state"), 1 / 0.03, rtol=1e-10)
    for variable in (result.time_in_state, result.time_in_state_se):
        assert_allclose(variable.isel(time=1), variable.isel(time=0), rtol=1e-9)


@pytest.mark.parametrize("start", [0, [0, 0.5]])
def test_a_state_that_empties_has_probability_zero(start):
    rows = pd.DataFrame({"id": range(6), "to_state": list("bccbbc"), "g": [0, 0, 0, 1, 1, 1]})
    h = msxr.Histories.from_long(rows.assign(start=0, stop=1, from_state="a"))
    fit, options = msxr.aalen_johansen(h, by="g"), {"from_state": "a", "to_state": "a"}
    assert not fit.predict(times=1, start=start, **options).probability.any()
    assert fit.contrast({"g": 0}, {"g": 1}, times=1, start=start, **options).ratio.isnull().all()


def test_the_error_of_an_extreme_ratio_is_right_or_missing():
    fit, time = fitted("cox_exponential", "progressive"), table("progressive").stop.quantile(0.9)
    pair = msxr.grid(x=1, w=[1, 4, 6, 7, 8]), {"x": 0, "w": 0}
    options = {"times": time, "from_state": "well", "to_state": "well"}
    result = fit.contrast(*pair, **options)
    # Nobody returns to "well", so the log ratio is the difference of cumulative intensities.
    expected = fit.contrast(*pair, quantity="cumulative_intensity", **options).difference_se
    known = result.ratio_se.notnull()
    assert known[:2].all()
    assert not known[-1]
    assert_allclose((result.ratio_se / result.ratio)[known], expected[known], rtol=1e-5)


def test_many_states_split_their_rows_across_sweeps():
    rates = {(f"s{i}", f"s{i + 1}"): 1.0 for i in range(29)}
    h = msxr.simulate(rates, pd.DataFrame({"x": np.linspace(0, 1, 60)}), until=60)
    fit = msxr.cox(h, "x", jumps="exponential")
    whole = fit.predict({"x": 0.5}, start=10, times=[15])
    for state in ("s5", "s12"):
        one = fit.predict({"x": 0.5}, start=10, times=[15], from_state=state)
        assert_allclose(whole.probability_se.sel(from_state=state), one.probability_se)
