"""A cell that failed to calculate never passes for an empty one."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
from cohorts import DATA

from msxr import Histories, MsxrWarning, read_table

AWKWARD = DATA / "formats" / "awkward"


@pytest.fixture
def workbook(tmp_path):
    def write(*rows, merge=None, replace=None):
        """``replace`` edits the sheet's XML, to store results as other programs do."""
        book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
        for row in rows:
            book.active.append(row)
        if merge:
            book.active.merge_cells(merge)
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                text = text.replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
                archive.writestr(name, text.replace(*replace) if replace else text)
        return path

    return write


def test_errors_are_named():
    path = AWKWARD / "error_cells.xlsx"
    with pytest.raises(ValueError, match=r"E3 \(#REF!\), E4 \(#VALUE!\)\. Correct"):
        Histories.from_long(path)


def test_errors_in_an_old_workbook():
    with pytest.raises(ValueError, match=r"B3 \(#REF!\)"):
        read_table(DATA / "formats" / "error_cell.xls")


def test_errors_can_be_declared_missing(workbook):
    path = workbook(["id", "bmi"], [1, 20.5], [2, "#DIV/0!"], [3, "#N/A"])
    with pytest.raises(ValueError, match=r"B3 \(#DIV/0!\).*na_values=\['#DIV/0!'\]"):
        read_table(path)
    with pytest.warns(MsxrWarning, match=r"B4 \(#N/A\) are read as missing"):
        read_table(path, na_values="#DIV/0!")
    assert read_table(path, na_values=["#DIV/0!", "#N/A"])["bmi"].count() == 1


@pytest.mark.parametrize("stored", ["<v></v>", "<v>0</v>"])
def test_formulas_that_were_never_calculated(workbook, stored):
    path = workbook(["id", "time"], [1, "=2+3"], replace=("<v></v>", stored))
    with pytest.raises(ValueError, match=r"B2 \(a formula with no stored value\).*recalculate"):
        read_table(path)


def test_formulas_with_stored_results(workbook):
    path = workbook(["id", "time"], [1, "=2+3"], replace=("<v></v>", "<v>5</v>"))
    assert read_table(path)["time"][0] == 5
    path = workbook(["id", "to"], [1, '=""'], replace=('<c r="B2"', '<c r="B2" t="str"'))
    assert pd.isna(read_table(path)["to"][0])


def test_a_merged_cell_holds_for_all_its_rows(workbook):
    path = workbook(["id", "died"], [1, "yes"], [2, None], [3, None], merge="B2:B3")
    assert list(read_table(path)["died"].fillna("")) == ["yes", "yes", ""]


def test_clock_times_are_durations(workbook):
    path = workbook(["id", "time"], [1, datetime.time(6)], [2, datetime.timedelta(hours=30)])
    assert list(read_table(path)["time"] / pd.Timedelta(hours=1)) == [6, 30]


def test_errors_in_an_opendocument_sheet(tmp_path):
    def cell(text, more=""):
        return f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'  # noqa: E501

    failed = cell("#REF!", 'table:formula="of:=[.#REF!]" office:string-value=""')
    rows = [cell("id") + cell("to"), cell("a") + cell("dead"), cell("b") + failed]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest></manifest>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="a">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    with pytest.raises(ValueError, match=r"B3 \(#REF!\)"):
        read_table(tmp_path / "book.ods")


@pytest.mark.parametrize("error", ["#REF!", "#NAME?", "#WERT!", "#¡VALOR!", "Err:502", "########"])
def test_errors_that_were_exported_as_text(tmp_path, error):
    (tmp_path / "a.csv").write_text(f"id,to_state\n1,dead\n2,{error}\n", "utf-8")
    with pytest.raises(ValueError, match=r"'to_state' holds the spreadsheet error .* in row 1"):
        read_table(tmp_path / "a.csv")
    assert read_table(tmp_path / "a.csv", na_values=error)["to_state"].count() == 1


def test_a_stored_number_is_not_reread_under_a_decimal_comma(workbook):
    path = workbook(["id", "dose"], [1, 1.234], [2, "2,5"], [3, 4])
    with pytest.warns(MsxrWarning, match="decimal points and decimal commas"):
        assert read_table(path)["dose"].dtype.kind == "O"
