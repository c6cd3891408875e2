"""A large table of patients goes through ``msxr predict`` in batches, and keeps its ids."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import msxr
from msxr.tables.sources.base import TableSource

ROWS = 70_000


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = {"t": range(1, 7), "status": 1, "age": [7, 4, 6, 5, 3, 8], "stage": ["1", "2a"] * 3}
    fit = msxr.cox(msxr.Histories.from_survival(table), "age + stage")
    fit.save("model.nc")
    return fit


def test_parquet_is_never_read_whole(fit, cli, monkeypatch):
    number = np.arange(ROWS)
    patients = pd.DataFrame({"id": 3 * number + 7, "age": 4 + number % 3, "stage": 1})
    patients.to_parquet("big.parquet", row_group_size=ROWS // 2)
    lengths, read = [], TableSource.read

    def counted(source, columns, start, stop):
        lengths.append(stop - start)
        return read(source, columns, start, stop)

    monkeypatch.setattr(TableSource, "read", counted)
    cli("predict model.nc --profiles big.parquet --times 2 --from-state alive -o out.nc")
    assert max(lengths) <= ROWS // 2 and sum(lengths) >= ROWS
    result = xr.load_dataset("out.nc")
    np.testing.assert_array_equal(result["id"], patients["id"])
    by_age = fit.predict(msxr.grid(age=[4, 5, 6], stage="1"), times=[2], from_state=["alive"])
    np.testing.assert_allclose(result["probability"], by_age["probability"].values[number % 3])


@pytest.mark.parametrize("flags", ["", "--read decimal=."])
def test_ids_reach_a_csv_as_written(fit, cli, flags):
    with open("patients.csv", "w") as file:
        file.write("code,age,stage\n1.1,4,1\n1.10,5,1\n")
    cli(f"predict model.nc --profiles patients.csv {flags} --option id=code --times 2 -o out.csv")
    assert list(pd.read_csv("out.csv", dtype=str)["code"].unique()) == ["1.1", "1.10"]
