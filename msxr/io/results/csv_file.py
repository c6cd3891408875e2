"""Streaming a result's tidy table into a CSV file."""

import re
from collections.abc import Hashable, Iterator, Mapping
from itertools import islice
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..._progress import Advance
from ...results import tables
from ...results.blocks import block_shape, even_chunks, regions
from ...results.intervals import with_limits
from .stored import distinct_labels
from .streaming import Block, stream

_ROWS_IN_MEMORY = 2_000_000  # This many are computed at once,
_ROWS_AS_TEXT = 100_000  # and this many are turned into text at once.
_MOST_BLOCKS = 64
# What a spreadsheet would take for a formula. A signed number is only a number.
_FORMULA = re.compile(r"(?![+-]\d+\.?\d*\Z)(\s*[=+\-@＝＋－＠]|[\t\r\n])")


def write(result: xr.Dataset, path: Path, *, advance: Advance) -> None:
    """Write the table of ``to_table``, and pass each fraction of it that is done to ``advance``.

    A label that a spreadsheet would run as a formula gets a leading apostrophe. The file is UTF-8,
    with the byte-order mark that Excel needs only if a label is not ASCII. Truth values are TRUE
    and FALSE, which R and pandas both read as such.
    """
    result = tables.tabular_part(result)
    sizes = tables.row_sizes(result)
    encoding = "utf-8" if _is_ascii(result) else "utf-8-sig"
    with open(path, "w", encoding=encoding, newline="") as file:
        for number, slab in enumerate(_computed_slabs(result, sizes)):
            slab = with_limits(slab, level=None, transform=None)
            table = tables.flatten(_for_spreadsheets(slab), {dim: slab.sizes[dim] for dim in sizes})
            table.rename(columns=_as_text).to_csv(file, header=number == 0, index=False)
            advance(len(table) / max(prod(sizes.values()), 1))


def _computed_slabs(result: xr.Dataset, sizes: Mapping[Hashable, int]) -> Iterator[xr.Dataset]:
    """The result in order. Dask gets several blocks at once, to keep its workers busy."""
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
    block_rows = max(prod(max(lengths) for lengths in chunks), 1)
    together = min(max(_ROWS_IN_MEMORY // block_rows, 1), _MOST_BLOCKS)
    blocks = split(result, chunks)
    while batch := list(islice(blocks, together)):
        for block in dask.compute(*batch):
            yield from slabs(block)


def _is_ascii(result: xr.Dataset) -> bool:
    """Whether all names and labels are. The answer is needed before the first row is written."""
    answers = {all(str(name).isascii() for name in result.variables)}
    labels = {
        str(name): variable
        for name, variable in result.variables.items()
        if variable.dtype.kind in "OUT" and variable.size
    }
    stream(labels, _block_is_ascii, lambda _, answer: answers.add(answer))
    return all(answers)


def _block_is_ascii(_block: Block, values: NDArray) -> bool:
    _, distinct = distinct_labels(np.asarray(values))
    return all(label.isascii() for label in distinct)


def _for_spreadsheets(slab: xr.Dataset) -> xr.Dataset:
    """Spell out truth values, which R would take for text as "True", and make labels safe."""
    for name, variable in list(slab.variables.items()):
        if variable.dtype.kind == "b":
            slab = slab.assign({name: (variable.dims, np.where(variable.values, "TRUE", "FALSE"))})
        elif variable.dtype.kind in "OUT":
            codes, distinct = pd.factorize(variable.values.ravel(), use_na_sentinel=False)
            if any(_is_formula(label) for label in distinct):
                safe = np.array([_as_text(label) for label in distinct], dtype=object)
                slab = slab.assign({name: (variable.dims, safe[codes].reshape(variable.shape))})
    return slab


def _is_formula(label: Any) -> bool:
    return isinstance(label, str) and _FORMULA.match(label) is not None


def _as_text(label: Any) -> Any:
    return "'" + label if _is_formula(label) else label
