"""Tables that may be larger than memory, read a range of rows at a time."""

import os
from collections.abc import Iterable
from pathlib import Path

from . import arrow_files, r_frames, spreadsheets, stat_packages
from .options import ReadOptions, as_words
from .reader import format_of, is_dask_frame
from .sources.base import TableSource
from .sources.dask_frames import DaskSource
from .sources.parquet import ParquetSource
from .sources.text import TextSource, can_be_cut

__all__ = ["TableSource", "open_table"]

# Smaller text files are read whole, which spares a pass over them.
LARGE_TEXT_BYTES = 64 * 2**20
_READ_WHOLE = (
    *arrow_files.SUFFIXES,
    *r_frames.SUFFIXES,
    *spreadsheets.SUFFIXES,
    *stat_packages.FORMATS,
)


def open_table(table: object, *, text: Iterable[object] = ()) -> TableSource | None:
    """A source for Parquet, a dask DataFrame or a large text file, or None for any other table.

    ``text`` names the columns that must be read as they are written, as for ``as_table``.
    """
    if isinstance(table, TableSource):
        return table
    if is_dask_frame(table):
        return DaskSource(table)
    if not isinstance(table, str | os.PathLike):
        return None
    path = Path(table).expanduser().absolute()
    size, suffix = path.stat().st_size, format_of(path)
    if suffix in arrow_files.PARQUET_SUFFIXES:
        return ParquetSource(path)
    if suffix not in _READ_WHOLE and size > LARGE_TEXT_BYTES and can_be_cut(path):
        return TextSource(path, ReadOptions(text=as_words(text)))
    return None
