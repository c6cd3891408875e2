"""The default start skips no event, and an explicit one keeps its meaning."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PROFILE, fitted, table

import msxr

NEGATIVE = pd.DataFrame({"e": -7, "t": [-3, -1, 2, 5, 9], "status": [1, 1, 1, 0, 0]})
AT_ZERO = pd.DataFrame({"t": [0, 0, 2, 3, 5], "status": [1, 0, 1, 0, 1], "x": [1, 0, 0, 1, 1]})
ALIVE = {"from_state": "alive", "to_state": "alive"}


def test_events_before_zero():
    fit = msxr.aalen_johansen(msxr.Histories.from_survival(NEGATIVE, entry="e"))
    result = fit.predict(times=4, initial="observed", to_state="alive")
    assert result.probability == pytest.approx(0.4)
    assert result.start == -7
    assert fit.predict(**ALIVE).time.values.tolist() == [-3, -1, 2]
    assert fit.predict(times=4, start=0, **ALIVE).probability == pytest.approx(2 / 3)
    lived = 4 + 2 * 0.8 + 3 * 0.6 + 2 * 0.4
    assert fit.time_in_state(times=4, **ALIVE).time_in_state == pytest.approx(lived)
    assert fit.band(times=4, **ALIVE).probability == pytest.approx(0.4)
    paths = fit.simulate(subjects=2000, from_state="alive", until=4).to_long()
    assert paths.to_state.isna().mean() == pytest.approx(0.4, abs=0.04)


def test_a_saved_fit_has_the_same_default_start(tmp_path):
    fit = msxr.aalen_johansen(msxr.Histories.from_survival(NEGATIVE, entry="e"))
    fit.save(tmp_path / "fit.nc")
    loaded = msxr.load(tmp_path / "fit.nc")
    assert loaded.predict(times=4, **ALIVE).probability == pytest.approx(0.4)


@pytest.mark.parametrize("model", [msxr.cox, msxr.lin_ying])
def test_shifting_the_time_axis_changes_no_answer(model):
    rows = table("recovery")
    earlier = rows.assign(start=rows.start - 8, stop=rows.stop - 8)
    answers = []
    for histories, time in ((rows, 12), (earlier, 4)):
        fit = model(msxr.Histories.from_long(histories), "x + w")
        options = {"times": time, "from_state": "well"}
        results = [
            fit.predict(PROFILE, **options),
            fit.time_in_state(PROFILE, **options),
            fit.expected_transitions(PROFILE, **options),
            fit.contrast(PROFILE, {"x": 0, "w": 0}, **options),
            fit.standardize(pd.DataFrame({"x": [0, 1], "w": 0.1}), **options),
        ]
        answers.append([result.reset_coords(drop=True) for result in results])
    for original, shifted in zip(*answers, strict=True):
        xr.testing.assert_allclose(original, shifted)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_events_at_zero(clock):
    fit = msxr.aalen_johansen(msxr.Histories.from_survival(AT_ZERO), clock=clock)
    origin = "start" if clock == "forward" else "elapsed"
    result = fit.predict(times=[0, 2], **ALIVE)
    np.testing.assert_allclose(result.probability, [4 / 5, 4 / 5 * 2 / 3])
    assert result.probability_se[0] == pytest.approx((0.8 * 0.2 / 5) ** 0.5)
    assert result[origin] == 0
    assert fit.predict(times=2, **{origin: 0}, **ALIVE).probability == pytest.approx(2 / 3)
    assert fit.time_in_state(times=2, **ALIVE).time_in_state == pytest.approx(1.6)
    assert fit.cumulative_intensity(times=0, **ALIVE).cumulative_intensity == pytest.approx(-0.2)


def test_events_at_zero_from_the_observed_states_and_along_a_path():
    histories = msxr.Histories.from_survival(AT_ZERO)
    curve = msxr.aalen_johansen(histories).predict(initial="observed", to_state="alive")
    assert curve.time[0] == 0
    assert curve.probability[0] == pytest.approx(0.8)
    assert curve.at_start == 1
    fit, path = msxr.cox(histories, "x"), pd.DataFrame({"start": [0, 1], "x": [1, 1]})
    constant = fit.predict({"x": 1}, times=[0, 2], **ALIVE).probability
    assert constant[0] < 1
    np.testing.assert_allclose(
        fit.predict(covariate_path=path, times=[0, 2], **ALIVE).probability, constant
    )


@pytest.mark.parametrize("option", ["times", "start", "elapsed"])
@pytest.mark.parametrize("values", [range(10**9), range(10**30), np.broadcast_to(1.0, 10**10)])
def test_a_range_that_would_fill_the_memory(option, values):
    with pytest.raises(ValueError, match=f"Values in {option}: .* coarser grid"):
        fitted("cox", "recovery").predict(PROFILE, **{option: values})
