"""One row per subject: the walk through the graph, ties, and events that it cannot use."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from stay_tables import stays

import msxr
from msxr import Histories, MsxrWarning
from msxr.histories.histories import rows_of

ILLNESS = {"well": ["ill", "dead"], "ill": ["dead"]}
BOTH = {"tx": ["a", "b", "end"], "a": ["ab", "end"], "b": ["ab", "end"], "ab": ["end"]}


def read(graph, *subjects, more=None, **options):
    """Each subject maps a state to its (time, status)."""
    rows = [
        {f"{state}.{part}": pair[k] for state, pair in s.items() for k, part in enumerate("ts")}
        for s in subjects
    ]
    events = {state: (f"{state}.t", f"{state}.s") for state in subjects[0]}
    table = pd.DataFrame(rows).assign(**more or {})
    return Histories.from_wide(table, transitions=graph, events=events, **options)


@pytest.mark.parametrize("seed", range(5))
def test_a_cohort_on_a_random_graph_survives_the_wide_layout(seed):
    rng = np.random.default_rng(seed)
    pairs = [(i, j) for j in range(1, 6) for i in range(j) if j == i + 1 or rng.random() < 0.5]
    truth = msxr.simulate(dict.fromkeys(pairs, 1.0), 100, censoring=0.5, seed=seed)
    rows = truth.to_long()
    end = rows.groupby("id")["stop"].max()
    times = rows.dropna().pivot(index="id", columns="to_state", values="stop")
    times = times.reindex(index=end.index, columns=list(truth.states[1:]))
    table = times.apply(lambda column: column.fillna(end)).join(times.notna().add_suffix("s"))
    h = Histories.from_wide(
        table.reset_index().sample(frac=1, random_state=seed),
        transitions=pairs,
        events={state: (state, f"{state}s") for state in times},
    )
    assert_frame_equal(h.to_long(), rows)


def test_the_graph_resolves_a_state_that_means_both_events():
    h = read(BOTH, {"a": (9, 1), "b": (4, 1), "ab": (9, 1), "end": (20, 0)})
    assert stays(h) == [(0, 4, "tx", "b"), (4, 9, "b", "ab"), (9, 20, "ab", "")]
    assert "left out" not in repr(h)


def test_an_event_on_the_last_day_needs_no_further_stay():
    assert stays(read(ILLNESS, {"ill": (5, 1), "dead": (5, 0)})) == [(0, 5, "well", "ill")]


def test_ties_are_named_and_resolved_on_request():
    tied = {"ill": (5, 1), "dead": (5, 1)}
    with pytest.raises(
        ValueError, match=r"ties='separate'.*\n.*'p', row 0: 'ill' at 5, 'dead' at 5$"
    ):
        read(ILLNESS, tied, more={"ID": "p"})
    h = read(ILLNESS, tied, ties="separate", gap=0.25)
    assert stays(h) == [(0, 4.75, "well", "ill"), (4.75, 5, "ill", "dead")]
    h = read(ILLNESS, tied, ties="last")
    assert stays(h) == [(0, 5, "well", "dead")]
    assert "passed over a simultaneous event in 1" in repr(h)
    assert stays(read({"well": ["ill", "dead"]}, tied, ties="first")) == [(0, 5, "well", "ill")]
    with pytest.raises(ValueError, match="Simultaneous"):  # it would lose a death
        read(ILLNESS, tied, ties="first")
    with pytest.raises(ValueError, match="go together"):
        read(ILLNESS, tied, ties="separate")


@pytest.mark.parametrize(("time", "stops"), [(0, [0.25, 0.5, 0.75]), (3, [2.5, 2.75, 3])])
def test_a_run_of_ties_is_spread_out(time, stops):
    everything = dict.fromkeys(["a", "b", "ab", "end"], (time, 1))
    h = read(BOTH, everything, ties="separate", gap=0.25)
    assert [(stay[1], stay[3]) for stay in stays(h)] == list(
        zip(stops, ["a", "ab", "end"], strict=True)
    )


def test_ties_follow_the_graph_whatever_the_state_order():
    h = read(ILLNESS, {"ill": (5, 1), "dead": (5, 1)}, ties="last", states=["dead", "ill", "well"])
    assert stays(h) == [(0, 5, "well", "dead")]


def test_an_event_that_the_graph_cannot_reach_is_an_error():
    graph = {"well": ["ill", "dead"], "ill": ["worse"]}
    subject = {"ill": (2, 1), "worse": (7, 0), "dead": (7, 1)}
    with pytest.raises(ValueError, match=r"cannot reach.*\n.*'dead' at 7"):
        read(graph, subject)
    assert "left out as unreachable: 1 'dead'" in repr(read(graph, subject, unreachable="ignore"))


def test_events_after_an_absorbing_state_are_counted():
    h = read({"well": ["ill", "dead"]}, {"ill": (2, 1), "dead": (7, 1)})
    assert "after an absorbing state: 1 'dead'" in repr(h)
    with pytest.warns(MsxrWarning, match="event after the absorbing state"):
        read(ILLNESS, {"ill": (9, 1), "dead": (7, 1)})


@pytest.mark.parametrize(("status", "stay"), [(1, (0, 9, "well", "dead")), (0, (0, 4, "well", ""))])
def test_uneven_follow_up_warns(status, stay):
    with pytest.warns(MsxrWarning, match="follow-up for one event ends before"):
        assert stays(read(ILLNESS, {"ill": (4, 0), "dead": (9, status)})) == [stay]
    assert stays(read(ILLNESS, {"ill": (np.nan, "no"), "dead": (9, status)}))[0][1] == 9


def test_delayed_entry_and_initial_states():
    ill, well = {"ill": (2, 1), "dead": (9, 1)}, {"ill": (9, 0), "dead": (9, 0)}
    more = {"in": [1, 3, 0], "first": ["well", "well", "ill"]}
    h = read(ILLNESS, ill, ill, well, more=more, entry="in", initial="first")
    assert stays(h) == [
        (1, 2, "well", "ill"),
        (2, 9, "ill", "dead"),
        (3, 9, "ill", "dead"),
        (0, 9, "ill", ""),
    ]
    assert list(rows_of(h).entered) == [0, 2, 2, 0]
    with pytest.raises(ValueError, match="ends at or before entry"):
        read(ILLNESS, ill, more={"in": 9}, entry="in")


def test_dates():
    subject = {"ill": ("2020-01-11", 1), "dead": ("2020-02-01", 0)}
    h = read(ILLNESS, subject, more={"dx": "2020-01-01"}, origin="dx")
    assert stays(h) == [(0, 10, "well", "ill"), (10, 31, "ill", "")]


@pytest.mark.parametrize(
    ("subject", "message"),
    [
        ({"ill": (2, 2), "dead": (3, 1)}, "1/2 coding"),
        ({"ill": (2, None), "dead": (3, 1)}, "Missing statuses"),
        ({"ill": (None, 1), "dead": (3, 1)}, "Events without a time"),
        ({"ill": (-99, 0), "dead": (3, 1)}, "Negative times"),
        ({"ill": (5, 1), "dead": (3, 0)}, "Stop before start"),
        ({"ill": (2, 1)}, "needs a .* for 'dead'"),
    ],
)
def test_faults_are_named(subject, message):
    with pytest.raises(ValueError, match=message):
        read(ILLNESS, subject)


@pytest.mark.parametrize("options", [{}, {"ties": "separate", "gap": 0.5}])
def test_a_kept_event_is_hidden_until_it_has_happened(options):
    subjects = [{"ill": (0, 1), "dead": (9, 1)}, {"ill": (9, 0), "dead": (9, 0)}]
    rows = read(ILLNESS, *subjects, keep=["ill.t", "ill.s", "dead.t"], **options).to_long()
    assert rows["ill.t"].fillna(-1).tolist() == [-1, 0, -1]
    assert rows["ill.s"].tolist() == [0, 1, 0]
    assert rows["dead.t"].isna().all()


def test_times_without_a_status_need_an_end_of_follow_up():
    table = {"ill": [2, np.inf], "dead": [5, None], "seen": [None, 7]}
    options = {"transitions": ILLNESS, "events": {"ill": "ill", "dead": "dead"}}
    with pytest.raises(ValueError, match=r"no end of follow-up.*end=.*\n.*row 1$"):
        Histories.from_wide(table, **options)
    h = Histories.from_wide(table, end="seen", **options)
    assert stays(h) == [(0, 2, "well", "ill"), (2, 5, "ill", "dead"), (0, 7, "well", "")]
    with pytest.raises(ValueError, match="after the end of follow-up"):
        Histories.from_wide(table | {"seen": 4}, end="seen", **options)


def test_a_column_for_one_transition_serves_no_other():
    table = {"a": [2], "b": [5], "c": [np.inf], "seen": [9]}
    events = {("well", "ill"): "a", ("well", "dead"): "b", ("ill", "dead"): "c"}
    with pytest.raises(ValueError, match=r"cannot reach.*\n.*'dead' at 5"):
        Histories.from_wide(table, events=events, end="seen")
    with pytest.raises(ValueError, match="twice"):
        Histories.from_wide(table, transitions=ILLNESS, events=events | {"dead": "b"})
    with pytest.raises(ValueError, match=r"its own key: \(from, to\)"):
        Histories.from_wide(table, transitions=ILLNESS, events={"ill": "a", "dead": ["b", "c"]})
