"""Wild bootstrap bands: the draws, the supremum, the options and the coverage."""

import runpy

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PROFILE, ROOT, fitted, histories
from literal import small_histories
from numpy.testing import assert_allclose

import msxr

pytestmark = pytest.mark.filterwarnings("ignore:.*outside their possible range:msxr.MsxrWarning")
WELL = {"from_state": "well", "draws": 200}


@pytest.mark.parametrize("kind", ["equal-precision", "hall-wellner"])
def test_one_event_has_the_band_of_a_brownian_bridge(kind):
    h = msxr.simulate({("alive", "dead"): 0.3}, 900, censoring=0.1, until=5, seed=3)
    options = {"times": [0.6, 2, 3.9], "between": (0.5, 4), "kind": kind}
    exact = msxr.kaplan_meier(h).band(**options)
    found = msxr.aalen_johansen(h).band(from_state="alive", to_state="alive", draws=4000, **options)
    # The supremum over some 400 steps is a little below that over all times.
    ratio = float(found.critical_value / exact.critical_value)
    assert 0.95 < ratio < 1.01
    for side in ("lower", "upper"):
        ours, theirs = found[f"probability_band_{side}"], exact[f"survival_band_{side}"]
        assert_allclose((ours - found.probability) / (theirs - exact.survival), ratio, rtol=0.005)


@pytest.mark.parametrize(
    ("fit_to", "quantity"),
    [
        (lambda h: msxr.cox(h, "x + w", clock="reset"), "probability"),
        (lambda h: msxr.aalen(h, "x", clock="reset"), "kernel"),
        (lambda h: msxr.aalen_johansen(h, clock="reset", variance="robust"), "time_in_state"),
        (lambda h: msxr.cox(h, "x + w", variance="robust"), "probability"),
        (lambda h: msxr.lin_ying(h, "x + w"), "expected_transitions"),
        (lambda h: msxr.aalen_johansen(h, landmark=(2, "well")), "probability"),
    ],
)
def test_pointwise_limits_are_near_the_delta_methods_and_inside_the_band(fit_to, quantity):
    fit, options = fit_to(histories("recovery")), {"times": [12, 20], "from_state": "well"}
    band = fit.band(
        PROFILE, quantity=quantity, between=(10, 25), transform="linear", draws=4000, **options
    )
    plain = (fit.predict if quantity == "probability" else getattr(fit, quantity))(
        PROFILE, **options
    )
    xr.testing.assert_allclose(band[list(plain.data_vars)].drop_vars("critical_value"), plain)
    assert_allclose(band[f"{quantity}_upper"] - band[quantity], 1.96 * band[f"{quantity}_se"], 0.06)
    moving = (plain[f"{quantity}_se"] > 0).all("time")
    assert ((band.critical_value > 2) & (band.critical_value < 3.2) == moving).all()
    assert ((band[f"{quantity}_band_upper"] > band[f"{quantity}_upper"]) == moving).all()


def test_limits_depend_on_the_seed_but_not_on_chunks_or_other_profiles():
    fit, profiles = fitted("cox", "recovery"), msxr.grid(x=[0, 1], w=[-0.5, 0.3])
    eager = fit.band(profiles, chunks=None, **WELL)
    lazy = fit.band(profiles, chunks={"x": 1, "time": 7}, **WELL)
    assert lazy.probability_band_lower.chunks and lazy.critical_value.chunks
    xr.testing.assert_identical(lazy.compute(), eager)
    xr.testing.assert_equal(fit.band(PROFILE, **WELL), eager.sel(PROFILE))
    other = fit.band(PROFILE, seed=1, **WELL)
    assert (other.critical_value != eager.critical_value.sel(PROFILE)).all()


@pytest.mark.parametrize("model", ["aalen_johansen", "lin_ying"])
def test_the_supremum_does_not_depend_on_the_times_asked_for(model):
    fit = fitted(model, "recovery")
    every, few = fit.band(PROFILE, **WELL), fit.band(PROFILE, times=[20, 2.5, 7], **WELL)
    for name in ("probability_band_lower", "probability_upper"):
        assert_allclose(few[name].sel(time=[7, 20]), every[name].sel(time=[7, 20]), atol=1e-6)
    assert fit.band(PROFILE, times=7, **WELL).probability_band_lower.dims == ("to_state",)


def test_where_there_is_no_band():
    fit = fitted("aalen_johansen", "recovery")
    band = fit.band(times=[0, 2, 5, 20, 21], between=(4, 20), draws=200)
    width = (band.probability_band_upper - band.probability_band_lower).sel(to_state="dead")
    assert width.sel(from_state="well").notnull().values.tolist() == [0, 0, 1, 1, 0]
    assert width.sel(from_state="dead").isnull().all()
    assert (band.probability_lower.sel(time=0) == np.eye(4)).all()
    whole = fit.band(to_state={"any": fit.states, "alive": fit.states[:3], "d": "dead"}, **WELL)
    assert np.isnan(whole.critical_value[0])
    assert_allclose(whole.critical_value[1], whole.critical_value[2], atol=1e-5)
    flat = fit.band(kind="hall-wellner", transform="linear", **WELL)
    assert (flat.probability_band_upper - flat.probability_band_lower).sel(time=0).min() > 0


def test_by_default_equal_precision_waits_for_some_events():
    fit = msxr.aalen_johansen(msxr.simulate({("well", "dead"): 0.3}, 200, until=5, seed=0))
    for between, first in ((None, 9), ((0, 5), 1)):
        band = fit.band(between=between, to_state="dead", **WELL)
        assert band.probability_band_lower.notnull().values.argmax() == first
    few = msxr.aalen_johansen(msxr.simulate({("well", "dead"): 0.005}, 200, until=5, seed=0))
    assert few.band(to_state="dead", **WELL).probability_band_lower[1:].notnull().all()


def test_drift_alone_does_not_begin_a_band():
    rates = {("well", "dead"): lambda z: 0.1 + z["x"]}
    h = msxr.simulate(rates, pd.DataFrame({"x": [0, 1] * 100}), until=3, seed=0)
    fit, events = msxr.lin_ying(h, "x"), np.sort(h.to_long()["stop"])
    for between, first in ((None, 8), ((0, 3), 0)):
        times = [events[first] - 1e-6, events[first]]
        band = fit.band({"x": 1}, times=times, between=between, to_state="dead", **WELL)
        assert band.probability_se.min() > 0
        assert band.probability_band_lower.notnull().values.tolist() == [False, True]


def test_a_groups_band_ends_with_its_follow_up():
    rows = histories("recovery").to_long().query("x == 0 or stop < 30")
    fit = msxr.aalen_johansen(msxr.Histories.from_long(rows), by="x")
    with pytest.warns(msxr.MsxrWarning, match="past the last follow-up"):
        band = fit.band(times=[15, 40], to_state="ill", **WELL)
    assert band.probability_band_lower.notnull().values.tolist() == [[1, 1], [1, 0]]


def test_count_weights_give_the_band_of_repeated_rows():
    rows = pd.DataFrame({"t": range(1, 13), "status": [1, 1, 0] * 4, "n": [1, 4, 2, 3] * 3})
    counted = msxr.aalen_johansen(
        msxr.Histories.from_survival(rows), weights="n", variance="greenwood"
    )
    repeated = msxr.aalen_johansen(
        msxr.Histories.from_survival(rows.loc[rows.index.repeat(rows.n)])
    )
    options = {"kind": "hall-wellner", "from_state": "alive", "draws": 200}
    xr.testing.assert_allclose(counted.band(**options), repeated.band(**options), rtol=1e-5)


def test_signed_curves():
    fit = fitted("cox", "recovery")
    options = {"times": 20, "between": (5, 25), "draws": 200}
    band = fit.band(
        PROFILE, quantity="cumulative_intensity", from_state="relapsed", transform="log", **options
    )
    lower, upper = band.cumulative_intensity_band_lower, band.cumulative_intensity_band_upper
    assert lower.sel(to_state="relapsed") == pytest.approx(-upper.sel(to_state="dead").item())
    assert lower.sel(to_state="dead") > 0
    cost = {"net": {"well": -1.0, "ill": 0.5}}
    band = fit.band(PROFILE, quantity="time_in_state", from_state="well", to_state=cost, **options)
    assert band.time_in_state_band_lower < band.time_in_state < band.time_in_state_band_upper < 0


def test_a_band_passes_through_netcdf(tmp_path):
    band = msxr.aalen_johansen(small_histories()).band(between=(3, 9), level=0.9, **WELL)
    band.to_netcdf(tmp_path / "band.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "band.nc"), band)
    assert band.probability_band_lower.attrs["kind"] == "equal-precision"
    assert band.time.values.tolist() == [3, 6, 9]


def test_coverage():
    example = runpy.run_path(ROOT / "examples" / "band_coverage.py")
    options = {"kinds": ["equal-precision"], "intervals": [(0.5, 4)], "draws": 199}
    shares = example["study"]("cox", cohorts=25, subjects=150, **options).mean(axis=1)
    assert shares.iloc[0] > 0.85 and shares.iloc[1] < 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "nair"}, "not known"),
        ({"level": 95}, "between 0 and 1"),
        ({"draws": 10}, "at least 20"),
        ({"draws": 1e3}, "whole number"),
        ({"draws": 10**9}, "fewer draws"),
        ({"seed": None}, "whole number"),
        ({"start": [0, 1]}, "one start"),
        ({"between": (9, 3)}, "two rising times"),
        ({"between": 3}, "two rising times"),
        ({"between": (3, 9), "start": 4}, "from 4 on"),
        ({"between": (0, 0.5)}, "needs an event"),
        ({"between": (200, 300)}, "after the last follow-up"),
        ({"quantity": "time_in_state", "transform": "logit"}, "does not suit"),
        ({"quantity": "survival"}, "not known"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fitted("aalen_johansen", "recovery").band(**options)


@pytest.mark.parametrize("variance", ["model", "robust"])
def test_what_only_a_given_rate_moves_has_no_error_and_no_limits(variance):
    fit = msxr.cox(histories("recovery"), "x + w", variance=variance)
    fit = fit.with_rates({("well", "dead"): 0.02})
    options = {"quantity": "cumulative_intensity", "times": 20, "from_state": "well"}
    band = fit.band(PROFILE, draws=100, **options)
    average = fit.standardize({"x": [0, 1], "w": [0.1, 0.5]}, sampling=True, **options)
    for name in ("se", "lower", "upper", "band_lower", "band_upper"):
        assert band[f"cumulative_intensity_{name}"].sel(to_state="dead").isnull()
        assert band[f"cumulative_intensity_{name}"].sel(to_state="ill") > 0
    assert average.cumulative_intensity_se.sel(to_state="dead").isnull()
    assert average.cumulative_intensity_se.sel(to_state="ill") > 0


def test_given_rates_alone_have_no_band():
    with pytest.raises(ValueError, match="no known error"):
        msxr.from_rates({("well", "dead"): 0.1}).band(times=[1, 2])
