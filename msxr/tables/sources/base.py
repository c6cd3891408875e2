"""What every source offers: its length, its columns, and any range of its rows."""

import hashlib
import pickle
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..._messages import listed
from ..reader import check_distinct


class TableSource(ABC):
    """A table in parts, which is never held whole. It is small, picklable and safe in threads.

    Attributes
    ----------
    columns : list of str
    boundaries : array of int
        The first row of each part, and then the table's length. A range of rows is cheapest to
        read if it begins and ends at these.
    has_row_names : bool
        Whether rows are read with an index of the table's own, in place of their numbers.
    """

    def __init__(
        self, columns: Sequence[str], part_lengths: Iterable[int], *, has_row_names: bool
    ) -> None:
        check_distinct(columns)
        self.columns = list(columns)
        self.boundaries = np.cumsum([0, *part_lengths], dtype=np.int64)
        self.has_row_names = has_row_names

    def __len__(self) -> int:
        return int(self.boundaries[-1])

    def __repr__(self) -> str:
        return f"<table of {len(self):,} rows with columns {listed(self.columns)}>"

    def __dask_tokenize__(self) -> str:
        return hashlib.sha256(pickle.dumps(self)).hexdigest()

    def read(self, columns: Sequence[str], start: int, stop: int) -> pd.DataFrame:
        """Some columns of the rows from ``start`` up to ``stop``, as ``read_table`` types them."""
        columns = list(dict.fromkeys(columns))
        if lacking := [name for name in columns if name not in self.columns]:
            raise ValueError(
                f"The table has no column {listed(lacking)}. "
                f"Its columns are {listed(self.columns, most=30)}."
            )
        start, stop, _ = slice(start, stop).indices(len(self))
        if start >= stop:
            return self.read(columns, 0, 1).iloc[:0] if len(self) else pd.DataFrame(columns=columns)
        pieces = []
        for part in np.flatnonzero((self.boundaries[:-1] < stop) & (self.boundaries[1:] > start)):
            first, end = self.boundaries[part : part + 2].tolist()
            if first < end:
                rows = slice(max(start, first) - first, min(stop, end) - first)
                pieces.append(self.read_part(int(part), columns, rows))
        table = _joined(pieces)
        if not self.has_row_names:
            table.index = pd.RangeIndex(start, stop)
        return table

    @abstractmethod
    def read_part(self, part: int, columns: list[str], rows: slice) -> pd.DataFrame:
        """Some rows of one part, which are counted from its beginning."""


def _joined(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    """Factors stay factors, although each piece may know only the levels that occur in it."""
    if len(pieces) == 1:
        return pieces[0].copy(deep=False)
    for name, dtype in pieces[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            levels = dict.fromkeys(x for piece in pieces for x in piece[name].cat.categories)
            for piece in pieces:
                piece[name] = piece[name].cat.set_categories(list(levels))
    return pd.concat(pieces)


class WatchedFile:
    """A file that is read long after it was opened, and must not have changed meanwhile."""

    def __init__(self, path: Path) -> None:
        self._path, self._version = path, _version(path)

    def unchanged_path(self) -> Path:
        if _version(self._path) != self._version:
            raise ValueError(f"{self._path} has changed since it was opened. Start again from it.")
        return self._path


def _version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
