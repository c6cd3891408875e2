"""Rubin's rules."""

import numpy as np
import pytest
import xarray as xr
from handmade import multinomial, no_compute
from scipy import stats

import msxr

ALIVE = {"alive": ["well", "ill"], "dead": "dead"}


def imputations():
    return multinomial(ages=(40, 45, 60)).rename(age="imputation")


def test_by_hand():
    estimates = {"difference": ("m", [1.0, 2.0, 6.0]), "difference_se": ("m", [1.0, 2.0, 2.0])}
    pooled = xr.Dataset(estimates).msxr.pool("m").msxr.interval(0.9)
    # The variance is 3 within imputations, and 7 between them.
    total, df = 3 + 4 / 3 * 7, 2 * (1 + 3 / (4 / 3 * 7)) ** 2
    assert pooled.difference == 3
    assert pooled.difference_se == pytest.approx(total**0.5)
    assert pooled.difference_df == pytest.approx(df)
    assert pooled.difference_upper == pytest.approx(3 + stats.t.ppf(0.95, df) * total**0.5)
    assert pooled.attrs["imputations"] == 3


def test_equal_imputations_give_the_limits_of_one():
    one = multinomial()
    pooled = xr.concat([one.msxr.interval()] * 2, "m").msxr.pool("m")
    assert "probability_lower" not in pooled
    expected = one.msxr.interval()
    xr.testing.assert_allclose(pooled.msxr.interval()[list(expected.data_vars)], expected)


def test_the_covariance_is_that_within_plus_that_between():
    results = imputations().sel(sex="F", time=2, from_state="well", from_state_2="well")
    expected = results.probability_cov.mean("imputation") + 4 / 3 * np.cov(results.probability.T)
    np.testing.assert_allclose(results.msxr.pool("imputation").probability_cov, expected)


def test_pooling_and_summing_states_commute_and_stay_lazy():
    with no_compute():
        pooled_first = imputations().chunk(imputation=1).msxr.pool("imputation")
        pooled_first = pooled_first.msxr.combine(ALIVE).msxr.interval()
    summed_first = imputations().msxr.combine(ALIVE).msxr.pool("imputation").msxr.interval()
    cells = {"from_state": ["well", "ill"], "time": [1, 2, 5]}
    xr.testing.assert_allclose(pooled_first.sel(cells), summed_first.sel(cells))


def test_a_mark_or_a_gap_in_one_imputation_is_kept():
    results = imputations()
    results.improper[0, 0, 1] = True
    results.probability[1, 1, 2] = np.nan
    pooled = results.msxr.pool("imputation")
    assert pooled.improper.dtype == bool
    assert pooled.improper.sum() == pooled.improper[0, 1].size
    assert pooled.probability_se[1, 2].isnull().all()


def test_limits_cover_with_three_imputations():
    """Half of each sample is missing at random, and is drawn from its posterior distribution."""
    rng, samples, seen = np.random.default_rng(0), 20_000, 50
    observed = rng.normal(0, seen**-0.5, (samples, 1))
    filled = observed + rng.normal(0, (2 / seen) ** 0.5, (samples, 3))
    dims, means = ("sample", "m"), (observed + filled) / 2
    errors = np.full(means.shape, (2 * seen) ** -0.5)
    results = xr.Dataset({"difference": (dims, means), "difference_se": (dims, errors)})
    pooled = results.msxr.pool("m").msxr.interval()
    covered = ((pooled.difference_lower < 0) & (pooled.difference_upper > 0)).mean()
    assert covered == pytest.approx(0.95, abs=0.015)
    assert (abs(pooled.difference) < 1.96 * pooled.difference_se).mean() < 0.925


def test_refusals():
    with pytest.raises(ValueError, match=r"xarray\.concat"):
        multinomial().msxr.pool("imputation")
    with pytest.raises(ValueError, match="not 'to_state'"):
        multinomial().msxr.pool("to_state")
    with pytest.raises(ValueError, match="at least two"):
        imputations().isel(imputation=[0]).msxr.pool("imputation")
    with pytest.raises(ValueError, match="pooled already"):
        imputations().msxr.pool("imputation").msxr.pool("sex")


def test_the_covariance_of_quantiles_is_pooled():
    tables = [{"t": np.arange(1, 41) * scale, "status": 1} for scale in (1, 1.1, 1.3)]
    results = [msxr.kaplan_meier(table).quantile([0.25, 0.5], covariance=True) for table in tables]
    stacked = xr.concat(results, "m", coords="different", compat="equals")
    pooled = stacked.msxr.pool("m")
    between = np.cov(stacked.quantile_time.T)
    expected = stacked.quantile_time_cov.mean("m") + 4 / 3 * between
    np.testing.assert_allclose(pooled.quantile_time_cov, expected)
    np.testing.assert_allclose(pooled.quantile_time_se**2, np.diag(expected))
