"""Workbooks. A cell that failed to calculate must not pass for an empty one."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from .._messages import listed, warn
from . import cells
from .declared import since_midnight
from .failures import choose_table, import_reader, reporting_damage
from .headings import header_position
from .options import ReadOptions

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_SAMPLE_ROWS = 200
# R and SPSS write these errors on purpose, for missing values.
_ERRORS_FOR_MISSING = ("#N/A", "#NULL!")
_NO_VALUE = "a formula with no stored value"

Position = tuple[int, int]  # The row and the column, from 0.


@dataclass
class SheetCells:
    rows: list[list[Any]]
    errors: dict[Position, str] = field(default_factory=dict)

    @property
    def width(self) -> int:
        """The number of columns up to the last that holds anything."""
        filled = (column for row in self.rows for column, cell in enumerate(row) if cell != "")
        return max(filled, default=-1) + 1


def read_workbook(path: Path, suffix: str, options: ReadOptions) -> pd.DataFrame:
    with reporting_damage(path, f"a {suffix} file"), warnings.catch_warnings():
        # These are about styles and extensions, which leave the values as they are.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        sheets = _xlsx_sheets(path) if suffix in (".xlsx", ".xlsm") else _other_sheets(path, suffix)
    widths = {name: sheet.width for name, sheet in sheets.items()}
    name = choose_table(widths, options.name, path.name)
    sheet, width = sheets[name], widths[name]
    rows = [
        [_plain(cell) for cell in row[:width]] + [""] * (width - len(row)) for row in sheet.rows
    ]
    header = header_position(rows[:_SAMPLE_ROWS], path.name)
    errors = {
        position: error
        for position, error in sheet.errors.items()
        if position[0] >= header and error not in options.na_values
    }
    _report_errors(errors, path.name)
    grid = pd.DataFrame(rows[header + 1 :], columns=range(width), dtype=object)
    return cells.table_of(grid.set_axis(rows[header], axis=1), path.name, options)


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        # Accents become single characters, which is how they are typed in formulas and profiles.
        return unicodedata.normalize("NFC", cell)
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return int(cell)
    if isinstance(cell, datetime.time):
        return since_midnight(cell)
    if isinstance(cell, datetime.date) and not isinstance(cell, datetime.datetime):
        return datetime.datetime.combine(cell, datetime.time())
    return cell


def _report_errors(errors: dict[Position, str], file: str) -> None:
    def named(kinds: set[str]) -> str:
        places = [f"{_address(at)} ({error})" for at, error in errors.items() if error in kinds]
        return listed(places).replace("'", "")

    failed = set(errors.values()) - set(_ERRORS_FOR_MISSING)
    if failed:
        remedies = []
        if _NO_VALUE in failed:
            remedies.append("Open the workbook in a spreadsheet program, recalculate and save it.")
        if codes := sorted(failed - {_NO_VALUE}):
            remedies.append(
                "Correct the errors. If those values are truly unknown, say so with "
                f"read_table(path, na_values={codes!r})."
            )
        raise ValueError(f"{file} has no value in cells {named(failed)}. {' '.join(remedies)}")
    if codes := sorted(set(errors.values())):
        warn(
            f"{file}: cells {named(set(codes))} are read as missing. Check that no lookup has "
            f"failed, and confirm it with read_table(path, na_values={codes!r})."
        )


def _address(position: Position) -> str:
    """The cell's name in the spreadsheet, such as AB12."""
    row, column = position
    letters = ""
    while column >= 0:
        column, letter = divmod(column, 26)
        letters, column = chr(ord("A") + letter) + letters, column - 1
    return f"{letters}{row + 1}"


def _xlsx_sheets(path: Path) -> dict[str, SheetCells]:
    openpyxl = import_reader("openpyxl", path)
    sheets: dict[str, SheetCells] = {}
    empty_results: set[tuple[str, Position]] = set()  # Formulas whose stored result is "".
    with path.open("rb") as file:  # Given a name, openpyxl would insist on its suffix.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for worksheet in book.worksheets:
            worksheet.reset_dimensions()  # Some programs record too small a size.
            sheet = sheets[worksheet.title] = SheetCells([])
            for number, row in enumerate(worksheet.rows):
                sheet.rows.append(["" if cell.value is None else cell.value for cell in row])
                for column, cell in enumerate(row):
                    if cell.data_type == "e":
                        sheet.errors[number, column] = cell.value or _NO_VALUE
                        sheet.rows[number][column] = ""
                    elif cell.data_type == "str":
                        empty_results.add((worksheet.title, (number, column)))
        book.close()
        # openpyxl gives either values or formulas, so a second, slower reading may be needed.
        if _xlsx_holds(path, "xl/worksheets/", rb"<(\w+:)?(f|mergeCell)[ >/]"):
            never_calculated = _xlsx_holds(path, "xl/workbook.xml", rb'fullCalcOnLoad="(1|true)"')
            for worksheet in openpyxl.load_workbook(file, keep_links=False).worksheets:
                sheet = sheets[worksheet.title]
                formulas = [
                    position
                    for position in _formula_positions(worksheet)
                    if (worksheet.title, position) not in empty_results
                ]
                _mark_formulas_without_values(sheet, formulas, never_calculated=never_calculated)
                for merged in worksheet.merged_cells.ranges:
                    _fill_down(sheet, merged.min_row - 1, merged.max_row - 1, merged.min_col - 1)
    return sheets


def _xlsx_holds(path: Path, part: str, pattern: bytes) -> bool:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.startswith(part)]
        return any(re.search(pattern, archive.read(name)) for name in names)


def _formula_positions(worksheet: Any) -> Iterator[Position]:
    for row in worksheet.iter_rows():
        yield from ((cell.row - 1, cell.column - 1) for cell in row if cell.data_type == "f")


def _mark_formulas_without_values(
    sheet: SheetCells, formulas: list[Position], *, never_calculated: bool
) -> None:
    """A program that writes formulas cannot calculate them. It stores nothing, or else 0."""
    stored = {(row, column): sheet.rows[row][column] for row, column in formulas}
    all_placeholders = never_calculated and all(value == 0 for value in stored.values())
    for position, value in stored.items():
        if value == "" or all_placeholders:
            sheet.errors.setdefault(position, _NO_VALUE)


def _fill_down(sheet: SheetCells, first_row: int, last_row: int, column: int) -> None:
    """A cell that is merged over several rows shows its value in all, but stores it in one."""
    rows = sheet.rows[first_row : last_row + 1]
    if not rows or column >= len(rows[0]):
        return
    for row in rows[1:]:
        if any(cell != "" for cell in row):
            row.extend([""] * (column + 1 - len(row)))
            row[column] = rows[0][column]


def _other_sheets(path: Path, suffix: str) -> dict[str, SheetCells]:
    """calamine gives an empty cell for an error, so errors are looked for separately."""
    calamine = import_reader("python_calamine", path)
    sheets = {}
    with path.open("rb") as file:
        book = calamine.load_workbook(file)
        for about in book.sheets_metadata:
            if about.typ == calamine.SheetTypeEnum.WorkSheet:
                worksheet = book.get_sheet_by_name(about.name)
                sheet = sheets[about.name] = SheetCells(worksheet.to_python(skip_empty_area=False))
                for first, last in getattr(worksheet, "merged_cell_ranges", None) or ():
                    _fill_down(sheet, first[0], last[0], first[1])
    find_errors = {".xls": _xls_errors, ".ods": _ods_errors}.get(suffix)
    for name, position, error in find_errors(path) if find_errors else ():
        sheets[name].errors[position] = error
    return sheets


def _xls_errors(path: Path) -> Iterator[tuple[str, Position, str]]:
    xlrd = import_reader("xlrd", path)
    # xlrd would print remarks about harmless irregularities, which calamine has just accepted.
    book = xlrd.open_workbook(
        file_contents=path.read_bytes(), logfile=io.StringIO(), ignore_workbook_corruption=True
    )
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    error = xlrd.error_text_from_code[sheet.cell_value(row, column)]
                    yield sheet.name, (row, column), error


def _ods_errors(path: Path) -> Iterator[tuple[str, Position, str]]:
    table = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
    value_type = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
    with zipfile.ZipFile(path) as archive:
        content = ElementTree.fromstring(archive.read("content.xml"))
    for sheet in content.iter(f"{table}table"):
        name, number = sheet.get(f"{table}name", ""), 0
        for row in sheet.iter(f"{table}table-row"):
            column = 0
            for cell in row:
                if cell.get(f"{table}formula"):
                    shown = "".join(cell.itertext()).strip()
                    if shown == "#N/A" or re.fullmatch(cells.SPREADSHEET_ERROR, shown):
                        yield name, (number, column), shown
                    elif cell.get(value_type) is None and not len(cell):
                        yield name, (number, column), _NO_VALUE
                column += int(cell.get(f"{table}number-columns-repeated", 1))
            number += int(row.get(f"{table}number-rows-repeated", 1))
