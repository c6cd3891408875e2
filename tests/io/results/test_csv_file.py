import csv

import numpy as np
import pandas as pd
import xarray as xr
from handmade import one_task_a_chunk, random_chunk

from msxr.io.results import csv_file


def test_csv_is_the_table_with_each_chunk_computed_once(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_file, "_ROWS_IN_MEMORY", 200)
    monkeypatch.setattr(csv_file, "_ROWS_AS_TEXT", 50)
    calls = []
    ds = one_task_a_chunk(lambda *a: calls.append(a[0]) or random_chunk(*a), profiles=30, chunk=7)
    ds.msxr.save(tmp_path / "table.csv")
    assert sorted(calls) == [0, 7, 14, 21, 28]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv"), ds.msxr.to_table())
    assert set(pd.read_csv(tmp_path / "table.csv", dtype=str).improper) == {"TRUE", "FALSE"}


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    labels = ["=1+1", "+ve", "-1", "@home", " =A1", 'a,"b"\nc', "Rückfall"]
    ds = xr.Dataset({"difference": ("=x", -np.ones(7))}, {"=x": labels})
    ds.msxr.save(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with open(tmp_path / "table.csv", encoding="utf-8-sig", newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first == ("'=x", "'=1+1", "'+ve", "-1", "'@home", "' =A1", *labels[-2:])
    assert set(second[1:]) == {"-1.0"}


def test_a_late_label_that_is_not_ascii_still_brings_the_mark(tmp_path):
    site = ("profile", np.array(["Oslo"] * 9 + ["Zürich"], dtype=object))
    ds = xr.Dataset({"difference": ("profile", np.ones(10))}, {"site": site}).chunk(profile=3)
    ds.msxr.save(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert pd.read_csv(tmp_path / "table.csv").site.iloc[-1] == "Zürich"
