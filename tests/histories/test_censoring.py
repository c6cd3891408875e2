"""What means censored is never guessed, and what a file declares is kept."""

import pandas as pd
import pytest
from stay_tables import long, stays

from msxr import Histories, MsxrWarning


def survival(status, name="status", **options):
    table = pd.DataFrame({"t": range(1, len(status) + 1), name: status})
    return [stay[3] for stay in stays(Histories.from_survival(table, event=name, **options))]


def labelled(table, **labels):
    """A table as a Stata or SPSS file is read."""
    table = pd.DataFrame(table)
    for name, mapping in labels.items():
        table[name] = pd.Categorical(table[name].map(mapping), categories=mapping.values())
    table.attrs["value_labels"] = labels
    return table


@pytest.mark.parametrize("labels", [("Living", "Deceased"), ("Vivant", "Décédé")])
def test_empty_cells_beside_unknown_labels_warn(labels):
    status = [*labels, None]
    with pytest.warns(MsxrWarning, match=f"{labels[1]!r}, {labels[0]!r} as causes"):
        assert survival(status) == [*labels, ""]
    assert survival(status, censored=[labels[0], ""]) == ["", labels[1], ""]


@pytest.mark.parametrize("status", [["Deceased", "Living"], ["AIDS", "SI", "event-free"], [1, 2]])
def test_no_label_is_proposed_as_censoring(status):
    with pytest.raises(ValueError, match="Name with censored= the value") as caught:
        survival(status)
    assert "censored='" not in str(caught.value)


def test_a_doubtful_cause_warns_and_the_remedy_keeps_the_other_marks():
    status = ["alive", "dead", "Lost to follow-up"]
    with pytest.warns(MsxrWarning, match=r"censored=\['alive', 'Lost to follow-up'\]"):
        survival(status)
    assert survival(status, censored=["alive", "Lost to follow-up"]) == ["", "dead", ""]
    with pytest.raises(ValueError, match=r"censored=\['0', ''\]"):
        survival([0, 1, None])
    assert survival([0, 1, None], censored=["0", ""]) == ["", "event", ""]
    with pytest.warns(MsxrWarning, match=r"censored=\['gone', 'censored'\]"):
        Histories.from_long(
            long((1, 0, 1, "a", "gone"), (2, 0, 1, "a", "censored")), censored="gone"
        )


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "os.cens", "Alive"])
def test_a_column_that_is_named_for_censoring_warns(name):
    with pytest.warns(MsxrWarning, match="name suggests"):
        survival([0, 1], name)
    assert survival([0, 1], name, censored=1, states=["alive", "dead"]) == ["dead", ""]
    table, graph = {"t": [1, 2], name: [0, 1]}, {"a": "b"}
    with pytest.warns(MsxrWarning, match="name suggests"):
        Histories.from_wide(table, transitions=graph, events={"b": ("t", name)})
    h = Histories.from_wide(table, transitions=graph, events={"b": ("t", name, 0)})
    assert stays(h) == [(0, 1, "a", "b"), (0, 2, "a", "")]


def test_censored_that_matches_nothing_is_never_silent():
    with pytest.raises(ValueError, match="censored= names '0'"):
        survival(["Living", "Deceased"], censored=0)
    for status, censored in [([1, 2], 0), ([1, 1], 9), (["lost", "dead"], ["lost", "gone"])]:
        with pytest.warns(MsxrWarning, match="which no row has"):
            survival(status, censored=censored)
    for censored in (0, "from_state"):
        with pytest.warns(MsxrWarning, match="censored= names"):
            Histories.from_long(long((1, 0, 1, "a", "b")), censored=censored)
    with pytest.warns(MsxrWarning, match="which no row has"):
        Histories.from_timeline({"id": 1, "time": [0, 1], "state": ["a", "b"]}, censored="out")
    assert survival([True, False], censored=0) == ["event", ""]


def test_censoring_between_rows_does_not_become_a_state():
    table = {"id": 1, "time": [1, 2], "state": ["censor", "ill"]}
    options = {"start": None, "stop": "time", "from_state": None, "to_state": "state"}
    with pytest.raises(ValueError, match="censored='censor'"):
        Histories.from_long(table, initial="well", **options)
    with pytest.raises(ValueError, match="censored='censor'"):
        Histories.from_timeline(table)


def test_codes_name_labelled_values():
    names = {0: "Well at last contact", 1: "Relapse", 2: "Death"}
    table = labelled({"id": [1, 2, 3], "t": 5, "status": [0, 1, 2]}, status=names)
    h = Histories.from_survival(table, censored=0)
    assert h.states == ("alive", "Relapse", "Death")
    h = Histories.from_survival(table, censored=0, states=["a", "b", "c"])
    assert [stay[3] for stay in stays(h)] == ["", "b", "c"]
    h = Histories.from_survival(table, id="id", censored=0, recurrent=1)
    assert [stay[3] for stay in stays(h)] == ["", "alive", "Death"]
    options = {"start": None, "stop": "t", "from_state": None, "to_state": "status"}
    h = Histories.from_long(table, initial="Tx", censored=0, **options)
    assert h.states == ("Tx", "Relapse", "Death")
    h = Histories.from_long(table, censored=0, transitions={9: [1, 2]}, **options)
    assert [stay[3] for stay in stays(h)] == ["", "1", "2"]
    h = Histories.from_wide(
        table,
        transitions={"a": ["b", "c"]},
        events={"b": ("t", "status", 1), "c": ("t", "status", 2)},
    )
    assert [stay[3] for stay in stays(h)] == ["", "b", "c"]


def test_a_labelled_zero_is_censoring_only_if_its_label_agrees():
    table, events = {"t": [1, 2], "status": [0, 1]}, {"b": ("t", "status")}
    agrees = labelled(table, status={0: "No relapse", 1: "Relapse"})
    assert [stay[3] for stay in stays(Histories.from_survival(agrees))] == ["", "Relapse"]
    h = Histories.from_wide(agrees, transitions={"a": "b"}, events=events)
    assert [stay[3] for stay in stays(h)] == ["", "b"]
    reverses = labelled(table, status={0: "Deceased", 1: "Living"})
    with pytest.raises(ValueError, match="None of them plainly"):
        Histories.from_survival(reverses)
    with pytest.raises(ValueError, match="Name the value that means the event"):
        Histories.from_wide(reverses, transitions={"a": "b"}, events=events)


def test_the_order_of_a_factor_is_kept_unless_it_is_the_alphabet():
    table = long((1, 0, 1, "well", "dead"), (2, 0, 1, "well", "relapse"))
    for levels, expected in [
        (["well", "relapse", "dead"], ("well", "relapse", "dead")),
        (["dead", "relapse", "well"], ("well", "dead", "relapse")),
    ]:
        factor = pd.CategoricalDtype(levels)
        h = Histories.from_long(table.astype({"from_state": factor, "to_state": factor}))
        assert h.states == expected


def test_msdata_takes_its_states_from_the_trans_attribute():
    table = pd.DataFrame(
        {"id": 1, "from": 1, "to": [2, 3], "Tstart": 0, "Tstop": 5, "status": [0, 1]}
    )
    table.attrs["trans"] = {"states": ["Tx", "PR", "Dead"], "transitions": [(0, 1), (0, 2), (1, 2)]}
    h = Histories.from_msdata(table)
    assert h.transitions == (("Tx", "PR"), ("Tx", "Dead"), ("PR", "Dead"))
    assert stays(h) == [(0, 5, "Tx", "Dead")]


def test_ids_are_read_as_written(tmp_path):
    path = tmp_path / "stays.csv"
    path.write_text("id,start,stop,from_state,to_state,x\n1.1,0,1,a,b,7\n1.10,2,3,a,b,8\n")
    h = Histories.from_long(path).merge(path, time="start", columns="x")
    assert h.to_long()[["id", "x"]].to_numpy().tolist() == [["1.1", 7], ["1.10", 8]]


def test_states_that_would_turn_a_cause_into_censoring():
    status = ["censored", "relapse", "death"]
    with pytest.raises(ValueError, match="'relapse' is first in states="):
        survival(status, states=["relapse", "death"])
    with pytest.raises(ValueError, match="'1' is first in states="):
        survival([0, 1, 2], states=[1, 2])
    with pytest.raises(TypeError, match="list of state names"):
        survival(status, states={"alive": 0, "death": 2, "relapse": 1})


def test_a_needed_column_cannot_be_none():
    with pytest.raises(ValueError, match="event= must name a column"):
        Histories.from_survival({"t": [1]}, event=None)
    with pytest.raises(ValueError, match="id= must name a column"):
        Histories.from_long(long((1, 0, 1, "a", "b")), id=None)
