"""Saving a result, in the format that its file's name asks for."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from ..._progress import track
from ...results.names import with_original_names
from ..destination import atomic_path
from . import csv_file, netcdf_file, zarr_store


def format_of(path: str | os.PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".nc", ".nc4", ".csv", ".zarr"):
        raise ValueError(f"{os.fspath(path)} must end in .nc, .csv or .zarr, to name its format.")
    return suffix


def save(
    result: xr.Dataset,
    path: str | os.PathLike,
    *,
    compression: bool | int,
    float32: bool,
    overwrite: bool,
    progress: bool | None,
) -> None:
    if not isinstance(compression, int | np.integer) or not 0 <= compression <= 9:
        raise ValueError(f"compression={compression!r} must be True, False or a level from 1 to 9.")
    suffix = format_of(path)
    if suffix == ".csv" and (compression or float32):
        raise ValueError("compression and float32 are for netCDF and Zarr, not for CSV.")
    # A reopened file remembers its chunks and the width of its labels, which may no longer fit.
    result = with_original_names(_with_numpy_types(result)).drop_encoding()
    with (
        atomic_path(path, overwrite=overwrite) as temporary,
        track(f"Saving {Path(path).name}", total=100, show=progress) as advance,
    ):

        def advance_by_fraction(fraction: float) -> None:
            advance(100 * fraction)

        if suffix == ".csv":
            csv_file.write(result, temporary, advance=advance_by_fraction)
        else:
            write = zarr_store.write if suffix == ".zarr" else netcdf_file.write
            level = int(compression)
            write(result, temporary, level=level, float32=float32, advance=advance_by_fraction)


def _with_numpy_types(result: xr.Dataset) -> xr.Dataset:
    """A table's column may be categorical or nullable, which only pandas knows."""
    plain = {
        name: (variable.dims, np.asarray(variable.values), variable.attrs)
        for name, variable in result.variables.items()
        if not isinstance(variable.dtype, np.dtype)
    }
    return result.assign(plain)
