import numpy as np
import pytest
import xarray as xr
from handmade import multinomial, no_compute

from msxr import MsxrWarning


def curves(**states):
    p = np.array(list(states.values())).T
    dims = ("time", "to_state")
    return xr.Dataset(
        {
            "probability": (dims, p),
            "probability_se": (dims, np.full(p.shape, 0.1)),
            "improper": (dims, (p < 0) | (p > 1)),
        },
        {"time": np.arange(len(p), dtype=float), "to_state": list(states), "from_state": "well"},
    )


def test_violators_are_pooled_by_hand():
    ds = curves(
        well=[1, 1.02, 0.80, 0.84, 0.5],
        ill=[0, -0.01, 0.2, 0.1, 0.2],
        dead=[np.nan, -0.01, 0.33, 0.32, 0.28],
    )
    found = ds.msxr.interval().msxr.monotone(increasing="dead", decreasing=["well"])
    expected = [[1, 1, 0.82, 0.82, 0.5], [0, -0.01, 0.2, 0.1, 0.2], [np.nan, 0, 0.31, 0.31, 0.31]]
    np.testing.assert_allclose(found.probability.T, expected)
    assert np.argwhere(found.improper.values).tolist() == [[1, 1]]
    np.testing.assert_array_equal(found.probability_unsmoothed, ds.probability)
    np.testing.assert_array_equal(found.probability_se, ds.probability_se)
    assert "before smoothing" in found.probability_se.attrs["comment"]
    assert found.attrs["smoothing"] == "pool-adjacent-violators"
    assert "probability_lower" not in found
    assert not ds.probability_se.attrs and not ds.probability.attrs


def test_agrees_with_the_max_min_formula_in_any_order_of_times():
    rng = np.random.default_rng(1)
    y = np.linspace(1, 2, 12) + rng.normal(0, 0.2, 12)
    expected = [
        max(min(y[i : k + 1].mean() for k in range(j, 12)) for i in range(j + 1)) for j in range(12)
    ]
    ds = xr.Dataset({"cumulative_hazard": ("time", y)}, {"time": np.arange(12)})
    found = ds.isel(time=rng.permutation(12)).msxr.monotone().sortby("time")
    np.testing.assert_allclose(found.cumulative_hazard, expected)


def test_curves_that_cannot_go_the_named_way_are_left_alone():
    ds = multinomial().msxr.combine({"alive": ["well", "ill"], "dead": "dead"})
    ds["probability"][0, 0, 2, 2, 0] = 0.3  # from dead to alive: starts at 0, so cannot fall
    chunked = ds.chunk(age=1, time=2)
    with no_compute():
        found = chunked.msxr.monotone(increasing="dead", decreasing="alive")
    np.testing.assert_allclose(found.probability, ds.probability, atol=1e-15)


def test_the_diagonal_of_a_cumulative_intensity_falls():
    ds = curves(well=[0.1, -0.4, -0.2], dead=[-0.1, 0.4, 0.2])[["probability"]]
    found = ds.rename(probability="cumulative_intensity").msxr.monotone()
    np.testing.assert_allclose(found.cumulative_intensity.T, [[0, -0.3, -0.3], [0, 0.3, 0.3]])


def test_flattening_a_real_hump_warns():
    with pytest.warns(MsxrWarning, match="need not be monotone"):
        curves(ill=[0, 0.5, 0.1]).msxr.monotone(increasing="ill")


def test_bad_requests():
    ds = multinomial()
    with pytest.raises(ValueError, match="name the curves"):
        ds.msxr.monotone()
    with pytest.raises(ValueError, match="both"):
        ds.msxr.monotone(increasing="ill", decreasing="ill")
    with pytest.raises(ValueError, match="'Dead'"):
        ds.msxr.monotone(increasing="Dead")
    with pytest.raises(ValueError, match="time dimension"):
        ds.sel(time=1).msxr.monotone(increasing="dead")
    with pytest.raises(ValueError, match="need not be monotone"):
        ds.rename(probability="cumulative_coefficient").msxr.monotone()
