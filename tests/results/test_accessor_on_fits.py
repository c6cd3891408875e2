"""The accessor on real predictions, against what the fit gives when asked directly."""

import numpy as np
import pytest
import xarray as xr
from handmade import no_compute

import msxr

GROUPS = {"alive": ["mgus", "pcm"], "pcm": ["pcm"]}
PROFILES = msxr.grid(age=[55, 65, 75], sex=["F", "M"])


@pytest.fixture(scope="module")
def fit():
    return msxr.cox(msxr.datasets.mgus2(), "age + sex")


@pytest.mark.parametrize("method", ["predict", "time_in_state", "cumulative_intensity"])
@pytest.mark.parametrize("from_state", [None, "mgus"])
def test_combining_equals_asking_for_the_sums(fit, method, from_state):
    ask = getattr(fit, method)
    options = {"times": [12, 60], "from_state": from_state, "covariance": True}
    with no_compute():
        combined = ask(PROFILES, chunks=2, **options).msxr.combine(GROUPS)
    xr.testing.assert_allclose(combined, ask(PROFILES, to_state=GROUPS, **options), atol=1e-8)


def test_whatever_lookup_calls_exact_is_the_prediction(fit):
    times = np.arange(10, 150, 0.625)
    stored = fit.predict(PROFILES, times=range(10, 150, 10), start=[0, 41.25])
    found = stored.msxr.at(times, exact=False)
    exact = found.exact.values
    assert stored.sizes["time"] < exact.sum() < len(times)
    direct = fit.predict(PROFILES, times=times[exact], start=[0, 41.25])
    np.testing.assert_allclose(found.probability.sel(time=exact), direct.probability, atol=1e-12)


def test_a_lazy_prediction_is_saved_reopened_and_combined(fit, tmp_path):
    options = {"times": [12, 60], "covariance": True}
    fit.predict(PROFILES, chunks={"age": 2, "time": 1}, **options).msxr.save(tmp_path / "a.nc")
    eager = fit.predict(PROFILES, **options)
    with xr.open_dataset(tmp_path / "a.nc", chunks={}) as ds:
        assert ds.attrs == eager.attrs
        found = ds.msxr.combine(GROUPS).msxr.interval().compute()
    xr.testing.assert_allclose(found, eager.msxr.combine(GROUPS).msxr.interval(), atol=1e-8)


def test_smoothing_mends_an_additive_survival_curve():
    fit = msxr.aalen(msxr.datasets.mgus2(), "age + sex")
    with pytest.warns(msxr.MsxrWarning, match="improper"):
        ds = fit.predict({"age": 50, "sex": "F"}, times=range(121), from_state="mgus")
    alive = ds.drop_vars("probability_se").msxr.combine({"alive": ["mgus", "pcm"]})
    smooth = alive.msxr.monotone(decreasing="alive")
    assert alive.probability.diff("time").max() > 0
    assert smooth.probability.diff("time").max() <= 0
    assert smooth.probability.max() == 1
    assert not smooth.improper.any()
