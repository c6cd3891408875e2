"""A large delimited file, a block of whole lines at a time.

Opening it takes one pass, which checks every line and settles each column's type.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from .. import cells, decoding, delimited
from ..headings import ROW_NAME_HEADINGS, heading
from ..options import ReadOptions
from .base import TableSource, WatchedFile

BLOCK_BYTES = 4 * 2**20
# A quoted value may hold line ends. One that runs on for longer than this is a lone quote.
_MOST_LINES_IN_A_VALUE = 1_000


class _TextBlock(NamedTuple):
    offset: int
    size: int
    encoding: str


def can_be_cut(path: Path) -> bool:
    """Whether lines can be found in the bytes, as they cannot if compressed or in UTF-16."""
    with path.open("rb") as file:
        beginning = file.read(2**20)
    has_plain_lines = decoding.marked_encoding(beginning) in (None, "utf-8") and b"\n" in beginning
    return has_plain_lines and not decoding.is_packed(beginning)


class TextSource(TableSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._file, self._options = WatchedFile(path), options
        self._blocks: list[_TextBlock] = []
        evidence: dict[int, cells.Evidence] = {}
        lengths: list[int] = []
        numbered_from = {0, 1}  # What the first column counts from, if it holds row numbers.
        for columns in self._checked_blocks(path, options):
            rows = pd.RangeIndex(sum(lengths), sum(lengths) + len(columns[0]))
            lengths.append(len(rows))
            for position, column in enumerate(columns):
                title = heading(self._header.headings[position])
                block_evidence = cells.Evidence.of(column)
                earlier = evidence.get(position, block_evidence)
                evidence[position] = earlier.joined(block_evidence)
                if not block_evidence.decimals:
                    column, place = column.set_axis(rows), f"{path.name}, {title!r}"
                    cells.refuse_spreadsheet_errors(column, place)
                    is_first_sign = earlier.decimals or len(lengths) == 1
                    if is_first_sign and not options.keeps_as_written(title):
                        cells.warn_of_words(column, place)
            numbered_from = {n for n in numbered_from if _holds_numbers(columns[0], rows + n)}
        cells.warn_of_summary_row(columns, path.name)
        headings = [heading(label) for label in self._header.headings]
        self._types = cells.decide_types(
            evidence, headings, path.name, options, self._header.delimiter
        )
        kept = [
            (title or f"column {position + 1}", position)
            for position, title in enumerate(headings)
            if title or not evidence[position].is_empty
        ]
        self._positions = dict(kept)
        names = [name for name, _ in kept]
        has_margin = names[0] in ROW_NAME_HEADINGS and not evidence[0].has_missing
        super().__init__(
            names[1:] if has_margin else names,
            lengths,
            has_row_names=has_margin and not numbered_from,
        )

    def _checked_blocks(self, path: Path, options: ReadOptions) -> Iterator[list[pd.Series]]:
        """Find the header and the blocks, and give each block's cleaned columns."""
        encoding, line = None, 1
        with path.open("rb") as file:
            while data := _whole_rows(file):
                offset = file.tell() - len(data)
                text = decoding.decoded(data, encoding, path.name, first_line=line)
                if encoding is None and not _is_utf8(data):
                    encoding = "cp1252"  # That has been warned of, and holds for the rest.
                block = _TextBlock(offset, len(data), encoding or "utf-8")
                text = delimited.normalized(text)
                if not self._blocks:
                    self._header = delimited.find_header(text, None, path.name)
                    text, line = delimited.below(self._header, text), line + self._header.lines
                self._blocks.append(block)
                delimited.check_lines(text, self._header, path.name, first_line=line)
                line += text.count("\n")
                yield cells.cleaned_columns(
                    delimited.grid_of(text, self._header, path.name), options
                )

    def read_part(self, part: int, columns: list[str], rows: slice) -> pd.DataFrame:
        block, path = self._blocks[part], self._file.unchanged_path()
        with path.open("rb") as file:
            file.seek(block.offset)
            text = delimited.normalized(file.read(block.size).decode(block.encoding))
        if part == 0:
            text = delimited.below(self._header, text)
        grid = delimited.grid_of(text, self._header, path.name)
        cleaned = cells.cleaned_columns(grid, self._options)

        def typed(position: int) -> pd.Series:
            return cells.converted(cleaned[position].iloc[rows], self._types[position])

        table = pd.DataFrame(
            {name: typed(self._positions[name]) for name in columns},
            index=cleaned[0].index[rows],
        )
        return table.set_axis(pd.Index(typed(0))) if self.has_row_names else table


def _whole_rows(file: BinaryIO) -> bytes:
    """The next block, which ends at the end of a line and outside any quotes."""
    data = file.read(BLOCK_BYTES) + file.readline()
    end, quotes = file.tell(), _count_quotes(data)
    more: list[bytes] = []
    while quotes % 2 and len(more) < _MOST_LINES_IN_A_VALUE:
        more.append(file.readline())
        quotes += _count_quotes(more[-1])
    if quotes % 2:
        file.seek(end)
        return data
    return data + b"".join(more)


def _count_quotes(data: bytes) -> int:
    return data.count(b'"') - data.count(b'\\"')


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _holds_numbers(column: pd.Series, numbers: pd.Index) -> bool:
    return np.array_equal(column.to_numpy(), [str(number) for number in numbers])
