"""A Parquet file or folder, a row group at a time."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .. import arrow_files, declared
from ..failures import import_reader, reporting_damage
from ..headings import heading
from .base import TableSource, WatchedFile

# A row group can be as long as the file, so it is itself read in batches.
_BATCH_ROWS = 65_536
_BUFFER_BYTES = 2**20


class _RowGroup(NamedTuple):
    file: WatchedFile
    number: int
    constants: dict[str, Any]  # The values that the names of its folders give.


class ParquetSource(TableSource):
    def __init__(self, path: Path) -> None:
        datasets = import_reader("pyarrow.dataset", path)
        self._groups: list[_RowGroup] = []
        self._incomplete: set[str] = set()  # The columns with a missing value in any row.
        lengths = []
        with reporting_damage(path, "a .parquet file"):
            dataset = arrow_files.open_parquet(path)
            self._schema = dataset.schema
            self._partitions = arrow_files.partition_columns(dataset)
            for fragment in dataset.get_fragments():
                file = WatchedFile(Path(fragment.path))
                constants = datasets.get_partition_keys(fragment.partition_expression)
                stored = {*fragment.physical_schema.names, *constants}
                self._incomplete |= set(self._schema.names) - stored
                for number in range(fragment.metadata.num_row_groups):
                    group = fragment.metadata.row_group(number)
                    self._groups.append(_RowGroup(file, number, constants))
                    self._incomplete |= _columns_with_nulls(group)
                    lengths.append(group.num_rows)
        names = self._schema.names
        unnamed = [name for name in names if arrow_files.UNNAMED_INDEX.fullmatch(name)]
        self._row_names = unnamed[0] if len(unnamed) == 1 else None
        self._stored_names = {heading(name): name for name in names if name not in unnamed}
        self._counter = _range_index(self._schema, sum(lengths))
        columns = [heading(name) for name in names if name not in unnamed]
        if self._counter is not None and self._counter.name not in (None, *columns):
            columns.insert(0, self._counter.name)
        super().__init__(columns, lengths, has_row_names=self._row_names is not None)

    def read_part(self, part: int, columns: list[str], rows: slice) -> pd.DataFrame:
        stored = [self._stored_names[name] for name in columns if name in self._stored_names]
        if self._row_names:
            stored.append(self._row_names)
        values = self._read_group(self._groups[part], stored, rows)
        table = pd.DataFrame(index=range(rows.stop - rows.start))
        for name in columns:
            if name in self._stored_names:
                table[name] = self._typed(values[self._stored_names[name]])
            elif self._counter is not None:
                table[name] = self._counter[self.boundaries[part] :][rows].to_numpy()
        if self._row_names:
            table.index = pd.Index(declared.plain(values[self._row_names])).rename(None)
        return table

    def _read_group(self, group: _RowGroup, names: list[str], rows: slice) -> pd.DataFrame:
        import pyarrow
        from pyarrow.parquet import ParquetFile

        path = group.file.unchanged_path()
        with (
            reporting_damage(path, "a .parquet file"),
            ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file,
        ):
            present = [name for name in names if name in file.schema_arrow.names]
            batches, first = [], 0
            for batch in file.iter_batches(_BATCH_ROWS, [group.number], present, use_threads=False):
                if first + len(batch) > rows.start:
                    batches.append(batch[max(rows.start - first, 0) : rows.stop - first])
                first += len(batch)
                if first >= rows.stop:
                    break
            arrays = {}
            for name in names:
                kind = self._schema.field(name).type
                if name in present:
                    arrays[name] = pyarrow.chunked_array([b[name] for b in batches]).cast(kind)
                else:
                    constant = pyarrow.scalar(group.constants.get(name), kind)
                    arrays[name] = pyarrow.repeat(constant, rows.stop - rows.start)
            return arrow_files.from_arrow(pyarrow.table(arrays))

    def _typed(self, column: pd.Series) -> pd.Series:
        """The type of the whole column, which these rows alone may not show."""
        name, column = column.name, declared.plain(column)
        if name in self._partitions:
            return column.astype("category")
        if name in self._incomplete and column.dtype.kind == "b":
            return column.astype("boolean")
        if name in self._incomplete and column.dtype.kind in "iu":
            return declared.with_room_for_missing(column)
        return column


def _columns_with_nulls(group: Any) -> set[str]:
    columns = (group.column(number) for number in range(group.num_columns))
    return {c.path_in_schema for c in columns if c.statistics and c.statistics.null_count}


def _range_index(schema: Any, length: int) -> pd.RangeIndex | None:
    """pandas stores an index of evenly spaced ids as a note, and not as a column."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict):
            ids = pd.RangeIndex(index["start"], index["stop"], index["step"], name=index["name"])
            return ids if len(ids) == length else None
    return None
