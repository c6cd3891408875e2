"""Given rates, against matrix exponentials and integrals worked by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PROFILE, improper_allowed
from illness_death import histories
from numpy.testing import assert_allclose
from scipy.linalg import expm

import msxr

DYING = ("alive", "dead")
AGES = np.arange(40, 100)
LIFE_TABLE = xr.DataArray(
    np.outer([2e-5, 4e-5], np.exp(0.09 * AGES)), {"sex": ["F", "M"], "age": AGES}
)
WOMAN = {"age": 60.25, "sex": "F"}


def cumulative(model, profile, times, **options):
    pair = {"from_state": "alive", "to_state": "dead"}
    return model.cumulative_intensity(profile, times=times, **pair, **options).cumulative_intensity


def test_numbers_and_steps_are_matrix_exponentials_without_a_known_error():
    steps = xr.DataArray([[0.3, 0.1], [0.6, 0.0]], {"region": ["N", "S"], "time": [2, 0]})
    model = msxr.from_rates({("well", "ill"): steps, "ill -> well": 0.2, ("ill", "dead"): 1})

    def generator(rate):
        return np.array([[-rate, rate, 0], [0.2, -1.2, 1], [0, 0, 0]])

    result = model.predict(msxr.grid(region=["S", "N"]), times=5)
    for region, (early, late) in {"N": (0.1, 0.3), "S": (0.0, 0.6)}.items():
        expected = expm(2 * generator(early)) @ expm(3 * generator(late))
        assert_allclose(result.probability.sel(region=region), expected, atol=1e-12)
    assert result.probability_se.isnull().all()
    assert "extrapolated" not in result.coords
    assert model.covariates == {"region": ("N", "S")}
    hazard = model.hazard({"region": "N"}, times=[0, 1.9, 2], transition=("well", "ill"))
    assert_allclose(hazard.hazard, [0.1, 0.1, 0.3])
    assert hazard.hazard_se.isnull().all()


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_no_question_shows_a_zero_error_for_given_rates(clock):
    rates = {("well", "ill"): xr.DataArray([0.1, 0.2], {"x": [0, 1]}), ("ill", "dead"): 0.3}
    model = msxr.from_rates(rates, clock=clock, step=0.005 if clock == "reset" else None)
    question = {"times": 4, "from_state": "well"}
    results = [
        model.predict({"x": 1}, covariance=True, **question),
        model.time_in_state({"x": 1}, **question),
        model.expected_transitions({"x": 1}, **question),
        model.contrast({"x": 1}, {"x": 0}, **question),
        model.standardize(pd.DataFrame({"x": [0, 1]}), **question),
    ]
    for result in results:
        errors = [result[name] for name in result if name.endswith(("_se", "_cov"))]
        assert errors
        assert all(error.isnull().all() for error in errors)
    assert_allclose(results[0].probability[1], 2 * (np.exp(-0.8) - np.exp(-1.2)), atol=1e-6)
    with pytest.raises(ValueError, match="no known error"):
        model.band({"x": 1}, **question)
    with pytest.raises(ValueError, match="Give times="):
        model.predict({"x": 1})


@pytest.mark.parametrize(
    ("time_unit", "year"), [("years", 1), ("days", 365.25), ("Month", 12), ("hours", 8766)]
)
def test_a_life_table_runs_on_attained_age_in_any_unit(time_unit, year):
    model = msxr.from_rates({DYING: LIFE_TABLE}, attained="age", unit="years", time_unit=time_unit)
    rates = LIFE_TABLE.sel(sex="F", age=slice(60, 70)).values
    expected = rates @ [0.75, *[1] * 9, 0.25]
    assert_allclose(cumulative(model, WOMAN, 10 * year), expected)
    alive = model.predict(WOMAN, times=10 * year, from_state="alive", to_state="alive")
    assert_allclose(alive.probability, np.exp(-expected), atol=1e-9)
    assert_allclose(model.hazard(WOMAN, times=0.75 * year).hazard, rates[1] / year)


def test_age_year_and_time_may_all_advance():
    rng = np.random.default_rng(0)
    labels = {"age": [50, 55, 60, 70], "year": [2000, 2003, 2010], "time": [0, 4.5]}
    table = xr.DataArray(rng.uniform(0, 0.1, (4, 3, 2)), labels)
    model = msxr.from_rates({DYING: table}, attained=["age", "year"], open_ended=True)
    people = pd.DataFrame({"age": [50, 57.5, 80], "year": [2000, 2000.5, 2009.25]})
    middles = xr.DataArray(np.arange(2, 30, 0.25) + 0.125, dims="middle")
    for person, result in zip(
        people.itertuples(), cumulative(model, people, 30, start=2), strict=True
    ):
        place = {"age": person.age + middles, "year": person.year + middles, "time": middles}
        assert_allclose(result, table.sel(place, method="ffill").sum() / 4)


def test_a_function_is_integrated_though_infinite_at_zero_or_full_of_steps():
    def weibull(times, profiles):
        return 0.4 * times**-0.6 * np.exp(0.02 * profiles.age) * (1 + (profiles["sex"] == "M"))

    def boosted(times, profiles):
        return LIFE_TABLE.values[
            0, (profiles.assign(time=times).eval("age + time") - 40).astype(int)
        ]

    model = msxr.from_rates({DYING: weibull})
    assert set(model.covariates) == {"age", "sex"}
    result = cumulative(model, msxr.grid(age=[0, 50], sex="M"), [1, 32])
    assert_allclose(result, 2 * np.outer([1, np.e], [1, 4]), rtol=1e-7)
    by_function = msxr.from_rates({DYING: boosted}, covariates="age")
    by_table = msxr.from_rates({DYING: LIFE_TABLE}, attained="age")
    for name in ("cumulative_intensity", "time_in_state"):
        first, second = (getattr(m, name)(WOMAN, times=[7, 33]) for m in (by_function, by_table))
        assert_allclose(first[name], second[name], rtol=1e-6)
    with pytest.raises(ValueError, match="name any others with covariates="):
        msxr.from_rates({DYING: lambda t, p: p[["a", "b"]].sum(axis=1)}).predict(times=1)


FITS = {
    "parametric": lambda h: msxr.parametric(h, "x + w", distribution="log-normal"),
    "cox": lambda h: msxr.cox(h, "x + w"),
    "cox_robust": lambda h: msxr.cox(h, "w", strata="x", cluster="id"),
    "cox_periods": lambda h: msxr.cox(h, "x + w", varying={"x": [10]}),
    "cox_reset": lambda h: msxr.cox(h, "x + w", clock="reset", step=0.01),
    "lin_ying": lambda h: msxr.lin_ying(h, "x + w"),
    "aalen_johansen": lambda h: msxr.aalen_johansen(h, by="x"),
}


@pytest.mark.parametrize("model", FITS)
def test_the_other_transitions_keep_their_errors_and_the_whole_is_saved(model, tmp_path):
    fit, profile = FITS[model](histories()), PROFILE | WOMAN
    swapped = fit.with_rates({("well", "dead"): LIFE_TABLE}, attained="age")
    swapped = swapped.with_rates({("ill", "dead"): 0.05})
    with improper_allowed():
        result = swapped.predict(profile, times=10)
        net = fit.without(("well", "dead")).predict(profile, times=10)
    # Staying well is escaping illness and, independently, the life table.
    spared = np.exp(-LIFE_TABLE.sel(sex="F", age=slice(60, 70)).values @ [0.75, *[1] * 9, 0.25])
    well, ill = ({"from_state": state, "to_state": state} for state in ("well", "ill"))
    for name in ("probability", "probability_se"):
        assert_allclose(result[name].sel(well), spared * net[name].sel(well), rtol=1e-6)
    assert_allclose(result.probability.sel(ill), np.exp(-0.5), rtol=1e-6)
    assert np.isnan(result.probability_se.sel(ill))
    assert "given: " in repr(swapped)

    partial = swapped.without(("ill", "dead"))
    partial.save(tmp_path / "fit.nc", histories=True)
    loaded = msxr.load(tmp_path / "fit.nc")
    assert type(loaded) is type(fit)
    with improper_allowed():
        xr.testing.assert_identical(*(x.predict(profile, times=10) for x in (partial, loaded)))


def test_a_cox_fit_with_rates_keeps_its_diagnostics_and_its_warning():
    fit = FITS["cox"](histories())
    swapped = fit.with_rates({("well", "dead"): lambda times, profiles: 0.01 * (1 + profiles.x)})
    pd.testing.assert_frame_equal(swapped.residuals(), fit.residuals())
    pd.testing.assert_frame_equal(swapped.term_tests(), fit.term_tests())
    with pytest.warns(msxr.MsxrWarning, match="only the given rates act"):
        result = swapped.cumulative_intensity(
            PROFILE, times=500, from_state="well", to_state="dead"
        )
    assert_allclose(result.cumulative_intensity, 10)


def test_tables_are_saved_and_functions_are_refused(tmp_path):
    model = msxr.from_rates({DYING: LIFE_TABLE, ("alive", "away"): 0.1}, attained="age")
    model.save(tmp_path / "rates.nc")
    loaded = msxr.load(tmp_path / "rates.nc")
    assert repr(loaded) == repr(model)
    xr.testing.assert_identical(*(x.predict(WOMAN, times=[5, 30]) for x in (model, loaded)))
    with pytest.raises(ValueError, match="'alive -> away' is a function"):
        model.with_rates({("alive", "away"): lambda t, p: 0.1}).save(tmp_path / "function.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["rates.nc"]


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        (-0.1, {}, "'alive -> dead' is negative"),
        (np.nan, {}, "'alive -> dead' is missing"),
        (LIFE_TABLE.where(LIFE_TABLE.age != 45), {"attained": "age"}, "missing at sex='F', age=45"),
        (LIFE_TABLE, {}, "say so with attained='age'"),
        (LIFE_TABLE, {"attained": ["age", "year"]}, "'year', which no table has"),
        (LIFE_TABLE, {"attained": "age", "time_unit": "days"}, "unit='years' or unit='days'"),
        (LIFE_TABLE, {"attained": "age", "time_unit": "Day"}, "unit='years' or unit='Day'"),
        (LIFE_TABLE, {"attained": "age", "time_unit": "hours"}, "unit='years' or unit='hours'"),
        (LIFE_TABLE, {"attained": "age", "unit": "years"}, "cannot be converted"),
        (LIFE_TABLE.sel(age=slice(70)), {"attained": "age"}, "too short: its age ends at 71"),
        (LIFE_TABLE.sel(age=slice(65, 99)), {"attained": "age"}, "too short: its age begins at 65"),
        (LIFE_TABLE.sel(sex=["M"]), {"attained": "age"}, "no rates where sex is 'F'"),
        (xr.DataArray([0.1], {"time": [3]}), {}, "too short: its time begins at 3"),
        (xr.DataArray([0.1, 0.2], dims="time"), {}, "no labels along 'time'"),
        (xr.DataArray([0.1, 0.2], {"time": [0, 0]}), {}, "repeats a label"),
        (lambda t, p: 1 - t / 10, {}, "is negative at time 1"),
        (lambda t, p: np.where(p.age > 50, np.nan, 1), {}, "is missing at time .*, age=60.25"),
        (lambda t, p: t[:-1], {}, "too short or too long"),
        (lambda t, p: 1 / t, {}, "cannot be integrated near time 0"),
        (0.1, {"clock": "reset"}, "go together"),
    ],
)
def test_bad_rates_are_named(rate, options, message):
    with pytest.raises(ValueError, match=message):
        msxr.from_rates({DYING: rate}, **options).predict(WOMAN, times=20)


def test_attained_age_is_refused_where_the_reset_clock_forgets_it():
    fit = msxr.parametric(histories(), clock="reset")
    with pytest.raises(ValueError, match="knows only the time spent in 'ill'"):
        fit.with_rates({("ill", "dead"): LIFE_TABLE}, attained="age")
