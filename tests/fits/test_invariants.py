"""What must hold for every model, whatever the data."""

from functools import cache

import cohorts
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import ONE_GRID_FOR_ALL, PROFILE, histories, improper_allowed, table

import msxr

# A curved intensity is solved to 1e-6 on a mesh that depends on the times that are asked for.
CURVED = {
    "weibull": lambda h: msxr.parametric(h, "x + w"),
    "log-normal": lambda h: msxr.parametric(h, "x + w", distribution="log-normal"),
}
SMOOTH = CURVED | {"exponential": lambda h: msxr.parametric(h, "x + w", distribution="exponential")}
MODELS = cohorts.MODELS | SMOOTH
pytestmark = pytest.mark.parametrize("model", MODELS)
TIMES = [5, 12.5, 30]


@pytest.fixture(autouse=True)
def _improper_allowed():
    with improper_allowed():
        yield


@cache
def fitted(model, name):
    return MODELS[model](histories(name)) if model in SMOOTH else cohorts.fitted(model, name)


def predict(fit, profiles=PROFILE, **options):
    return fit.predict(profiles, **{"times": TIMES} | options)


def assert_same(left, right, atol=1e-11):
    for name in ("probability", "probability_se"):
        np.testing.assert_allclose(left[name], right[name], rtol=0, atol=atol)


def refitted(model, rows):
    return MODELS[model](msxr.Histories.from_long(rows))


@pytest.mark.parametrize("name", ["progressive", "recovery"])
def test_rows_sum_to_one_and_the_covariance_is_one(model, name):
    result = predict(fitted(model, name), covariance=True)
    np.testing.assert_allclose(result.probability.sum("to_state"), 1, atol=1e-12)
    np.testing.assert_allclose(result.probability_cov.sum("to_state"), 0, atol=1e-14)
    cells = result.sizes["from_state"] * result.sizes["to_state"]
    matrices = result.probability_cov.values.reshape(-1, cells, cells)
    np.testing.assert_array_equal(matrices, matrices.transpose(0, 2, 1))
    assert np.linalg.eigvalsh(matrices).min() > -1e-14
    variances = np.einsum("tii->ti", matrices).reshape(result.probability.shape)
    np.testing.assert_allclose(
        variances, predict(fitted(model, name)).probability_se ** 2, atol=1e-15
    )


def test_chapman_kolmogorov(model):
    fit = fitted(model, "recovery")
    early, late, whole = (
        predict(fit, start=start, times=end).probability.values
        for start, end in [(2, 9.25), (9.25, 30), (2, 30)]
    )
    np.testing.assert_allclose(early @ late, whole, atol=1e-6 if model in CURVED else 1e-12)


def test_at_the_start_nothing_has_happened(model):
    result = predict(fitted(model, "recovery"), start=7, times=7)
    np.testing.assert_array_equal(result.probability, np.eye(4))
    assert not result.probability_se.any()


def test_a_value_ignores_the_other_times_and_states(model):
    fit, rng = fitted(model, "recovery"), np.random.default_rng(0)
    many = predict(fit, times=rng.permutation([*TIMES, *rng.uniform(0, 35, 40)]))
    atol = 1e-6 if model in CURVED else 1e-11
    assert_same(many.sel(time=TIMES), predict(fit), atol)
    assert_same(many.sel(time=30, from_state="ill"), predict(fit, times=30, from_state="ill"), atol)
    by_default = predict(fit, times=None)
    shared = by_default.time.values[[12, 75]] if model in SMOOTH else [5, 30]
    assert_same(by_default.sel(time=shared), predict(fit, times=shared), atol)
    np.testing.assert_array_equal(predict(fit, se=False).probability, predict(fit).probability)


@ONE_GRID_FOR_ALL
def test_chunks_and_neighbours_do_not_matter(model):
    fit, profiles = fitted(model, "progressive"), msxr.grid(x=[0, 1], w=np.linspace(-2, 2, 21))
    whole = predict(fit, profiles, chunks=None)
    atol = 1e-10 if model in CURVED else 1e-12  # Hundreds of flows each add their rounding.
    for chunks in (5, {"w": 17, "time": 2}):
        xr.testing.assert_allclose(predict(fit, profiles, chunks=chunks), whole, atol=atol, rtol=0)
    assert_same(whole.sel(x=1, w=2), predict(fit, {"x": 1, "w": 2}), 10 * atol)


def test_row_order_does_not_matter(model):
    shuffled = table("recovery").sample(frac=1, random_state=0)
    assert_same(predict(refitted(model, shuffled)), predict(fitted(model, "recovery")))


@pytest.mark.parametrize(("shift", "scale"), [(2000.0, 1.0), (0.0, 1e-7), (-3e9, 1e8)])
def test_centring_and_scale_do_not_matter(model, shift, scale):
    rows = table("progressive").assign(w=lambda t: shift + scale * t.w)
    moved = predict(refitted(model, rows), {"x": 1, "w": shift + scale * 0.3})
    assert_same(moved, predict(fitted(model, "progressive")), atol=1e-9)


def test_the_unit_of_time_and_its_rounding_do_not_matter(model):
    rows = table("progressive")
    # Tenths, reached by two routes that round differently.
    rows = rows.assign(start=rows.start / 10, stop=rows.stop * 0.1)
    tenths = predict(refitted(model, rows), times=[0.1 * 3 + 0.2, 1.25, 3.0], start=0.1 + 0.2)
    assert_same(tenths, predict(fitted(model, "progressive"), start=3))


def test_splitting_rows_changes_nothing(model):
    rows = table("recovery")
    middle = (rows.start + rows.stop) / 2
    split = pd.concat([rows.assign(stop=middle, to_state=None), rows.assign(start=middle)])
    assert_same(
        predict(refitted(model, split.reset_index(drop=True))), predict(fitted(model, "recovery"))
    )


def test_twice_the_data_halves_the_variance(model):
    rows = table("progressive")
    twice = pd.concat([rows, rows.assign(id=-rows.id)], ignore_index=True)
    once, doubled = predict(fitted(model, "progressive")), predict(refitted(model, twice))
    assert_same(doubled.assign(probability_se=doubled.probability_se * 2**0.5), once, atol=1e-9)
