"""Names that a format cannot hold, or cannot tell apart."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from handmade import multinomial

from msxr.io import netcdf_library
from msxr.io.results import zarr_store
from msxr.io.results.opening import open_result

FORMATS = pytest.mark.parametrize("file", ["result.nc", "result.zarr"])
AWKWARD = ["% blasts", "#nodes", "(age)", "mg/dl", "mg_dl", "tumour size", "Größe", "Time"]
ODD = ["a\\b", "dose ", "tab\t", "e\u0301", "..", ".zattrs", "x" * 300]


def as_dimensions(names):
    small = multinomial().isel(age=0, sex=0, from_state=0, drop=True)[["probability", "improper"]]
    return small.expand_dims({name: [float(k)] for k, name in enumerate(names)})


def as_columns(names):
    table = multinomial().isel(sex=0, drop=True).drop_vars("age").rename(age="profile")
    columns = {name: ("profile", np.arange(3) + k / 3) for k, name in enumerate(names)}
    return table.assign_coords(columns)


def as_scalars(names):
    return as_columns(names).isel(profile=1)


@FORMATS
@pytest.mark.parametrize("layout", [as_dimensions, as_columns, as_scalars])
def test_every_name_comes_back(tmp_path, file, layout):
    result = layout(AWKWARD + ODD)
    result.chunk().msxr.save(tmp_path / file)
    with open_result(tmp_path / file) as reopened:
        xr.testing.assert_identical(reopened.load(), result)


@pytest.mark.parametrize(
    ("file", "first"),
    [("result.nc", ["_%_blasts", "_#nodes", "_(age)"]), ("result.zarr", AWKWARD[:3])],
)
def test_xarray_alone_gives_every_name_that_the_format_allows(tmp_path, file, first):
    as_dimensions(AWKWARD).msxr.save(tmp_path / file)
    with xr.open_dataset(tmp_path / file) as plain:
        assert plain.probability.dims[:8] == (*first, "mg_dl_", *AWKWARD[4:])
        assert plain["mg_dl_"].long_name == "mg/dl"


@FORMATS
def test_a_column_with_a_space_is_a_coordinate_and_keeps_its_name(tmp_path, file):
    result = as_columns(["mg/dl", "tumour size"])
    result.msxr.save(tmp_path / file, float32=True)
    with xr.open_dataset(tmp_path / file) as plain:
        np.testing.assert_array_equal(plain.probability.tumour_size, result["tumour size"])
        np.testing.assert_array_equal(plain["tumour size"], result["tumour size"])
        assert set(plain.isel(profile=[0]).msxr.to_table()) == set(result.msxr.to_table())
        plain.msxr.save(tmp_path / "again.nc")
    with open_result(tmp_path / "again.nc") as again:
        assert set(again.coords) == set(result.coords)


@pytest.mark.parametrize("layout", [as_dimensions, as_columns])
def test_csv_holds_every_name(tmp_path, layout):
    layout(AWKWARD).msxr.save(tmp_path / "result.csv")
    assert set(AWKWARD) <= set(pd.read_csv(tmp_path / "result.csv"))


def test_zarr_on_windows_whose_disks_ignore_case(tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_store, "ignores_case", lambda _: True)
    monkeypatch.setattr(netcdf_library, "is_windows", lambda: True)
    result = as_dimensions(["Time", "PROBABILITY", "age>60", "con", "no."])
    result.msxr.save(tmp_path / "result.zarr")
    folders = {path.name for path in (tmp_path / "result.zarr").iterdir()}
    assert {"time", "Time_", "probability", "PROBABILITY_", "age_60", "_con", "no_"} <= folders
    with open_result(tmp_path / "result.zarr") as reopened:
        xr.testing.assert_identical(reopened.load(), result)


def test_whether_a_disk_ignores_case(tmp_path):
    (tmp_path / "a.partial").mkdir()
    assert zarr_store.ignores_case(tmp_path / "a.partial") == (tmp_path / "A.partial").exists()
    (tmp_path / "A.PARTIAL").mkdir(exist_ok=True)
    assert zarr_store.ignores_case(tmp_path / "a.partial")
