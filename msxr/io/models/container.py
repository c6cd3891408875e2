"""The netCDF file around a model: its version, its checksum, and what to say of other files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..._version import __version__
from ..netcdf_library import open_dataset, writable_path, write_dataset

FORMAT_VERSION = 2
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_OTHER_NETCDF = (b"CDF\x05", b"\x89HDF")
_CLASSIC_BYTES = 2**31 - 4  # The most that one variable can hold.


def checksum(description: str, arrays: Mapping[str, NDArray]) -> str:
    digest = sha256(description.encode())
    for name in sorted(arrays):
        dtype = "<f8" if arrays[name].dtype.kind == "f" else "<i4"
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(arrays[name], dtype).data)
    return digest.hexdigest()


def write(path: Path, description: str, arrays: Mapping[str, NDArray]) -> None:
    """Classic netCDF where it fits. SciPy reads that in Python, so damage cannot crash it."""
    attributes = {
        "title": "A fitted model, for msxr.load",
        "format_version": np.int32(FORMAT_VERSION),
        "msxr_version": __version__,
        "sha256": checksum(description, arrays),
        "msxr_model": description,
    }
    variables = {
        name: xr.Variable(f"{name}_size", array, encoding={"_FillValue": None})
        for name, array in arrays.items()
    }
    file = xr.Dataset(variables, attrs=attributes)
    if all(array.nbytes <= _CLASSIC_BYTES for array in arrays.values()):
        file.to_netcdf(path, engine="scipy", format="NETCDF3_64BIT")
    else:
        with writable_path(path) as usable:
            write_dataset(file, usable)


def read(path: Path) -> tuple[int, str, dict[str, NDArray]]:
    """The format version, the description and the arrays, exactly as they were written."""
    with _open(path) as file:
        _check_attributes(path, file.attrs)
        with _damage(path):
            arrays = {str(name): array.values for name, array in file.variables.items()}
            for array in arrays.values():
                if array.ndim != 1 or array.dtype.str[1:] not in ("f8", "i4"):
                    raise ValueError("a variable has the wrong type")
            if checksum(file.attrs["msxr_model"], arrays) != file.attrs["sha256"]:
                raise ValueError("its checksum does not match")
        return int(file.attrs["format_version"]), file.attrs["msxr_model"], arrays


def _open(path: Path) -> xr.Dataset:
    if _is_classic(path):
        with _damage(path):
            return xr.open_dataset(path.resolve(), decode_cf=False, engine="scipy", mmap=False)
    with _damage(path):
        return open_dataset(path.resolve(), decode_cf=False)


def _is_classic(path: Path) -> bool:
    """Which kind of netCDF a file is. Anything else is refused."""
    if path.is_dir():
        hint = " A Zarr result opens with xarray.open_zarr." if path.suffix == ".zarr" else ""
        raise ValueError(f"{path} is a folder, not a model file.{hint}")
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in (*_CLASSIC, *_OTHER_NETCDF):
        return signature in _CLASSIC
    if _CLASSIC[0].startswith(signature):
        raise ValueError(f"{path} is empty or truncated. Copy it again, or fit and save again.")
    raise ValueError(f"{path} is not a model file: it is not netCDF. fit.save writes one.")


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A reader that meets a broken header raises almost anything.
        raise ValueError(
            f"{path} is damaged or truncated ({error}). Copy it again, or fit and save again."
        ) from error


def _check_attributes(path: Path, attributes: Mapping[str, Any]) -> None:
    version = attributes.get("format_version")
    if "msxr_version" in attributes and isinstance(version, int | np.integer):
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, from msxr {attributes['msxr_version']}, "
                f"which is newer than this msxr {__version__} can read (format version "
                f"{FORMAT_VERSION}). Upgrade msxr."
            )
        if version >= 1:
            return
    if "msxr_model" in attributes:
        with _damage(path):
            raise ValueError("it has no version")
    if "msxr_version" in attributes:
        raise ValueError(f"{path} holds a result, not a model. Open it with xarray.open_dataset.")
    raise ValueError(f"{path} is netCDF, but not a model file of msxr. fit.save writes one.")
