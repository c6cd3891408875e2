"""The ways in which one date is written.

Dates are parsed here because pandas would complete "May 2020" by itself, and which years it
accepts depends on its version.
"""

import datetime
import re

_CLOCK = (
    r"(?:(?:,? +|[T:])(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR = r"(?P<year>\d{4})"
YEAR_FIRST = re.compile(_YEAR + r"([-/.])(?P<month>\d{1,2})\2(?P<day>\d{1,2})" + _CLOCK, re.I)
YEAR_LAST = re.compile(r"(?P<first>\d{1,2})[-/.] ?(?P<next>\d{1,2})[-/.] ?" + _YEAR + _CLOCK, re.I)
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_MONTH_NAME = r"(?P<month>[a-z]{3,9})"
_FORMS = (
    YEAR_FIRST,
    YEAR_LAST,
    re.compile(_DAY + "[-/. ]*" + _MONTH_NAME + "[-/., ]*" + _YEAR + _CLOCK, re.I),
    re.compile(_MONTH_NAME + r"\.? " + _DAY + "[, ]+" + _YEAR + _CLOCK, re.I),
    re.compile(_YEAR + "[-/. ]" + _MONTH_NAME + "[-/. ]" + _DAY + _CLOCK, re.I),
)
SHORT_YEAR = re.compile(r"\d{1,2}([-/. ]?[a-z]{3}[-/. ]?|[-/.]\d{1,2}[-/.])\d\d" + _CLOCK, re.I)
DURATION = re.compile(r"-?\d+ days?(,? \+?\d?\d:\d\d:\d\d(\.\d+)?)?")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)


def match_date(text: str) -> re.Match[str] | None:
    for form in _FORMS:
        if match := form.fullmatch(text):
            return match
    return None


def format_like(text: str) -> str:
    """The format of a date that has its day first and its year last."""
    match = re.match(r"\d+(\W*)(\d{1,2}|[A-Za-z]+)(\W*)(\d+)", text)
    if match is None:
        return "%d/%m/%Y"
    month, year = "%m" if match[2].isdigit() else "%b", "%Y" if len(match[4]) == 4 else "%y"
    clock = {0: "", 1: " %H:%M"}.get(text.count(":"), " %H:%M:%S")
    return f"%d{match[1]}{month}{match[3]}{year}{clock}"


def parse_date(text: str, day_first: bool | None) -> datetime.datetime | None:
    """A whole date, or None. Its time zone is set only if the text has one."""
    match = match_date(text)
    if match is None or (match.re is YEAR_LAST and day_first is None):
        return None
    if match.re is not YEAR_LAST:
        day, month = match["day"], match["month"]
    elif day_first:
        day, month = match["first"], match["next"]
    else:
        month, day = match["first"], match["next"]
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    seconds = float((match["second"] or "0").replace(",", "."))
    try:
        date = datetime.datetime(
            int(match["year"]), _month_number(month), int(day), hour, int(match["minute"] or 0)
        )
        date += datetime.timedelta(seconds=seconds)
        return date.replace(tzinfo=_zone(match["zone"])) if match["zone"] else date
    except (ValueError, OverflowError):
        return None


def _month_number(month: str) -> int:
    """The month's number, or 0, which no date accepts."""
    if month.isdigit():
        return int(month)
    numbers = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(month.lower()))
    return next(numbers, 0)


def _zone(text: str) -> datetime.timezone:
    offset = re.search(r"([+-])(\d\d):?(\d\d)?", text)
    if offset is None:
        return datetime.UTC
    size = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
    return datetime.timezone(-size if offset[1] == "-" else size)
