"""A remedy that the command line prints can be pasted into the command."""

import re
import shutil

import pytest
import xarray as xr
from cohorts import DATA

import msxr
from msxr.cli import remedies
from msxr.cli.remedies import Vocabulary


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("t;status\n1,250;1\n", "--layout survival"),
        ("t,status,x\n1,1,#REF!\n", "--layout survival"),
        ("t,status,dx\n03/04/2020,1,01/02/2020\n", "--layout survival --read origin=dx"),
        ("id,start,stop,from_state,to_state\n1,0,2,a,b\n2,0,3,a,right censored\n", ""),
        ("t,status,site\n1,1,Москва\n", "--layout survival"),
    ],
)
def test_the_remedy_mends_the_command(text, flags, cli, tmp_path):
    (tmp_path / "a.csv").write_text(text, "cp1251")
    check = f"check '{tmp_path / 'a.csv'}' {flags}"
    error = cli(check, 1).err
    assert "read_table" not in error and "DataFrame" not in error
    remedy = re.search(r"--read ('[^']*'|\S*[^\s.])", error)[0]
    assert cli(f"{check} {remedy}").err == ""


def test_profiles_with_an_ambiguous_mark(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "formats" / "awkward" / "profiles_thousands.csv", "profiles.csv")
    table = {"t": [1, 2, 3, 4], "status": 1, "cost": [2000, 1000, 3000, 1500]}
    msxr.cox(msxr.Histories.from_survival(table), "cost").save("model.nc")
    predict = "predict model.nc --profiles profiles.csv --times 1 -o out.nc"
    assert "--read decimal=, or --read decimal=." in cli(predict, 1).err
    cli(f"{predict} --read decimal=,")
    assert list(xr.load_dataset("out.nc")["cost"]) == [1200, 3000]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass ties='separate' and gap=0.5.", "Pass --option ties=separate and --read gap=0.5."),
        (
            "Pass censored=[] or censored=''.",
            """Pass --read 'censored=[]' or --read 'censored=""'.""",
        ),
        ("As landmark=(12, 'ill').", "As --option landmark=12 landmark=ill."),
        (
            "List it in states=, as states=['a', 'b c'].",
            "List it in --states, as --states a 'b c'.",
        ),
        ("Save with histories=True.", "Save with --histories."),
        ("Use msxr.aalen_johansen.", "Use --model aalen_johansen."),
        ("Use h.query('age > 3').", "Use --query 'age > 3'."),
        ("Call merge(), or from_events.", "Call --merge, or --layout events."),
        ("Make is.na() of from_state.", "Make is.na() of from_state."),
        ("Smooth with .msxr.monotone().", "Smooth with Python's .msxr.monotone()."),
        ("A subject's 'gap=1' in ns(x, gap=3).", "A subject's 'gap=1' in ns(x, gap=3)."),
        ("Open msxr.csv or data.msxr.nc.", "Open msxr.csv or data.msxr.nc."),
    ],
)
def test_translation(message, expected):
    vocabulary = Vocabulary()
    vocabulary.learn("--read", ["ties", "gap", "censored"], flags=["states"])
    vocabulary.learn("--option", ["ties", "landmark"], flags=["histories"])
    assert vocabulary.translate(message) == expected


def test_quotes_for_windows(monkeypatch):
    monkeypatch.setattr(remedies, "_IS_WINDOWS", True)
    assert remedies.quoted("age > 3") == '"age > 3"'
    assert remedies.quoted('x={"a": 1}') == r'"x={\"a\": 1}"'


@pytest.mark.parametrize("name", ["check", "fit", "predict"])
def test_the_help_runs_in_cmd_exe(name, cli):
    """There a single quote is an ordinary character, so > would redirect."""
    for line in cli(f"{name} --help").out.splitlines():
        assert not re.search(r"(?<!\w)'|\\$|>", re.sub('"[^"]*"', "", line)), line


def test_a_word_among_a_covariates_numbers(cli, tmp_path):
    rows = "".join(f"{number},1,{number * 7 % 13}\n" for number in range(1, 14))
    (tmp_path / "a.csv").write_text(f"t,status,x\n{rows}20,0,unknown\n")
    fit = f"fit '{tmp_path / 'a.csv'}' --layout survival --model cox --formula"
    error = cli(f"{fit} x", 1).err
    assert "with --read na_values=WORD, or put it in C()" in error and "pandas" not in error
