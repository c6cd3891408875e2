import os
import shutil
import subprocess
import sys
import threading
import weakref

import dask
import numpy as np
import pytest
import xarray as xr
from handmade import multinomial, no_compute, one_task_a_chunk, random_chunk

from msxr.io.results import zarr_store
from msxr.results import disk_chunks

FORMATS = pytest.mark.parametrize("name", ["result.nc", "result.zarr"])


def reopen(path):
    with xr.open_dataset(path, engine="zarr" if path.suffix == ".zarr" else "netcdf4") as ds:
        return ds.load()


class Logged:
    """Computes a chunk, and notes in a file that it did, from whichever process."""

    def __init__(self, path):
        self.path = path

    def __call__(self, first, shape):
        with open(self.path, "a") as file:
            file.write(f"{first}\n")
        return random_chunk(first, shape)

    def firsts(self):
        return sorted(map(int, self.path.read_text().split()))


@FORMATS
@pytest.mark.parametrize("chunks", [None, {"age": (1, 2), "time": 3}])
def test_round_trip(tmp_path, name, chunks):
    ds = multinomial(states=["gesund", "Rückfall", "死亡"]).msxr.interval()
    ds["probability"][0, 0, 0] = np.nan
    (ds.chunk(chunks) if chunks else ds).msxr.save(tmp_path / name)
    back = reopen(tmp_path / name)
    xr.testing.assert_identical(back, ds)
    assert back.improper.dtype == bool
    assert os.listdir(tmp_path) == [name]


@FORMATS
@pytest.mark.parametrize("selection", [{"age": []}, dict.fromkeys(multinomial().dims, 1)])
def test_empty_and_scalar_results(tmp_path, name, selection):
    ds = multinomial().chunk().isel(selection)
    ds.msxr.save(tmp_path / name)
    xr.testing.assert_identical(reopen(tmp_path / name), ds.compute())


@FORMATS
def test_float32_compression_and_progress(tmp_path, name, capsys):
    ds = multinomial(times=[0.1, 0.7]).chunk(age=1)
    ds.msxr.save(tmp_path / name, float32=True, compression=True, progress=True)
    back = reopen(tmp_path / name)
    assert (back.probability.dtype, back.next_change.dtype) == (np.float32, np.float64)
    assert back.probability.encoding.get("zlib") or back.probability.encoding["compressors"]
    xr.testing.assert_allclose(back, ds, rtol=1e-7)
    assert not back.msxr.combine({"all": ["well", "ill", "dead"]}).improper.any()
    assert capsys.readouterr().err.endswith(f"Saving {name}: 100%\n")


@FORMATS
@pytest.mark.parametrize(("chunk", "on_disk"), [(40, 10), (50, 10)])
def test_disk_chunks_hold_whole_profiles(tmp_path, monkeypatch, name, chunk, on_disk):
    monkeypatch.setattr(disk_chunks, "CHUNK_BYTES", 12 * 4 * 3 * 8)
    ds = one_task_a_chunk(random_chunk, profiles=100, chunk=chunk)
    ds.msxr.save(tmp_path / name)
    back = reopen(tmp_path / name)
    assert tuple(back.probability.encoding["preferred_chunks"].values()) == (on_disk, 4, 3)
    xr.testing.assert_identical(back, ds.compute())


@FORMATS
@pytest.mark.parametrize("chunks", [None, {}])
def test_a_reopened_file_is_saved_over_itself_with_longer_labels(tmp_path, name, chunks):
    path, groups = tmp_path / name, {"alive, whether well or ill": ["well", "ill"]}
    multinomial().msxr.save(path)
    with xr.open_dataset(path, chunks=chunks) as ds:
        women = ds.sel(sex=["F"]).msxr.combine(groups)
        women["sex"] = women.sex.copy(data=["female"])
        women.msxr.save(path)
    expected = multinomial().sel(sex=["F"]).msxr.combine(groups).assign_coords(sex=["female"])
    xr.testing.assert_identical(reopen(path), expected)


def test_long_text_columns_come_back_as_text(tmp_path):
    ids = [f"id{k}" for k in range(12_000)]
    ds = one_task_a_chunk(random_chunk, profiles=12_000, chunk=5_000, times=1)
    ds = ds.assign_coords(profile=ids, site=("profile", ["Zürich", "", "Oslo "] * 4_000))
    ds.msxr.save(tmp_path / "result.nc")
    xr.testing.assert_identical(reopen(tmp_path / "result.nc"), ds.compute())


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump_reads_the_file(tmp_path):
    multinomial().chunk(age=1).msxr.save(tmp_path / "result.nc", compression=4)
    text = subprocess.check_output(["ncdump", tmp_path / "result.nc"], text=True)
    assert "double probability(age, sex, time, from_state, to_state)" in text
    assert 'to_state = "well", "ill", "dead"' in text


def test_only_a_few_chunks_are_alive_at_once(tmp_path):
    made, alive = [], []

    def compute(first, shape):
        arrays = random_chunk(first, shape)
        made.append(weakref.ref(arrays[0]))
        alive.append(sum(reference() is not None for reference in made))
        return arrays

    with dask.config.set(scheduler="threads", num_workers=2):
        one_task_a_chunk(compute, profiles=200, chunk=2).msxr.save(tmp_path / "result.nc")
    assert len(alive) == 100
    assert max(alive) <= 10


def check_each_chunk_is_computed_once(path):
    compute = Logged(path.with_suffix(".log"))
    one_task_a_chunk(compute, profiles=95, chunk=10).msxr.interval().msxr.save(path)
    assert compute.firsts() == list(range(0, 95, 10))
    chunks = [random_chunk(first, (min(10, 95 - first), 4, 3)) for first in range(0, 95, 10)]
    for name, parts in zip(
        ["probability", "probability_se", "improper"], zip(*chunks, strict=True), strict=True
    ):
        np.testing.assert_array_equal(reopen(path)[name], np.concatenate(parts))


@pytest.mark.parametrize(
    ("scheduler", "name"), [("sync", "a.nc"), ("threads", "a.zarr"), ("processes", "a.nc")]
)
def test_local_schedulers(tmp_path, scheduler, name):
    with dask.config.set(scheduler=scheduler, num_workers=2):
        check_each_chunk_is_computed_once(tmp_path / name)


def test_a_cluster(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        check_each_chunk_is_computed_once(tmp_path / "a.nc")
        check_each_chunk_is_computed_once(tmp_path / "b.zarr")
        persisted = multinomial().chunk(age=1).persist()
        persisted.msxr.save(tmp_path / "c.nc")
        xr.testing.assert_identical(reopen(tmp_path / "c.nc"), multinomial())
        monkeypatch.setattr(client, "run", lambda *_: {"a worker with its own disk": False})
        with pytest.raises(OSError, match="save to netCDF"):
            persisted.msxr.save(tmp_path / "d.zarr")


@pytest.mark.parametrize("name", ["result.nc", "result.zarr", "result.csv"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, name, error):
    def fail(first, shape):
        if first == 20:
            raise error("stop")
        return random_chunk(first, shape)

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    multinomial().msxr.save(tmp_path / name)
    before = contents()
    with pytest.raises(error, match="stop"):
        one_task_a_chunk(fail, profiles=50, chunk=10).msxr.save(tmp_path / name)
    assert contents() == before


def test_an_interrupt_waits_for_no_worker_and_a_late_one_leaves_nothing(tmp_path, monkeypatch):
    writing, returned, finished = (threading.Event() for _ in range(3))
    write_block = zarr_store.write_block

    def late(*arguments):
        writing.set()
        returned.wait(30)
        try:
            return write_block(*arguments)
        finally:
            finished.set()

    def interrupt(first, shape):
        if first:
            writing.wait(30)
            raise KeyboardInterrupt
        return random_chunk(first, shape)

    monkeypatch.setattr(zarr_store, "write_block", late)
    result = one_task_a_chunk(interrupt, profiles=20, chunk=10)[["probability"]]
    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt):
        result.msxr.save(tmp_path / "result.zarr")
    waited = finished.is_set()
    returned.set()
    assert not waited
    assert finished.wait(30)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_disk_that_fills_up(tmp_path):
    script = """
import resource, sys, numpy, xarray, msxr
result = xarray.Dataset({"probability": ("profile", numpy.random.default_rng(0).random(10**6))})
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
for path in sys.argv[1:]:
    try:
        result.chunk(profile=500_000).msxr.save(path, compression=path.endswith(".zarr"))
    except OSError as error:
        print(error)
"""
    (tmp_path / "result.nc").write_text("old")
    names = ["result.nc", "result.csv", *["result.zarr"] * 5]
    command = [sys.executable, "-B", "-c", script, *(tmp_path / name for name in names)]
    said = subprocess.check_output(command, text=True).splitlines()
    assert len(said) == len(names)
    assert "Is the disk or your quota full?" in said[0]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_refusals_come_before_any_computing(tmp_path):
    ds = multinomial().chunk()
    huge = xr.Dataset({"probability": ("profile", dask.array.zeros(10**15, chunks=-1))})
    (tmp_path / "old.nc").write_text("old")
    (tmp_path / "folder.nc").mkdir()
    (tmp_path / "notes.zarr").mkdir()
    (tmp_path / "notes.zarr" / "notes.txt").write_text("mine")
    for result, path, options, error, message in [
        (ds, tmp_path / "old.nc", {"overwrite": False}, FileExistsError, "exists"),
        (ds, tmp_path / "notes.zarr", {}, FileExistsError, "not a Zarr store"),
        (ds, tmp_path / "folder.nc", {}, IsADirectoryError, "is a folder"),
        (ds, tmp_path / "no" / "a.nc", {}, FileNotFoundError, "Create it"),
        (ds, "memory://a.zarr", {}, ValueError, "URL"),
        (ds, tmp_path / "a.nc", {"compression": "gzip"}, ValueError, "1 to 9"),
        (ds, tmp_path / "a.csv", {"float32": True}, ValueError, "not for CSV"),
        (huge, tmp_path / "a.nc", {}, OSError, "MB free"),
    ]:
        with no_compute(), pytest.raises(error, match=message):
            result.msxr.save(path, **options)
    assert sorted(os.listdir(tmp_path)) == ["folder.nc", "notes.zarr", "old.nc"]


def test_an_ending_that_names_no_format_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.nc"):
        xr.Dataset({"probability": ("time", [0.5])}).msxr.save(tmp_path / "result.xlsx")


def test_zarr_with_too_old_an_xarray_names_the_remedy(tmp_path, monkeypatch):
    pytest.importorskip("zarr")
    monkeypatch.setattr(xr, "__version__", "2025.1.2")
    with pytest.raises(ImportError, match=r"xarray 2025\.3\.1 or later"):
        xr.Dataset({"survival": ("time", [1.0])}).msxr.save(tmp_path / "result.zarr")
    assert not list(tmp_path.iterdir())
