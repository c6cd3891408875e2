"""The files of Stata, SAS and SPSS.

All three store a date as a number, and only its display format says that it is one. pyreadstat
knows some of those formats, so it is asked for the bare numbers and they are converted here.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from . import declared
from .declared import DAY
from .decoding import check_encoding
from .failures import import_reader, reporting_damage
from .options import ReadOptions

_EPOCH = "1960-01-01"  # of Stata and SAS
_SPSS_EPOCH = "1582-10-14"

_SAS_DATE = re.compile(
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|NENGO|MINGUO"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]"
    r"|H(EB)?DATE|NLDATE[A-Z]*|(B|E|IS|ND)8601DA|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_DATETIME = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM[A-Z]*"
    r"|(B|E|IS|ND)8601(DN|DT|DX|DZ|LX)|[A-Z]{3}DFDT"
)
_SAS_DURATION = re.compile(
    r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIME|NLTIMAP|(B|E|IS|ND)8601(TM|TX|TZ|LZ)"
)
_SPSS_DATE = re.compile(r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS")
_SPSS_DURATION = re.compile(r"[DM]?TIME")

# Stata's %tC counts leap seconds. One was added just before each of these months.
_AFTER_LEAP_SECONDS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)


def _from_stata(column: pd.Series, display: str) -> pd.Series:
    # %d is the old spelling of %td, and a minus sign only aligns the column.
    match = re.match(r"%-?(?:t([cCdwmqh])|d)(.*)", display)
    if match is None:
        is_float = column.dtype.kind == "f"
        return pd.Series(declared.as_typed_in(column)) if is_float else column
    unit, details = match[1] or "d", match[2]
    counts = column.to_numpy(np.float64)
    if unit == "d":
        return declared.dates(counts * DAY, _EPOCH)
    if unit == "w":  # Every year has 52 of Stata's weeks, and the last is longer.
        years, weeks = np.divmod(counts, 52)
        return _months(12 * years).dt.start_time + declared.durations(weeks * 7 * DAY)
    if unit in "mqh":
        return _months(counts * {"m": 1, "q": 3, "h": 6}[unit])
    seconds = counts / 1000
    shows_only_clock = bool(details) and not re.search("[CYyDdJjN]|[Mm]on", details)
    if shows_only_clock and not (np.abs(seconds) > 366 * DAY).any():
        return declared.durations(seconds)
    if unit == "C":
        leaps = np.array(_AFTER_LEAP_SECONDS.split(), "datetime64[s]") - np.datetime64(_EPOCH)
        counted_at = leaps.astype(np.int64) + np.arange(1, len(leaps) + 1)
        seconds = seconds - np.searchsorted(counted_at, seconds, side="right")
    return declared.dates(seconds, _EPOCH)


def _months(since_1960: np.ndarray) -> pd.Series:
    """Months stay periods. As dates they would be 28 to 31 days apart, which would break ties."""
    since_1970 = np.floor(np.nan_to_num(since_1960)).astype(np.int64) - 120
    return pd.Series(pd.PeriodIndex.from_ordinals(since_1970, freq="M")).mask(np.isnan(since_1960))


def _format_name(display: str) -> str:
    """DDMMYY10. and DATETIME22.3 without their widths."""
    return re.sub(r"\d*\.?\d*$", "", display.strip().upper())


def _from_sas(column: pd.Series, display: str) -> pd.Series:
    name = _format_name(display)
    if _SAS_DATE.fullmatch(name):
        return declared.dates(column * DAY, _EPOCH)
    if _SAS_DATETIME.fullmatch(name):
        return declared.dates(column, _EPOCH)
    if _SAS_DURATION.fullmatch(name):
        # TOD also shows the clock of a whole date and time.
        is_dated = name == "TOD" and (column.abs() > 366 * DAY).any()
        return declared.dates(column, _EPOCH) if is_dated else declared.durations(column)
    return column


def _from_spss(column: pd.Series, display: str) -> pd.Series:
    name = _format_name(display)
    if _SPSS_DATE.fullmatch(name):
        return declared.dates(column, _SPSS_EPOCH)
    return declared.durations(column) if _SPSS_DURATION.fullmatch(name) else column


# For each suffix, pyreadstat's function and what gives a numeric column its meaning.
FORMATS: dict[str, tuple[str, Callable[[pd.Series, str], pd.Series]]] = {
    ".dta": ("read_dta", _from_stata),
    ".sas7bdat": ("read_sas7bdat", _from_sas),
    ".xpt": ("read_xport", _from_sas),
    ".sav": ("read_sav", _from_spss),
    ".zsav": ("read_sav", _from_spss),
    ".por": ("read_por", _from_spss),
}


def read_stat_package(path: Path, suffix: str, options: ReadOptions) -> pd.DataFrame:
    function, interpret = FORMATS[suffix]
    read = getattr(import_reader("pyreadstat", path), function)
    encoding = {}
    if options.encoding and suffix != ".por":  # A portable file carries its own alphabet.
        check_encoding(options.encoding)
        encoding["encoding"] = options.encoding
    with reporting_damage(path, f"a {suffix} file"):
        # pyreadstat gives NaN for the codes that the file declares missing.
        table, metadata = read(str(path), disable_datetime_conversion=True, **encoding)
    for name in table.columns:
        if metadata.readstat_variable_types[name] == "string":
            continue
        # Integers with missing values arrive as objects.
        numbers = declared.without_missing_codes(pd.to_numeric(table[name]), options.na_values)
        table[name] = interpret(numbers, metadata.original_variable_types[name] or "")
    return declared.plain_table(table, options, metadata.variable_value_labels)
