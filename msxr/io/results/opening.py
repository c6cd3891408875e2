"""Opening a saved result with the names that it had."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import xarray as xr

from ..._messages import import_extra
from ...results.names import with_original_names
from ..netcdf_library import open_dataset


def open_result(
    path: str | os.PathLike, *, chunks: Mapping[str, int] | Literal["stored"] | None = "stored"
) -> xr.Dataset:
    """Open a netCDF file or a Zarr store that ``.msxr.save`` wrote, without reading its values.

    ``xarray.open_dataset`` opens these too. This function also gives back the names that a file
    cannot hold, such as "mg/dl" or "% blasts", and is safe to call from several threads at once.

    Parameters
    ----------
    path : str or path
    chunks : "stored", mapping or None, default "stored"
        The dask chunks: those of the file, or a length for some dimensions. None leaves dask out.

    Returns
    -------
    xarray.Dataset
        Close it, or use it in a ``with`` block, to let go of the file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> result = xr.Dataset({"difference": ("mg/dl", [0.1, 0.2])}, {"mg/dl": [80, 120]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.msxr.save(pathlib.Path(folder, "result.nc"))
    ...     with msxr.open_result(pathlib.Path(folder, "result.nc")) as reopened:
    ...         print(reopened["difference"].dims)
    ('mg/dl',)
    """
    location = Path(path).expanduser().resolve()
    if not location.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if location.suffix.lower() == ".csv":
        raise ValueError(f"{path} is a table, not a Dataset. Read it with pandas.read_csv.")
    lengths = {} if chunks == "stored" else chunks
    if location.is_dir():
        import_extra("zarr", extra="zarr", purpose="Opening a Zarr store")
        opened = xr.open_dataset(location, engine="zarr", chunks=lengths)
    else:
        opened = open_dataset(location, chunks=lengths)
    if "msxr_model" in opened.attrs:
        opened.close()
        raise ValueError(f"{path} holds a model, not a result. Open it with msxr.load.")
    result = with_original_names(opened)
    if result is not opened:
        result.set_close(opened.close)
    return result
