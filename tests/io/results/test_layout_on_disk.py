"""Chunks, sizes and coordinates in saved results."""

import json
import weakref

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from handmade import multinomial, one_task_a_chunk, random_chunk

from msxr.io.results import csv_file, stored
from msxr.results import disk_chunks

FORMATS = pytest.mark.parametrize("file", ["result.nc", "result.zarr"])


def grid(shape, chunks):
    dims = (*"abc"[: len(shape)], "time", "to_state")
    values = np.random.default_rng(0).random((*shape, 20, 3))
    result = xr.Dataset(
        {"probability": (dims, values), "improper": (dims, values > 0.5)},
        {"time": np.arange(20.0), "next_change": ("time", np.arange(20.0))},
    )
    labels = {"dose": ("a", np.arange(shape[0]) / 2), "site": ("a", ["x"] * shape[0])}
    return result.chunk(dict(zip(dims, chunks, strict=False))).assign_coords(labels)


def size_of(path):
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())


@FORMATS
@pytest.mark.parametrize(
    ("shape", "chunks"), [((23, 23, 23), (11, 11, 11)), ((7_001,), (3_001,)), ((101, 83), (-1, -1))]
)
def test_a_file_is_as_large_as_its_data_and_has_one_chunking(tmp_path, file, shape, chunks):
    result = grid(shape, chunks)
    result.msxr.save(tmp_path / file)
    assert size_of(tmp_path / file) <= 1.05 * result.nbytes
    with xr.open_dataset(tmp_path / file, chunks={}) as reopened:
        assert reopened.probability.data.npartitions > 1
        xr.testing.assert_identical(reopened.map_blocks(lambda block: block).load(), result.load())


@FORMATS
def test_variables_of_different_widths_share_their_chunks(tmp_path, monkeypatch, file):
    monkeypatch.setattr(disk_chunks, "CHUNK_BYTES", 8 * 200)
    multinomial().msxr.save(tmp_path / file, compression=True)
    with xr.open_dataset(tmp_path / file, chunks={}) as reopened:
        assert reopened.chunks["age"] == (1, 1, 1)
        xr.testing.assert_identical(reopened.load(), multinomial())


def test_zarr_has_a_file_for_every_chunk(tmp_path):
    """Without a fill value, the content of a chunk that is missing is not defined."""
    result = multinomial().chunk(age=1).assign_coords(arm=0, treated=("age", [False] * 3))
    result.msxr.save(tmp_path / "result.zarr")
    for name in result.variables:
        folder = tmp_path / "result.zarr" / name
        array = json.loads((folder / ".zarray").read_text())
        expected = np.ceil(np.divide(array["shape"], array["chunks"])).prod()
        assert len(list(folder.glob("[0-9]*"))) == expected, name


@FORMATS
def test_lazy_coordinates_are_streamed(tmp_path, file):
    columns = {
        "id": np.array([f"p{k**3}" for k in range(29)] + ["Zürich 死"], dtype=object),
        "site": np.array(["a", None, "bb"] * 10, dtype=object),
        "age": np.arange(30) / 3,
        "treated": np.arange(30) % 2 == 0,
        "seen": pd.to_datetime(["2020-02-29 12:00", None] * 15).to_numpy(),
    }
    partitions = (7, 11, 12)
    lazy = {
        name: ("profile", dask.array.from_array(v, (partitions,))) for name, v in columns.items()
    }
    result = one_task_a_chunk(random_chunk, profiles=30, chunk=10).assign_coords(lazy)
    assert set(columns) <= set(
        stored.stored_variables(result, result.sizes, float32=False, text="bytes")
    )
    result.msxr.save(tmp_path / file)
    expected = result.compute().assign_coords(site=("profile", ["a", "", "bb"] * 10))
    with xr.open_dataset(tmp_path / file, chunks={}) as reopened:
        assert reopened.chunks
        xr.testing.assert_identical(reopened.load(), expected)


@FORMATS
def test_columns_of_pandas_types_are_saved_as_their_values(tmp_path, file):
    columns = {"arm": pd.Categorical(["b", "a", "b"]), "nodes": pd.array([1, None, 3], "Int64")}
    result = multinomial().assign_coords({name: ("age", v) for name, v in columns.items()})
    result.assign_coords(code=("age", [b"x", b"yz", b""])).msxr.save(tmp_path / file)
    reopened = xr.load_dataset(tmp_path / file)
    assert reopened.coords["arm"].values.tolist() == ["b", "a", "b"]
    assert reopened.coords["code"].values.tolist() == [b"x", b"yz", b""]
    np.testing.assert_array_equal(reopened.coords["nodes"], [1, np.nan, 3])


def test_plain_to_netcdf_writes_chunks_and_slices_still_save(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_chunks, "LARGE_BYTES", 0)
    result = disk_chunks.set_encoding(grid((6_000,), (2_000,)))
    result.to_netcdf(tmp_path / "whole.nc")
    with xr.open_dataset(tmp_path / "whole.nc", chunks={}) as reopened:
        assert reopened.drop_vars("site").chunks["a"] == (2_000,) * 3
    for selection in [{"a": 3}, {"a": slice(5), "time": 2}, {"a": [1, 2], "to_state": 0}]:
        result.isel(selection).to_netcdf(tmp_path / "part.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "part.nc"), result.isel(selection))


def test_only_a_large_file_that_is_unread_becomes_lazy(tmp_path, monkeypatch):
    result = grid((6_000,), (2_000,)).compute()
    result.to_netcdf(tmp_path / "contiguous.nc")
    with xr.open_dataset(tmp_path / "contiguous.nc") as reopened:
        assert disk_chunks.lazy_if_large(reopened) is reopened
        monkeypatch.setattr(disk_chunks, "LARGE_BYTES", 2**20)
        monkeypatch.setattr(disk_chunks, "CHUNK_BYTES", 2**16)
        lazy = disk_chunks.lazy_if_large(reopened)
        assert lazy.probability.data.blocks[0].nbytes <= 2**19
        xr.testing.assert_identical(lazy.compute(), result)
    assert disk_chunks.lazy_if_large(result) is result


@pytest.mark.parametrize("file", ["result.nc", "result.zarr", "result.csv"])
def test_only_a_few_parts_of_a_lazy_table_are_alive_at_once(tmp_path, monkeypatch, file):
    monkeypatch.setattr(csv_file, "_MOST_BLOCKS", 4)
    made, alive = [], []

    def read(number):
        part = pd.DataFrame({"id": [f"p{number}-{k}" for k in range(5)], "age": np.arange(5.0)})
        made.append(weakref.ref(part))
        alive.append(sum(reference() is not None for reference in made))
        return part

    parts = [dask.delayed(read)(number) for number in range(40)]

    def column(name, dtype):
        blocks = [dask.array.from_delayed(part[name].to_numpy(), (5,), dtype) for part in parts]
        return "profile", dask.array.concatenate(blocks)

    table = xr.Dataset(coords={"id": column("id", object), "age": column("age", float)})
    with dask.config.set(num_workers=2):
        table.assign(difference=table.age * 2).msxr.save(tmp_path / file)
    assert len(alive) == 2 * 40  # The first pass measures the ids.
    assert max(alive) <= 10
