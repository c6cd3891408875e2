"""Any range of a source's rows is that range of the table read whole."""

import pickle
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.base import tokenize
from pandas.testing import assert_frame_equal

from msxr import MsxrWarning, read_table
from msxr.tables import batches
from msxr.tables.batches import open_table
from msxr.tables.sources import parquet, text

ROWS = 120
RANGES = [(0, ROWS), (0, 1), (7, 64), (110, 999), (5, 5)]


def patients():
    """What settles the type of ``id``, ``visits`` and ``dose`` comes only in the last row."""
    number = np.arange(ROWS)
    return pd.DataFrame(
        {
            "id": [*map(str, number[1:]), "007"],
            "visits": pd.array([*number[1:], None], dtype="Int64"),
            "dose": [*(number[1:] + 0.125), 0.5],
            "site": np.array(["Malmö", 'a "b"\nc', " Lund"])[number % 3],
            "smoker": number % 2 == 0,
            "year": 2000 + number // 10,
        }
    )


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(batches, "LARGE_TEXT_BYTES", 100)
    monkeypatch.setattr(text, "BLOCK_BYTES", 700)
    monkeypatch.setattr(parquet, "_BATCH_ROWS", 16)


def assert_reads_like(source, whole):
    source = pickle.loads(pickle.dumps(source))
    assert (len(source), source.columns) == (len(whole), list(whole.columns))
    assert len(source.boundaries) > 2
    for start, stop in RANGES:
        rows = source.read(source.columns, start, stop)
        assert_frame_equal(rows, whole.iloc[start:stop], check_categorical=False)
    last = source.columns[-1:]
    assert_frame_equal(source.read(last, 3, 80), whole[last].iloc[3:80], check_categorical=False)


@pytest.mark.parametrize(
    "written",
    [
        {"index": False},
        {"index": True, "lineterminator": "\r\n", "encoding": "utf-8-sig"},
        {"index": False, "sep": ";", "decimal": ","},
    ],
)
def test_text(tmp_path, written):
    patients().to_csv(tmp_path / "big.csv", **written)
    assert_reads_like(open_table(tmp_path / "big.csv"), read_table(tmp_path / "big.csv"))


def test_text_with_a_title_row_names_and_a_code_page(tmp_path):
    path = tmp_path / "big.csv"
    path.write_text("Export\n\n" + patients().rename(index="p{}".format).to_csv(), "cp1252")
    with pytest.warns(MsxrWarning, match="Windows-1252") as caught:
        source = open_table(path)
    assert len(caught) == 1
    assert_reads_like(source, read_table(path, encoding="cp1252"))


def test_a_late_fault_is_found_on_opening(tmp_path):
    (tmp_path / "big.csv").write_text("a,b\n" + "1,2\n" * 500 + "1,2,3\n")
    with pytest.raises(ValueError, match="line 502: 3 cells"):
        open_table(tmp_path / "big.csv")


@pytest.mark.parametrize(
    "index", [None, pd.RangeIndex(500, 500 + ROWS, name="patient"), [f"p{n}" for n in range(ROWS)]]
)
def test_parquet_file(tmp_path, index):
    table = patients() if index is None else patients().set_axis(index)
    table.to_parquet(tmp_path / "big.parquet", row_group_size=50)
    assert_reads_like(open_table(tmp_path / "big.parquet"), read_table(tmp_path / "big.parquet"))


def test_hive_folder(tmp_path):
    patients().to_parquet(tmp_path / "big", partition_cols=["year"], index=False)
    (tmp_path / "big" / "_SUCCESS").touch()
    whole = read_table(tmp_path / "big")
    assert list(whole["year"]) == list(patients()["year"])
    assert_reads_like(open_table(tmp_path / "big"), whole)


def test_a_folder_keeps_the_order_of_its_parts(tmp_path):
    dd.from_pandas(patients(), npartitions=12).to_parquet(tmp_path / "big")
    assert list(read_table(tmp_path / "big")["id"]) == list(patients()["id"])
    assert_reads_like(open_table(tmp_path / "big"), read_table(tmp_path / "big"))


def test_dask_frame_with_a_named_index_and_an_empty_partition():
    table = patients().drop(columns="site").rename_axis("patient")
    frame = dd.from_pandas(table, npartitions=6)
    source = open_table(frame[frame["year"] // 2 != 1001])
    assert_reads_like(source, table[table["year"] // 2 != 1001].reset_index())


def test_other_tables_are_read_whole(tmp_path):
    patients().to_csv(tmp_path / "big.csv.gz")
    patients().to_csv(tmp_path / "wide.csv", encoding="utf-16")
    for table in (patients(), {"age": 1}, None, tmp_path / "big.csv.gz", tmp_path / "wide.csv"):
        assert open_table(table) is None


def test_a_file_that_changes_is_noticed(tmp_path):
    patients().to_parquet(tmp_path / "big.parquet")
    source = open_table(tmp_path / "big.parquet")
    assert tokenize(source) == tokenize(open_table(tmp_path / "big.parquet"))
    patients().iloc[:60].to_parquet(tmp_path / "big.parquet")
    assert tokenize(source) != tokenize(open_table(tmp_path / "big.parquet"))
    with pytest.raises(ValueError, match="has changed since"):
        source.read(["dose"], 0, 5)


def test_opening_text_holds_one_block_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 20_000)
    peaks = []
    for rows in (2_000, 10_000):
        (tmp_path / "big.csv").write_text("a,b\n" + f"{'x' * 90},1.5\n" * rows)
        tracemalloc.start()
        assert len(open_table(tmp_path / "big.csv")) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
