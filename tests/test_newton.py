"""Cox fits on awkward designs reach the maximum, or say that there is none."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import msxr


def test_large_coefficients_that_cancel_are_not_infinite():
    """Two nearly equal columns have huge coefficients, and ordinary risk scores."""
    rows = msxr.datasets.mgus2().to_long()
    h = msxr.Histories.from_long(rows.assign(twin=rows.age + 1e-4 * (rows.dxyr - 1980) ** 2 / 4))
    profile = {"age": 70, "twin": 70.0001, "dxyr": 1982}
    awkward, plain = (
        msxr.cox(h, formula).predict(profile, times=[60], from_state="mgus")
        for formula in ("age + twin", "age + I((dxyr - 1980)**2)")
    )
    np.testing.assert_allclose(awkward.probability, plain.probability, atol=1e-7)
    np.testing.assert_allclose(awkward.probability_se, plain.probability_se, atol=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_tiny_samples_against_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    z = rng.standard_t(2, size=(7, 2))
    t = np.argsort(np.argsort(rng.exponential(np.exp(-z.sum(axis=1).clip(-9, 9))))) + 1
    table = pd.DataFrame({"t": t, "status": 1, "a": z[:, 0], "b": z[:, 1]})

    def loss(beta):
        score = (z @ beta)[np.argsort(-t)]
        return (np.logaddexp.accumulate(score) - score).sum()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        beta = msxr.cox(msxr.Histories.from_survival(table), "a + b").summary().coefficient.values
    best = minimize(loss, np.zeros(2), method="BFGS", options={"gtol": 1e-9}).x
    assert [w.category for w in caught] == [msxr.MsxrWarning] * int(loss(2 * best) <= loss(best))
    if not caught:
        np.testing.assert_allclose(beta, best, rtol=1e-4, atol=1e-5)
