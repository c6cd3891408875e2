import numpy as np
import pytest
import xarray as xr
from handmade import multinomial, no_compute
from scipy.special import expit, logit

from msxr.results.intervals import TRANSFORMS, limits

Z = 1.959963984540054
SCALES = {
    "cloglog": (lambda p: np.log(-np.log(1 - p)), lambda y: 1 - np.exp(-np.exp(y))),
    "linear": (lambda p: p, lambda x: x),
    "log": (np.log, np.exp),
    "log-minus-log": (lambda p: -np.log(-np.log(p)), lambda x: np.exp(-np.exp(-x))),
    "logit": (logit, expit),
    "arcsine": (lambda p: np.arcsin(np.sqrt(p)), lambda x: np.sin(x) ** 2),
}


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_limits_are_the_delta_method_by_numerical_differentiation(transform):
    forward, back = SCALES[transform]
    p, half = np.array([0.1, 0.5, 0.85]), 0.06
    step = half * (forward(p + 1e-6) - forward(p - 1e-6)) / 2e-6
    found = limits(p, half, transform=transform, bounds=(0, 1))
    np.testing.assert_allclose(found, [back(forward(p) - step), back(forward(p) + step)], 1e-8)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_edges_rounding_and_improper_estimates(transform):
    p = [0, 1, 1 + 2e-16, 1 - 2e-16, 0, -0.01, 1.01, np.nan, np.inf, 0.5]
    half = [0, 0, 0, 1e-9, 0.1, 0.1, 0.1, 0.1, 0.1, np.nan]
    with np.errstate(all="raise"):
        lower, upper = limits(p, half, transform=transform, bounds=(0, 1))
    np.testing.assert_allclose(lower, [0, 1, 1, 1, 0] + [np.nan] * 5, atol=1e-8)
    np.testing.assert_allclose(upper, [0, 1, 1, 1, 0.1] + [np.nan] * 5, atol=1e-8)
    assert limits(np.float32(1 + 2e-7), 0, transform=transform, bounds=(0, 1)) == (1, 1)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_limits_are_ordered_and_in_range_at_any_size(transform):
    rng = np.random.default_rng(0)
    p, half = expit(rng.normal(0, 20, 2000)), 10 ** rng.uniform(-20, 3, 2000)
    lower, upper = limits(p, half, transform=transform, bounds=(0, 1))
    assert ((lower >= 0) & (lower <= p) & (p <= upper) & (upper <= 1)).all()


def test_each_variable_gets_its_own_scale():
    names = ["survival", "cumulative_hazard", "mine"]
    ds = xr.Dataset(dict.fromkeys(names, 0.4) | {f"{name}_se": 0.1 for name in names})
    found = ds.msxr.interval()
    assert found.survival_lower == pytest.approx(0.4 ** np.exp(Z * 0.1 / (0.4 * -np.log(0.4))))
    assert found.cumulative_hazard_upper == pytest.approx(0.4 * np.exp(Z / 4))
    assert found.mine_lower == pytest.approx(0.4 - Z / 10)
    assert found.survival_upper.attrs["transform"] == "log-minus-log"
    assert "survival_lower" not in ds
    with pytest.raises(ValueError, match="'logit' does not suit cumulative_hazard"):
        ds.msxr.interval(transform="logit")


def test_log_limits_of_a_cumulative_intensity_mirror_on_the_diagonal():
    dims = ("from_state", "to_state")
    ds = xr.Dataset(
        {
            "cumulative_intensity": (dims, [[-0.4, 0.4, -0.01]]),
            "cumulative_intensity_se": (dims, [[0.1, 0.1, 0.1]]),
        },
        {"from_state": ["a"], "to_state": ["a", "b", "c"]},
    ).msxr.interval(transform="log")
    low, high = 0.4 * np.exp([-Z / 4, Z / 4])
    np.testing.assert_allclose(ds.cumulative_intensity_lower, [[-high, low, np.nan]])
    np.testing.assert_allclose(ds.cumulative_intensity_upper, [[-low, high, np.nan]])


def test_interval_is_lazy_and_replaces_earlier_limits():
    ds = multinomial()
    with no_compute():
        lazy = ds.chunk(age=1).msxr.interval(0.5, transform="logit").msxr.interval()
    assert lazy.probability_lower.chunks == lazy.probability.chunks
    xr.testing.assert_identical(lazy.compute(), ds.msxr.interval())


def test_bad_requests():
    ds = multinomial()
    with pytest.raises(ValueError, match="se=True"):
        ds[["probability"]].msxr.interval()
    with pytest.raises(ValueError, match="level=95"):
        ds.msxr.interval(95)
    with pytest.raises(ValueError, match="log-minus-log"):
        ds.msxr.interval(transform="loglog")
