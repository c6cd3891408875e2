"""The command line gives the library's numbers, and fails in one line."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from saved_models import histories

import msxr
from msxr.cli import values

COX = "fit stays.csv --model cox --formula 'w + site' --option jumps=exponential"
PREDICT = "predict cox.nc --grid w=0 site=Zürich --times 6"


@pytest.fixture
def run(tmp_path, monkeypatch, cli):
    """Runs a command beside stays.csv and cox.nc, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    histories().to_long().to_csv("stays.csv", index=False)
    msxr.cox(histories(), "w + site", jumps="exponential").save("cox.nc")
    return cli


def stays():
    return msxr.Histories.from_long("stays.csv")


def test_fit_and_predict_on_a_grid(run):
    fit = msxr.cox(stays(), "w + site", jumps="exponential")
    assert run(f"{COX} -o model.nc") == (f"{fit}\n", "")
    run(
        "predict model.nc --grid w=-0.2:0.1:0.1 site=Zürich,東京 'site=a, b' --times 6,9 12 "
        "--start 2 --from-state well ill --level 0.9 --transform logit -o out.nc"
    )
    grid = msxr.grid(w=[-0.2, -0.1, 0, 0.1], site=["Zürich", "東京", "a, b"])
    expected = fit.predict(grid, times=[6, 9, 12], start=2, from_state=["well", "ill"])
    xr.testing.assert_identical(
        xr.load_dataset("out.nc"), expected.msxr.interval(0.9, transform="logit")
    )


def test_a_file_of_profiles_to_csv(run):
    profiles = pd.DataFrame({"w": [0.1, 0.4], "site": ["東京", "a, b"], "other": 1})
    profiles.to_csv("profiles.csv", index=False, sep=";", decimal=",")
    run("predict cox.nc --profiles profiles.csv --times 6 --quantity time_in_state -o out.csv")
    expected = msxr.load("cox.nc").time_in_state(profiles, times=[6]).msxr.to_table()
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), expected, check_dtype=False)


def test_levels_are_matched_to_the_model(run):
    table = histories().to_long()
    table = table.assign(stage=np.array(["1", "2", "3a"])[table["id"] % 3])
    h = msxr.Histories.from_long(table)
    fit = msxr.cox(h, "stage + old + C(x)", strata="dose", jumps="exponential")
    fit.save("model.nc")
    expected = fit.predict({"stage": "2", "old": True, "x": 1, "dose": 2.0}, times=6).probability
    Path("profiles.csv").write_text("stage,old,x,dose\n2,TRUE,1,2\n")
    for given in ("--grid stage=2 old=TRUE x=1 dose=2", "--profiles profiles.csv"):
        run(f"predict model.nc {given} --times 6 -o out.nc --overwrite")
        np.testing.assert_array_equal(xr.load_dataset("out.nc").probability.squeeze(), expected)


@pytest.mark.parametrize(
    ("flags", "model", "question", "method"),
    [
        (
            "aalen_johansen --by old --option weights=weight --histories",
            lambda h: msxr.aalen_johansen(h, by="old", weights="weight"),
            "",
            lambda fit: fit.predict(times=[6]),
        ),
        (
            "aalen_johansen --option landmark=4 landmark=well variance=aalen",
            lambda h: msxr.aalen_johansen(h, landmark=[4, "well"], variance="aalen"),
            """--option 'to_state={"alive": ["well", "ill"]}' se=FALSE""",
            lambda fit: fit.predict(times=[6], to_state={"alive": ["well", "ill"]}, se=False),
        ),
        (
            "cox --formula 'well->ill ~ x' 'ill -> dead ~ ns(w, 2)' --option strata=old ties=efron",
            lambda h: msxr.cox(
                h, {"well -> ill": "x", "ill -> dead": "ns(w, 2)"}, strata="old", ties="efron"
            ),
            "--grid x=1 w=0 old=false --quantity expected_transitions",
            lambda fit: fit.expected_transitions(msxr.grid(x=[1], w=[0], old=[False]), times=[6]),
        ),
        (
            "aalen --formula x --option min_at_risk=5",
            lambda h: msxr.aalen(h, "x", min_at_risk=5),
            "--quantity cumulative_coefficient",
            lambda fit: fit.cumulative_coefficients(times=[6]),
        ),
        (
            "lin_ying --formula x --option baselines=to_state",
            lambda h: msxr.lin_ying(h, "x", baselines="to_state"),
            "--grid x=0:1 --quantity cumulative_intensity --start 0 1",
            lambda fit: fit.cumulative_intensity(msxr.grid(x=[0, 1]), times=[6], start=[0, 1]),
        ),
        (
            "mckeague_sasieni --option varying=1 constant=x",
            lambda h: msxr.mckeague_sasieni(h, varying="1", constant="x"),
            "--quantity cumulative_coefficient",
            lambda fit: fit.cumulative_coefficients(times=[6]),
        ),
        (
            "kaplan_meier --by site",
            lambda h: msxr.kaplan_meier(h, by="site"),
            "",
            lambda fit: fit.survival([6]),
        ),
        (
            "nelson_aalen --option to_state=ill",
            lambda h: msxr.nelson_aalen(h, to_state="ill"),
            "--quantity hazard --option bandwidth=3.",
            lambda fit: fit.hazard([6], bandwidth=3),
        ),
        (
            "waiting_time --formula x --option from_state=ill censoring=none draws=3",
            lambda h: msxr.waiting_time(h, from_state="ill", formula="x", censoring=None, draws=3),
            "--grid x=0,1",
            lambda fit: fit.predict(msxr.grid(x=[0, 1]), times=[6]),
        ),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) and value else "",
)
def test_every_model(flags, model, question, method, run):
    fit = model(stays())
    assert run(f"fit stays.csv --model {flags} -o model.nc").out == f"{fit}\n"
    run(f"predict model.nc --times 6 {question} -o out.nc")
    xr.testing.assert_identical(xr.load_dataset("out.nc"), method(fit))


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            "p,start,stop,from_state,to_state\n1,0,2,well,ill\n1,2,5,ill,dead\n2,0,4,well,9\n",
            "--read id=p censored=9",
        ),
        (
            "id|a|b|c|d\n1|2|1|5|1\n2|4|0|4|0\n",
            "--layout wide --transitions well=ill ill=dead --events ill=a,b dead=c,d "
            "--read 'delimiter=|'",
        ),
        (
            "id,from,to,Tstart,Tstop,status\n1,1,2,0,2,1\n1,2,3,2,5,1\n2,1,2,0,4,0\n",
            "--layout msdata --states well ill dead",
        ),
        (
            "id,time,1\n1,0,well\n1,2,ill\n1,5,dead\n2,0,well\n2,4,\n",
            "--layout timeline --read state=1",
        ),
    ],
)
def test_every_layout(text, flags, run):
    rows = [(1, 0, 2, "well", "ill"), (1, 2, 5, "ill", "dead"), (2, 0, 4, "well", None)]
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "from_state", "to_state"])
    Path("data.csv").write_text(text)
    printed = run(f"check data.csv {flags} --read time_unit=days").out
    assert printed == f"{msxr.Histories.from_long(table, time_unit='days')}\n"


def test_competing_causes_are_not_pooled_unasked(run):
    Path("data.csv").write_text("days,cause\n1,1\n2,2\n3,0\n4,1\n")
    command = "fit data.csv --layout survival --read time=days event=cause --model kaplan_meier"
    assert "several causes" in run(command, 1).err
    run(f"{command} --option to_state=2 -o model.nc")
    assert msxr.load("model.nc").survival(2).survival == pytest.approx(2 / 3)


def test_check_lists_the_faults(run):
    Path("bad.csv").write_text("id,start,stop,from_state,to_state\n7,3,2,a,b\n8,1,1,a,b\n")
    printed = run("check bad.csv", 1)
    assert "subject 7" in printed.out and "subject 8" in printed.out
    assert printed.err == "msxr: error: The table does not describe valid histories.\n"
    error = run("fit bad.csv --model aalen_johansen", 1).err
    assert "subject 8" in error and error.count("\n") == 1


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("", 2, "required"),
        ("fit stays.csv", 2, "--model"),
        ("fit stays.csv --model weibull", 2, "cox"),
        ("check stays.csv --lay long", 2, "--lay"),
        (f"{PREDICT} --profiles stays.csv -o out.nc", 2, "not allowed"),
        ("check nowhere.csv", 1, "nowhere.csv"),
        ("check cox.nc", 1, "cox.nc"),
        ("check stays.csv --read id", 1, "NAME=VALUE"),
        ("check stays.csv --read time=t", 1, "not an option of --layout long"),
        ("check stays.csv --events ill=a,b", 1, "--events does not apply"),
        ("check stays.csv --layout wide", 1, "needs --events"),
        ("fit stays.csv --model cox", 1, "needs --formula"),
        ("fit stays.csv --model cox --formula x + w", 1, "in quotes"),
        ("fit stays.csv --model cox --formula height", 1, "'height'"),
        ("fit stays.csv --model waiting_time", 1, "needs --option from_state="),
        ("fit stays.csv --model aalen_johansen --formula x", 1, "does not apply"),
        ("fit stays.csv --model kaplan_meier --histories", 1, "does not apply"),
        (f"{COX} formula=x", 1, "Give it once"),
        (f"{COX} step=short", 1, "takes numbers"),
        (f"{COX} baselines={{a:b}}", 1, "not JSON"),
        (f"{COX} cluster=family -o out.nc", 1, "--histories"),
        (f"{COX} -o cox.nc", 1, "--overwrite"),
        (f"{COX} -o stays.csv --overwrite", 1, "is an input"),
        (f"{COX} -o nowhere/out.nc", 1, "does not exist"),
        ("predict stays.csv -o out.nc", 1, "not a model file"),
        ("predict cox.nc -o out.nc", 1, "lack 'w', 'site'"),
        ("predict cox.nc --grid age=1 -o out.nc", 1, "does not use"),
        ("predict cox.nc --grid w=high site=東京 -o out.nc", 1, "takes numbers"),
        ("predict cox.nc --grid w=0 site=Paris -o out.nc", 1, "'Paris'"),
        (f"{PREDICT} 9:1 -o out.nc", 1, "rising"),
        (f"{PREDICT} 0:1e30 -o out.nc", 1, "longer step"),
        (f"{PREDICT} nan -o out.nc", 1, "takes numbers"),
        (f"{PREDICT} --option se=no -o out.nc", 1, "true or false"),
        (f"{PREDICT} --quantity hazard -o out.nc", 1, "has no hazard"),
        (f"{PREDICT} --level 95 -o out.nc", 1, "between 0 and 1"),
        (f"{PREDICT} --scheduler '' -o out.nc", 1, "is empty"),
        (f"{PREDICT} -o out.xlsx", 1, ".csv"),
    ],
)
def test_bad_input_is_one_line_and_changes_no_file(command, status, words, run):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    error = run(command, status).err
    assert error.startswith("msxr: error: ") and error.count("\n") == 1
    assert words in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_warning_is_a_plain_line(run):
    error = run(f"{PREDICT} 9999 -o out.csv").err
    assert error.startswith("msxr: warning: The time 9999 is past") and error.count("\n") == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_job_that_is_stopped_leaves_no_file(number, run, monkeypatch):
    """The signal comes when the partial file has been written, and is about to be renamed."""
    monkeypatch.setattr(os, "replace", lambda *_: signal.raise_signal(number))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs lack it
    try:
        run(f"{PREDICT} -o out.nc", 128 + number)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert sorted(path.name for path in Path().iterdir()) == ["cox.nc", "stays.csv"]


def test_ranges_include_their_end_exactly():
    assert values.numbers("x", ["0:0.3:0.1", "5:7,9:12:2"]) == [0, 0.1, 0.2, 0.3, 5, 6, 7, 9, 11]


@pytest.mark.parametrize(
    ("command", "word"), [("check", "encoding"), ("fit", "min_at_risk"), ("predict", "discount")]
)
def test_help_lists_the_librarys_options(command, word, run):
    assert word in run(f"{command} --help").out


def test_python_dash_m_passes_on_the_status(tmp_path):
    command = [sys.executable, "-m", "msxr", "check", str(tmp_path / "nowhere.csv")]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
