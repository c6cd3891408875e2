"""merge, split, shift, assign and query."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from stay_tables import long, stays

import msxr
from msxr import Histories, MsxrWarning
from msxr.histories.histories import notes_of, rows_of

LOOP = {("well", "ill"): 0.5, ("ill", "well"): 0.4, ("well", "dead"): 0.1, ("ill", "dead"): 0.3}


@pytest.fixture(scope="module")
def cohort():
    subjects = pd.DataFrame({"x": np.arange(80) % 2, "age": np.linspace(40, 45, 80)})
    return msxr.simulate(LOOP, subjects, until=6, censoring=0.1, time_unit="years")


def one(*rows, **more):
    return Histories.from_long(long(*[(1, *row) for row in rows], **more))


def test_merge_gives_each_piece_the_latest_earlier_value(cohort):
    rng = np.random.default_rng(0)
    measured = pd.DataFrame({"id": rng.integers(1, 85, 300), "time": rng.uniform(-1, 7, 300)})
    at_events = cohort.to_long()[["id", "stop"]].rename(columns={"stop": "time"})[::3]
    measured = pd.concat([measured, at_events], ignore_index=True)
    for name in "uv":
        measured[name] = np.where(rng.random(len(measured)) < 0.3, np.nan, measured.index)
    merged = cohort.merge(measured)
    for row in merged.to_long().itertuples():
        theirs = measured[measured["id"] == row.id].sort_values("time")
        inside = theirs[theirs["time"].between(row.start, row.stop, "neither")]
        assert inside[["u", "v"]].isna().all(axis=None)
        known = theirs[theirs["time"] <= row.start].ffill()
        assert_array_equal([row.u, row.v], known[["u", "v"]].iloc[-1] if len(known) else np.nan)
    assert_frame_equal(msxr.cox(merged, "x").summary(), msxr.cox(cohort, "x").summary())


def test_merge_keeps_a_baseline_value_and_the_order_of_levels():
    h = one((0, 9, "a", "b"), grade=pd.Categorical(["low"], ["low", "high"]))
    rows = h.merge({"id": ["1"], "time": 4, "grade": "high", "ill": True}).to_long()
    assert list(rows["grade"]) == list(rows["grade"].cat.categories) == ["low", "high"]
    assert list(rows["ill"].isna()) == [True, False]
    assert list(h.to_long()) == ["id", "start", "stop", "from_state", "to_state", "grade"]


def test_merge_forgives_rounding_and_bridges_gaps():
    h = one((0, 0.1 + 0.2, "a", "b"), (1, 2, "b", None))
    merged = h.merge({"id": 1, "time": [0, 0.3, 0.5, 3], "x": [1, 2, 3, 4]})
    assert (stays(merged), list(merged.to_long()["x"])) == (stays(h), [1, 3])
    assert notes_of(merged) == ("Measurements left out after follow-up: 1.",)


def test_merge_takes_dates_with_a_kept_origin():
    table = {"id": [1], "dx": "2020-01-01", "t": "2020-01-31", "status": 1}
    h = Histories.from_survival(table, origin="dx", keep="dx")
    merged = h.merge({"id": [1], "time": "2020-01-11", "x": 1}, origin="dx")
    assert list(merged.to_long()["stop"]) == [10, 30]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"id": 1, "time": [2, 2], "x": [1, 2]}, "different values at one time for subjects 1"),
        ({"id": 1, "time": [2, None], "x": 1}, "no time in row 1"),
        ({"id": ["p1"], "time": 2, "x": 1}, "None of them match"),
        ({"id": [1], "time": 2}, "no column of values"),
        ({"id": [1], "time": 2, "z": "high"}, "numbers in only one"),
    ],
)
def test_doubtful_measurements_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        one((0, 9, "a", "b"), z=0).merge(table)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_split_changes_no_estimate(cohort, clock):
    pieces = cohort.split([2, 0.5, 100], clock=clock)
    rows = rows_of(pieces)
    zero = rows.entered if clock == "reset" else 0
    code = rows.covariates["period"].cat.codes
    edges = np.array([0, 0.5, 2, 100])
    assert (rows.start - zero >= edges[code] - 1e-12).all()
    assert (rows.stop - zero <= edges[code + 1] + 1e-12).all()
    assert list(rows.covariates["period"].cat.categories) == ["up to 0.5", "0.5 to 2", "2 to 100"]
    for model in ("forward", "reset"):
        fits = [msxr.cox(h, "x", clock=model, variance="robust") for h in (cohort, pieces)]
        assert_frame_equal(fits[0].summary(), fits[1].summary())


def test_an_event_at_a_cut_is_in_the_earlier_period():
    h = one((0, 0.1, "a", "b"), (0.1, 0.3, "b", "c")).split(0.2, name="p", clock="reset")
    assert list(h.to_long()["p"]) == ["up to 0.2"] * 2
    with pytest.raises(ValueError, match="already a covariate 'p'"):
        h.split(1, name="p")
    with pytest.raises(ValueError, match="finite"):
        h.split([1, np.nan])
    with pytest.raises(ValueError, match="entered="):
        one((0, 1, "a", None), (2, 3, "a", "b")).split(1, clock="reset")


def test_shift_moves_the_forward_clock_and_not_the_reset_clock(cohort):
    on_age, rows = cohort.shift("age"), cohort.to_long()
    assert_allclose(on_age.to_long()["stop"], rows["stop"] + rows["age"])
    fits = [msxr.cox(h, "x + age", clock="reset").summary() for h in (cohort, on_age)]
    assert_frame_equal(*fits)
    months = cohort.shift(-6, time_unit="months")
    assert months.time_unit == "months"
    assert_allclose(months.to_long()["stop"], 12 * rows["stop"] - 6)


def test_shift_questions_what_would_give_a_meaningless_scale():
    table = pd.DataFrame({"t": [400, 0, 0], "status": [1, 0, 1], "age": [60, 70, 80]})
    for unit in ("days", "unspecified"):
        with pytest.warns(MsxrWarning, match="time_unit="):
            Histories.from_survival(table[:1], time_unit=unit).shift("age")
    with pytest.raises(ValueError, match="own unit is unspecified"):
        Histories.from_survival(table[:1]).shift("age", time_unit="years")
    with pytest.raises(ValueError, match="Subjects 2 have an event at time 0"):
        Histories.from_survival(table, time_unit="days").shift("age", time_unit="years")
    h = Histories.from_survival(table, time_unit="days", ties="separate", gap=0.5)
    assert stays(h.shift("age", time_unit="years"))[1][:2] == pytest.approx((80, 80 + 0.5 / 365.25))
    for ages, fault in [([1, 2], "changes over time"), (np.nan, "is missing")]:
        with pytest.raises(ValueError, match=f"'z' {fault} for subjects 1"):
            one((0, 1, "a", "b"), (1, 2, "b", None), z=ages).shift("z")


def test_assign_sees_the_history_and_earlier_assignments():
    h = one((0, 2, "a", "b"), (2, 3, "b", "a"), (3, 5, "a", None), x=10)
    new = h.assign(x=lambda t: t["x"] + t["entry_time"], y=lambda t: t.x * t.earlier_visits, z="k")
    assert new.to_long()[["x", "y", "z"]].to_numpy().tolist() == [
        [10, 0, "k"],
        [12, 0, "k"],
        [13, 13, "k"],
    ]
    assert list(h.to_long()["x"]) == [10, 10, 10]
    with pytest.raises(ValueError, match="'stop' describes the history"):
        h.assign(stop=1)


def test_a_series_from_the_table_that_was_read_is_not_misaligned_silently():
    table = long((2, 0, 1, "a", "b"), (1, 0, 1, "a", "b"), x=[20, 10])
    with pytest.warns(MsxrWarning, match="not in the order of the table"):
        Histories.from_long(table).assign(y=table["x"])
    with pytest.raises(ValueError, match="not indexed like to_long"):
        Histories.from_long(table).assign(y=table.set_index("id")["x"])


def test_query_is_the_same_as_reading_fewer_rows(cohort):
    limit = 42
    chosen, rows = cohort.query("x == 1 and age > @limit"), cohort.to_long()
    expected = rows[(rows["x"] == 1) & (rows["age"] > limit)].reset_index(drop=True)
    assert_frame_equal(chosen.to_long(), expected)
    assert f"and {80 - expected['id'].nunique()} subject(s)" in repr(chosen)
    for condition, message in [("age", "true or false"), ("age < 0", "No row"), ("w > 1", "'age'")]:
        with pytest.raises(ValueError, match=message):
            cohort.query(condition)


def test_query_keeps_what_the_rows_left_out_have_shown():
    h = one((0, 2, "a", "b"), (2, 3, "b", "a"), (3, 5, "a", None))
    rows = h.query(lambda t: t["start"] >= 3).to_long()
    assert rows[["entered", "earlier_visits"]].to_numpy().tolist() == [[3, 1]]
