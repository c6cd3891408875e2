"""With a tolerance, estimates and errors stay within it of the exact product, at less cost."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from smooth_models import Weibull, ask

import msxr
from msxr.engine.increments import Baseline
from msxr.engine.product_integral import ProductIntegral
from msxr.engine.runs import Batch
from msxr.engine.solver import Solver

TOLERANCE = 1e-3
W = np.array([0.0, 0.5, -1.0, 2.0, -3.0, 6.0, -9.0, 15.0])
FAMILIES = {
    "aalen_johansen": lambda h: msxr.aalen_johansen(h),
    "cox": lambda h: msxr.cox(h, "w"),
    "cox_shared": lambda h: msxr.cox(h, "w + from_state", baselines="to_state"),
    "cox_exponential": lambda h: msxr.cox(h, "w", jumps="exponential"),
    "aalen": lambda h: msxr.aalen(h, "w"),
    "lin_ying": lambda h: msxr.lin_ying(h, "w"),
}


@cache
def cohort(subjects):
    covariates = pd.DataFrame({"w": np.random.default_rng(0).normal(size=subjects)})
    rates = {
        ("well", "ill"): 0.3 * np.exp(0.4 * covariates.w),
        ("well", "dead"): 0.1,
        ("ill", "well"): 0.2,
        ("ill", "dead"): 0.3 * np.exp(0.2 * covariates.w),
    }
    return msxr.simulate(rates, covariates, censoring=0.05, until=6, seed=1)


@cache
def model(family, subjects=5000):
    fitted = FAMILIES[family](cohort(subjects))._fitted
    return fitted.increments, fitted.design.covariates({"w": W}, len(W))


def flows_and_jumps(product, profiles):
    """The entries that the first profile's errors are found from."""
    passage = product.passage()
    (level,) = passage.levels(Batch.of(product.increments, product.query, [profiles.take([0])]))
    return len(passage.run(level).schedule.channel)


def assert_within_tolerance(increments, query, *profiles):
    exact, pooled = (
        ProductIntegral(
            increments, replace(query, tolerance=tolerance), (0,) * len(profiles)
        ).moments(profiles, "variance")
        for tolerance in (None, TOLERANCE)
    )
    spans = query.times - query.starts[:, None]
    unit = spans[:, :, None, None] if query.quantity == "time_in_state" else 1.0
    for a, b in [(exact.value, pooled.value), np.sqrt(np.abs([exact.variance, pooled.variance]))]:
        assert (np.abs(a - b) <= TOLERANCE * np.maximum(unit, np.abs(a))).all()
    return np.abs(exact.value - pooled.value).max()


@pytest.mark.parametrize(
    ("family", "quantity"),
    [
        *((family, "probability") for family in FAMILIES),
        ("cox", "time_in_state"),
        ("lin_ying", "time_in_state"),
        ("cox", "expected_transitions"),
    ],
)
def test_estimates_and_errors_hold_at_every_profile(family, quantity):
    increments, profiles = model(family)
    query = ask(increments, quantity, [5, 0.7], discount=0.05 * (quantity == "time_in_state"))
    assert assert_within_tolerance(increments, query, profiles) > 1e-9  # so it did pool


@pytest.mark.parametrize("family", ["cox", "lin_ying"])
def test_many_starts_paths_and_contrasts(family):
    increments, profiles = model(family)
    query, others = ask(increments, "probability", 5), profiles.take(np.arange(len(W))[::-1])
    assert_within_tolerance(increments, replace(query, starts=np.array([0, 1, 4.0])), profiles)
    assert_within_tolerance(increments, replace(query, switches=np.array([2.0])), profiles, others)
    difference = np.hstack([np.eye(3), -np.eye(3)])
    assert_within_tolerance(increments, replace(query, readout=difference), profiles, others)


def test_pooled_jumps_beside_a_curved_intensity():
    increments, profiles = model("cox")
    given = Weibull(np.log([0.2, 0.5]), np.zeros(0, dtype=int))
    mixed = increments.with_baselines({1: Baseline.of(given)})
    query = replace(ask(mixed, "probability", [1, 5]), initial=np.eye(3)[:1])
    assert assert_within_tolerance(mixed, query, profiles.take(slice(4))) > 1e-9


def test_tied_jumps_are_not_taken_to_follow_one_another():
    """In one tied jump nobody moves twice, whereas in a flow they can."""
    rows = cohort(5000).to_long()
    order = rows.groupby("id").cumcount()
    rows["stop"] = (np.ceil(rows["stop"] * 400) - order).groupby(rows["id"]).cummax() + order
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0.0)
    fitted = msxr.cox(msxr.Histories.from_long(rows), "w")._fitted
    query = ask(fitted.increments, "probability", [300, 2000])
    assert_within_tolerance(fitted.increments, query, fitted.design.covariates({"w": W}, len(W)))


@pytest.mark.parametrize("family", FAMILIES)
def test_cumulative_intensities_lose_nothing(family):
    increments, profiles = model(family)
    query = ask(increments, "cumulative_intensity", [5, 0.7])
    exact = ProductIntegral(increments, query, (0,)).moments([profiles], "variance")
    product = ProductIntegral(increments, replace(query, tolerance=TOLERANCE), (0,))
    pooled = product.moments([profiles], "variance")
    assert flows_and_jumps(product, profiles) <= 8
    assert_allclose(pooled.value, exact.value, rtol=1e-9)
    assert_allclose(pooled.variance, exact.variance, rtol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_an_average_depends_on_each_source_of_error_as_it_does_exactly(family):
    increments, profiles = model(family)
    query, loadings = ask(increments, "probability", [5, 0.7]), []
    for tolerance in (None, TOLERANCE):
        product = ProductIntegral(increments, replace(query, tolerance=tolerance), (0,))
        derivative = product.derivative([profiles.take(slice(2))], np.full(2, 0.2))
        derivative.add(product.derivative([profiles.take(slice(2, 5))], np.full(3, 0.2)))
        loadings.append(Solver(increments, query).loadings(derivative))
    assert 0 < np.linalg.norm(loadings[0] - loadings[1], axis=-1).max() < TOLERANCE


def test_the_cost_stops_growing_with_the_cohort():
    entries = []
    for subjects in (5000, 40000):
        increments, profiles = model("cox", subjects)
        query = ask(increments, "probability", 5, tolerance=TOLERANCE)
        entries.append(flows_and_jumps(ProductIntegral(increments, query, (0,)), profiles))
    assert entries[1] <= entries[0] < 1000


def test_two_levels_that_agree_by_chance_are_not_believed():
    """At high risk nearly everyone leaves the first state within one window.

    The error is then one random number, and for some of many profiles two levels share it.
    """
    covariates = pd.DataFrame({"w": np.random.default_rng(0).normal(size=8000)})
    score = np.exp(0.5 * covariates.w)
    rates = {("well", "ill"): 0.2 * score, ("well", "dead"): 0.2 * score, ("ill", "dead"): 0.1}
    fitted = msxr.cox(msxr.simulate(rates, covariates, until=6, seed=9), "w")._fitted
    profiles = fitted.design.covariates({"w": np.linspace(0, 9, 256)}, 256)
    query = replace(ask(fitted.increments, "probability", 2), initial=np.eye(3)[:1])
    assert_within_tolerance(fitted.increments, query, profiles)


def test_a_few_jumps_are_left_exact():
    increments, profiles = model("cox", 30)
    assert assert_within_tolerance(increments, ask(increments, "probability", 5), profiles) == 0
