"""Cox fits on awkward designs reach the maximum, or say that there is none."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize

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


@pytest.mark.parametrize("delayed", [False, True])
def test_the_warning_comes_exactly_when_the_events_can_be_separated(delayed):
    """A linear program looks for a direction in which every event tops its risk set."""
    rng, outcomes = np.random.default_rng(1), []
    for _ in range(80):
        z = pd.DataFrame(rng.normal(size=(14, 3)) * [1e-3, 1, 1e3], columns=["a", "b", "c"])
        entry = rng.exponential(size=14) * delayed
        t, status = entry + 1 + rng.exponential(size=14), np.arange(14) < rng.integers(2, 6)
        h = msxr.Histories.from_survival(z.assign(t=t, status=status, e=entry), entry="e")
        scaled = (z / z.std()).to_numpy()
        gaps = np.vstack(
            [scaled[i] - scaled[(entry < t[i]) & (t[i] <= t)] for i in np.flatnonzero(status)]
        )
        if np.linalg.matrix_rank(gaps) < 3:
            continue
        best = linprog(-gaps.sum(axis=0), -gaps, np.zeros(len(gaps)), bounds=(-1, 1))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert np.isfinite(msxr.cox(h, "a + b + c").summary().se).all()
        outcomes.append(-best.fun > 1e-7)
        assert ["infinity" in str(w.message) for w in caught] == [True] * outcomes[-1]
    assert 10 < sum(outcomes) < len(outcomes) - 10
