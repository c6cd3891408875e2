"""Simulated cohorts against matrix exponentials and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg

import msxr

N = 40_000
LOOP = {("a", "b"): 0.5, ("a", "d"): 0.1, ("b", "a"): 0.7, ("b", "d"): 0.4}
Q = np.array([[-0.6, 0.5, 0.1], [0.7, -1.1, 0.4], [0, 0, 0]])


def final_shares(h):
    last = h.to_long().drop_duplicates("id", keep="last")
    state = last["to_state"].fillna(last["from_state"])
    return np.array([(state == name).mean() for name in h.states])


def assert_shares(observed, expected, size=N):
    expected = np.asarray(expected)
    assert (np.abs(observed - expected) <= 4 * np.sqrt(expected * (1 - expected) / size)).all()


@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize("row", [0, 1])
def test_constant_rates_with_a_loop_give_the_matrix_exponential(clock, row):
    h = msxr.simulate(LOOP, N, until=2, initial="ab"[row], clock=clock, seed=1)
    assert_shares(final_shares(h), linalg.expm(2 * Q)[row])


def test_a_common_weibull_shape_is_a_change_of_time():
    h = msxr.simulate({k: {"rate": r, "shape": 1.7} for k, r in LOOP.items()}, N, until=1.5, seed=2)
    assert_shares(final_shares(h), linalg.expm(1.5**1.7 * Q)[0])


def test_piecewise_rates_give_a_product_of_exponentials():
    pieces = {("a", "b"): {"rate": [0.5, 0, 2], "breaks": [1, 1.5]}}
    off, high = Q.copy(), Q.copy()
    off[0], high[0] = [-0.1, 0, 0.1], [-2.1, 2, 0.1]
    expected = linalg.expm(Q) @ linalg.expm(0.5 * off) @ linalg.expm(0.7 * high)
    assert_shares(final_shares(msxr.simulate(LOOP | pieces, N, until=2.2, seed=3)), expected[0])


def test_the_reset_clock_gives_a_convolution():
    intensities = {("a", "b"): 0.8, ("b", "c"): {"rate": 0.5, "shape": 2}}
    ill = integrate.quad(lambda u: 0.8 * np.exp(-0.8 * u - 0.5 * (2 - u) ** 2), 0, 2)[0]
    h = msxr.simulate(intensities, N, until=2, clock="reset", seed=4)
    assert_shares(final_shares(h), [np.exp(-1.6), ill, 1 - np.exp(-1.6) - ill])


def test_rates_follow_each_subjects_covariates():
    table = pd.DataFrame({"x": np.tile([0, 1], N // 2)}, index=np.arange(N)[::-1])
    h = msxr.simulate({(1, 2): lambda z: 0.3 * np.exp(z["x"])}, table, until=1, seed=5)
    shares = h.to_long().groupby("x")["to_state"].count() / (N // 2)
    assert_shares(shares, 1 - np.exp(-0.3 * np.exp([0, 1])), N // 2)


def test_censoring_competes_with_transitions():
    intensities = {("a", "b"): 1, ("b", "c"): 1, ("b", None): 2}
    h = msxr.simulate(intensities, N, censoring=1, seed=6)
    assert h.transitions == (("a", "b"), ("b", "c"))
    assert_shares(final_shares(h), [1 / 2, 3 / 8, 1 / 8])


def test_a_cohort_is_valid_and_repeats_with_its_seed():
    table = pd.DataFrame(
        {"id": [f"p{i:02}" for i in range(60)], "g": pd.Categorical(["y", "x"] * 30)}
    )
    options = {"initial": ["a", "b"] * 30, "until": np.linspace(1, 5, 60), "censoring": 0.1}
    long = msxr.simulate(LOOP, table, seed=7, **options).to_long()
    pd.testing.assert_frame_equal(msxr.Histories.from_long(long).to_long(), long)
    pd.testing.assert_frame_equal(msxr.simulate(LOOP, table, seed=7, **options).to_long(), long)
    assert not msxr.simulate(LOOP, table, seed=8, **options).to_long().equals(long)
    assert list(long.drop_duplicates("id")["from_state"]) == options["initial"]


def test_a_steep_shape_gives_no_empty_stay():
    steep = {key: {"rate": rate, "shape": 0.1} for key, rate in LOOP.items()}
    long = msxr.simulate(steep, 2_000, until=5, clock="reset", seed=9).to_long()
    assert (long["stop"] > long["start"]).all()


@pytest.mark.parametrize(
    ("intensities", "options", "message"),
    [
        ({("a", "b"): -1}, {}, "a -> b must be finite and not negative"),
        ({("a", "b"): [1, 2]}, {}, "one for each of 5 subjects"),
        ({("a", "b"): 0}, {}, "stay in 'a' for ever"),
        ({("a", "b"): 1, ("b", "a"): 1}, {}, "never end"),
        ({("a", "b"): {"rate": 1, "scale": 2}}, {}, "'scale'"),
        ({("a", "b"): {"rate": [1], "breaks": [2]}}, {}, "list of 2 rates"),
        ({("a", "b"): {"rate": [1, 1, 1], "breaks": [2, 1]}}, {}, "rising"),
        ({("a", "a"): 1}, {}, "two different states"),
        ({("a", "b"): 1}, {"initial": "b"}, "initial= takes one of 'a'"),
        ({("a", "b"): 1}, {"until": 0}, "positive"),
    ],
)
def test_bad_models_are_named(intensities, options, message):
    with pytest.raises(ValueError, match=message):
        msxr.simulate(intensities, 5, **options)
