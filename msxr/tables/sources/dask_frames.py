"""A dask DataFrame, a partition at a time."""

from typing import Any

import pandas as pd

from .. import declared
from ..arrow_files import with_named_index_as_columns
from .base import TableSource


class DaskSource(TableSource):
    """dask numbers the rows of each partition afresh, so an index without a name is dropped."""

    def __init__(self, frame: Any) -> None:
        from dask.base import tokenize

        example = pd.DataFrame(columns=frame.columns).rename_axis(frame.index.name)
        columns = with_named_index_as_columns(example).columns
        if len(columns) > len(frame.columns):
            frame = frame.reset_index()
        lengths = frame.map_partitions(len).compute()
        super().__init__(list(columns), lengths, has_row_names=False)
        self._frame, self._token = frame, tokenize(frame)

    def __dask_tokenize__(self) -> str:
        return self._token

    def read_part(self, part: int, columns: list[str], rows: slice) -> pd.DataFrame:
        # This usually runs inside a task, which must not wait for the scheduler that runs it.
        partition = self._frame[columns].partitions[part].compute(scheduler="synchronous")
        if len(partition) != self.boundaries[part + 1] - self.boundaries[part]:
            raise ValueError("The dask DataFrame gives other rows each time. Save it as Parquet.")
        piece = partition.iloc[rows].reset_index(drop=True)
        # A nullable column keeps its type, whether or not these rows have a missing value.
        plain = {
            name: column if column.dtype.kind in "iub" else declared.plain(column)
            for name, column in piece.items()
        }
        return pd.DataFrame(plain, index=piece.index)
