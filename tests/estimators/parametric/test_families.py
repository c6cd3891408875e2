"""Each family's values against SciPy's distributions, and its derivatives against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from msxr.estimators.parametric.accelerated import GeneralizedGamma, LogLogistic, LogNormal
from msxr.estimators.parametric.likelihood import TransitionLikelihood, TransitionRows
from msxr.estimators.parametric.newton import Quadratic, maximise_within
from msxr.estimators.parametric.proportional import Gompertz, Piecewise, Spline, Weibull

CASES = {
    "piecewise": (Piecewise((1.0, 2.5)), [-1.0, 0.2, -0.4]),
    "weibull": (Weibull(2.0), [-0.3, -0.5]),
    "gompertz": (Gompertz(5.0), [-0.5, -1.2]),
    "flat gompertz": (Gompertz(5.0), [-0.5, 0.0]),
    "spline": (Spline((-1.0, 0.0, 0.5, 1.2)), [-2.0, -1.0, -0.3, 0.4]),
    "log-normal": (LogNormal(), [0.4, -0.3]),
    "log-logistic": (LogLogistic(), [0.4, -0.3]),
    **{f"gamma {q}": (GeneralizedGamma(), [0.4, 0.2, q]) for q in (-1.5, 0, 1e-4, 0.3, 2.5)},
}


def random_rows(size=60):
    rng = np.random.default_rng(0)
    start = rng.exponential(1, size) * (rng.random(size) < 0.5)
    stop, event = start + rng.exponential(1.5, size), rng.random(size) < 0.6
    return TransitionRows(start, stop, event, rng.uniform(0.5, 2, size)), rng.normal(size=(2, size))


@pytest.mark.parametrize("case", CASES)
def test_score_and_information_are_the_derivatives_of_the_likelihood(case):
    family, values = CASES[case]
    likelihood, point = TransitionLikelihood(family, *random_rows()), np.array([*values, 0.3, -0.2])
    here, step = likelihood(point), 1e-5
    for i, shift in enumerate(step * np.eye(len(point))):
        above, below = likelihood(point + shift), likelihood(point - shift)
        slope = (above.log_likelihood - below.log_likelihood) / (2 * step)
        assert_allclose(here.score[i], slope, rtol=1e-6, atol=1e-6)
        bend = (below.score - above.score) / (2 * step)
        assert_allclose(here.information[i], bend, rtol=1e-6, atol=1e-6)
    by_cluster = likelihood.cluster_scores(point, np.arange(60) % 7, 7)
    assert_allclose(by_cluster.sum(axis=0), here.score, atol=1e-10)


@pytest.mark.parametrize("q", [-20, -3, -0.29, -0.05, 0, 0.05, 0.31, 1, 8])
@pytest.mark.parametrize("count", [3, 400], ids=["sparse", "dense"])
def test_the_generalised_gamma_is_scipys_far_into_both_tails(q, count):
    peer = stats.gengamma(q**-2, q, scale=abs(q) ** (2 / q)) if q else stats.lognorm(1)
    times = np.exp(np.linspace(-6, 5, count))
    times = times[(peer.cdf(times) > 1e-200) & (peer.sf(times) > 1e-200)]
    family, values = GeneralizedGamma(), np.array([0, 0, q], dtype=float)
    with np.errstate(all="ignore"):
        expected = np.where(times < 1, -np.log1p(-peer.cdf(times)), -np.log(peer.sf(times)))
        cumulative = family.cumulative(times, values, np.zeros(1)).value
        log_hazard = family.log_hazard(times, values, np.zeros(1)).value
    assert len(times)
    assert_allclose(cumulative, expected, rtol=1e-9)
    assert_allclose(log_hazard, peer.logpdf(times) + expected, rtol=1e-9, atol=1e-9)


def test_the_generalised_gamma_is_the_weibull_where_survival_underflows():
    times = np.array([1e-300, 1e-5, 1e3, 1e6, 1e12])
    with np.errstate(all="ignore"):
        expansion = GeneralizedGamma().cumulative(times, np.array([0.0, 0.0, 1.0]), np.zeros(1))
    assert_allclose(expansion.value, times, rtol=1e-9)
    assert np.isfinite(expansion.gradient).all()


def test_the_search_leaves_a_region_that_curves_upwards_and_stops_at_a_bound():
    def objective(point):
        x, y = point
        return Quadratic(np.cos(x) + y, np.array([-np.sin(x), 1]), np.diag([np.cos(x), 0]))

    optimum = maximise_within(
        objective, np.array([3.0, 0]), np.full(2, -np.inf), np.array([np.inf, 4])
    )
    assert_allclose([np.cos(optimum.values[0]), optimum.values[1]], [1, 4])
    assert optimum.converged
    assert optimum.at_bound.tolist() == [False, True]
    assert_allclose(optimum.root @ optimum.root.T, np.diag([1, 0]))


def test_a_search_that_finds_no_peak_says_so():
    def rising(point):
        return Quadratic(float(point[0]), np.ones(1), np.ones((1, 1)))

    assert not maximise_within(
        rising, np.zeros(1), np.full(1, -np.inf), np.full(1, np.inf)
    ).converged
