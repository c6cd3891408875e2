"""Events that can happen again: transitions from a state to itself."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from stay_tables import long, stays

import msxr
from msxr import Histories, MsxrWarning
from msxr.histories.histories import rows_of

SPELLS = pd.DataFrame(
    {"id": [1, 1, 1, 2], "a": [0, 2, 5, 0], "t": [2, 5, 8, 6], "status": [1, 1, 2, 0]}
)
NAMED = SPELLS.assign(status=["flu", "flu", "dead", "none"])
EXPECTED = [
    (0, 2, "alive", "alive"),
    (2, 5, "alive", "alive"),
    (5, 8, "alive", "dead"),
    (0, 6, "alive", ""),
]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (SPELLS, {"recurrent": 1, "states": ["alive", "dead"], "entry": "a"}),
        (SPELLS, {"recurrent": 1, "states": ["alive", "flu", "dead"]}),
        (SPELLS, {"recurrent": "flu", "states": ["alive", "flu", "dead"]}),
        (SPELLS.assign(status=[2, 2, 1, 0]), {"recurrent": 2, "states": ["alive", "dead"]}),
        (NAMED[::-1], {"recurrent": "flu"}),
    ],
)
def test_one_code_recurs_and_another_ends_follow_up(table, options):
    h = Histories.from_survival(table, id="id", **options)
    assert (stays(h), h.transitions) == (EXPECTED, (("alive", "alive"), ("alive", "dead")))
    assert_array_equal(rows_of(h).entered, [0, 2, 5, 0])
    assert_array_equal(rows_of(h).derived("earlier_visits"), [0, 1, 2, 0])


def test_the_other_layouts_agree():
    h = Histories.from_survival(NAMED, id="id", recurrent="flu")
    names = {"recurrent": "flu", "censored": "none"}
    starts = pd.DataFrame({"id": [1, 2], "t": 0, "status": "alive"})
    for other in [
        Histories.from_long(h.to_long(), recurrent=True),
        Histories.from_long(h.to_long(), recurrent=True, transitions={"alive": "dead"}),
        Histories.from_msdata(h.to_msdata(), states=h.states, recurrent=True),
        Histories.from_long(
            NAMED, start="a", stop="t", from_state=None, initial="alive", to_state="status", **names
        ),
        Histories.from_timeline(pd.concat([starts, NAMED]), time="t", state="status", **names),
        Histories.from_events({"id": [1, 2]}, NAMED, time="t", event="status", **names),
    ]:
        assert (stays(other), other.transitions) == (EXPECTED, h.transitions)


def test_true_stands_for_the_only_event():
    options = {"start": None, "stop": "t", "from_state": None, "to_state": "status", "censored": 0}
    h = Histories.from_long(SPELLS.drop(index=2), initial="alive", recurrent=True, **options)
    assert stays(h) == [*EXPECTED[:2], EXPECTED[3]]


def test_a_column_for_each_occurrence():
    table = {"id": [1, 2], "futime": [8, 6], "e1": [2, None], "e2": [5, None]}
    h = Histories.from_events(table, time=["e1", "e2"], event=None, end="futime", recurrent=True)
    assert stays(h) == [*EXPECTED[:2], (5, 8, "alive", ""), EXPECTED[3]]
    assert (h.states, len(rows_of(h).covariates.columns)) == (("alive",), 0)


def test_only_the_named_state_recurs():
    table = long((1, 0, 1, "a", "b"), (1, 1, 2, "b", "b"), (2, 0, 1, "a", "a"))
    with pytest.raises(ValueError, match=r"recurrent= does not name.*\n.*subject 2"):
        Histories.from_long(table, recurrent="b")
    h = Histories.from_long(table, recurrent="b", censored="from_state")
    assert h.transitions == (("a", "b"), ("b", "b"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recurrent": 1}, "need id="),
        ({"id": "id", "recurrent": True}, "Name the one that recurs"),
        ({"id": "id", "recurrent": 3}, "recurrent= names '3'"),
        ({"id": "id", "recurrent": 1, "states": ["a", "cancer death", "b"]}, "By its place"),
        ({"id": "id", "entry": "a"}, "name it with recurrent="),
    ],
)
def test_what_is_left_open_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Histories.from_survival(SPELLS, **options)


@pytest.mark.parametrize("name", ["id", "ID", "USUBJID", "patient_id"])
def test_rows_taken_as_subjects_warn(name):
    table = SPELLS.rename(columns={"id": name})
    with pytest.warns(MsxrWarning, match=f"taken as a subject.*id='{name}'"):
        Histories.from_survival(table, entry="a")
    assert len(rows_of(Histories.from_survival(table, entry="a", id=False)).ids) == 4


def test_gap_times_taken_for_times_since_zero_warn():
    with pytest.warns(MsxrWarning, match="add them up"):
        Histories.from_survival({"id": 1, "t": [9, 4], "status": [1, 0]}, id="id", recurrent=True)


def test_simulated_counts_are_poisson():
    h = msxr.simulate({("a", "a"): 0.5}, 2000, until=4, recurrent=True, seed=3)
    counts = h.to_long().groupby("id")["to_state"].count()
    assert (counts.mean(), counts.var()) == pytest.approx((2, 2), abs=0.2)
