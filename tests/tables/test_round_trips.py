"""A table that is written to any format, by another library, is read back as it was."""

import datetime
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pyreadstat
import pytest
import rdata
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from msxr import read_table
from msxr.tables.dates import as_dates

# Each word begins and ends with a letter, so it is no number, date or mark of a missing value.
WORDS = st.text("ab é東,;|\"'\\#.", max_size=6).map("x{}y".format)
CELLS = {
    "id": st.integers(0, 99).map("0{}".format),
    "visits": st.integers(-(10**6), 10**6),
    # Excel keeps 15 digits, so these have fewer.
    "dose": st.none() | st.integers(-(10**9), 10**9).map(lambda number: number / 10**4),
    "site": st.none() | WORDS,
    "seen": st.none() | st.dates(datetime.date(1901, 1, 1), datetime.date(2090, 1, 1)),
}
# The first row shows the decimal mark, without which 1,234 is rightly refused.
FIRST = {"id": "007", "visits": 1, "dose": 0.5, "site": "xy", "seen": datetime.date(2020, 1, 31)}


def through_readstat(write):
    return lambda table, path: write(table.fillna({"site": ""}), str(path))


def through_rdata(table, path):
    """rdata writes no Date, so dates go as text, as they often do in R."""
    seen = table["seen"].map(str, na_action="ignore")
    texts = dict.fromkeys(["id", "site", "seen"], "string[python]")
    rdata.write_rds(path, table.assign(seen=seen).astype({"visits": "Int32", **texts}))


WRITERS = {
    "comma.csv": lambda table, path: table.to_csv(path),
    "semicolon.csv": lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False),
    "utf16.txt": lambda table, path: table.to_csv(path, sep="\t", encoding="utf-16", na_rep="NA"),
    "packed.csv.gz": lambda table, path: table.to_csv(path, index=False),
    "book.xlsx": lambda table, path: table.to_excel(path, index=False),
    "pandas.parquet": lambda table, path: table.to_parquet(path),
    "polars.parquet": lambda table, path: polars.from_pandas(table).write_parquet(path),
    "table.feather": lambda table, path: table.to_feather(path),
    "table.dta": through_readstat(pyreadstat.write_dta),
    "table.sav": through_readstat(pyreadstat.write_sav),
    "table.xpt": through_readstat(pyreadstat.write_xport),
    "table.rds": through_rdata,
}


@pytest.mark.parametrize("name", WRITERS)
@settings(
    max_examples=12,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
@given(rows=st.lists(st.fixed_dictionaries(CELLS), max_size=6))
def test_round_trip(name, rows):
    table = pd.DataFrame([FIRST, *rows])
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[name](table, Path(folder, name))
        result = read_table(Path(folder, name))
    assert list(result.columns) == list(table.columns)
    assert result.index.equals(table.index)
    for column in ("id", "site"):
        assert list(result[column].fillna("")) == list(table[column].fillna(""))
    np.testing.assert_array_equal(result[["visits", "dose"]], table[["visits", "dose"]])
    seen = as_dates({"seen": result["seen"]})["seen"]
    np.testing.assert_array_equal(seen, np.array(list(table["seen"]), "datetime64[us]"))
