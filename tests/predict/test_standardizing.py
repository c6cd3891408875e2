"""Averages: their flags, their batches and their windows."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import fitted, histories, improper_allowed
from numpy.testing import assert_allclose

import msxr
from msxr.engine import differentiating, solver
from msxr.predict import standardizing

WHEN = {"times": [20, 2, 9], "from_state": "well"}


def population(size):
    rng = np.random.default_rng(5)
    return pd.DataFrame({"x": rng.integers(0, 2, size), "w": rng.normal(0, 0.5, size)})


def test_an_average_that_hides_an_improper_member_is_marked():
    fit, members = fitted("lin_ying", "recovery"), population(200)
    members.loc[7, "w"] = -25.0
    with improper_allowed():
        each = fit.predict(members, chunks=None, **WHEN)
    with pytest.warns(msxr.MsxrWarning, match="outside their possible range"):
        average = fit.standardize(members, **WHEN)
    assert ((average.probability > 0) & (average.probability < 1) & average.improper).any()
    xr.testing.assert_equal(average.improper, each.improper.any("profile"))

    with improper_allowed():
        sides = [fit.standardize(members, profiles={"x": x}, **WHEN).improper for x in (1, 0)]
        contrast = fit.standardize(members, profiles={"x": 1}, reference={"x": 0}, **WHEN)
    assert contrast.improper.any()
    assert (contrast.improper.values == sides[0].values | sides[1].values).all()


@pytest.mark.parametrize("variance", ["model", "robust"])
def test_batches_windows_and_pieces_change_nothing(variance, monkeypatch):
    fit = msxr.cox(histories("recovery"), "x + w", variance=variance)
    members, options = population(70), {"sampling": True, "covariance": True, **WHEN}
    whole = fit.standardize(members, **options)
    fixed = fit.standardize(members, **WHEN)
    spread = fit.predict(members, se=False, **WHEN).probability.var("profile", ddof=1) / 70
    assert_allclose(whole.probability_se**2, fixed.probability_se**2 + spread)

    monkeypatch.setattr(standardizing, "_LARGEST_BATCH", 33)
    monkeypatch.setattr(differentiating, "_WINDOW_BYTES", 1)
    xr.testing.assert_allclose(fit.standardize(members, **options), whole, rtol=1e-10)
    monkeypatch.setattr(solver, "_DERIVATIVE_BYTES", 1)
    xr.testing.assert_allclose(fit.standardize(members, **options), whole, rtol=1e-10)


@pytest.mark.parametrize("variance", ["model", "robust"])
def test_an_average_keeps_to_its_tolerance(variance, monkeypatch):
    rates = {("well", "ill"): lambda z: 0.2 * np.exp(0.5 * z["w"]), ("ill", "dead"): 0.3}
    h = msxr.simulate(rates, population(6000), until=8, seed=1)
    fit, members = msxr.cox(h, "w", variance=variance), population(50)
    options = {"times": [1, 3, 7], "from_state": "well"}
    exact = fit.standardize(members, **options)
    monkeypatch.setattr(solver, "_DERIVATIVE_BYTES", 1)
    pooled = fit.standardize(members, tolerance=1e-3, **options)
    assert 1e-12 < np.abs(pooled.probability - exact.probability).max() < 1e-3
    assert_allclose(pooled.probability_se, exact.probability_se, rtol=0.01)


def test_members_that_are_alike_count_as_often_as_they_occur():
    fit, members = fitted("cox", "recovery"), population(40).round(0)
    apart = members.assign(w=members["w"] + 1e-12 * np.arange(40))
    assert len(members.drop_duplicates()) < 10
    xr.testing.assert_allclose(
        fit.standardize(members, **WHEN), fit.standardize(apart, **WHEN), rtol=1e-8
    )


def test_a_grid_in_place_of_the_population_is_sent_to_profiles():
    with pytest.raises(TypeError, match="Give the grid as profiles="):
        fitted("cox", "recovery").standardize(msxr.grid(x=[0, 1]), **WHEN)
