"""Files as people save them give the same table, or a message that names the cause."""

import gzip
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
from cohorts import DATA
from pandas.testing import assert_frame_equal

from msxr import Histories, MsxrWarning, read_table
from msxr.tables.reader import as_table

FORMATS = DATA / "formats"
CLEAN = """id,start,stop,from_state,to_state,age,dose
007,0,22.5,well,ill,61,1250.5
007,22.5,1995,ill,,61,1250.5
010,0,12,well,décédé,45,
011,5,300,well,,52,-3.25
"""
STAYS = pd.DataFrame(
    {
        "id": ["007", "007", "010", "011"],
        "start": [0, 22.5, 0, 5],
        "stop": [22.5, 1995, 12, 300],
        "from_state": ["well", "ill", "well", "well"],
        "to_state": ["ill", np.nan, "décédé", np.nan],
        "age": [61, 61, 45, 52],
        "dose": [1250.5, 1250.5, np.nan, -3.25],
    }
)
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
LINES = CLEAN.splitlines()


@pytest.fixture
def saved(tmp_path):
    def save(content, name="stays.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def assert_same_histories(table):
    found, expected = Histories.from_long(table), Histories.from_long(STAYS)
    assert found.states == expected.states
    assert_frame_equal(found.to_long(), expected.to_long(), check_dtype=False)


VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "decimal commas": CONTINENTAL,
    "thousands": CONTINENTAL.replace("1250", "1.250").replace("1995", "1.995"),
    "quoted thousands": CLEAN.replace("1250.5", '"1,250.5"').replace("1995", '"1,995"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Trial export, final\n\n" + CLEAN,
    "padded title": "Trial;;;;;;\n;;;;;;\n" + CONTINENTAL,
    "empty rows": "\n,,,,,,\n\n".join(LINES),
    "trailing delimiter": ",\n".join(LINES) + ",",
    "row numbers": "\n".join(f'"{i or ""}",{line}' for i, line in enumerate(LINES)),
    "NA": CLEAN.replace(",,", ",NA,").replace(",\n", ",.\n"),
    "spaces": CLEAN.replace(",", " , "),
    "combining accents": CLEAN.replace("é", "e\u0301"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_saved_variant_gives_the_clean_table(saved, variant):
    assert_frame_equal(read_table(saved(VARIANTS[variant])), STAYS)


def test_headers_match_in_any_case(saved):
    header = "ID, Start,STOP,From State,to.state,age,dose"
    assert_same_histories(saved("\n".join([header, *LINES[1:]])))


def test_floats_are_read_exactly(saved):
    table = pd.DataFrame(np.random.default_rng(0).lognormal(0, 9, (200, 2)), columns=["a", "b"])
    assert_frame_equal(read_table(saved(table.to_csv())), table, check_exact=True)


def test_words_that_pandas_would_take_for_missing_or_true_are_kept(saved):
    table = read_table(saved("drug,sex,smoker\nNone,F,TRUE\nA,F,false\n"))
    assert table.to_dict("list") == {
        "drug": ["None", "A"],
        "sex": ["F", "F"],
        "smoker": [True, False],
    }


def test_one_column_of_phrases(saved):
    assert read_table(saved("group\nAML low\nAML high\n")).shape == (2, 1)


def test_row_names_become_the_index(saved):
    assert list(read_table(saved('"","t","status"\n"p1",3,1\n"p2",4,0\n')).index) == ["p1", "p2"]
    assert list(read_table(saved(",sex,arm\nwoman,F,new\nman,M,old\n"))) == ["sex", "arm"]


def test_a_code_page_is_never_guessed_silently(saved):
    path = saved(CLEAN.encode("cp1252"))
    with pytest.warns(MsxrWarning, match="Windows-1252, giving 'décédé'"):
        assert_frame_equal(read_table(path), STAYS)
    path = saved(CLEAN.replace("décédé", "смерть").encode("cp1251"))
    with pytest.raises(ValueError, match="not valid UTF-8 in line 4"):
        read_table(path)
    assert read_table(path, encoding="cp1251")["to_state"][2] == "смерть"


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,250", 1250, 1.25), ("1.250", 1.25, 1250)])
def test_an_ambiguous_mark_needs_an_option(saved, cell, point, comma):
    path = saved(f"t;status\n{cell};1\n")
    with pytest.raises(ValueError, match="decimals or thousands"):
        read_table(path)
    assert read_table(path, decimal=".")["t"][0] == point
    assert read_table(path, decimal=",")["t"][0] == comma


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("45", "unknown"), "'age' stays text, as it has 'unknown' .* row 2"),
        (CLEAN.replace("300", '"3,5"'), "decimal points and decimal commas"),
        (CLEAN.replace("-3.25", "(3.25)"), r"'dose' stays text, as it has '\(3.25\)'"),
        ("id,t\na,1\nb,2\nTotal,3\n", "last row of stays.csv begins with 'Total'"),
        (CLEAN[: CLEAN.index(",,52")], "too few cells in lines 5"),
    ],
)
def test_doubtful_cells_warn(saved, content, message):
    with pytest.warns(MsxrWarning, match=message):
        read_table(saved(content + ("012,0,9,well,,33,1\n" if "unknown" in content else "")))


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.csv", "is empty"),
        ("1,2,0\n2,5,1\n", "a.csv", "no row of column names"),
        ("t,t\n1,2\n", "a.csv", "several columns named 't'"),
        (CLEAN.replace("-3.25", "-3,25"), "a.csv", "line 5: 8 cells under 7 headings"),
        (CLEAN.replace("ill,61", '"ill,61'), "a.csv", "line 2: a quote is left open"),
        (b"\x89HDF\r\n\x1a\n\0\0\0", "a.nc", "not delimited text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:40], "a.csv.gz", "cannot be unpacked"),
        *[(CLEAN, f"a.{kind}", "may be damaged") for kind in ("xlsx", "parquet", "dta", "rds")],
    ],
)
def test_a_broken_file_is_named(saved, content, name, message):
    with pytest.raises(ValueError, match=message):
        read_table(saved(content, name))


def write_zip(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("stays.csv", table.to_csv())


BLANKED = STAYS.fillna({"to_state": ""})
WRITERS = {
    "xlsx": lambda path: STAYS.to_excel(path, startrow=2, startcol=1, index=False),
    "parquet": STAYS.to_parquet,
    "feather": STAYS.to_feather,
    "dta": lambda path: pyreadstat.write_dta(BLANKED, path),
    "sav": lambda path: pyreadstat.write_sav(BLANKED, path),
    "xpt": lambda path: pyreadstat.write_xport(BLANKED, path),
    "zip": lambda path: write_zip(STAYS, path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_foreign_formats(tmp_path, suffix):
    WRITERS[suffix](str(tmp_path / f"stays.{suffix}"))
    assert_same_histories(tmp_path / f"stays.{suffix}")


@pytest.mark.parametrize("name", ["stays.rds", "write_table.txt", "write_csv2.csv", "stays.xls"])
def test_stored_files(name):
    assert_same_histories(FORMATS / name)


def test_r_dates_and_durations_keep_their_meaning():
    with pytest.raises(ValueError, match="holds the tables 'stays', 'dated'"):
        read_table(FORMATS / "two.rda")
    table = read_table(FORMATS / "two.rda", name="dated")
    assert table["diagnosis"][0] == pd.Timestamp("2020-01-15")
    assert table["seen"][0] == pd.Timestamp("2020-01-16 12:00", tz="UTC")
    assert table["wait"][1] == pd.Timedelta(days=3.5)
    assert table.isna().sum().tolist() == [1, 1, 1, 1]


def test_a_workbook_with_several_tables_needs_a_name(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        STAYS.head(1).to_excel(book, sheet_name="pilot")
        STAYS.to_excel(book, sheet_name="main")
    with pytest.raises(ValueError, match="'pilot', 'main'"):
        read_table(tmp_path / "book.xlsx")
    assert_frame_equal(read_table(tmp_path / "book.xlsx", name="main"), STAYS)


def test_value_labels(tmp_path):
    path = str(tmp_path / "labelled.sav")
    labels = {"stage": {1: "low", 2: "high"}, "age": {999: "unknown"}}
    table = pd.DataFrame({"stage": [2, 1], "age": [50, 999]})
    pyreadstat.write_sav(table, path, variable_value_labels=labels)
    with pytest.warns(MsxrWarning, match="'age' keeps its codes.*unknown"):
        stage = read_table(path)["stage"]
    assert (list(stage), list(stage.cat.categories)) == (["high", "low"], ["low", "high"])
    assert list(read_table(path, value_labels=False)["stage"]) == [2, 1]


def test_polars_and_arrow_tables():
    assert_same_histories(pyarrow.Table.from_pandas(STAYS))
    assert_same_histories(polars.from_pandas(STAYS))
    assert_same_histories(polars.from_pandas(STAYS).lazy())
    assert_same_histories(STAYS.convert_dtypes(dtype_backend="pyarrow").astype({"dose": float}))
    with pytest.raises(TypeError, match="not a list"):
        Histories.from_long([1, 2])


def test_ids_are_kept_as_written(saved):
    path = FORMATS / "awkward" / "dotted_ids.csv"
    assert list(read_table(path, text="ID")["id"]) == ["1.1", "1.10", "1.2"]
    assert list(read_table(saved("id,x\n1E5,1\n10E4,2\n"), text="id")["id"]) == ["1E5", "10E4"]
    assert list(read_table(saved("id,x\n99999,1\n1e+05,2\n"), text="id")["id"]) == [99999, 100000]


def test_a_column_of_codes_does_not_settle_the_decimal_mark():
    path = FORMATS / "awkward" / "semi_icd.csv"
    with pytest.raises(ValueError, match="'1,234' the mark could separate"):
        read_table(path)
    with pytest.warns(MsxrWarning, match="'icd9' stays text.*text='icd9'"):
        assert read_table(path, decimal=",")["time"][0] == 1.234
    assert read_table(path, decimal=",", text="icd9")["icd9"][2] == "428.0"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("#id,seen\nA1,2020-01-01\n", {"#id": ["A1"], "seen": ["2020-01-01"]}),
        ("#id,sex\nA,F\nB,M\n", {"#id": ["A", "B"], "sex": ["F", "M"]}),
        ("# id,t\n1,2\n", {"# id": [1], "t": [2]}),
        ("# Exported, final\nid,t\n1,2\n", {"id": [1], "t": [2]}),
        ("#exported,final\nid,t\n1,2\n", {"id": [1], "t": [2]}),
        ('"age"\n50,5\nNA\n70\n', {"age": [50.5, 70]}),
        ('"n" "x"\n"1" 1 "5\\" nail"\n"2" 2 "6\\""\n', {"n": [1, 2], "x": ['5" nail', '6"']}),
        ('n,x\n1,"C:\\"\n2,"D:\\"\n', {"n": [1, 2], "x": ["C:\\", "D:\\"]}),
        ("n,x\n1,2,,\n3,4\n5,6,,,\n", {"n": [1, 3, 5], "x": [2, 4, 6]}),
        ("n,x\n", {"n": [], "x": []}),
    ],
)
def test_headers_quotes_and_single_columns(saved, content, expected):
    assert read_table(saved(content)).to_dict("list") == expected


def test_awkward_text_files():
    assert read_table(FORMATS / "awkward" / "hash_header.csv").shape == (2, 4)
    assert read_table(FORMATS / "awkward" / "write_table_quote.txt")["x"][0] == '5" nail'
    assert list(read_table(FORMATS / "awkward" / "csv2_onecol.csv")["age"]) == [50.5, 60.5, 70.25]


def test_missing_codes_in_any_spelling(saved):
    table = read_table(saved("age,sex\n50,?\n-99.0,F\n-99,M\n"), na_values=[-99, "?"])
    assert table.count().tolist() == [1, 2]


def test_decimals_are_numbers_and_long_ids_stay_apart(tmp_path):
    columns = {"dose": [Decimal("1.10"), None, Decimal("2.50")], "id": [2**53, None, 2**53 + 1]}
    polars.DataFrame(columns).write_parquet(tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet")["id"].nunique() == 2
    frame = pd.DataFrame(columns)
    for table in (tmp_path / "a.parquet", polars.DataFrame(columns), frame):
        np.testing.assert_array_equal(as_table(table)["dose"].to_numpy(), [1.1, np.nan, 2.5])
    assert frame["dose"][0] == Decimal("1.10")
