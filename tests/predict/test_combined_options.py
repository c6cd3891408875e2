"""Options that are each right alone, and that must still be right together."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import fitted, improper_allowed, progressive_with, table
from numpy.testing import assert_allclose

import msxr

Z = 1.959963984540054
NET = {"net": {"mgus": 0.02, "pcm": -1}}


@pytest.fixture(scope="module")
def fit():
    return msxr.aalen_johansen(msxr.datasets.mgus2())


def test_the_limits_of_a_sum_with_a_negative_weight_may_cross_zero(fit, tmp_path):
    net = fit.time_in_state(times=[120, 240], from_state="mgus", to_state=NET)
    value, se = net.time_in_state.values.ravel(), net.time_in_state_se.values.ravel()
    assert value[1] < 0 < value[0] < Z * se[0]
    net.msxr.save(tmp_path / "net.nc")
    net.msxr.save(tmp_path / "net.csv")
    combined = xr.load_dataset(tmp_path / "net.nc").msxr.combine({"all": ["net"]})
    assert not combined.improper.any()
    for shown in (net.msxr.interval(), combined.msxr.to_table(), pd.read_csv(tmp_path / "net.csv")):
        assert_allclose(np.ravel(shown["time_in_state_lower"]), value - Z * se)
        assert_allclose(np.ravel(shown["time_in_state_upper"]), value + Z * se)
    with pytest.raises(ValueError, match="does not suit"):
        net.msxr.interval(transform="log")
    with pytest.raises(ValueError, match="'net' has a negative weight"):
        net.msxr.monotone()


def test_a_difference_and_a_pseudo_observation_have_the_unit_of_their_quantity(fit):
    by_sex = msxr.aalen_johansen(msxr.datasets.mgus2(), by="sex")
    man, woman, when = {"sex": "M"}, {"sex": "F"}, {"times": 60, "from_state": "mgus"}
    for result in (
        by_sex.contrast(man, woman, quantity="time_in_state", **when),
        by_sex.standardize(
            {"sex": ["F", "M"]}, profiles=man, reference={}, quantity="time_in_state", **when
        ),
    ):
        result = result.msxr.interval()
        for name in ("difference", "difference_se", "difference_lower"):
            assert result[name].time_unit == "months"
        assert "time_unit" not in result.ratio.attrs
    assert "time_unit" not in by_sex.contrast(man, woman, **when).difference.attrs
    pseudo = fit.pseudo_observations(times=60, quantity="time_in_state")
    assert pseudo.pseudo_observation.time_unit == "months"


def test_a_path_cannot_advance_an_attained_age_a_second_time():
    deaths = xr.DataArray([0.01, 0.03, 0.1], coords={"age": [60, 70, 80]})
    model = msxr.from_rates({("alive", "dead"): deaths}, attained="age")
    when = {"times": 20, "from_state": "alive", "to_state": "alive"}
    with pytest.raises(ValueError, match="already advances 'age'"):
        model.predict(covariate_path={"start": [0, 10], "age": [60, 70]}, **when)
    assert_allclose(model.predict({"age": 60}, **when).probability, np.exp(-0.4))


def test_a_hall_wellner_band_is_the_same_from_a_start_that_everyone_was_observed_in(fit):
    options = {"times": [1, 12, 120], "kind": "hall-wellner", "transform": "linear", "draws": 50}
    named, observed = (
        fit.band(from_state="mgus", **options),
        fit.band(initial="observed", **options),
    )
    # The observed start adds sources, so the draws differ, but not the weights.
    widths = [
        ((band.probability_band_upper - band.probability) / band.critical_value)[:, 0]
        for band in (named, observed)
    ]
    assert_allclose(*widths)


def test_a_population_with_a_row_for_each_stay_is_warned_of():
    cox, rows = fitted("cox", "recovery"), table("recovery")[:3]
    when = {"times": 5, "from_state": "well", "se": False}
    with pytest.warns(msxr.MsxrWarning, match="3 rows for 2 values of 'id'"):
        cox.standardize(rows, **when)
    subjects = rows.drop_duplicates("id")
    resampled = cox.standardize(subjects.iloc[[0, 1, 1]], **when).probability
    each = cox.predict(subjects, **when).probability
    assert_allclose(resampled, (each[0] + 2 * each[1]) / 3)


def test_a_selection_that_dropped_its_labels_is_named_as_the_cause(fit):
    intensities = fit.cumulative_intensity(times=[60, 120], covariance=True)
    unlabelled = intensities.sel(from_state="mgus", drop=True)
    with pytest.warns(msxr.MsxrWarning, match="flattens a diagonal"):
        unlabelled.msxr.monotone()
    with pytest.raises(ValueError, match="without drop=True"):
        unlabelled.msxr.combine({"any": ["pcm", "death"]})
    labelled = intensities.sel(from_state="mgus")
    assert_allclose(labelled.msxr.monotone().cumulative_intensity, labelled.cumulative_intensity)


def test_a_start_after_the_follow_up_of_its_state_is_warned_of(fit):
    # The last stay in pcm ends at 376 months, and the last in mgus at 424.
    with pytest.warns(msxr.MsxrWarning, match="Nobody is at risk in 'pcm' after 376"):
        fit.predict(start=[100, 380], times=400, from_state="pcm")
    fit.predict(start=370, times=400, from_state="pcm")
    fit.predict(start=380, times=400, from_state="death")
    fit.predict(start=380, times=400)
    given = fit.with_rates({("pcm", "death"): 0.02})
    staying = given.predict(start=380, times=400, from_state="pcm", to_state="pcm")
    assert_allclose(staying.probability, np.exp(-0.4))


def test_a_sum_that_only_given_rates_move_has_no_known_error():
    living, times = ["well", "ill", "relapsed"], np.arange(2.0, 20)
    model = fitted("cox", "progressive").with_rates({(state, "dead"): 0.05 for state in living})
    options = {"times": times, "from_state": "well", "to_state": {"alive": living}}
    one, other = {"x": 1, "w": 0.3}, {"x": 0, "w": 0.1}
    alive = model.time_in_state(one, **options)
    assert_allclose(alive.time_in_state[:, 0], -np.expm1(-0.05 * times) / 0.05)
    assert alive.time_in_state_se.isnull().all()
    assert model.predict(one, **options).probability_se.isnull().all()
    assert model.contrast(one, other, **options).difference_se.isnull().all()


def test_scores_of_huge_predictions_are_marked_without_warnings_from_numpy():
    rows = table("progressive")
    outlier = progressive_with(w=rows.w.mask(rows.id == 2, 400.0))
    cox, options = (
        fitted("cox", "progressive"),
        {"times": [3, 6, 12], "start": 0, "from_state": "well"},
    )
    with improper_allowed():
        scores, calibration = cox.score(outlier, **options), cox.calibration(outlier, **options)
    assert not np.isfinite(scores.brier).all()
    assert (scores.improper | np.isfinite(scores.brier)).all()
    assert calibration.improper.any()
