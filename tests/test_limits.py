"""Jobs past a limit are refused before they allocate, and users' labels stay text."""

import csv
import re
import tracemalloc
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import cohorts
import numpy as np
import pandas as pd
import pytest
from saved_models import histories

import msxr
from msxr import _limits
from msxr.cli import main

MARKUP = "<img src=x onerror=alert(1)>"


@contextmanager
def refused(what, remedy, most=40e6):
    """Each job here would take hundreds of megabytes or far more."""
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=rf"{what}.* is past the limit of .*{remedy}"):
            yield
        assert tracemalloc.get_traced_memory()[1] < most
    finally:
        tracemalloc.stop()


@cache
def subjects(count):
    """Everyone differs in ``code``, and ``a`` and ``b`` have a hundred levels each."""
    number = np.arange(count)
    table = pd.DataFrame({"t": number % 50 + 1.0, "status": 1, "w": np.sin(number)})
    labels = {"code": number, "a": number % 100, "b": number // 100 % 100}
    table = table.assign(**{name: [f"v{v}" for v in values] for name, values in labels.items()})
    return msxr.Histories.from_survival(table)


@cache
def causes(count):
    table = pd.DataFrame({"t": np.arange(1.0, count + 2), "status": np.arange(count + 1)})
    return msxr.aalen_johansen(msxr.Histories.from_survival(table))


@pytest.fixture(scope="module", autouse=True)
def imported():
    """So that the memory of a first import is not counted."""
    msxr.cox(histories(), "ns(w, 2)").predict({"w": 0}, times=1, chunks=1)
    subjects(10_000)


@pytest.mark.parametrize("layout", ["long", "survival", "timeline", "msdata", "wide"])
def test_states(layout):
    number = np.arange(20_000)
    columns = {"id": number, "start": 0, "stop": 1, "t": 1, "time": 1, "Tstart": 0, "Tstop": 1}
    columns |= dict.fromkeys(["from_state", "state", "from"], number + 1)
    columns |= dict.fromkeys(["to_state", "to"], number + 2)
    table = pd.DataFrame(columns | {"status": number if layout == "survival" else 1})
    options = {"transitions": {"a": number.tolist()}, "events": {}} if layout == "wide" else {}
    with refused("Number of states", "merge states"):
        getattr(msxr.Histories, f"from_{layout}")(table, **options)


def test_the_limit_itself_is_allowed():
    fit = causes(_limits.STATES - 1)
    found = fit.predict(times=_limits.STATES, from_state=fit.states[0], se=False)
    np.testing.assert_allclose(found.probability[1:], 1 / (_limits.STATES - 1))
    with refused("Number of states", "merge states"):
        causes(_limits.STATES)


@pytest.mark.parametrize(
    "fit",
    [
        lambda h: msxr.cox(h, "code"),
        lambda h: msxr.cox(h, "C(w)"),
        lambda h: msxr.aalen(h, "code"),
        lambda h: msxr.aalen_johansen(h, by="code"),
        lambda h: msxr.kaplan_meier(h, by="code"),
        lambda h: msxr.waiting_time(h, from_state="alive", formula="code"),
    ],
)
def test_factor_levels(fit):
    with refused("Levels of", "merge levels"):
        fit(subjects(10_000))


def test_strata():
    with refused("Strata", "Merge levels"):
        msxr.aalen_johansen(subjects(10_000), by=["a", "b"])
    names = list("abcdefgh")
    table = pd.DataFrame({"t": 1, "status": 1, **dict.fromkeys(names, range(900))})
    with refused("Combinations of levels", "fewer columns"):
        msxr.aalen_johansen(msxr.Histories.from_survival(table), by=names)


@pytest.mark.parametrize("model", ["cox", "aalen", "lin_ying"])
@pytest.mark.parametrize("formula", ["a * b", "ns(w, df=100000)", "poly(w, 100000)"])
def test_design_columns(model, formula):
    with refused("(Columns of a design|df|degree)", "(drop terms|smaller)"):
        getattr(msxr, model)(subjects(10_000), formula)


@pytest.mark.parametrize("chunks", ["auto", None, 1])
def test_lattice_points(chunks):
    with refused("Points of the lattice", "step="):
        msxr.aalen_johansen(histories(), clock="reset", step=1e-7).predict(times=20, chunks=chunks)


def test_an_eager_result():
    fit = cohorts.fitted("cox", "recovery")
    grid = msxr.grid(x=np.linspace(0, 1, 10_000), w=np.linspace(0, 1, 10_000))
    with refused("Bytes of an eager result", "chunks='auto'"):
        fit.predict(grid, times=[6, 12], chunks=None)
    with refused("Bytes of one chunk", "fewer profiles"):
        fit.predict(grid, times=[6, 12], chunks=-1)
    lazy = fit.predict(grid, times=[6, 12])
    assert lazy.nbytes > _limits.EAGER_BYTES
    with refused("Bytes in this table", "msxr.save"):
        lazy.msxr.to_table()


def test_the_covariance_of_one_profile():
    many, some = causes(100), causes(31)
    with refused("Cells of a covariance", "from_state="):
        many.predict(times=5, covariance=True)
    with refused("Bytes for one profile", "leave out the covariance"):
        some.predict(times=np.linspace(0, 31, 1000), covariance=True)


def test_working_arrays():
    number = np.arange(6000)
    table = pd.DataFrame({"t": number + 1.0, "status": 1, "a": pd.Categorical(number % 250)})
    many_times = msxr.Histories.from_survival(table)
    with refused("Bytes of sums of squares", "fewer varying terms", most=100e6):
        msxr.aalen(many_times, "a")
    many_causes = msxr.Histories.from_survival(table[:500].assign(status=number[:500] % 120))
    with refused("Bytes of the coefficients' covariance", "fewer transitions", most=100e6):
        msxr.cox(many_causes, "a")
    with refused("Bytes of the grid", "fewer values"):
        msxr.grid(age=range(10**10))


def test_bootstrap_draws():
    with refused("Bytes of the draws", "fewer draws"):
        msxr.waiting_time(histories(), from_state="ill", censoring=None, draws=10**9)


def test_the_manual_states_the_limits():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, limit in vars(_limits).items():
        if name.isupper():
            assert (f"| {limit // 2**30} GiB" if "BYTES" in name else f"| {limit:,} |") in page


def labelled(label):
    """Histories with the label as a state, a level, a column's name and the unit of time."""
    table = (
        histories().to_long().replace({"from_state": {"ill": label}, "to_state": {"ill": label}})
    )
    table[label] = np.where(table["x"] == 1, label, "plain")
    return msxr.Histories.from_long(table, time_unit=label)


@pytest.mark.parametrize(
    "make",
    [
        lambda h: h,
        lambda h: msxr.aalen_johansen(h, by=MARKUP),
        lambda h: msxr.cox(h, f"`{MARKUP}`").without(("well", MARKUP)),
        lambda h: msxr.aalen(h, f"`{MARKUP}`"),
        lambda h: msxr.kaplan_meier(h, by=MARKUP),
        lambda h: msxr.nelson_aalen(h, by=MARKUP),
        lambda h: msxr.waiting_time(h, from_state=MARKUP, formula=f"`{MARKUP}`", draws=0),
        lambda h: msxr.aalen_johansen(h, by=MARKUP).predict(times=[6]),
        lambda h: msxr.aalen_johansen(h, by=MARKUP).predict(times=[6]).msxr.to_table(),
    ],
)
def test_labels_are_text_in_html(make):
    html = make(labelled(MARKUP))._repr_html_()
    assert "&lt;img" in html and "<img" not in html


@pytest.mark.parametrize("label", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", 'a,"b"\n=c'])
def test_labels_are_text_in_csv(label, tmp_path):
    model, path = tmp_path / "model.nc", tmp_path / "out.csv"
    msxr.aalen_johansen(labelled(label), by=label).save(model)
    for quantity in ("probability", "expected_transitions"):
        command = ["predict", str(model), "--times", "6", "--quantity", quantity, "--overwrite"]
        assert main([*command, "-o", str(path)]) == 0
        with path.open(newline="", encoding="utf-8-sig") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert cells & {label, f"'{label}"}
        assert not [cell for cell in cells if re.match(r"[=+@]|-(?![\d.e-]+$)", cell)]
