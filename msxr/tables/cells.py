"""From a grid of text or spreadsheet cells to a table with typed columns.

There are three steps. Each column's cells give ``Evidence``, the evidence of all the columns
decides each one's ``CellType``, and the cells are converted. A file that is larger than memory
gathers its evidence block by block, and so is typed exactly as if it were read whole.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listed, warn
from . import numerals
from .columns import means_censored, rows_where
from .headings import heading, without_row_names
from .options import ReadOptions

MISSING_WORDS = ("", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N")
# #REF!, #DIV/0! and #NAME? in any language, LibreOffice's Err:502, and too narrow a column.
SPREADSHEET_ERROR = r"#[¡¿]?[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я/0_]+[!?]|Err:\d{3}|#{5,}"
# Leading zeros, or more digits than a float holds, make an identifier and not a quantity.
_CODE = r"0\d+|\d{16,}"
# These lose nothing by being read as numbers. R writes the id 100000 as 1e+05.
_WHOLE_NUMBER = r"-?\d+(?:\.0)?|\de\+\d\d"

# A limit of detection, an accountant's negative number, or a percentage.
_NEARLY_A_NUMBER = r"[<>≤≥]=? ?[\d.,]+|\([\d.,]+\)|[\d.,]+ ?[-%]"
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)


class CellType(NamedTuple):
    kind: Literal["text", "integer", "float", "bool", "boolean"]  # The last has missing values.
    decimal: str = "."


@dataclass(frozen=True)
class Evidence:
    """What the filled cells of a column of text allow it to be."""

    decimals: frozenset[str]  # The decimal marks under which every cell is a number.
    marks: frozenset[str]  # Which of the point and the comma occur in those numbers.
    marked_cell: str | None  # The first number with a point or a comma.
    has_both_marks: bool  # As 1,250.5 has, which shows how the file writes thousands.
    has_exponent: bool  # Or is infinite. Either way the column cannot hold integers.
    all_whole: bool
    all_truths: bool
    has_missing: bool
    is_empty: bool

    @classmethod
    def of(cls, column: pd.Series) -> "Evidence":
        cells = column.dropna().unique()
        lines = numerals.as_lines(cells)
        decimals = {mark for mark in ".," if numerals.all_match(numerals.NUMBER[mark], lines)}
        if decimals and numerals.first_match(_CODE, lines):
            decimals = set()
        numbers = lines if decimals else ""
        return cls(
            decimals=frozenset(decimals),
            marks=frozenset(mark for mark in ".," if mark in numbers),
            marked_cell=numerals.first_match(".*[.,].*", numbers),
            has_both_marks="," in numbers and bool(re.search(r",\d+\.|\.\d+,", numbers)),
            has_exponent=any(letter in numbers for letter in "eEnN"),
            all_whole=numerals.all_match(_WHOLE_NUMBER, lines),
            all_truths=numerals.all_match("(?i:true|false)", lines),
            has_missing=bool(column.hasnans),
            is_empty=not len(cells),
        )

    def joined(self, later: "Evidence") -> "Evidence":
        """The evidence of these rows and some later ones together."""
        return Evidence(
            decimals=self.decimals & later.decimals,
            marks=self.marks | later.marks,
            marked_cell=self.marked_cell or later.marked_cell,
            has_both_marks=self.has_both_marks or later.has_both_marks,
            has_exponent=self.has_exponent or later.has_exponent,
            all_whole=self.all_whole and later.all_whole,
            all_truths=self.all_truths and later.all_truths,
            has_missing=self.has_missing or later.has_missing,
            is_empty=self.is_empty and later.is_empty,
        )


def table_of(
    grid: pd.DataFrame, file: str, options: ReadOptions, *, delimiter: str | None = None
) -> pd.DataFrame:
    """Type the columns of a grid whose labels are the file's headings."""
    headings = [heading(label) for label in grid.columns]
    columns = cleaned_columns(grid, options)
    warn_of_summary_row(columns, file)
    evidence = {}
    for position, column in enumerate(columns):
        if column.dtype == object:
            refuse_spreadsheet_errors(column, f"{file}, {headings[position]!r}")
            evidence[position] = Evidence.of(column)
    types = decide_types(evidence, headings, file, options, delimiter)
    typed = []
    for position, (title, column) in enumerate(zip(headings, columns, strict=True)):
        if not title and column.isna().all():
            continue
        if position in types:
            if not evidence[position].decimals and not options.keeps_as_written(title):
                warn_of_words(column, f"{file}, {title!r}")
            column = converted(column, types[position])
        typed.append(column.rename(title or f"column {position + 1}"))
    table = pd.concat(typed, axis=1)
    return without_row_names(table) if headings[0] in ("", "Unnamed: 0") else table


def cleaned_columns(grid: pd.DataFrame, options: ReadOptions) -> list[pd.Series]:
    """The columns without stray spaces or empty rows, and with NaN for what is missing."""
    missing = {*MISSING_WORDS, *options.na_values}
    columns = [_cleaned(grid.iloc[:, position], missing) for position in range(grid.shape[1])]
    filled = np.any([column.notna().to_numpy() for column in columns], axis=0)
    return [_typed_if_uniform(column[filled].reset_index(drop=True)) for column in columns]


def _cleaned(column: pd.Series, missing: set[str]) -> pd.Series:
    if pd.api.types.infer_dtype(column) == "string":
        # Cells repeat, so each distinct one is cleaned only once.
        codes, cells = pd.factorize(column.to_numpy(object))
    else:
        codes, cells = np.arange(len(column)), column.to_numpy(object)
    trimmed = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
    kept = [np.nan if str(cell) in missing else cell for cell in trimmed]
    return pd.Series(np.array([*kept, np.nan], dtype=object)[codes], dtype=object)


def _typed_if_uniform(column: pd.Series) -> pd.Series:
    """A workbook's cells have types. Unless a column's cells agree on one, they count as text."""
    if pd.api.types.infer_dtype(column) == "string" or column.isna().all():
        return column
    typed = column.infer_objects()
    if typed.dtype.kind != "O":
        return typed
    texts = column.map(str, na_action="ignore").astype(object)
    if texts.str.contains(",", na=False).any():
        # Beside the text 2,5 the number 1.234 would be read as 1234. As 1.2340 it cannot be.
        is_number = column.map(lambda cell: isinstance(cell, float))
        texts[is_number & texts.str.fullmatch(r"-?\d+\.\d{3}", na=False)] += "0"
    return texts


def warn_of_summary_row(columns: list[pd.Series], file: str) -> None:
    """A row of totals under the data would be taken for one more subject."""
    first = next((column for column in columns if column.notna().iloc[-1:].any()), None)
    if first is not None and _SUMMARY.fullmatch(str(first.iloc[-1])):
        label = first.iloc[-1]
        if len(first) > 1 and (first == label).sum() == 1:
            warn(f"The last row of {file} begins with {label!r}. Remove it if it is no subject's.")


def refuse_spreadsheet_errors(column: pd.Series, place: str) -> None:
    """In a column of states, #REF! would become a state."""
    lines = numerals.as_lines(column.dropna().unique())
    if error := numerals.first_match(SPREADSHEET_ERROR, lines):
        raise ValueError(
            f"{place} holds the spreadsheet error {error} in "
            f"{rows_where(column, column == error)}. Correct those cells. If their values are "
            f"truly unknown, say so with read_table(path, na_values={error!r})."
        )


def decide_types(
    evidence: dict[int, Evidence],
    headings: Sequence[str],
    file: str,
    options: ReadOptions,
    delimiter: str | None,
) -> dict[int, CellType]:
    """The type of each column of text, by its position."""
    numeric = {
        position: column
        for position, column in evidence.items()
        if column.decimals
        and (column.all_whole or not options.keeps_as_written(headings[position]))
    }
    types = {}
    for position, column in evidence.items():
        place = f"{file}, {headings[position]!r}"
        if position not in numeric:
            truths = CellType("boolean" if column.has_missing else "bool")
            types[position] = truths if column.all_truths else CellType("text")
        elif options.decimal and options.decimal not in column.decimals:
            warn(
                f"{place} stays text, as its cells, such as {column.marked_cell!r}, are not "
                f"numbers with the decimal mark {options.decimal!r}. If they are codes, confirm "
                f"that with read_table(path, text={headings[position]!r})."
            )
            types[position] = CellType("text")
        else:
            mark = options.decimal or _decimal_mark(column, [*numeric.values()], delimiter, place)
            types[position] = CellType(_kind_of_number(column, mark), mark)
    return types


def _kind_of_number(column: Evidence, mark: str) -> Literal["integer", "float"]:
    fractional = mark in column.marks or column.has_exponent
    return "float" if fractional or column.has_missing or column.is_empty else "integer"


def _decimal_mark(
    column: Evidence, numeric: list[Evidence], delimiter: str | None, place: str
) -> str:
    """The column's own cells decide. If they all look like 1,234, the rest of the file may."""
    if len(column.decimals) == 1:
        return min(column.decimals)
    if column.marked_cell is None:
        return "."
    shown = {min(other.decimals) for other in numeric if len(other.decimals) == 1}
    if "," in column.marks:
        if shown == {","}:
            return ","
        # Another column's 250.1 may be a diagnosis code, which is too little to go on when a
        # mistake would multiply every value by a thousand.
        writes_thousands = delimiter == "," or any(other.has_both_marks for other in numeric)
        if shown == {"."} and writes_thousands:
            return "."
    elif shown == {"."} or (not shown and delimiter != ";"):
        return "."
    elif shown == {","} and delimiter == ";":
        return ","
    raise ValueError(
        f"{place}: in {column.marked_cell!r} the mark could separate decimals or thousands. "
        "Name the decimal mark, with read_table(path, decimal=',') or decimal='.'."
    )


def converted(column: pd.Series, cell_type: CellType) -> pd.Series:
    if cell_type.kind == "text":
        return column.infer_objects() if column.notna().any() else column
    codes, cells = pd.factorize(column.to_numpy(object))
    if cell_type.kind in ("bool", "boolean"):
        values = np.array([cell.lower() == "true" for cell in cells], dtype=np.float64)
    else:
        values = numerals.parse(cells, cell_type.decimal)
    dtype = {"integer": "int64", "float": "float64"}.get(cell_type.kind, cell_type.kind)
    return pd.Series(np.append(values, np.nan)[codes], index=column.index).astype(dtype)


def warn_of_words(column: pd.Series, place: str) -> None:
    """One word makes text of a numeric column, and a model would take that for a factor."""
    cells = column.dropna()
    if not any(map(numerals.looks_numeric, cells.iloc[:100])):
        return
    if numerals.first_match(_CODE, numerals.as_lines(cells.unique())):
        return
    numeric = cells.map(numerals.looks_numeric).astype(bool)
    words = cells[~numeric]
    mostly_numbers = cells[numeric].nunique() >= 3 and numeric.sum() >= 3 * len(words)
    spoiled_numbers = len(words) <= numeric.sum() and words.str.fullmatch(_NEARLY_A_NUMBER).all()
    if not (mostly_numbers or (len(words) and spoiled_numbers)):
        return
    if not len(words):
        warn(f"{place} stays text, as it has decimal points and decimal commas. Use one of them.")
    elif not all(map(means_censored, words.unique())):
        warn(
            f"{place} stays text, as it has {listed(words.unique(), most=5)} among its numbers, "
            f"in {rows_where(cells, ~numeric)}. If it is numeric, correct those cells, or name "
            f"what means missing, as in read_table(path, na_values={words.iloc[0]!r})."
        )
