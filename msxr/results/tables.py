"""A result as a tidy table, in memory or streamed to CSV."""

import os
import re
from collections.abc import Hashable, Iterator
from itertools import islice
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import _limits
from .._messages import check_limit
from ..io.destination import atomic_path, progress_line
from . import contents, schema
from .blockwise import block_shape, even_chunks, regions
from .intervals import with_limits

_ROWS_IN_MEMORY = 2_000_000  # computed at once
_ROWS_AS_TEXT = 100_000  # turned into text at once
# What a spreadsheet would take for a formula. A signed number is only a number.
_FORMULA = re.compile(r"(?![+-]\d+\.?\d*\Z)(\s*[=+\-@＝＋－＠]|[\t\r\n])")


def to_table(
    result: xr.Dataset, *, level: float | None, transform: str | None, digits: int | None
) -> pd.DataFrame:
    if digits is not None and (not isinstance(digits, int | np.integer) or digits < 0):
        raise ValueError(f"digits={digits!r} must be a number of decimals, such as 3.")
    result = _tabulated(result)
    sizes = _sizes(result)
    check_limit(
        "Bytes in this table",
        8 * prod(sizes.values()) * (len(result.variables) + 2),
        _limits.EAGER_BYTES,
        "Select fewer profiles or times, or stream it to a file with msxr.save('name.csv').",
    )
    table = _frame(with_limits(result.compute(), level=level, transform=transform), sizes)
    if digits is not None:
        for name in contents.estimates(result):
            if f"{name}_lower" in table:
                rows = table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
                table[f"{name}_text"] = [_cell(*row, digits=digits) for row in rows]
    return table


def _cell(estimate: float, lower: float, upper: float, *, digits: int) -> str:
    def text(value: float) -> str:
        return "NA" if np.isnan(value) else f"{value:z.{digits}f}"

    return f"{text(estimate)} ({text(lower)} to {text(upper)})"


def write_csv(
    result: xr.Dataset,
    path: str | os.PathLike,
    *,
    level: float | None = None,
    transform: str | None = None,
    overwrite: bool = True,
    progress: bool = False,
) -> None:
    """Write the table of ``to_table`` as CSV, a few chunks at a time.

    A label that a spreadsheet would run as a formula gets a leading apostrophe. The file is UTF-8,
    with the byte-order mark that Excel needs only if a label is not ASCII. Truth values are TRUE
    and FALSE, which R and pandas both read as such.
    """
    result = _tabulated(result)
    sizes = _sizes(result)
    result, is_ascii = _defused(result)
    with (
        atomic_path(path, overwrite=overwrite) as temporary,
        progress_line(path, prod(sizes.values()), show=progress) as advance,
        open(temporary, "w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file,
    ):
        for number, piece in enumerate(_pieces(result, sizes)):
            piece = with_limits(piece, level=level, transform=transform)
            table = _frame(piece, {dim: piece.sizes[dim] for dim in sizes})
            for name in table.select_dtypes(bool):  # R takes "True" for text
                table[name] = np.where(table[name], "TRUE", "FALSE")
            table.rename(columns=_as_text).to_csv(file, header=number == 0, index=False)
            advance(len(table))


def _tabulated(result: xr.Dataset) -> xr.Dataset:
    """Leave out what has no place in a row, and number the dimensions that have no labels."""
    twins = [name for name in schema.COORDINATES if name.endswith("_2")]
    covariances = [name + "_cov" for name in contents.estimates(result)]
    result = result.drop_vars([*covariances, "next_change"], errors="ignore")
    if not result.data_vars:
        raise ValueError("This result has no variables to put in a table.")
    used = _sizes(result)
    result = result.drop_dims([dim for dim in result.dims if dim not in used])
    result = result.drop_vars([twin for twin in twins if twin not in used], errors="ignore")
    return result.assign_coords({dim: result[dim] for dim in used if dim not in result.coords})


def _sizes(result: xr.Dataset) -> dict[Hashable, int]:
    """The dimensions that the rows run through, in the order of the widest variable."""
    arrays = sorted(result.data_vars.values(), key=lambda array: -array.ndim)
    return {dim: size for array in arrays for dim, size in array.sizes.items()}


def _frame(result: xr.Dataset, sizes: dict[Hashable, int]) -> pd.DataFrame:
    scalars = [name for name in result.coords if result[name].ndim == 0]
    along = [name for dim in sizes for name in (dim, *result.coords) if result[name].dims == (dim,)]
    companions = ("", "_se", *contents.LIMITS)
    values = [name + end for name in contents.estimates(result) for end in companions]
    names = dict.fromkeys([*scalars, *along, *result.coords, *values, *result.data_vars])
    return pd.DataFrame(
        {
            name: result.variables[name].set_dims(sizes).values.ravel()
            for name in names
            if name in result.variables
        }
    )


def _pieces(result: xr.Dataset, sizes: dict[Hashable, int]) -> Iterator[xr.Dataset]:
    """The result in computed pieces. Dask gets several chunks at once, to keep its workers busy."""
    import dask

    def split(whole: xr.Dataset, chunks: Any) -> Iterator[xr.Dataset]:
        return (whole.isel(dict(zip(sizes, region, strict=True))) for region in regions(chunks))

    def slabs(whole: xr.Dataset) -> Iterator[xr.Dataset]:
        extent = {dim: whole.sizes[dim] for dim in sizes}
        return split(whole, even_chunks(extent, block_shape(extent, _ROWS_AS_TEXT)))

    widest = max(result.data_vars.values(), key=lambda array: array.size)
    if not widest.chunks:
        yield from (slab.compute() for slab in slabs(result))
        return
    chunks = [widest.chunksizes.get(dim, (size,)) for dim, size in sizes.items()]
    together = max(1, min(64, _ROWS_IN_MEMORY // max(1, prod(map(max, chunks)))))
    blocks = split(result, chunks)
    while batch := list(islice(blocks, together)):
        for block in dask.compute(*batch):
            yield from slabs(block)


def _as_text(label: Any) -> Any:
    return "'" + label if isinstance(label, str) and _FORMULA.match(label) else label


def _defused(result: xr.Dataset) -> tuple[xr.Dataset, bool]:
    """The result with labels that are safe in a spreadsheet, and whether all of them are ASCII."""
    is_ascii = all(str(name).isascii() for name in result.variables)
    for name, variable in list(result.variables.items()):
        if variable.dtype.kind in "OUT":
            codes, distinct = pd.factorize(variable.values.ravel(), use_na_sentinel=False)
            is_ascii &= all(str(label).isascii() for label in distinct)
            if any(_as_text(label) is not label for label in list(distinct)):
                safe = np.array([_as_text(label) for label in distinct], dtype=object)
                result = result.assign({name: (variable.dims, safe[codes].reshape(variable.shape))})
    return result, is_ascii
