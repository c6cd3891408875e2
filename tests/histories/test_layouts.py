"""The long, survival, mstate and timeline layouts, and the validator behind them all."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from stay_tables import long, stays

import msxr
from msxr import Histories, MsxrWarning
from msxr.histories.histories import rows_of

NAN = np.nan
LOOP = {("well", "ill"): 0.5, ("ill", "well"): 0.4, ("well", "dead"): 0.1, ("ill", "dead"): 0.3}


@pytest.fixture(scope="module")
def cohort():
    table = pd.DataFrame({"grade": pd.Categorical(["low", "high"] * 100, ["low", "high"])})
    return msxr.simulate(LOOP, table, until=6, censoring=0.1, seed=0)


def test_row_order_does_not_matter(cohort):
    h = Histories.from_long(cohort.to_long().sample(frac=1, random_state=1))
    assert (h.states, h.transitions) == (("well", "ill", "dead"), cohort.transitions)
    assert_frame_equal(h.to_long(), cohort.to_long())
    assert list(rows_of(h).covariates["grade"].cat.categories) == ["low", "high"]


def test_states_follow_the_graph_and_not_the_alphabet():
    rows = [
        (1, 0, 1, "z", "m"),
        (2, 1, 2, "m", "10"),
        (3, 1, 2, "m", "9"),
        (4, 1, 2, "m", "b"),
        (4, 2, 3, "b", "9"),
    ]
    for order in itertools.islice(itertools.permutations(rows), 0, None, 17):
        assert Histories.from_long(long(*order)).states == ("z", "m", "b", "9", "10")


def test_a_declared_graph_fixes_order_and_spelling_and_keeps_empty_transitions():
    table = long((1, 0, 1, " WELL", "Dead"), (2, 0, 1, "well", "dead "))
    h = Histories.from_long(table, transitions={"well": ["dead", "ill"], "ill": "dead"})
    assert h.states == ("well", "ill", "dead")
    assert h.transitions == (("well", "ill"), ("well", "dead"), ("ill", "dead"))
    assert stays(h) == [(0, 1, "well", "dead")] * 2
    with pytest.raises(ValueError, match="differ only by letter case"):
        Histories.from_long(table)


def test_numeric_states_become_text():
    h = Histories.from_long(long((1, 0, 1, 1, 2.0), (1, 1, 2, "2.0", NAN)), states=[1, 2, 3])
    assert (h.states, h.transitions) == (("1", "2", "3"), (("1", "2"),))


def test_censoring_never_becomes_a_state_unnoticed():
    for mark, censored in [("Censored", "censored"), (0, [0]), ("a", "from_state")]:
        table = long((1, 0, 1, "a", "b"), (2, 0, 1, "a", mark))
        assert stays(Histories.from_long(table, censored=censored))[1] == (0, 1, "a", "")
    with pytest.raises(ValueError, match="Pass censored='cens'"):
        Histories.from_long(long((1, 0, 1, "a", "cens")))
    with pytest.warns(MsxrWarning, match="'0' is taken as an absorbing state"):
        Histories.from_long(long((1, 0, 1, 1, 0)))


def test_times_that_differ_by_rounding_are_one_time():
    h = Histories.from_long(long((1, 0, 0.1 + 0.2, "a", "b"), (1, 0.3, 1, "b", None)))
    assert rows_of(h).stop[0] == rows_of(h).start[1] == 0.3
    narrow = pd.DataFrame({"t": np.float32([0.1]), "status": [1]})
    assert rows_of(Histories.from_survival(narrow)).stop[0] == 0.1


def test_sojourns_span_split_rows_and_are_hidden_by_gaps():
    table = long(
        (1, 2, 3, "a", None),
        (1, 3, 4, "a", "b"),
        (1, 4, 5, "b", None),
        (1, 5, 6, "b", None),
        (1, 8, 9, "b", None),
        (1, 9, 10, "b", "c"),
    )
    assert_array_equal(rows_of(Histories.from_long(table)).entered, [0, 0, 4, 4, NAN, NAN])
    h = Histories.from_long(table.assign(since=[1, NAN, 4, NAN, 7, 7]), entered="since")
    assert_array_equal(rows_of(h).entered, [1, 1, 4, 4, 7, 7])
    assert_array_equal(
        rows_of(Histories.from_long(h.to_long(), entered="entered")).entered, rows_of(h).entered
    )
    with pytest.raises(ValueError, match="subject 1, row 2: entered 1, not 4"):
        Histories.from_long(table.assign(since=1), entered="since")


def test_every_kind_of_fault_is_reported_at_once():
    table = long(
        ("over", 0, 5, "a", None),
        ("over", 4, 6, "a", None),
        ("jump", 0, 1, "a", None),
        ("jump", 1, 2, "b", None),
        ("back", 3, 2, "a", None),
        ("zero", 2, 2, "a", "b"),
        ("blank", 0, NAN, "a", None),
        ("new", 0, 1, "b", "a"),
        ("self", 0, 1, "a", "a"),
        ("nowhere", 0, 1, None, "b"),
        ("risen", 0, 1, "a", "b"),
        ("risen", 2, 3, "a", None),
        ("typo", 0, 1, "a", "bb"),
    )
    with pytest.raises(ValueError, match="valid histories") as caught:
        Histories.from_long(table.set_axis(range(100, 113)), transitions=[("a", "b")])
    found = str(caught.value).split("\n- ")
    for kind, where in {
        "Overlapping": "'over', rows 100, 101",
        "Rows that start in another state": "'jump', rows 102, 103",
        "Stop before start": "'back', row 104",
        "Zero-length": "'zero', row 105",
        "Missing or infinite": "'blank', row 106",
        "Undeclared transitions": "'new', row 107",
        "Transitions from a state to itself": "'self', row 108",
        "Missing from_state": "'nowhere', row 109",
        "Rows after a gap": "'risen', rows 110, 111",
        "Undeclared states": "'typo', row 112",
    }.items():
        assert any(part.startswith(kind) and where in part for part in found), kind


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long(), "no time at risk"),
        (long((None, 0, 1, "a", "b")), "no subject id in row 0"),
        (long((1, 0, "soon", "a", "b")), "'stop' should hold numbers, but has 'soon'"),
        (long((1, 0, 1, "a", "b")).drop(columns="stop"), "Name the right one with stop="),
        (long(*[(i, 0, 1, "a", i) for i in range(1, 300)]), "past the limit of 200"),
    ],
)
def test_an_unreadable_table_is_named(table, message):
    with pytest.raises(ValueError, match=message):
        Histories.from_long(table)


def test_levels_that_look_alike_warn():
    with pytest.warns(MsxrWarning, match="'sex' has 'Male', 'male '"):
        Histories.from_long(long((1, 0, 1, "a", "b"), (2, 0, 1, "a", "b"), sex=["Male", "male "]))


def test_the_repr_counts_transitions_and_escapes_labels():
    table = long((1, 0, 1, "a", None), (1, 1, 2, "a", "<b>"), (2, 0, 3, "a", None), **{"<i>": 1})
    h = Histories.from_long(table, time_unit="<u>")
    assert "2 subjects in 3 rows" in repr(h)
    assert repr(h).splitlines()[3].split() == ["a", "1", "1"]
    html = h._repr_html_()
    assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
    assert all(f"<{tag}>" not in html and f"&lt;{tag}&gt;" in html for tag in "biu")


@pytest.mark.parametrize(
    ("status", "options", "expected"),
    [
        ([1, 0, 1], {}, ["event", "", "event"]),
        ([True, False, True], {}, ["event", "", "event"]),
        (["Yes", "no", "yes "], {}, ["event", "", "event"]),
        ([0, 0, 0], {}, ["", "", ""]),
        ([2, 1, 2], {"censored": 1, "states": ["in", "out"]}, ["out", "", "out"]),
        ([2, 1, 2], {"censored": []}, ["2", "1", "2"]),
        ([2.0, 0.0, 2.0], {"states": ["well", "relapse", "death"]}, ["death", "", "death"]),
        (["dead", "alive", "dead"], {}, ["dead", "", "dead"]),
        (["relapse", None, "death"], {}, ["relapse", "", "death"]),
    ],
)
def test_survival_statuses(status, options, expected):
    h = Histories.from_survival(pd.DataFrame({"t": [1, 2, 3], "status": status}), **options)
    assert [stay[3] for stay in stays(h)] == expected


@pytest.mark.parametrize(
    ("status", "options", "message"),
    [
        ([1, 2, 2], {}, "1/2 coding"),
        ([1, 0, NAN], {}, "Missing values in 'status'"),
        ([1, 0, "?"], {}, "'\\?' among its status codes"),
        ([1, 0, -9], {}, "'-9' among its status codes"),
        (["lost", "dead", "dead"], {}, "None of them plainly means censored"),
        (["lost", "dead", "dead"], {"censored": "last"}, "censored= names 'last'"),
        (["Dead", "dead", "censored"], {}, "letter case"),
    ],
)
def test_ambiguous_survival_statuses(status, options, message):
    with pytest.raises(ValueError, match=message):
        Histories.from_survival(pd.DataFrame({"t": [1, 2, 3], "status": status}), **options)


def test_an_id_column_names_survival_subjects():
    table = pd.DataFrame({"id": ["b", "a"], "in": [1, 0], "t": [3, 2], "status": [1, 0]})
    assert Histories.from_survival(table, entry="in").to_long().iloc[0, :3].tolist() == ["b", 1, 3]


def test_msdata_is_laid_out_as_in_mstate():
    table = long((7, 0, 2, "a", "b"), (7, 2, 5, "b", None), (8, 0, 1, "a", "c"))
    h = Histories.from_long(table, transitions={"a": ["b", "c"], "b": ["c"]})
    assert list(h.to_msdata()) == ["id", "from", "to", "trans", "Tstart", "Tstop", "time", "status"]
    assert h.to_msdata().to_numpy().tolist() == [
        [7, 1, 2, 1, 0, 2, 2, 1],
        [7, 1, 3, 2, 0, 2, 2, 0],
        [7, 2, 3, 3, 2, 5, 3, 0],
        [8, 1, 2, 1, 0, 1, 1, 0],
        [8, 1, 3, 2, 0, 1, 1, 1],
    ]


def test_msdata_round_trips(cohort):
    stacked = cohort.to_msdata().sample(frac=1, random_state=2)
    h = Histories.from_msdata(stacked, states=cohort.states)
    assert h.transitions == cohort.transitions
    assert_frame_equal(h.to_long(), cohort.to_long())
    with pytest.warns(MsxrWarning, match="'x.1' differ between the rows of one stay"):
        Histories.from_msdata(stacked.assign(**{"x.1": stacked["trans"] == 1}))


def test_faulty_msdata(cohort):
    stacked = cohort.to_msdata()
    with pytest.raises(ValueError, match="one row for each transition"):
        Histories.from_msdata(stacked.iloc[1:])
    with pytest.raises(ValueError, match="several events"):
        Histories.from_msdata(stacked.assign(status=1))
    with pytest.raises(ValueError, match="has the states '3', but states= names 2"):
        Histories.from_msdata(stacked, states=["well", "ill"])


def test_msdata_may_end_with_an_event_on_the_last_day():
    rows = [(1, 1, 2, 0, 4, 1), (1, 2, 3, 4, 4, 0)]
    table = pd.DataFrame(rows, columns=["id", "from", "to", "Tstart", "Tstop", "status"])
    assert stays(Histories.from_msdata(table)) == [(0, 4, "1", "2")]


def test_a_timeline_gives_the_same_histories(cohort):
    rows = cohort.to_long()
    first = rows.drop_duplicates("id").rename(columns={"start": "time", "from_state": "state"})
    later = rows.rename(columns={"stop": "time", "to_state": "state"})
    timeline = pd.concat([later, first])[["id", "time", "state", "grade"]]
    assert_frame_equal(Histories.from_timeline(timeline).to_long(), rows)


def test_a_timeline_with_a_new_covariate_value_and_a_gap():
    table = pd.DataFrame({"id": 1, "time": [0, 2, 3, 5, 6], "state": ["a", "a", "out", "a", "b"]})
    h = Histories.from_timeline(table.assign(x=[10, 20, 30, 40, 50]), censored="out")
    assert stays(h) == [(0, 2, "a", ""), (2, 3, "a", ""), (5, 6, "a", "b")]
    assert list(h.to_long()["x"]) == [10, 20, 40]
    with pytest.raises(ValueError, match=r"neither start nor end a stay.*\n.*subject 2, row 4"):
        Histories.from_timeline(table.assign(id=[1, 1, 1, 1, 2]))


@pytest.mark.parametrize(
    "written",
    [
        lambda date: date,
        datetime.datetime.date,
        lambda date: date.replace(tzinfo=datetime.UTC),
        *(
            f"{{:{form}}}".format
            for form in [
                "%Y-%m-%d",
                "%d/%m/%Y",
                "%m/%d/%Y",
                "%d.%m.%Y %H:%M",
                "%d%b%Y",
                "%b %d, %Y",
            ]
        ),
    ],
)
def test_dates_count_from_each_subjects_origin(written):
    def dates(*days):
        return [written(datetime.datetime(2020, *day)) for day in days]

    table = pd.DataFrame({"dx": dates((1, 2), (2, 3)), "t": dates((1, 16), (3, 2)), "status": 1})
    h = Histories.from_survival(table, origin="dx", time_unit="weeks")
    assert (list(rows_of(h).stop), h.time_unit, list(rows_of(h).covariates)) == (
        [2, 4],
        "weeks",
        [],
    )


def test_other_origins_and_durations():
    table = long(
        (1, "2020-01-11", "2020-01-21", "a", "b"), (1, "2020-01-21", "2020-02-01", "b", None)
    )
    h = Histories.from_long(table, origin="start")
    assert (list(rows_of(h).stop), h.time_unit) == ([10, 21], "days")
    assert list(rows_of(Histories.from_long(table, origin="2020-01-01")).start) == [10, 20]
    waits = pd.DataFrame({"t": pd.to_timedelta([730.5], unit="D"), "status": 1})
    for table in (waits, waits.astype(str)):
        assert_allclose(rows_of(Histories.from_survival(table, time_unit="months")).stop, 24)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["2020-03-04", "2020-05-06"], {}, "Say when time 0 is"),
        (["03/04/2020", "05/06/2020"], {"origin": "2020-01-01"}, "day or the month comes first"),
        (["13/04/2020", "05/16/2020"], {"origin": "2020-01-01"}, "Some put the day first"),
        (["2020-03-04", "05/06/2020"], {"origin": "2020-01-01"}, "'05/06/2020' among its dates"),
        (["2020-03-04", "2021"], {"origin": "2020-01-01"}, "'2021' among its dates"),
        (["2020-03-04", "2020-13-01"], {"origin": "2020-01-01"}, "'2020-13-01' among its dates"),
        (["03/04/20", "25/06/20"], {"origin": "2020-01-01"}, "century"),
        ([43900, 43950], {"origin": "2020-01-01"}, "holds numbers, but origin= gives dates"),
        ([20200304, 20200506], {"origin": "t"}, "dates written as numbers"),
        (["2020-03-04"] * 2, {"origin": "dx"}, "neither a date"),
        (["2020-03-04"] * 2, {"origin": "2020-01-01", "time_unit": "cycles"}, "Choose from"),
    ],
)
def test_doubtful_dates_are_named(times, options, message):
    with pytest.raises(ValueError, match=message):
        Histories.from_survival(pd.DataFrame({"t": times, "status": 1}), **options)
