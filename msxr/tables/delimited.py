"""Delimited text: its compression, encoding and delimiter."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from .._messages import listed, warn
from . import cells

_MARKS = [  # UTF-32 first: its little-endian mark begins with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
]
_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 200


def read_delimited(
    path: Path,
    *,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    as_text: list[str],
) -> pd.DataFrame:
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter= takes one character, not {delimiter!r}.")
    text = _decoded(_contents(path), encoding, path.name).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or re.match(r"\s*(<[!?a-zA-Z][^,;\t]*>|\{\s*\"|\[\s*[{\[])", text):
        raise ValueError(
            f"{path.name} is not delimited text or another known format. Save it as CSV."
        )
    text = unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
    if hint := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's own convention
        text, delimiter = text[hint.end() - 1 :], delimiter or hint[1]
    delimiter = delimiter or _delimiter(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    grid = _grid(text, delimiter, path.name)
    return cells.table_of(
        grid, path.name, decimal=decimal, text=as_text, continental=delimiter == ";"
    )


def _contents(path: Path) -> bytes:
    data = path.read_bytes()
    try:
        if data.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                names = [n for n in archive.namelist() if not re.search("^__MACOSX/|/$", n)]
                if len(names) != 1:
                    raise ValueError(f"it holds {listed(names) or 'nothing'}, not one file")
                return archive.read(names[0])
        if data.startswith(b"\x1f\x8b"):
            return gzip.decompress(data)
        if data.startswith(b"\xfd7zXZ"):
            return lzma.decompress(data)
        return bz2.decompress(data) if re.match(rb"BZh\d1AY", data) else data
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise ValueError(f"{path.name} cannot be unpacked: {error}.") from error


def _decoded(data: bytes, encoding: str | None, name: str) -> str:
    known = encoding or next((codec for marks, codec in _MARKS if data.startswith(marks)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if known is None and max(even, odd) > min(len(data), 400) / 4 > 4 * min(even, odd):
        known = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known. Try one like 'cp1250'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        fault = f"{name} is not valid {known or 'UTF-8'} in line {line}"
    text = data.decode("cp1252", errors="replace")
    if "\0" in text and not known:
        return text  # not text at all, which the caller reports
    # Western text has accents here and there. Other alphabets, and stray UTF-8, come in runs.
    if known or re.search("\ufffd|[^\0-\x7f]{4}|[ÂÃ][\x80-\xbf]", text):
        raise ValueError(
            f"{fault}. Save it as UTF-8, or name its encoding, as in "
            "read_table(path, encoding='cp1251')."
        )
    lines = [line for line in text.splitlines() if not line.isascii()][:100]
    words = dict.fromkeys(w for w in re.split(r'[\s,;|"]+', " ".join(lines)) if not w.isascii())
    warn(
        f"{fault}, so it was read as Windows-1252, giving {listed(words, most=3)}. Confirm or "
        "correct that with read_table(path, encoding='cp1252')."
    )
    return text


def _records(text: str, delimiter: str) -> Any:
    lines = io.StringIO(text)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str) -> str:
    """The candidate that cuts the most lines into the same number of cells."""
    sample = text[:500_000]

    def fit(delimiter: str) -> tuple[int, int]:
        try:
            rows = islice(filter(None, _records(sample, delimiter)), _SAMPLE_ROWS)
            widths = Counter(len(row) for row in rows if len(row) > 1)
        except csv.Error:
            return 0, 0
        # Every line that it cuts at all counts, so that short rows do not hide the delimiter.
        return max(((n + widths.total(), width) for width, n in widths.items()), default=(0, 0))

    best = max(_DELIMITERS, key=fit)
    spaced = " " in sample.lstrip().partition("\n")[0].strip()  # else one column of phrases
    return " " if spaced and fit(" ")[0] > 2 * fit(best)[0] else best


def _rows(text: str, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the line on which it ends."""
    records = _records(text, delimiter)
    try:
        for row in records:
            if "".join(row).strip():
                yield records.line_num, row
    except csv.Error as error:
        raise ValueError(
            f"{name}, line {records.line_num}: {error}. Look for a lone quote."
        ) from None


def _grid(text: str, delimiter: str, name: str) -> pd.DataFrame:
    """The cells from the header down, as text."""
    top = list(islice(_rows(text, delimiter, name), _SAMPLE_ROWS))
    position = cells.header_position([row for _, row in top], name)
    header_line, header = top[position]
    widths = {len(row) for _, row in top[position + 1 :]}
    if widths == {len(header) + 1} and any(row[-1].strip() for _, row in top[position + 1 :]):
        names = [row[0] for _, row in top[position + 1 :]]
        if len(set(names)) == len(names) and (delimiter != "," or text.lstrip().startswith('"')):
            header = ["", *header]  # R's write.table gives the row names no heading
    body = text.split("\n", header_line)[header_line:]
    width = _checked_width(text, delimiter, name, header_line, len(header))
    try:
        grid = pd.read_csv(
            io.StringIO("".join(body)),
            sep=delimiter,
            names=range(width),
            index_col=False,
            dtype=str,
            na_filter=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise ValueError(f"{name} cannot be read: {error}. Look for a lone quote.") from error
    return grid.iloc[:, : len(header)].set_axis(header, axis=1)


def _checked_width(text: str, delimiter: str, name: str, header_line: int, named: int) -> int:
    """pandas pads short rows and can shift long ones without a word, so count the cells first."""
    width, short, last = named, [], 0
    for line, row in _rows(text, delimiter, name):
        if line > header_line and len(row) != named:
            if "".join(row[named:]).strip():
                raise ValueError(
                    f"{name}, line {line}: {len(row)} cells under {named} headings. Look for a "
                    f"{delimiter!r} inside a value, which then needs quotes."
                )
            if len(row) < named:
                short.append(line)
        if line > last + 1 and any(
            cell.count(delimiter) >= named - 1 and "\n" in cell for cell in row
        ):
            raise ValueError(f"{name}, line {last + 1}: a quote is left open over whole rows.")
        width, last = max(width, len(row)), line
    if short:
        warn(
            f"{name} has too few cells in lines {listed(short)}. The last ones are read as "
            "missing: check that nothing was cut off or shifted."
        )
    return width
