import numpy as np
import pytest
import xarray as xr
from handmade import multinomial, no_compute, one_task_a_chunk, random_chunk

import msxr


def steps():
    """A curve that jumps at 0.3, 2, 3 and 5, stored at 0, 0.3, 2 and 6."""
    return xr.Dataset(
        {"survival": ("time", [1, 0.9, 0.8, 0.4]), "at_risk": ("time", [10, 10, 8, 2])},
        {"time": [0, 0.3, 2, 6], "next_change": ("time", [0.3, 2, 3, np.inf])},
    )


def test_the_value_in_force():
    times = [2.9, 0.1, 0.7 - 0.4, 2, 100]  # 0.7 - 0.4 is just below 0.3
    chunked = steps().isel(time=[2, 0, 3, 1])
    chunked["survival"] = chunked.survival.chunk()
    with no_compute():
        found = chunked.msxr.at(times)
    assert found.time.values.tolist() == times
    assert found.survival.values.tolist() == [0.8, 1, 0.9, 0.8, 0.4]
    np.testing.assert_array_equal(found.at_risk, [np.nan, np.nan, 10, 8, np.nan])
    assert steps().msxr.at(1).survival.dims == ()
    assert steps().sel(time=2).msxr.at(2.5).survival == 0.8


@pytest.mark.parametrize("time", [3, 3 - 1e-15, 5.9])
def test_a_time_after_an_unstored_jump_is_refused_or_marked(time):
    with pytest.raises(ValueError, match="exact=False"):
        steps().msxr.at([1, time])
    found = steps().msxr.at([1, time], exact=False)
    assert found.exact.values.tolist() == [True, False]
    assert found.stored_time.values.tolist() == [0.3, 2]
    assert found.survival.values.tolist() == [0.9, 0.8]
    with pytest.raises(ValueError, match="exact=False"):
        found.msxr.at(time)


def test_nothing_is_known_between_times_without_a_flat_stretch():
    for ds in (multinomial(), steps().drop_vars("next_change"), steps().assign_coords(start=1.2)):
        assert ds.msxr.at(2).time == 2
        with pytest.raises(ValueError, match=r"at 1\.5 is not in this result"):
            ds.msxr.at(1.5)
    with pytest.raises(ValueError, match="no time at or before -1"):
        steps().msxr.at(-1, exact=False)
    with pytest.raises(ValueError, match="finite number"):
        steps().msxr.at([np.nan])


def test_a_table_has_a_row_for_each_cell():
    ds = multinomial().sel(from_state="well")
    table = ds.msxr.to_table(level=0.9, digits=2)
    assert len(table) == 3 * 2 * 4 * 3
    assert list(table)[2:] == [
        *("age", "sex", "time", "to_state", "probability", "probability_se"),
        *("probability_lower", "probability_upper", "improper", "probability_text"),
    ]
    row = table.query("age == 60 and sex == 'M' and time == 2 and to_state == 'ill'").iloc[0]
    cell = ds.msxr.interval(0.9).sel(age=60, sex="M", time=2, to_state="ill")
    numbers = [cell[f"probability{end}"].item() for end in ("", "_lower", "_upper")]
    assert [row.probability, row.probability_lower, row.probability_upper] == numbers
    assert row.probability_text == "{:.2f} ({:.2f} to {:.2f})".format(*numbers)
    assert row.from_state == "well"
    assert len(cell.msxr.to_table()) == 1


def test_a_table_keeps_the_limits_that_the_result_has():
    ds = multinomial().msxr.interval(0.5)
    np.testing.assert_array_equal(
        ds.msxr.to_table().probability_upper, ds.probability_upper.values.ravel()
    )


def test_a_table_too_large_for_memory_is_refused_before_computing():
    ds = one_task_a_chunk(random_chunk, profiles=10**6, chunk=10**5, times=1000)
    with no_compute(), pytest.raises(ValueError, match=r"name\.csv"):
        ds.msxr.to_table()


def test_lookup_after_rescaling_time_alone():
    months = msxr.aalen_johansen(msxr.datasets.mgus2()).predict(times=[12, 120])
    with pytest.raises(ValueError, match="not in this result"):
        months.assign_coords(time=months.time / 12).msxr.at(5)


def test_a_time_past_the_follow_up_warns_as_it_does_when_asked_for():
    curve = msxr.kaplan_meier(msxr.datasets.mgus2()).survival()
    last = curve.msxr.at(424)
    with pytest.warns(msxr.MsxrWarning, match="500 is past the last follow-up, 424"):
        assert curve.msxr.at(500).survival == last.survival
