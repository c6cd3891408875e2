"""Corners where a number could be wrong without looking it, and calls that users guess."""

import numpy as np
import pandas as pd
import pytest
from cohorts import PROFILE, fitted, histories, improper_allowed, table

import msxr

STATUS = pd.DataFrame({"t": [1, 2, 3, 4], "status": ["censored", "relapse", "death", "relapse"]})


@pytest.mark.parametrize("start", [0, [0, 0.5]])
def test_a_state_that_empties_has_probability_zero(start):
    rows = pd.DataFrame({"id": range(6), "to_state": list("bccbbc"), "g": [0, 0, 0, 1, 1, 1]})
    h = msxr.Histories.from_long(rows.assign(start=0, stop=1, from_state="a"))
    fit, options = msxr.aalen_johansen(h, by="g"), {"from_state": "a", "to_state": "a"}
    assert not fit.predict(times=1, start=start, **options).probability.any()
    assert fit.contrast({"g": 0}, {"g": 1}, times=1, start=start, **options).ratio.isnull().all()


def test_the_error_of_an_extreme_ratio_is_right_or_missing():
    fit, time = fitted("cox_exponential", "progressive"), table("progressive").stop.quantile(0.9)
    pair = msxr.grid(x=1, w=[1, 4, 6, 7, 8]), {"x": 0, "w": 0}
    options = {"times": time, "from_state": "well", "to_state": "well"}
    found = fit.contrast(*pair, **options)
    # Nobody returns to "well", so the log ratio is the difference of cumulative intensities.
    expected = fit.contrast(*pair, quantity="cumulative_intensity", **options).difference_se
    known = found.ratio_se.notnull()
    assert known[:2].all()
    assert not known[-1]
    np.testing.assert_allclose((found.ratio_se / found.ratio)[known], expected[known], rtol=1e-5)


def test_an_overflow_stays_in_its_own_profile():
    fit = msxr.cox(histories("progressive"), "x + w", baselines="to_state", jumps="exponential")
    with improper_allowed():
        result = fit.predict(pd.DataFrame({"x": 0, "w": [60] + [0] * 69}), times=3)
    alone = fit.predict({"x": 0, "w": 0}, times=3).probability_se
    assert result.improper[0].any()
    np.testing.assert_allclose(result.probability_se[1:], [alone] * 69, atol=1e-12)


def test_discounted_time_at_a_far_horizon():
    fit = fitted("aalen_johansen", "recovery")
    with pytest.warns(msxr.MsxrWarning, match="past the last follow-up"):
        result = fit.time_in_state(times=1e5, discount=0.03, from_state="well")
    assert result.time_in_state.sum() == pytest.approx(1 / 0.03)
    with pytest.warns(msxr.MsxrWarning):
        assert fit.time_in_state(times=1e9, discount=0.03, from_state="well").improper.all()


def test_many_states_split_their_rows_across_sweeps():
    rates = {(f"s{i}", f"s{i + 1}"): 1.0 for i in range(29)}
    h = msxr.simulate(rates, pd.DataFrame({"x": np.linspace(0, 1, 60)}), until=60)
    fit = msxr.cox(h, "x", jumps="exponential")
    whole = fit.predict({"x": 0.5}, start=10, times=[15])
    for state in ("s5", "s12"):
        one = fit.predict({"x": 0.5}, start=10, times=[15], from_state=state)
        np.testing.assert_allclose(whole.probability_se.sel(from_state=state), one.probability_se)


def test_tables_with_other_row_labels_do_not_pair_off():
    index = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["site", "number"])
    rows, fit = pd.DataFrame({"x": [0, 1], "w": 0.0}, index), fitted("cox", "progressive")
    assert "profile_reference" in fit.contrast(rows, rows[::-1], times=5).dims
    assert "profile_reference" not in fit.contrast(rows, rows.assign(w=1.0), times=5).dims


def test_varying_what_the_model_ignores_is_named():
    with pytest.warns(msxr.MsxrWarning, match="does not use 'x'"):
        fitted("aalen_johansen", "recovery").predict(msxr.grid(x=[0, 1]), times=5)
    with pytest.warns(msxr.MsxrWarning, match="does not use 'arm'"):
        fitted("cox", "recovery").contrast(PROFILE | {"arm": 1}, PROFILE | {"arm": 0}, times=5)


def test_lookup_after_rescaling_time_alone():
    months = msxr.aalen_johansen(msxr.datasets.mgus2()).predict(times=[12, 120])
    with pytest.raises(ValueError, match="not in this result"):
        months.assign_coords(time=months.time / 12).msxr.at(5)


def test_states_that_would_turn_a_cause_into_censoring():
    with pytest.raises(ValueError, match="'relapse' is first in states="):
        msxr.Histories.from_survival(STATUS, states=["relapse", "death"])
    with pytest.raises(ValueError, match="'1' is first in states="):
        msxr.Histories.from_survival(STATUS.assign(status=[0, 1, 2, 1]), states=[1, 2])
    with pytest.raises(TypeError, match="list of state names"):
        msxr.Histories.from_survival(STATUS, states={"alive": 0, "death": 2, "relapse": 1})


def test_a_needed_column_cannot_be_none():
    with pytest.raises(ValueError, match="event= must name a column"):
        msxr.Histories.from_survival(STATUS, event=None)
    with pytest.raises(ValueError, match="id= must name a column"):
        msxr.Histories.from_long(table("recovery"), id=None)


@pytest.mark.parametrize("option", ["weights", "cluster", "strata"])
def test_options_take_names_and_not_values(option):
    with pytest.raises(TypeError, match=f"{option}= takes the name of a column"):
        msxr.cox(histories("recovery"), "w", **{option: table("recovery").x})


def test_clustering_by_id_is_by_subject():
    h = histories("recovery")
    by_id, robust = msxr.cox(h, "w", cluster="id"), msxr.cox(h, "w", variance="robust")
    pd.testing.assert_frame_equal(by_id.summary(), robust.summary())


def test_bins_keep_their_order(tmp_path):
    rows = table("recovery").assign(bin=lambda t: pd.cut(10 * t.w, [-50, -5, 5, 50]))
    fit = msxr.cox(msxr.Histories.from_long(rows), "bin")
    assert list(fit.summary().loc["well -> ill"].index) == ["bin[(-5, 5]]", "bin[(5, 50]]"]
    fit.save(tmp_path / "fit.nc", histories=False)
    result = msxr.load(tmp_path / "fit.nc").predict(rows[:1], times=5)
    result.to_netcdf(tmp_path / "result.nc")
    one = fit.predict({"bin": str(rows.bin[0])}, times=5, from_state=result.from_state[0])
    np.testing.assert_allclose(result.probability[0, 0], one.probability)


def test_what_could_not_be_saved_as_named(tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.nc"):
        fitted("cox", "recovery").predict(PROFILE, times=5).msxr.save(tmp_path / "result.xlsx")
    h = msxr.Histories.from_long(table("recovery").rename(columns={"w": "g/dl"}))
    with pytest.raises(ValueError, match="'g/dl' has a slash"):
        msxr.cox(h, "`g/dl`").predict({"g/dl": 0}, times=5)


def test_numbers_at_risk():
    rows = table("progressive")
    found = msxr.aalen_johansen(histories("progressive"), by="x").at_risk([12, 0, 7.5]).at_risk
    assert found.dims == ("x", "time", "to_state")
    for (x, time, state), count in found.to_series().items():
        own = rows[(rows.x == x) & (rows.from_state == state)]
        assert count == (((own.start < time) | (own.start == 0)) & (time <= own.stop)).sum()


def test_without_takes_a_list():
    fit, pairs = fitted("cox", "recovery"), [("well", "dead"), ("ill", "dead")]
    listed, apart = (f.predict(PROFILE, times=9) for f in (fit.without(pairs), fit.without(*pairs)))
    assert listed.identical(apart)
