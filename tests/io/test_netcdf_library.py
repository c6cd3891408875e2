import os
import pickle
import subprocess
import sys

import pytest
import xarray as xr
from handmade import multinomial

from msxr.io import netcdf_library
from msxr.io.results.opening import open_result


def test_saving_and_opening_from_many_threads(tmp_path):
    """In a process of its own, since two threads in HDF5 crash it."""
    script = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, xarray as xr, msxr
from msxr.io.models import container
from msxr.io.results.opening import open_result

container._CLASSIC_BYTES = 100
fit = msxr.aalen_johansen(msxr.datasets.mgus2())

def round_trip(k):
    labels = {f"x{n}": ("profile", [f"{k}"] * 9) for n in range(5)}
    result = xr.Dataset({"difference": ("profile", np.arange(9.0) + k)}, labels)
    result.msxr.save(f"{k}.nc")
    with open_result(f"{k}.nc", chunks=None) as reopened:
        assert reopened.identical(result)
    if k % 8 == 0:
        fit.save(f"model{k}.nc")
        msxr.load(f"model{k}.nc")

with ThreadPoolExecutor(4) as pool:
    list(pool.map(round_trip, range(80)))
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert len(list(tmp_path.iterdir())) == 90


def test_an_open_result_can_go_to_a_worker(tmp_path):
    multinomial().msxr.save(tmp_path / "result.nc")
    with open_result(tmp_path / "result.nc") as result, pickle.loads(pickle.dumps(result)) as sent:
        xr.testing.assert_identical(sent.load(), multinomial())


@pytest.mark.parametrize("has_short_names", [False, True])
def test_windows_and_a_folder_that_is_not_ascii(tmp_path, monkeypatch, has_short_names):
    folder, short = tmp_path / "Müller", tmp_path / "MLLER~1"
    folder.mkdir()
    open_store = xr.backends.NetCDF4DataStore.open

    def ascii_only(path, *arguments, **options):
        if not os.fspath(path).isascii():
            raise FileNotFoundError(path)
        return open_store(path, *arguments, **options)

    with monkeypatch.context() as windows:
        windows.setattr(xr.backends.NetCDF4DataStore, "open", ascii_only)
        windows.setattr(netcdf_library, "is_windows", lambda: True)
        if has_short_names:
            short.symlink_to(folder)
            windows.setattr(netcdf_library, "_short_name", lambda _: short)
        multinomial().msxr.save(folder / "Größe.nc")
    assert os.listdir(folder) == ["Größe.nc"]
    xr.testing.assert_identical(xr.load_dataset(folder / "Größe.nc"), multinomial())
