"""Tables in the shapes of published data, from the table to a fit, against R (peers/shapes.R)."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import msxr
from msxr import Histories

R = json.loads((Path(__file__).parents[1] / "peers" / "shapes.json").read_text(encoding="utf-8"))


def table(columns):
    special = {"NA": np.nan, "Inf": np.inf}
    cells = {name: [special.get(cell, cell) for cell in column] for name, column in columns.items()}
    return pd.DataFrame(cells).drop(columns="_row", errors="ignore")


def assert_fit(fit, expected):
    summary = fit.summary()
    assert_allclose(summary.iloc[:, 0], expected["coef"], atol=1e-6)
    assert_allclose(summary["se"], expected["se"], atol=1e-6)


def test_event_times_without_a_status():
    h = Histories.from_wide(
        table(R["no_status"]["table"]),
        transitions={
            "entry": ["CR", "SCT", "death"],
            "CR": ["SCT", "death"],
            "SCT": ["CR", "death"],
        },
        events={"CR": "crtime", "SCT": "txtime", "death": ("futime", "death")},
        ties="separate",
        gap=0.5,
    )
    result = msxr.aalen_johansen(h).predict(times=[19.75, 70], from_state="entry")
    assert_allclose(result.probability, R["no_status"]["p"], atol=1e-10)


def test_the_time_of_an_event_as_a_covariate_of_the_next():
    h = Histories.from_wide(
        table(R["kept_time"]["table"]),
        transitions={"Tx": ["PR", "end"], "PR": ["end"]},
        events={"PR": ("prtime", "prstat"), "end": ("rfstime", "rfsstat")},
        keep=["prtime"],
    )
    assert_fit(msxr.cox(h, {("PR", "end"): "prtime"}), R["kept_time"])


def test_states_that_count_conditions_on_the_age_scale():
    h = Histories.from_events(
        table(R["counts"]["subjects"]),
        table(R["counts"]["events"]),
        time="days",
        end={"death": ("futime", "status")},
        entry=0,
        count=["htn", "diabetes"],
        covariates="liver",
        time_unit="days",
    ).shift("age", time_unit="years")
    rows = h.to_long().assign(
        count=lambda t: t["from_state"].astype(int), death=lambda t: t["to_state"] == "death"
    )
    expected = table(R["counts"]["rows"])
    assert_allclose(rows[list(expected)].astype(float), expected, atol=1e-9)
    assert ("0", "2") in h.transitions
    assert_fit(msxr.cox(h, {("2", "death"): "liver"}), R["counts"])


def test_states_cut_from_a_measurement():
    h = Histories.from_timeline(
        table(R["visits"]["table"]),
        time="day",
        state="bili",
        breaks=[1, 2],
        end={"death": ("futime", "status", 2)},
    )
    assert h.states == ("up to 1", "1 to 2", "over 2", "death")
    result = msxr.aalen_johansen(h).predict(times=[45], initial="observed")
    assert_allclose(result.probability, R["visits"]["p"], atol=1e-10)


def test_measurements_carried_forward_and_split_follow_up():
    h = Histories.from_survival(table(R["visits"]["subjects"]), time="futime", censored=[0, 1])
    merged = h.merge(table(R["visits"]["table"]), time="day", columns="bili")
    assert_fit(msxr.cox(merged, "bili"), R["visits"])
    rows = h.split([30, 45]).to_long().assign(period=lambda t: t["period"].cat.codes + 1)
    assert_array_equal(rows[["id", "start", "stop", "period"]], table(R["split"]))


def test_a_row_for_each_subject_and_kind_of_event():
    h = Histories.from_events(
        table(R["by_kind"]["table"]),
        event="etype",
        status="status",
        states=["free", "relapse", "death"],
        ties="separate",
        gap=0.5,
    )
    assert_fit(msxr.cox(h, {("relapse", "death"): "x"}), R["by_kind"])


def test_a_column_for_each_transition_and_rows_without_a_start():
    pairs = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3)]
    wide = Histories.from_wide(
        table(R["two_columns"]["table"]), events={(i, j): f"j.{i}{j}" for i, j in pairs}, end="cens"
    )
    moves = table(R["two_columns"]["moves"])
    options = {"start": None, "stop": "time", "to_state": "to", "censored": "cens"}
    without_start = Histories.from_long(moves, from_state="from", **options)
    without_state = Histories.from_long(moves, from_state=None, initial=0, **options)
    for h in (wide, without_start, without_state):
        result = msxr.aalen_johansen(h).predict(times=9)
        assert_allclose(result.probability, R["two_columns"]["p"], atol=1e-10)


def test_recurrent_events():
    spells = table(R["recurrent"]["table"])
    h = Histories.from_survival(spells, id="id", entry="tstart", time="tstop", recurrent=True)
    assert_fit(msxr.cox(h, "x", variance="robust"), R["recurrent"])
    counts = msxr.aalen_johansen(h).expected_transitions(times=30, from_state="alive")
    assert_allclose(counts.expected_transitions, R["recurrent"]["mean"])


def test_deaths_on_day_zero():
    early = table(R["day_zero"]["table"])
    h = Histories.from_survival(early, time="futime", event="death", time_unit="days")
    assert_allclose(msxr.kaplan_meier(h).survival([0, 900]).survival, R["day_zero"]["survival"])
    assert_fit(msxr.cox(h, "age"), R["day_zero"])
    on_age = h.query("stop > 0").shift("age", time_unit="years")
    assert_fit(msxr.cox(on_age, "age"), R["day_zero"]["on_age"])
