"""A table of events beside a table of subjects."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from stay_tables import stays

import msxr
from msxr import Histories, MsxrWarning
from msxr.histories.histories import notes_of, rows_of

END = {"dead": ("last", "died")}


def read(*events, last=9, died=1, end=END, **options):
    """One subject's (time, event) pairs."""
    table = pd.DataFrame(events, columns=["time", "event"]).assign(id=1)
    subject = {"id": [1], "last": last, "died": died}
    return Histories.from_events(subject, table, end=end, **options)


def test_a_cohort_with_loops_survives_the_layout():
    rates = {("well", "ill"): 0.6, ("ill", "well"): 0.5, ("ill", "dead"): 0.3}
    first = np.tile(["well", "ill"], 50)
    rows = msxr.simulate(rates, pd.DataFrame({"x": range(100)}), until=6, initial=first).to_long()
    subjects = rows.groupby("id", as_index=False).agg(x=("x", "first"), last=("stop", "max"))
    events = rows.dropna().sample(frac=1, random_state=0).astype({"id": str})
    for graph in (None, list(rates)):
        h = Histories.from_events(
            subjects.assign(first=first)[::-1],
            events,
            time="stop",
            event="to_state",
            end="last",
            initial="first",
            transitions=graph,
        )
        assert_frame_equal(h.to_long(), rows)


def test_events_up_to_entry_set_the_state():
    with pytest.raises(ValueError, match="pass entry=0"):
        read((-3, "a"), (4, "b"))
    h = read((-3, "a"), (4, "b"), entry=0)
    assert stays(h) == [(0, 4, "a", "b"), (4, 9, "b", "dead")]
    assert list(rows_of(h).entered) == [-3, 4]
    assert "only set the state then: 1" in repr(h)
    with pytest.raises(ValueError, match="ends before entry"):
        read((4, "b"), entry=10)


def test_counts_jump_at_simultaneous_events_and_ignore_repeats():
    h = read((2, "a"), (3, "a"), (5, "b"), (5, "c"), (6, "z"), count=["a", "b", "c"])
    assert stays(h) == [(0, 2, "0", "1"), (2, 5, "1", "3"), (5, 9, "3", "dead")]
    assert notes_of(h) == (
        "Events left out as none of the states: 1 'z'.",
        "Events left out as already counted: 1 'a'.",
    )
    assert stays(read((2, "a"), count="a", states=["no", "yes", "dead"]))[0] == (0, 2, "no", "yes")


def test_an_event_can_be_a_covariate():
    h = read((2, "a"), (4, "drug"), (6, "drug"), (9, "late"), covariates=["drug", "late"])
    assert h.to_long()[["stop", "drug", "late"]].to_numpy().tolist() == [
        [2, 0, 0],
        [4, 0, 0],
        [9, 1, 0],
    ]


def test_what_is_left_out_is_counted():
    assert notes_of(read((12, "a"))) == ("Events left out after follow-up: 1 'a'.",)
    h = read((2, "a"), (3, "a"), unreachable="ignore")
    assert notes_of(h) == ("Events left out as unreachable: 1 'a'.",)
    events = {"id": [1, 7], "time": 2, "event": "a"}
    h = Histories.from_events({"id": [1], "last": 5}, events, end="last")
    assert notes_of(h) == ("Rows of events left out for other subjects: 1.",)


def test_dates_count_from_the_origin_in_the_table_of_subjects():
    subjects = {"id": [2, 1], "dx": ["2020-03-01", "2020-01-01"], "last": "2020-03-31"}
    events = {"id": [1], "time": "2020-01-11", "event": "a"}
    h = Histories.from_events(subjects, events, end="last", origin="dx")
    assert stays(h) == [(0, 10, "alive", "a"), (10, 90, "a", ""), (0, 30, "alive", "")]
    assert h.time_unit == "days"


def test_doubtful_orders_warn():
    with pytest.warns(MsxrWarning, match="If nothing can follow 'death'"):
        read((2, "death"), (3, "a"), end="last")
    with pytest.warns(MsxrWarning, match="rows after one that ends follow-up"):
        read((2, "lost"), (3, "a"), end=None, censored="lost")


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        ([(2, "a"), (3, "a")], {}, "already in.*recurrent="),
        ([(2, "a"), (2, "b")], {"ties": "last"}, "List the states in their order"),
        ([(2, "b")], {"states": ["well", "a", "dead"]}, "none of the states"),
        ([(2, "b")], {"transitions": {"w": ["a", "dead"], "a": "b"}}, "cannot reach"),
        ([(2, "a")], {"count": ["a", "typo"]}, "count= names 'typo'"),
        ([(None, "a")], {}, "Events without a time"),
        ([(2, None)], {}, "missing status or kind"),
        ([(2, "censored")], {}, "would become a state"),
        ([(2, "a")], {"end": None, "transitions": {"w": "a", "a": "b"}}, "no end of follow-up"),
        ([(2, "a")], {"last": np.nan}, "no end of follow-up"),
        ([(2, "a")], {"died": np.nan, "end": "last", "entry": "died"}, "Missing entry times"),
        ([(2, "a")], {"died": np.nan}, "lack a status"),
    ],
)
def test_faults_are_named(events, options, message):
    with pytest.raises(ValueError, match=message):
        read(*events, **options)


def test_the_rows_of_one_subject_must_agree():
    table = {"id": 1, "time": [2, 5], "event": ["a", "b"], "dose": [1, 2]}
    with pytest.raises(ValueError, match="'dose' differs between the rows of one subject"):
        Histories.from_events(table)
    visits = {"id": 1, "time": [0, 2], "last": [5, 6], "died": 1}
    with pytest.raises(ValueError, match="differ between the rows of a subject"):
        Histories.from_timeline(visits, state=None, end=END)
