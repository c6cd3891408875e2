"""Delimited text: its delimiter, its quotes, and the cells of each line."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from .._messages import listed, warn
from . import cells, numerals
from .decoding import decoded, unpacked
from .headings import header_position
from .options import ReadOptions

_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 500_000
_MARKUP_OR_JSON = re.compile(r"\s*(<[!?a-zA-Z][^,;\t]*>|\{\s*\"|\[\s*[{\[])")


@dataclass(frozen=True)
class Header:
    """What the top of a file says about the rest."""

    delimiter: str
    headings: tuple[str, ...]
    lines: int  # How many lines come before the first row of data.


def read_delimited(path: Path, options: ReadOptions) -> pd.DataFrame:
    text = normalized(decoded(unpacked(path), options.encoding, path.name))
    header = find_header(text, options.delimiter, path.name)
    body = below(header, text)
    check_lines(body, header, path.name, first_line=header.lines + 1)
    grid = grid_of(body, header, path.name)
    return cells.table_of(grid, path.name, options, delimiter=header.delimiter)


def normalized(text: str) -> str:
    """Text with one kind of line end, and accents as single characters, as they are typed."""
    text = unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def find_header(text: str, delimiter: str | None, file: str) -> Header:
    if "\0" in text or _MARKUP_OR_JSON.match(text):
        raise ValueError(f"{file} is not delimited text or another known format. Save it as CSV.")
    sample = text[: text.find("\n", _SAMPLE_CHARACTERS) + 1 or None]
    if hint := re.match(r'"?sep=(.)"?\n', sample, re.IGNORECASE):  # This is Excel's convention.
        sample, delimiter = sample[hint.end() - 1 :], delimiter or hint[1]
    delimiter = delimiter or _delimiter(sample)
    top = list(islice(_rows(_standard(sample, delimiter), delimiter, file, 1), _SAMPLE_ROWS))
    position = header_position([row for _, row in top], file)
    line, headings = top[position]
    # R's write.table gives the row names no heading. Between commas the same shape more often
    # means a stray comma, unless the headings are quoted as R quotes them.
    may_be_from_r = delimiter != "," or sample.lstrip().startswith('"')
    if may_be_from_r and _has_row_names([row for _, row in top[position + 1 :]], len(headings)):
        headings = ["", *headings]
    return Header(delimiter, tuple(headings), line)


def below(header: Header, text: str) -> str:
    """What follows the header in a text that begins at the top of the file."""
    return "".join(text.split("\n", header.lines)[header.lines :])


def _has_row_names(rows: list[list[str]], named: int) -> bool:
    one_more = {len(row) for row in rows} == {named + 1} and any(row[-1].strip() for row in rows)
    return one_more and len({row[0] for row in rows}) == len(rows)


def _delimiter(sample: str) -> str:
    """The candidate that cuts the most lines into the same number of cells."""
    first_line, _, rest = sample.lstrip().partition("\n")
    if not any(candidate in first_line for candidate in _DELIMITERS) and "," in rest:
        values = [line.strip() for line in rest.splitlines()]
        numbers = [value for value in values if value not in cells.MISSING_WORDS]
        if numerals.all_match(numerals.NUMBER[","], numerals.as_lines(numbers)):
            return ";"  # This is a single column with decimal commas.
    best = max(_DELIMITERS, key=lambda candidate: _fit(sample, candidate))
    # Under a heading of one word, lines with spaces are a single column of phrases.
    if " " in first_line.strip() and _fit(sample, " ")[0] > 2 * _fit(sample, best)[0]:
        return " "
    return best


def _fit(sample: str, delimiter: str) -> tuple[int, int]:
    """A score for the delimiter, and then the number of cells that it gives most lines."""
    records = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = islice(filter(None, records), _SAMPLE_ROWS)
        widths = Counter(len(row) for row in rows if len(row) > 1)
    except csv.Error:
        return 0, 0
    # Every line that it cuts at all counts, so that short rows do not hide the delimiter.
    scores = [(count + widths.total(), width) for width, count in widths.items()]
    return max(scores, default=(0, 0))


def _standard(text: str, delimiter: str) -> str:
    """The text with quotes and spaces as the CSV standard has them."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    if '\\"' not in text:
        return text
    # R's write.table puts a backslash before a quote, where the standard doubles the quote. But
    # a value may also end in a backslash, so the first reading whose quotes pair off is taken.
    inside_values = re.sub(rf'\\"(?![{re.escape(delimiter)}\n])', '""', text)
    for reading in (text, text.replace('\\"', '""'), inside_values):
        if _quotes_pair_off(reading, delimiter):
            return reading
    return text


def _quotes_pair_off(text: str, delimiter: str) -> bool:
    try:
        for _ in csv.reader(io.StringIO(text), delimiter=delimiter, strict=True):
            pass
    except csv.Error:
        return False
    return True


def _rows(text: str, delimiter: str, file: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the line on which it ends."""
    records = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in records:
            if "".join(row).strip():
                yield first_line - 1 + records.line_num, row
    except csv.Error as error:
        line = first_line - 1 + records.line_num
        raise ValueError(f"{file}, line {line}: {error}. Look for a lone quote.") from None


def grid_of(body: str, header: Header, file: str) -> pd.DataFrame:
    """The cells of some whole lines, as text. ``check_lines`` has passed them."""
    positions = range(len(header.headings))
    # With a header of its own, pandas lets a line end in any number of empty cells.
    numbered = header.delimiter.join(map(str, positions)) + "\n"
    try:
        grid = pd.read_csv(
            io.StringIO(numbered + _standard(body, header.delimiter)),
            sep=header.delimiter,
            usecols=positions,
            index_col=False,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise ValueError(f"{file} cannot be read: {error}. Look for a lone quote.") from error
    return grid.set_axis(list(header.headings), axis=1)


def check_lines(body: str, header: Header, file: str, *, first_line: int) -> None:
    """pandas pads short rows and can shift long ones without a word, so count the cells first."""
    named, delimiter = len(header.headings), header.delimiter
    short_lines, previous_line = [], first_line - 1
    for line, row in _rows(_standard(body, delimiter), delimiter, file, first_line):
        if len(row) > named:
            if "".join(row[named:]).strip():
                raise ValueError(
                    f"{file}, line {line}: {len(row)} cells under {named} headings. Look for a "
                    f"{delimiter!r} inside a value, which then needs quotes."
                )
        elif len(row) < named:
            short_lines.append(line)
        if line > previous_line + 1:
            spanning = [cell for cell in row if "\n" in cell]
            if any(cell.count(delimiter) >= named - 1 for cell in spanning):
                raise ValueError(
                    f"{file}, line {previous_line + 1}: a quote is left open over whole rows."
                )
        previous_line = line
    if short_lines:
        warn(
            f"{file} has too few cells in lines {listed(short_lines)}. The last ones are read as "
            "missing: check that nothing was cut off or shifted."
        )
