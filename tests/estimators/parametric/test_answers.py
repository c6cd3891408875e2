"""What parametric fits predict, against differential equations and numerical derivatives."""

from dataclasses import replace
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from cohorts import PROFILE
from illness_death import histories
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad, solve_ivp

import msxr
from msxr.estimators.parametric.model import baseline_of, curves_of

FAMILIES = ["weibull", "gompertz", "log-normal", "log-logistic", "generalized-gamma", "spline"]
MIXED = {
    "well -> ill": "log-logistic",
    "well -> dead": "spline",
    "ill -> dead": "generalized-gamma",
}


@cache
def fitted(distribution, clock="forward", **options):
    chosen = MIXED if distribution == "mixed" else distribution
    h = histories()
    return msxr.parametric(h, "x + w", distribution=chosen, clock=clock, **options)


@cache
def singular(shapes, clock="forward"):
    """A Weibull fit to a cohort with recovery, whose hazards are all infinite at time 0."""
    pairs = [("well", "ill"), ("well", "dead"), ("ill", "well"), ("ill", "dead")]
    intensities = {pair: {"rate": 0.3, "shape": 0.5} for pair in pairs}
    h = msxr.simulate(intensities, 300, until=5, seed=0)
    model = msxr.parametric(h, clock=clock)._fitted
    values = model.increments.coefficients.copy()
    values[0::2] += np.log(shapes) - values[1::2]
    values[1::2] = np.log(shapes)
    return with_values(msxr.ParametricFit(model), values)


def with_values(fit, values):
    model = fit._fitted
    baselines = (tuple(baseline_of(curve, values) for curve in curves_of(model)),)
    increments = replace(model.increments, baselines=baselines, coefficients=values)
    return msxr.ParametricFit(replace(model, increments=increments))


@pytest.mark.parametrize("shapes", [(0.3, 0.7, 0.5, 1.8), (0.04, 0.1, 0.07, 0.2)])
def test_hazards_infinite_at_zero_are_within_a_millionth_of_the_forward_equation(shapes):
    fit, size = singular(shapes), 3
    ends = tuple(np.array([[fit.states.index(s) for s in pair] for pair in fit.transitions]).T)
    at_one = fit.hazard(times=1.0).hazard.values

    def slope(log_time, p):
        generator = np.zeros((size, size))
        generator[ends] = at_one * np.exp(np.array(shapes) * log_time)
        return (p.reshape(size, size) @ (generator - np.diag(generator.sum(axis=1)))).ravel()

    times = np.array([1e-3, 1, 8])
    options = {"t_eval": np.log(times), "rtol": 1e-11, "atol": 1e-13, "method": "DOP853"}
    # SciPy 1.13 would probe far past the interval for a first step, where the hazards overflow.
    solved = solve_ivp(slope, (-700, np.log(8)), np.eye(size).ravel(), first_step=1, **options).y
    assert_allclose(fit.predict(times=times).probability, solved.T.reshape(3, 3, 3), atol=1e-6)
    assert fit.hazard(times=0).hazard.values.tolist() == [np.inf if s < 1 else 0 for s in shapes]


def test_the_reset_clock_is_a_convolution_to_within_its_lattice():
    fit = fitted("weibull", "reset")
    table, laws = fit.summary(), {}
    for heading in fit.criteria().index:
        scale, shape, x, w = table.loc[heading, "estimate"]
        laws[heading] = stats.weibull_min(shape, scale=scale * x * w**0.3)

    def ill_since(u):
        falling_ill = laws["well -> ill"].pdf(u) * laws["well -> dead"].sf(u)
        return falling_ill * laws["ill -> dead"].sf(45 - u)

    result = fit.predict(PROFILE, times=45, from_state="well", to_state="ill")
    assert_allclose(result.probability, quad(ill_since, 0, 45)[0], atol=1e-6)
    assert result.attrs["lattice"] == "approximate"


QUESTIONS = {
    "probability": lambda fit: fit.predict(PROFILE, times=[4, 70], from_state="well"),
    "time_in_state": lambda fit: fit.time_in_state(PROFILE, times=70, discount=0.03),
    "cumulative_intensity": lambda fit: fit.cumulative_intensity(PROFILE, times=70),
    "hazard": lambda fit: fit.hazard(PROFILE, times=[0.5, 70]),
    "ratio": lambda fit: fit.hazard(PROFILE, reference={"x": 0, "w": 0}, times=[0.5, 70]),
    "difference": lambda fit: fit.hazard(PROFILE, reference={"x": 0, "w": 0}, times=9),
}


@pytest.mark.parametrize(
    ("distribution", "clock"), [("mixed", "forward"), ("gompertz", "forward"), ("mixed", "reset")]
)
def test_errors_are_the_delta_method_by_numerical_differentiation(distribution, clock):
    options = {"cluster": "id"} if distribution == "gompertz" else {}
    fit, step = fitted(distribution, clock, **options), 1e-4
    increments = fit._fitted.increments
    moved = [
        [with_values(fit, increments.coefficients + sign * step * column) for sign in (1, -1)]
        for column in increments.root.T
    ]
    for name, ask in list(QUESTIONS.items())[: 1 if clock == "reset" else None]:
        slopes = [(ask(up)[name] - ask(down)[name]) / (2 * step) for up, down in moved]
        assert_allclose(
            ask(fit)[f"{name}_se"], np.linalg.norm(slopes, axis=0), rtol=1e-4, atol=1e-9
        )


@pytest.mark.parametrize("distribution", FAMILIES)
def test_the_hazard_is_the_slope_of_the_cumulative_intensity(distribution):
    fit, times = fitted(distribution), np.array([0.3, 12, 90])
    pair = {"from_state": "ill", "to_state": "dead"}
    up, down = (
        fit.cumulative_intensity(PROFILE, times=times + step, **pair).cumulative_intensity.values
        for step in (1e-5, -1e-5)
    )
    hazard = fit.hazard(PROFILE, times=times, transition=("ill", "dead")).hazard
    assert_allclose(hazard, (up - down) / 2e-5, rtol=1e-6)


def test_times_past_the_last_follow_up_are_marked_and_draw_no_warning():
    fit, last = fitted("mixed"), histories().to_long().stop.max()
    for ask in (fit.predict, fit.time_in_state, fit.expected_transitions, fit.hazard):
        result = ask(PROFILE, times=[last, last + 1])
        assert result.extrapolated.values.tolist() == [False, True]
        assert ask(PROFILE).time[-1] == last


@pytest.mark.parametrize("question", ["predict", "hazard"])
def test_a_lazy_slice_is_the_eager_answer(question):
    ask, profiles = getattr(fitted("mixed"), question), msxr.grid(x=[0, 1], w=np.linspace(-2, 2, 7))
    lazy, eager = (ask(profiles, times=[3, 9, 80], chunks=chunks) for chunks in (4, None))
    part = {"w": slice(2, 6), "time": [2, 0]}
    assert lazy.chunks
    xr.testing.assert_allclose(lazy.isel(part).compute(), eager.isel(part), atol=1e-11)


def test_averages_bands_and_paths_agree_with_predictions():
    fit, question = fitted("mixed"), {"times": [10, 70], "from_state": "well"}
    result = fit.predict(PROFILE, **question)
    average = fit.standardize({"x": [1, 1], "w": [0.3, 0.3]}, **question)
    assert_allclose(average.probability_se, result.probability_se, atol=1e-7)
    band = fit.band(PROFILE, between=(1, 70), draws=400, **question)
    assert_allclose(band.probability_se, result.probability_se, atol=1e-6)
    assert ((band.critical_value > 1.96) & (band.critical_value < 3.2)).all()
    assert (band.probability_band_lower < band.probability_lower).all()
    paths = fit.simulate(PROFILE, subjects=4000, from_state="well", until=70)
    observed = msxr.aalen_johansen(paths).predict(times=10, from_state="well", to_state=fit.states)
    assert (abs(observed.probability - result.probability[0]) < 4 * observed.probability_se).all()


@pytest.mark.parametrize("distribution", [*FAMILIES, "exponential", "weibull-ph"])
def test_a_saved_fit_is_the_same_fit(distribution, tmp_path):
    fit = fitted(distribution, cluster="id").without(("well", "dead"))
    fit.save(tmp_path / "fit.nc")
    loaded = msxr.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert loaded.criteria().equals(fit.criteria())
    assert loaded.term_tests().equals(fit.term_tests())
    for question in ("predict", "hazard"):
        first, second = (getattr(x, question)(PROFILE, times=[5, 70]) for x in (fit, loaded))
        xr.testing.assert_identical(first, second)


def test_the_plot_draws_nelson_aalen_and_the_mean_fitted_hazard_of_those_at_risk():
    plt.switch_backend("agg")
    h = histories()
    plain = msxr.parametric(h, distribution="gompertz")
    ax = plain.plot_fit({"spline": fitted("spline")}, transition=("well", "ill"))
    observed, gompertz, spline = (line.get_xydata().T for line in ax.get_lines())
    pair = {"from_state": "well", "to_state": "ill"}
    for fit, (times, heights) in ((msxr.aalen_johansen(h), observed), (plain, gompertz)):
        expected = fit.cumulative_intensity(times=times[1:-1], **pair).cumulative_intensity
        assert_allclose(heights[1:-1], expected)
    assert_allclose(np.interp(15, *spline), np.interp(15, *observed), rtol=0.1)
    legend = [text.get_text() for text in ax.figure.legends[0].get_texts()]
    assert legend == ["Nelson-Aalen", "gompertz", "spline"]
    plt.close("all")
    with pytest.raises(ValueError, match="same rows on the same clock"):
        plain.plot_fit({"reset": fitted("weibull", "reset")})


def test_an_observed_start_with_an_error_of_its_own_needs_model_based_errors():
    robust, question = fitted("gompertz", cluster="id"), {"times": 20, "initial": "observed"}
    with pytest.raises(ValueError, match="do not cover the states observed at the start"):
        robust.predict(PROFILE, start=10, **question)
    assert (fitted("gompertz").predict(PROFILE, start=10, **question).probability_se > 0).all()
    everyone_well = robust.predict(PROFILE, times=20, from_state="well")
    assert_allclose(
        robust.predict(PROFILE, **question).probability_se, everyone_well.probability_se, atol=1e-6
    )
