"""Simultaneous events, stays of no length and time 0, in every layout."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from stay_tables import long, stays

from msxr import Histories
from msxr.histories.histories import notes_of, rows_of

GRAPH = {"well": ["ill", "dead"], "ill": ["dead"]}


def ill_then_dead(layout, ill, dead, died=1, **options):
    """One subject who falls ill, in each of the layouts."""
    ending = "dead" if died else None
    subject = {"id": [1], "ill": ill, "last": dead, "died": died}
    if layout == "long":
        table = long((1, ill, dead, "ill", ending), (1, 0, ill, "well", "ill"))
        return Histories.from_long(table, transitions=GRAPH, **options)
    if layout == "msdata":
        rows = [(1, 1, 2, 0, ill, 1), (1, 1, 3, 0, ill, 0), (1, 2, 3, ill, dead, died)]
        table = pd.DataFrame(rows, columns=["id", "from", "to", "Tstart", "Tstop", "status"])
        return Histories.from_msdata(table, states=["well", "ill", "dead"], **options)
    if layout == "timeline":
        table = {"id": 1, "time": [0, ill, dead], "state": ["well", "ill", ending]}
        return Histories.from_timeline(table, transitions=GRAPH, **options)
    if layout == "wide":
        events = {"ill": "ill", "dead": ("last", "died")}
        return Histories.from_wide(subject, transitions=GRAPH, events=events, **options)
    events, end = {"id": [1], "time": ill, "event": "ill"}, {"dead": ("last", "died")}
    return Histories.from_events(subject, events, end=end, transitions=GRAPH, **options)


@pytest.mark.parametrize("layout", ["long", "msdata", "timeline", "wide", "events"])
class TestEveryLayout:
    def test_a_tie_is_refused_until_a_rule_is_chosen(self, layout):
        with pytest.raises(ValueError, match=r"ties='separate'.*\n.*subject 1"):
            ill_then_dead(layout, 5, 5)
        h = ill_then_dead(layout, 5, 5, ties="separate", gap=0.5)
        assert stays(h) == [(0, 4.5, "well", "ill"), (4.5, 5, "ill", "dead")]
        assert_array_equal(rows_of(h).entered, [0, 4.5])
        h = ill_then_dead(layout, 5, 5, ties="last")
        assert stays(h) == [(0, 5, "well", "dead")]
        assert "passed over a simultaneous event in 1 " in repr(h)

    def test_a_censored_stay_of_no_length_is_counted(self, layout):
        h = ill_then_dead(layout, 5, 5, died=0)
        assert stays(h) == [(0, 5, "well", "ill")]
        assert notes_of(h) == ("Censored stays of no length left out: 1.",)

    def test_an_event_at_time_zero_needs_no_option(self, layout):
        h = ill_then_dead(layout, 0, 3)
        assert stays(h) == [(0, 0, "well", "ill"), (0, 3, "ill", "dead")]
        assert_array_equal(np.sign(rows_of(h).risk_start), [-1, 0])

    def test_a_tie_at_time_zero(self, layout):
        with pytest.raises(ValueError, match="ties='separate'"):
            ill_then_dead(layout, 0, 0)
        h = ill_then_dead(layout, 0, 0, ties="separate", gap=0.25)
        assert stays(h) == [(0, 0.25, "well", "ill"), (0.25, 0.5, "ill", "dead")]
        assert stays(ill_then_dead(layout, 0, 0, ties="last")) == [(0, 0, "well", "dead")]

    def test_a_gap_that_would_pass_another_time(self, layout):
        with pytest.raises(ValueError, match="smaller gap="):
            ill_then_dead(layout, 1, 1, ties="separate", gap=1)


def test_those_censored_at_zero_are_at_risk_only_of_an_event_there():
    table = pd.DataFrame({"e": [0, 0, 0, 1], "t": [0, 0, 2, 3], "status": [1, 0, 1, 0]})
    h = Histories.from_survival(table, entry="e")
    assert_array_equal(np.sign(rows_of(h).risk_start), [-1, -1, -1, 1])
    assert stays(Histories.from_long(h.to_long())) == stays(h)
    for without in (Histories.from_survival(table[1:], entry="e"), h.query("id > 0")):
        assert list(rows_of(without).ids) == [2, 3]
        assert_array_equal(rows_of(without).risk_start, [0, 1])
        assert "no length left out: 1" in repr(without)


@pytest.mark.parametrize(("entries", "times"), [([0, 4], [9, 4]), ([-1, 0], [9, 0])])
def test_an_event_at_entry_is_a_tie_unless_the_data_start_there_at_zero(entries, times):
    table = {"e": entries, "t": times, "status": 1}
    with pytest.raises(ValueError, match="Zero-length"):
        Histories.from_survival(table, entry="e")
    h = Histories.from_survival(table, entry="e", ties="separate", gap=0.5)
    assert stays(h)[1] == (times[1], times[1] + 0.5, "alive", "event")
    assert len(stays(Histories.from_survival(table, entry="e", ties="first"))) == 1


def test_a_run_of_ties_is_ordered_by_its_states():
    rows = [(1, 0, 5, "a", "c"), (1, 5, 5, "c", "b"), (1, 5, 5, "b", "d"), (1, 5, 8, "d", None)]
    expected = [(0, 4.5, "a", "c"), (4.5, 4.75, "c", "b"), (4.75, 5, "b", "d"), (5, 8, "d", "")]
    for order in itertools.islice(itertools.permutations(rows), 0, None, 3):
        for start in ("start", None):
            h = Histories.from_long(long(*order), start=start, ties="separate", gap=0.25)
            assert stays(h) == expected
    h = Histories.from_long(long(*rows), ties="last")
    assert stays(h) == [(0, 5, "a", "d"), (5, 8, "d", "")]


def test_a_return_at_once_is_no_transition():
    table = long((1, 0, 5, "a", "b"), (1, 5, 5, "b", "a"), (1, 5, 8, "a", "b"))
    h = Histories.from_long(table, ties="last", recurrent=True)
    assert stays(h) == [(0, 5, "a", ""), (5, 8, "a", "b")]
    assert_array_equal(rows_of(h).entered, [0, 0])


def test_first_leaves_out_the_later_event_but_never_breaks_a_history():
    assert stays(ill_then_dead("msdata", 5, 5, ties="first")) == [(0, 5, "well", "ill")]
    table = long((1, 0, 5, "a", "b"), (1, 5, 5, "b", "c"), (1, 5, 8, "c", None))
    with pytest.raises(ValueError, match="start in another state"):
        Histories.from_long(table, ties="first")


def test_a_value_measured_at_the_time_of_an_event_does_not_apply_to_it():
    table = {"id": 1, "time": [0, 5, 5], "state": ["a", "a", "b"], "x": [1, 2, 3]}
    h = Histories.from_timeline(table)
    assert (stays(h), list(h.to_long()["x"])) == ([(0, 5, "a", "b")], [1])


def test_stated_entry_times_move_with_the_event():
    table = long((1, 2, 5, "a", "b"), (1, 5, 5, "b", "c"), since=[1, 5])
    h = Histories.from_long(table, entered="since", ties="separate", gap=0.5)
    assert_array_equal(rows_of(h).entered, [1, 4.5])
