"""The command line reaches every layout, option and step that reshapes histories."""

from pathlib import Path

import pytest

import msxr
from msxr import Histories

FILES = {
    "patients.csv": "id,ill,last,died,age\n1.1,4,9,1,60\n1.10,,6,0,70\n2,5,5,1,80\n",
    "strokes.csv": "id,time,event\n1.1,4,stroke\n",
    "labs.csv": "id;day;bili\n1.1;0;1,250\n1.10;2;2,500\n2;0;3,125\n",
    "stays.csv": "id,stop,to_state\n1,2,ill\n1,5,dead\n2,4,none\n",
    "spells.csv": "id,a,b,status\n1,0,2,1\n1,2,5,1\n2,0,4,0\n",
}
WIDE = (
    "patients.csv --layout wide --transitions well=ill,dead ill=dead "
    "--events ill=ill dead=last,died --read ties=separate gap=0.5"
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def wide(**options):
    events = {"ill": "ill", "dead": ("last", "died")}
    graph = {"well": ["ill", "dead"], "ill": ["dead"]}
    return Histories.from_wide(
        "patients.csv", transitions=graph, events=events, ties="separate", gap=0.5, **options
    )


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (f"{WIDE} keep=ill", lambda: wide(keep=["ill"])),
        (
            "stays.csv --read start=none from_state=none initial=well censored=none",
            lambda: Histories.from_long(
                "stays.csv", start=None, from_state=None, initial="well", censored="none"
            ),
        ),
        (
            "spells.csv --layout survival --read id=id entry=a time=b recurrent=TRUE",
            lambda: Histories.from_survival(
                "spells.csv", id="id", entry="a", time="b", recurrent=True
            ),
        ),
        (
            "patients.csv --layout events --events strokes.csv --end dead=last,died",
            lambda: Histories.from_events(
                "patients.csv", "strokes.csv", end={"dead": ("last", "died")}
            ),
        ),
        (
            "patients.csv --layout events --events strokes.csv --end last",
            lambda: Histories.from_events("patients.csv", "strokes.csv", end="last"),
        ),
    ],
)
def test_layouts(flags, expected, cli):
    assert cli(f"check {flags}").out == f"{expected()}\n"


def test_steps_run_in_the_order_given(cli):
    cli(
        f"fit {WIDE} --merge labs.csv time=day decimal=, --split 1 3:4 name=phase "
        "--assign 'old=age >= 70' --query 'old | (bili < 2)' --shift age "
        "--model aalen_johansen --histories -o model.nc"
    )
    labs = msxr.read_table("labs.csv", decimal=",", text="id")
    h = wide().merge(labs, time="day").split([1, 3, 4], name="phase")
    h = h.assign(old=lambda t: t["age"] >= 70).query("old | (bili < 2)").shift("age")
    assert str(msxr.load("model.nc")) == str(msxr.aalen_johansen(h))
    before, after = (
        cli(f"check {WIDE} {steps}").out
        for steps in ("--split 3 --shift 10", "--shift 10 --split 3")
    )
    assert (before, after) == (f"{wide().split(3).shift(10)}\n", f"{wide().shift(10).split(3)}\n")


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ("--query age > 3", "in quotes"),
        ("--query 'age >'", "cannot be evaluated"),
        ("--assign x=height", "'height' is not defined"),
        ("--split 3 title=x", "not an option of --split"),
        ("--merge labs.csv time=day", "--merge ... decimal=,"),
    ],
)
def test_mistyped_steps(steps, words, cli):
    assert words in cli(f"check {WIDE} {steps}", 1).err


def test_a_step_does_not_lead_to_pooling_causes(cli):
    Path("data.csv").write_text("t,status\n1,1\n2,2\n3,0\n4,1\n")
    fit = "fit data.csv --layout survival --query 'id >= 0' --model kaplan_meier"
    assert "several causes" in cli(fit, 1).err
    cli(f"{fit} --option to_state=2")


def test_no_input_can_be_replaced_under_another_name(cli):
    """A hard link is a second name for one file, as Labs.csv is on a disk that ignores case."""
    Path("other.csv").hardlink_to("labs.csv")
    flags = "--merge labs.csv --model aalen_johansen -o other.csv --overwrite"
    assert "is an input" in cli(f"fit {WIDE} {flags}", 1).err
