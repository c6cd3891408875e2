"""Dates in time columns give the right times, or a message that names what is wrong with them."""

import datetime

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from cohorts import DATA

from msxr import Histories, MsxrWarning, read_table

AWKWARD = DATA / "formats" / "awkward"


def follow_up(table, time_unit="days", origin="dx"):
    h = Histories.from_survival(
        table, time="last", event="died", origin=origin, time_unit=time_unit
    )
    return list(h.to_long()["stop"])


def dated(dx, last):
    return pd.DataFrame({"dx": dx, "last": last, "died": 1}, index=range(np.size(last)))


@pytest.mark.parametrize(
    ("dx", "last", "days"),
    [
        ("01JAN2020:00:00:00", "01JAN2021:12:00:00", 366.5),
        ("01jan2020 00:00:00.000", "2 January 2020, 06:00", 1.25),
        ("1/13/2020 12:00 AM", "1/13/2020 12:00:00 PM", 0.5),
        ("Sept 1st, 2020", "2020-Sep-03", 2),
        ("2020-01-01 10:00:00+01", "2020-01-02 10:00:00-05", 1.25),
        ("2020-01-01T00:00:00Z", "2020-01-02 11:30:00 +0530", 1.25),
        ("1650-03-01", "1651-03-01", 365),
        (datetime.date(1650, 3, 1), datetime.date(2000, 3, 1), 127_835),
        ("2020-01-01", pd.Timestamp("2020-07-01", tz="Europe/Oslo"), 182),
        (pd.Period("2020Q1"), pd.Period("2021Q1"), 365.25),
    ],
)
def test_forms_of_date(dx, last, days):
    assert follow_up(dated(dx, last)) == [days]


def test_exported_date_times():
    assert follow_up(AWKWARD / "sas_datetime.csv") == [366.5]
    # The clocks went forward between the second subject's dates, so an hour less has passed.
    assert follow_up(AWKWARD / "postgres_offsets.csv") == pytest.approx([366, 547 - 1 / 24])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (AWKWARD / "ddmmyyyy.csv", "dates written as numbers.*%d%m%Y"),
        (dated([12252020, np.nan], [1152021, 1152021]), "dates written as numbers"),
        (dated([20200131, 20200201, 99999999], [20210101] * 3), "dates written as numbers.*%Y%m%d"),
        (AWKWARD / "date_9999.csv", "9999-12-31 in row 0, which looks like a placeholder"),
        (dated("0001-01-01", "2020-01-01"), "placeholder"),
        (dated("2020-01-01", np.array(["2999-01-01"], "datetime64[s]")), "placeholder"),
        (AWKWARD / "half_converted_dates.xlsx", "swaps their day and month"),
        (dated("2020-01-01", ["2020-03-04", "28/06/2020"]), "swaps their day and month"),
        (dated("2020-01-01 10:00", "2020-02-01 10:00 CET"), "should hold numbers"),
        (dated("2020-01-01", pd.Timestamp("2020-07-01 10:00Z")), "dates with a time zone"),
        (dated("2020-01-01", ["2020-02-01 10:00Z", "2020-02-01 10:00"]), "and dates without one"),
    ],
)
def test_refused(table, message):
    with pytest.raises(ValueError, match=message):
        follow_up(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (AWKWARD / "serial_dates.csv", "serial numbers.*time_unit='days'"),
        (dated(1_577_836_800, 1_609_459_200), "serial numbers.*time_unit='seconds'"),
        (dated([200131, 191225], [210131, 200115]), "dates written as numbers"),
        (dated(["1899-12-30", "2020-01-01"], ["2021-01-01"] * 2), "1899-12-30 in row 0"),
        (dated("2020-01-01", "2099-12-31"), "placeholder"),
        (dated("25/01/2020", pd.Timestamp("2020-03-04")), "swapped their day and month"),
    ],
)
def test_doubted(table, message):
    with pytest.warns(MsxrWarning, match=message):
        follow_up(table, "months" if "written" not in message else "days")


def test_ordinary_numbers_and_old_dates_are_not_doubted():
    assert follow_up(AWKWARD / "serial_dates.csv") == [365, 730]
    assert follow_up(dated(2020.5, 2022), "years") == [1.5]
    assert follow_up(dated(["1900-01-01", "1901-01-01"], ["1902-01-01"] * 2)) == [730, 365]


def test_a_format_settles_the_order(tmp_path):
    assert follow_up(read_table(AWKWARD / "ddmmyyyy.csv", date_format="%d%m%Y")) == [439, 12]
    path = tmp_path / "a.csv"
    path.write_text("dx,last,died\n01/02/20,03/02/20,1\n")
    with pytest.raises(ValueError, match="date_format='%d/%m/%y'"):
        follow_up(path)
    assert follow_up(read_table(path, date_format="%d/%m/%y")) == [2]
    assert follow_up(read_table(path, date_format="%m/%d/%y")) == [60]
    path.write_text("dx,last,died\n1022020,3022020,1\n")
    assert follow_up(read_table(path, date_format="%d%m%Y")) == [2]


def test_a_placeholder_can_be_declared_missing():
    for file, column in [("date_9999.csv", "last"), ("Date9999.rds", "x")]:
        assert pd.isna(read_table(AWKWARD / file, na_values="9999-12-31")[column][0])


def test_dates_and_single_precision_in_other_libraries(tmp_path):
    dates = pyarrow.table({"dx": [datetime.date(2020, 1, 1)], "last": [datetime.date(2020, 1, 3)]})
    times = pyarrow.table({"dx": [0.0], "last": pyarrow.array([1.1], pyarrow.float32())})
    for table, expected in [(dates, 2), (times, 1.1)]:
        table = table.append_column("died", [[1]])
        polars.from_arrow(table).write_parquet(tmp_path / "a.parquet")
        backed = table.to_pandas(types_mapper=pd.ArrowDtype)
        for form in (table, polars.from_arrow(table), backed, tmp_path / "a.parquet"):
            assert follow_up(form) == [expected]
