"""Models on the reset clock, through the public interface."""

import warnings
from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PROFILE, histories, table
from scipy import integrate, stats

import msxr

ILLNESS = {"well": ["ill", "dead"], "ill": ["dead"]}
TIMES = [3, 8.5, 14]


def read(rows, **options):
    columns = ["id", "start", "stop", "from_state", "to_state", "entered"][: len(rows[0])]
    return msxr.Histories.from_long(pd.DataFrame(rows, columns=columns), **options)


def reset(h, **options):
    return msxr.aalen_johansen(h, clock="reset", **options)


def chain(first, second, **options):
    """Everyone goes from a to b to c, so the time to c is a convolution of the two samples."""
    rows = [(i, 0, u, "a", "b") for i, u in enumerate(first)]
    rows += [(i, u, u + v, "b", "c") for i, (u, v) in enumerate(zip(first, second, strict=True))]
    return reset(read(rows), **options)


@cache
def cox(**options):
    return msxr.cox(histories("recovery"), "x + w", clock="reset", **options)


def quietly(method, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(outlasts|past the last)", msxr.MsxrWarning)
        return method(*arguments, **options)


@cache
def small():
    """Well: 1 of 4 falls ill at 1, then 1 of 3 each way at 2. Ill: 1 of 2 dies at 1."""
    rows = [(1, 0, 1, "well", "ill"), (1, 1, 2, "ill", "dead"), (2, 0, 2, "well", "ill")]
    rows += [(2, 2, 5, "ill", None), (3, 0, 2, "well", "dead"), (4, 0, 6, "well", None)]
    return reset(read(rows, transitions=ILLNESS))


def test_fractions_worked_by_hand():
    found = small().predict(times=[0, 1, 2, 2.9, 3], from_state="well")
    eighths = [[8, 0, 0], [6, 2, 0], [2, 3, 3], [2, 3, 3], [2, 2, 4]]
    np.testing.assert_allclose(8 * found.probability, eighths, atol=1e-14)
    assert (found.step, found.lattice, found.interpolation) == (1, "exact", "step")
    assert found.next_change.values.tolist() == [1, 2, 3, 3, 4]
    kernel = small().kernel(times=2, from_state="well")
    np.testing.assert_allclose(kernel.kernel, [0, 1 / 2, 1 / 4])
    # Without censoring before then, Gill's variance is the binomial one.
    np.testing.assert_allclose(kernel.kernel_se**2, [0, 1 / 16, 3 / 64], atol=1e-15)
    counts = small().expected_transitions(times=3, from_state="well").expected_transitions
    np.testing.assert_allclose(counts, [1 / 2, 1 / 4, 1 / 4])
    waited = small().predict(times=[1, 3], elapsed=[1, 2.5], from_state="well").probability
    np.testing.assert_allclose(6 * waited, [[[6, 0, 0], [2, 1, 3]], [[np.nan] * 3, [6, 0, 0]]])


def test_a_loop_has_no_cut_off():
    fit = reset(read([(1, 0, 1, "a", "b"), (1, 1, 3, "b", "a")]))
    times = np.array([0, 1, 2, 3, 2999, 3000, 3001])
    assert fit.predict(times=times).probability[:, 0, 0].values.tolist() == [1, 0, 0, 1, 0, 1, 0]
    counts = fit.expected_transitions(times=times, from_state="a").expected_transitions
    np.testing.assert_allclose(counts, np.transpose([(times + 2) // 3, times // 3]), rtol=1e-12)


def test_says_when_a_sojourn_outlasts_the_data():
    with pytest.warns(msxr.MsxrWarning, match="outlasts the longest"):
        found = small().predict(times=[3, 4, 4.5, 5.5, 7])
    # Half of the ill stay past 3, and a quarter of the well past 6.
    eighths = [[0, 0, 1, 2, 4], [0, 4, 4, 4, 4], [0] * 5]
    np.testing.assert_allclose(8 * found.beyond_sojourns.T, eighths, atol=1e-14)
    waited = quietly(small().time_in_state, times=7, elapsed=[1, 6.5], from_state="well")
    np.testing.assert_allclose(waited.beyond_sojourns, [1 / 2, 1])
    absorbed = small().without(("ill", "dead")).predict(times=5.5)
    assert not absorbed.beyond_sojourns.any()


def test_a_state_that_nobody_was_seen_in_is_beyond_the_data():
    fit = reset(read([(1, 0, 1, "well", "ill"), (2, 0, 2, "well", "dead")], transitions=ILLNESS))
    found = quietly(fit.predict, times=[0.5, 1, 9], from_state="well")
    assert found.beyond_sojourns.values.tolist() == [0, 0.5, 0.5]


def test_results_survive_the_accessor_and_netcdf(tmp_path):
    found = quietly(small().predict, times=[3, 7], covariance=True)
    summed = found.msxr.combine({"alive": ["well", "ill"]}).msxr.interval()
    xr.testing.assert_identical(summed.beyond_sojourns, found.beyond_sojourns)
    direct = quietly(small().predict, times=[3, 7], to_state={"alive": ["well", "ill"]})
    np.testing.assert_allclose(summed.probability_se, direct.probability_se, atol=1e-8)
    assert direct.attrs["groups"] == summed.attrs["groups"]
    assert summed.msxr.to_table().beyond_sojourns.max() == 0.5
    summed.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), summed)


@pytest.mark.parametrize("step", [None, 0.7])
def test_values_depend_on_neither_chunks_nor_other_times(step):
    fit, profiles = cox(step=step), msxr.grid(x=[0, 1], w=[-0.4, 0, 0.3])
    whole = fit.predict(profiles, times=TIMES, elapsed=[0, 2], chunks=None)
    lazy = fit.predict(profiles, times=TIMES, elapsed=[0, 2], chunks=1)
    assert lazy.probability.chunks and lazy.beyond_sojourns.chunks
    xr.testing.assert_allclose(lazy.compute(), whole, rtol=0, atol=1e-13)
    alone = fit.predict(PROFILE, times=8.5, elapsed=2, from_state="ill")
    part = whole.sel(**PROFILE, time=8.5, elapsed=2, from_state="ill")
    xr.testing.assert_allclose(alone, part, rtol=0, atol=1e-13)


@pytest.mark.parametrize("step", [None, 0.7])
def test_robust_covariance_equals_differences_in_case_weights(step):
    rows = table("recovery").query("id <= 40").assign(weight=1.0)
    rows["site"] = rows["id"] % 8

    def predict(weight, **options):
        h = msxr.Histories.from_long(rows.assign(weight=weight))
        fit = msxr.cox(h, "w", clock="reset", step=step, weights="weight", cluster="site")
        return fit.predict({"w": 0.0}, times=7, elapsed=1, **options)

    slopes = [
        np.subtract(
            *(
                predict(1 + h * (rows.site == site), se=False).probability.values
                for h in (1e-5, -1e-5)
            )
        )
        / 2e-5
        for site in range(8)
    ]
    wanted = np.einsum("sab,scd->abcd", slopes, slopes)
    np.testing.assert_allclose(predict(1.0, covariance=True).probability_cov, wanted, atol=1e-8)


def test_contrasts_and_averages_agree_with_predictions():
    fit, other = cox(), {"x": 0, "w": -0.2}
    a, b = (fit.predict(profile, times=TIMES) for profile in (PROFILE, other))
    contrast = fit.contrast(PROFILE, other, times=TIMES)
    mean = fit.standardize(pd.DataFrame([PROFILE, other]), times=TIMES)
    np.testing.assert_allclose(contrast.difference, a.probability - b.probability, atol=1e-13)
    np.testing.assert_allclose(2 * mean.probability, a.probability + b.probability, atol=1e-13)
    # var(a - b) + var(a + b) = 2 var(a) + 2 var(b)
    np.testing.assert_allclose(
        contrast.difference_se**2 + 4 * mean.probability_se**2,
        2 * a.probability_se**2 + 2 * b.probability_se**2,
        atol=1e-13,
    )


@pytest.mark.parametrize("jumps", ["linear", "exponential"])
def test_the_kernel_is_the_first_transition(jumps):
    fit = cox(jumps=jumps, step=2.3).without(("ill", "well"))
    options = {"times": TIMES, "elapsed": 1, "from_state": "well"}
    kernel = fit.kernel(PROFILE, to_state=["ill", "dead"], **options)
    counts = fit.expected_transitions(PROFILE, **options).sel(
        transition=["well -> ill", "well -> dead"]
    )
    np.testing.assert_allclose(kernel.kernel, counts.expected_transitions, atol=1e-13)
    np.testing.assert_allclose(kernel.kernel_se, counts.expected_transitions_se, atol=1e-13)


@pytest.mark.parametrize("method", ["predict", "time_in_state", "expected_transitions"])
def test_competing_risks_equal_the_markov_answer_at_any_step(method):
    h = msxr.simulate({("a", "b"): 0.3, ("a", "c"): 0.2}, 80, censoring=0.1, seed=2)
    times = np.linspace(0.5, 3, 17)
    markov = getattr(msxr.aalen_johansen(h), method)(times=times, start=0.3, covariance=True)
    found = getattr(reset(h, step=1.1), method)(times=times, elapsed=0.3, covariance=True)
    assert found.lattice == "exact"
    for name in (*markov.data_vars, "next_change"):
        np.testing.assert_allclose(found[name], markov[name], atol=1e-12)


def test_split_rows_are_one_sojourn():
    rows = table("recovery")
    middle = rows["start"] + (rows["stop"] - rows["start"]) / np.e
    parts = [rows.assign(stop=middle, to_state=None), rows.assign(start=middle)]
    split = msxr.Histories.from_long(pd.concat(parts), states=histories("recovery").states)
    found = msxr.cox(split, "x + w", clock="reset").predict(PROFILE, times=TIMES)
    assert found.lattice == "exact"
    xr.testing.assert_allclose(found, cox().predict(PROFILE, times=TIMES), atol=1e-10)


def test_a_left_truncated_sojourn_is_at_risk_only_once_it_is_seen():
    rows = [(1, 0, 1, "a", "b", 0), (1, 1, 2, "b", "c", 1), (2, 0, 1, "a", "b", 0)]
    rows += [(2, 1, 5, "b", "c", 1), (3, 12, 13, "b", "c", 10)]
    found = reset(read(rows, entered="entered")).predict(times=[2, 3, 4, 5], from_state="a")
    np.testing.assert_allclose(found.probability.sel(to_state="b"), [1 / 2, 1 / 2, 1 / 4, 0])


@pytest.mark.parametrize("unit", [1, 7, Fraction(1, 2), Fraction(1, 10), 1 / 365.25, 1e-9, 86400])
def test_a_common_lattice_is_found(unit):
    rows = table("recovery")
    rows[["start", "stop"]] *= float(unit)
    found = reset(msxr.Histories.from_long(rows)).predict(times=np.multiply(TIMES, float(unit)))
    assert found.lattice == "exact" and found.step == pytest.approx(float(unit), rel=1e-10)
    wanted = reset(histories("recovery")).predict(times=TIMES)
    np.testing.assert_allclose(found.probability, wanted.probability, atol=1e-13)
    np.testing.assert_allclose(found.probability_se, wanted.probability_se, atol=1e-13)


def test_the_error_shrinks_with_the_step():
    first, second = np.random.default_rng(0).gamma(2, 1, (2, 400))
    times = np.linspace(0.5, 8, 31)
    exact = np.searchsorted(np.sort(np.add.outer(first, second), axis=None), times) / 400**2
    errors = []
    for step in (1, 0.5, 0.25, 0.05, None):
        found = chain(first, second, step=step).predict(times=times, from_state="a", to_state="c")
        assert (found.lattice, found.interpolation) == ("approximate", "continuous")
        assert (found.next_change == found.time).all()
        errors.append(np.abs(found.probability - exact).max().item())
    assert errors[0] > 3 * errors[1] > 9 * errors[2]
    # At finer steps, what is left is the staircase of the exact curve.
    assert errors[2] > errors[3] > errors[4]
    assert errors[4] < 0.01 * found.probability_se.max()


def test_whole_days_keep_their_step_beside_a_tie_that_was_set_apart():
    first, second = np.random.default_rng(0).integers(1, 3000, (2, 50)).astype(float)
    second[0] = 1e-3
    assert chain(first, second).predict(times=5).step == 1


def test_short_sojourns_are_not_lost():
    rng = np.random.default_rng(0)
    fit = chain(rng.uniform(1, 2, 50), rng.uniform(0, 1e-3, 50), step=0.5)
    counts = fit.expected_transitions(times=3, from_state="a").expected_transitions
    np.testing.assert_allclose(counts, 1)
    stay = fit.time_in_state(times=3, from_state="a", to_state="b").time_in_state
    assert stay == pytest.approx(5e-4, rel=0.3)


@pytest.mark.parametrize("step", [None, 0.013, 0.9])
def test_probabilities_are_proper_and_zeros_are_exact(step):
    rng = np.random.default_rng(1)
    fit = chain(rng.integers(40, 50, 30), rng.integers(20, 25, 30), step=step)
    found = fit.predict(times=np.arange(0, 120, 0.37))
    chances = found.probability
    assert chances.min() == 0 and chances.max() == 1 and not found.improper.any()
    np.testing.assert_allclose(chances.sum("to_state"), 1, atol=1e-13)
    for cells in (
        found.sel(from_state="b", to_state="a"),
        found.sel(from_state="a", to_state="b", time=slice(0, 39.99)),
        found.sel(from_state="a", to_state="c", time=slice(0, 57)),
    ):
        assert not cells.probability.any() and not cells.probability_se.any()
    assert not chances.sel(from_state="a", to_state="b", time=slice(77, None)).any()


def test_finds_the_truth_that_the_markov_estimate_misses():
    shapes = {
        ("well", "ill"): {"rate": 0.3, "shape": 1.0},
        ("ill", "dead"): {"rate": 0.1, "shape": 3},
    }
    h = msxr.simulate(shapes, 3000, censoring=0.05, clock="reset", seed=3)
    ill = stats.weibull_min(3, scale=0.1 ** (-1 / 3))
    # Someone who is well at 4 has the future of someone who is well at 0.
    truth = integrate.quad(lambda u: 0.3 * np.exp(-0.3 * u) * ill.sf(1.5 - u), 0, 1.5)[0]
    cell = {"times": 5.5, "from_state": "well", "to_state": "ill"}
    semi, markov = (
        reset(h).predict(elapsed=4, **cell),
        msxr.aalen_johansen(h).predict(start=4, **cell),
    )
    assert abs(semi.probability - truth) < 2.5 * semi.probability_se < 0.05
    assert abs(markov.probability - truth) > 5 * markov.probability_se


@pytest.mark.parametrize("step", [0, -1, np.nan, np.inf, "1", True])
def test_refuses_a_bad_step(step):
    with pytest.raises(ValueError, match="positive number"):
        reset(histories("recovery"), step=step)


def test_refusals():
    h = histories("recovery")
    with pytest.raises(ValueError, match=r"Points of the lattice.*step=5.5 or more"):
        cox().predict(msxr.grid(x=[0, 1], w=[0]), times=1e6, chunks=1)
    with pytest.raises(ValueError, match="nothing after one step"):
        cox().time_in_state(PROFILE, times=5, discount=2000, chunks=1)
    with pytest.raises(ValueError, match="elapsed="):
        cox().predict(PROFILE, times=5, start=1)
    with pytest.raises(ValueError, match="before elapsed=6"):
        cox().predict(PROFILE, times=5, elapsed=6)
    with pytest.raises(ValueError, match="A Markov model has none"):
        msxr.aalen_johansen(h, step=1)
    with pytest.raises(ValueError, match="drift"):
        msxr.lin_ying(h, "x", clock="reset")
