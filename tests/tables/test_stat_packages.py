"""What Stata, SAS and SPSS declare about a column decides what its numbers mean."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from cohorts import DATA

from msxr import Histories, MsxrWarning, kaplan_meier, read_table

AWKWARD = DATA / "formats" / "awkward"
WRITERS = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}
# 1 January 2020, counted as each program counts it.
DAYS, SECONDS, SPSS_SECONDS = 21_915, 21_915 * 86_400, 13_797_216_000
NEW_YEAR, HOUR = pd.Timestamp("2020-01-01"), pd.Timedelta(hours=1)


@pytest.fixture
def written(tmp_path):
    def write(suffix, columns, **declarations):
        path = tmp_path / f"table.{suffix}"
        WRITERS[suffix](pd.DataFrame(columns), str(path), **declarations)
        return path

    return write


@pytest.mark.parametrize(
    ("suffix", "formats", "stored", "meant"),
    [
        ("dta", "%td %tdDD/NN/CCYY %-td %d %dD_m_Y %tdMon_dd,_CCYY", DAYS, NEW_YEAR),
        ("dta", "%tc %tcCCYY-NN-DD_HH:MM %tcHH:MM", SECONDS * 1000, NEW_YEAR),
        ("dta", "%tC", (SECONDS + 27) * 1000, NEW_YEAR),
        ("dta", "%tcHH:MM:SS", 3_600_000, HOUR),
        ("dta", "%tw", 60 * 52 + 1, pd.Timestamp("2020-01-08")),
        ("dta", "%tm %tmCCYY-NN", 723, pd.Period("2020-04")),
        ("dta", "%tq", 241, pd.Period("2020-04")),
        ("dta", "%th", 121, pd.Period("2020-07")),
        ("dta", "%ty %9.0g %tg", 2020, 2020),
        ("xpt", "DATE9. DDMMYYS10. MONYY7. WORDDATE18. JULIAN7. NLDATE20. YYQ6.", DAYS, NEW_YEAR),
        ("xpt", "DATETIME20. DTDATE9. E8601DZ25. NLDATM30. B8601DN8.", SECONDS, NEW_YEAR),
        ("xpt", "TIME8. HHMM5. MMSS5. HOUR2.", 3_600, HOUR),
        ("xpt", "BEST12. DOLLAR8.2 DAYGRP.", DAYS, DAYS),
        ("sav", "DATE11 EDATE10 MOYR8 QYR8 WKYR10 DATETIME20 YMDHMS19", SPSS_SECONDS, NEW_YEAR),
        ("sav", "TIME8 DTIME11 MTIME5", 3_600, HOUR),
        ("sav", "TIME8 DTIME11", 30 * 3_600, 30 * HOUR),
        ("sav", "F8.2 MONTH3 WKDAY3", 3, 3),
    ],
)
def test_declared_formats(written, suffix, formats, stored, meant):
    formats = {f"v{number}": form for number, form in enumerate(formats.split())}
    columns = {name: [stored, np.nan] for name in formats} | {"id": [1, 2]}
    table = read_table(written(suffix, columns, variable_format=formats)).drop(columns="id")
    assert list(table.iloc[0]) == [meant] * len(formats)
    assert table.iloc[1].isna().all()


def test_dates_become_years():
    path = AWKWARD / "stata_date_format.dta"
    h = Histories.from_survival(path, time="last", event="died", origin="dx", time_unit="years")
    assert list(h.to_long()["stop"]) == [365 / 365.25, 730 / 365.25]


def test_monthly_dates_are_whole_months_apart(written):
    columns = {"dx": [720, 721, 700], "time": [721, 722, 724], "status": [1, 1, 0]}
    path = written("dta", columns, variable_format={"dx": "%tm", "time": "%tm"})
    h = Histories.from_survival(path, time="time", origin="dx", time_unit="months")
    assert list(h.to_long()["stop"]) == [1, 1, 24]


def test_single_precision_times():
    curve = kaplan_meier(AWKWARD / "stata_float_times.dta", time="time").survival([1.1, 2.2])
    assert list(curve["survival"].values) == pytest.approx([0.75, 0.5])


def test_a_double_copy_of_a_float_keeps_its_ties(tmp_path):
    single = np.array([1.1, 1 / 3, 123456792, 9161.6875], dtype=np.float32)
    table = pd.DataFrame({"typed": single, "copy": single.astype(float), "exact": 1 / 3})
    table.to_stata(tmp_path / "table.dta", write_index=False)
    table = read_table(tmp_path / "table.dta")
    assert list(table["typed"]) == list(table["copy"]) == [1.1, 0.33333334, 123456792, 9161.6875]
    assert table["exact"][0] == 1 / 3


def test_declared_missing_codes(written):
    columns = {"age": [50, -99, 998], "site": ["a", "?", "b"], "stage": [1, 2, 9]}
    missing = {"age": [-99, {"lo": 990, "hi": 999}], "site": ["?"], "stage": [9]}
    labels = {"stage": {1: "low", 2: "high", 9: "unknown"}}
    table = read_table(
        written("sav", columns, missing_ranges=missing, variable_value_labels=labels)
    )
    assert table.isna().to_numpy().tolist() == [[0, 0, 0], [1, 1, 0], [1, 0, 1]]
    assert list(table["stage"].cat.categories) == ["low", "high"]


def test_statas_lettered_missing_values(written):
    labels = {"stage": {1: "low", "a": "refused"}}
    declared = {"missing_user_values": {"stage": ["a"]}, "variable_value_labels": labels}
    stage = read_table(written("dta", {"stage": [1, "a"]}, **declared))["stage"]
    assert stage[0] == "low" and pd.isna(stage[1])


def test_the_remedy_for_a_labelled_code_among_numbers(written):
    path = written("sav", {"age": [50, 999]}, variable_value_labels={"age": {999: "unknown"}})
    with pytest.warns(MsxrWarning, match="na_values=999"):
        read_table(path)
    assert list(read_table(path, na_values=999)["age"].isna()) == [False, True]


def test_codes_that_share_a_label(written):
    path = written("dta", {"id": [1, 2]}, variable_value_labels={"id": {1: "Smith", 2: "Smith"}})
    with pytest.warns(MsxrWarning, match="several codes share the label 'Smith'"):
        read_table(path)
    assert list(read_table(path, text="id")["id"]) == [1, 2]
