"""Which variables of a result are written block by block, and as what type.

xarray writes the rest, which is small: labels, scalars and attributes.
"""

import errno
import shutil
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..._internals import is_in_memory
from ...results.names import originals_of
from .streaming import Block, stream

_MANY_LABELS = 10_000
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


@dataclass(frozen=True)
class StoredVariable:
    """A variable, with the type and the attributes that it has in the file."""

    variable: xr.Variable
    dtype: np.dtype
    attrs: dict[str, Any]


def stored_variables(
    result: xr.Dataset,
    lengths: Mapping[Hashable, int],
    *,
    float32: bool,
    text: Literal["bytes", "unicode"],
) -> dict[str, StoredVariable]:
    """The variables to stream. Text takes a fixed width, in UTF-8 bytes or in characters."""
    copied_coordinates = originals_of(result).values()
    stored, labels = {}, {}
    for key, variable in result.variables.items():
        name, kind = str(key), variable.dtype.kind
        is_small = _is_small(variable, lengths, is_index=name in result.xindexes)
        if not variable.ndim or not variable.size or (is_small and name in result.coords):
            continue
        if kind in "fiub":
            is_estimate = name in result.data_vars and name not in copied_coordinates
            is_halved = float32 and kind == "f" and is_estimate
            # The name leaves out the byte order of a file that the values came from.
            dtype = np.dtype("float32" if is_halved else variable.dtype.name)
            stored[name] = StoredVariable(variable, dtype, variable.attrs)
        elif kind == "M" and not is_in_memory(variable):
            unit, _ = np.datetime_data(variable.dtype)
            epoch = {
                "units": f"{_TIME_UNITS[unit]} since 1970-01-01",
                "calendar": "proleptic_gregorian",
            }
            stored[name] = StoredVariable(variable, np.dtype("i8"), variable.attrs | epoch)
        elif kind in "OUT" and not is_small and _is_streamed_text(variable, text):
            labels[name] = variable
    for name, width in _widths(labels).items():
        dtype = np.dtype(f"S{width}" if text == "bytes" else f"U{width}")
        stored[name] = StoredVariable(labels[name], dtype, labels[name].attrs)
    return stored


def _is_small(variable: xr.Variable, lengths: Mapping[Hashable, int], *, is_index: bool) -> bool:
    """Whether a variable is short and needs no chunks. xarray reads an index whole in any case."""
    is_one_chunk = all(size <= lengths[dim] for dim, size in variable.sizes.items())
    return is_in_memory(variable) and variable.size <= _MANY_LABELS and (is_index or is_one_chunk)


def _is_streamed_text(variable: xr.Variable, text: str) -> bool:
    if not is_in_memory(variable):
        return True
    # netCDF's strings of varying length take about a second and 100 MB for each million, and
    # xarray reads all of them when it opens the file.
    values = np.asarray(variable.values, dtype=object).ravel()
    return text == "bytes" and pd.api.types.infer_dtype(values) == "string"


def _widths(labels: Mapping[str, xr.Variable]) -> dict[str, int]:
    """The bytes of each variable's longest label. This takes a pass through those alone."""
    widths = dict.fromkeys(labels, 1)

    def widen(block: Block, width: int) -> None:
        widths[block.name] = max(widths[block.name], width)

    stream(labels, _longest, widen)
    return widths


def _longest(_block: Block, values: NDArray) -> int:
    _, distinct = distinct_labels(values)
    return max(len(label.encode()) for label in distinct)


def distinct_labels(values: NDArray) -> tuple[NDArray, list[str]]:
    """The position of each value among the distinct ones, and those as text. Missing is empty."""
    codes, distinct = pd.factorize(np.asarray(values, dtype=object).ravel())
    # A missing value has the code -1, which picks the last label.
    return codes.reshape(values.shape), [*map(str, distinct), ""]


def as_stored(values: NDArray, dtype: np.dtype) -> NDArray:
    """A block's values in the type that they have in the file."""
    if dtype.kind not in "SU":
        return np.asarray(values).astype(dtype, copy=False)
    codes, distinct = distinct_labels(values)
    if dtype.kind == "S":
        return np.array([label.encode() for label in distinct], dtype)[codes]
    return np.array(distinct, dtype)[codes]


def check_space(folder: Path, stored: Mapping[str, StoredVariable]) -> None:
    """Refuse an uncompressed file that cannot fit, before anything is computed for it."""
    needed = sum(item.variable.size * item.dtype.itemsize for item in stored.values())
    usage = shutil.disk_usage(folder)
    if usage.total and needed > usage.free:  # Some network file systems report no size at all.
        raise OSError(
            errno.ENOSPC,
            f"The result needs {needed / 1e6:,.0f} MB and {folder} has {usage.free / 1e6:,.0f} MB "
            "free. Choose another disk, fewer profiles or times, float32 or compression",
        )
