"""No R class changes its meaning silently, and one odd column or object never costs the rest.

tests/data/formats/classes.R wrote the files, and shows the values that are expected here.
"""

import pandas as pd
import pytest
from cohorts import DATA

from msxr import MsxrWarning, read_table

FORMATS = DATA / "formats"
AWKWARD = FORMATS / "awkward"
day, length = pd.Timestamp, pd.Timedelta
CLASSES = {
    "id": [1, 2, 3],
    "text": ["x", None, None],
    "latin": ["Malmö", "Lund", "Umeå"],
    "deferred": ["1.5", None, "3"],
    "sorted": [1, 2, 3],
    "flag": [True, None, False],
    "count": [1, None, 3],
    "stage": ["low", "high", None],
    "with_na_level": ["b", None, "a"],
    "date": [day("1650-03-01"), None, day("2020-02-29")],
    "idate": [day("2020-01-01"), None, day("1970-01-01")],
    "old_date": [day("2020-01-01"), None, day("1960-01-01")],
    "instant": [day("2020-01-01 09:00Z"), None, day("2020-07-01 08:00Z")],
    "fields": [day("2020-01-31 10:30:15"), None, day("1960-02-29")],
    "wait": [length(days=7), None, length(days=17.5)],
    "clock": [length(minutes=90), None, length(minutes=1)],
    "long_id": [2**53 + 1, None, 2**53],
    "smoking": ["Former", None, "Never"],
    "sex": ["Male", "Female", "Male"],
    "weight": [70, None, None],
    "from_stata": [1.1, None, 9161.6875],
    "scores.u": [1, 2, 3],
    "scores.v": [4, 5, 6],
    "nested.p": [4, 5, 6],
    "singles": [1.5, None, 2],
    "y.start": [0, 1, 2],
    "y.stop": [3, 4, 5],
    "y.status": [1, 0, 1],
    "causes.time": [3, 4, 5],
    "causes.status": ["censored", "death", "relapse"],
}


def values(column):
    return [None if pd.isna(cell) else cell for cell in column]


def test_every_class_keeps_its_meaning():
    table = read_table(FORMATS / "classes.rds")
    assert {name: values(column) for name, column in table.items()} == CLASSES
    assert list(table.index) == ["a", "b", "c"]
    assert table["stage"].dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    assert table.attrs["value_labels"]["smoking"] == {1: "Never", 2: "Former"}


def test_odd_columns_are_named_and_the_rest_are_read():
    with pytest.warns(MsxrWarning) as caught:
        table = read_table(FORMATS / "odd_columns.rds")
    named = [str(warning.message).split("'")[1] for warning in caught]
    assert named == ["lists", "bytes", "complex", "interval", "money"]
    assert table.to_dict("list") == {"id": [1, 2], "money": [150, 275], "age": [50, 60]}


def test_a_workspace_with_models_functions_and_raw_bytes():
    """This also fails if rdata moves the private names that r_objects.py uses."""
    assert list(read_table(FORMATS / "workspace.RData", name="patients")["time"]) == [3, 5, 8]
    assert list(read_table(FORMATS / "workspace.RData", name="after")["status"]) == [0, 1]


@pytest.mark.parametrize(
    ("file", "name", "column", "expected"),
    [
        ("haven_user_na.rds", None, "x", [22, None, 31, 25, None, 28]),
        ("haven_labelled.rds", None, "x", ["Never", "Former", "Current"]),
        ("scale_column.rds", None, "x", [pytest.approx(-12.5 / 87.5**0.5)]),
        ("Date9999.rds", None, "x", [day("9999-12-31"), day("2020-01-01")]),
        ("version2_accents.rds", None, "site", ["Malmö", "Göteborg"]),
        ("workspace_function.RData", None, "age", [50, 60]),
        ("other_frame_has_surv.RData", "b", "age", [50, 60]),
        ("other_frame_has_surv.RData", "s", "y.status", [1, 0, 1, 1, 0, 1]),
        ("../ascii.rds", None, "time", [3, 5, 8]),
    ],
)
def test_awkward_files(file, name, column, expected):
    assert values(read_table(AWKWARD / file, name=name)[column])[: len(expected)] == expected


def test_an_msdata_brings_its_states():
    assert read_table(AWKWARD / "msdata.rds").attrs["trans"] == {
        "states": ["Tx", "PR", "Dead"],
        "transitions": [(0, 1), (0, 2), (1, 2)],
    }


def test_an_unrecorded_code_page_is_never_guessed_silently():
    path = FORMATS / "windows_version2.rds"
    with pytest.warns(MsxrWarning, match="Windows-1252, giving 'Malmö'"):
        assert read_table(path)["site"][0] == "Malmö"
    assert read_table(path, encoding="cp1251")["site"][0] == "Malmц"
