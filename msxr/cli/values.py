"""The words after a flag as lists, numbers, ranges and formulas."""

from collections.abc import Sequence
from decimal import Decimal
from math import isfinite
from typing import Any

from .._messages import check_limit
from .errors import CommandError

_MOST_VALUES = 10_000_000  # in one range


def pairs(flag: str, words: Sequence[str] | None) -> dict[str, list[str]]:
    """Each NAME of NAME=VALUE, with the values that it is given."""
    values_by_name: dict[str, list[str]] = {}
    for word in words or ():
        name, equals, value = word.partition("=")
        if not (name and equals and value):
            raise CommandError(f"{flag} takes NAME=VALUE, not {word!r}.")
        values_by_name.setdefault(name, []).append(value)
    return values_by_name


def lists(flag: str, words: Sequence[str] | None) -> dict[str, list[str]] | None:
    """NAME=A,B as a mapping to lists, or None without words."""
    if not words:
        return None
    return {
        name: [item.strip() for item in ",".join(texts).split(",")]
        for name, texts in pairs(flag, words).items()
    }


def single(items: list[Any] | None) -> Any:
    """The only item of a list, or else the list."""
    return items[0] if items and len(items) == 1 else items


def number(what: str, text: str) -> int | float:
    try:
        value = float(text)
    except ValueError:
        value = float("nan")
    if not isfinite(value):
        raise CommandError(f"{what} takes numbers, not {text!r}.")
    return int(text) if text.strip().lstrip("+-").isdecimal() else value


def numbers(what: str, words: Sequence[str] | None) -> list[int | float] | None:
    """Numbers and ranges FIRST:LAST:STEP, apart or joined by commas."""
    if words is None:
        return None
    return [value for part in ",".join(words).split(",") for value in _range(what, part)]


def _range(what: str, text: str) -> list[int | float]:
    """A range includes LAST, as in R. Decimal arithmetic makes 0:1:0.1 hold 0.3 itself."""
    parts = [number(what, part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) == 2:
        parts.append(1)
    if len(parts) > 3 or parts[2] <= 0 or parts[1] < parts[0]:
        raise CommandError(
            f"{what}: a range is FIRST:LAST or FIRST:LAST:STEP, rising, not {text!r}."
        )
    first, last, step = (Decimal(str(part)) for part in parts)
    count = int((last - first) / step) + 1
    check_limit(f"Values in {text}", count, _MOST_VALUES, "Take a longer step.")
    kind = int if all(isinstance(part, int) for part in parts) else float
    return [kind(first + step * index) for index in range(count)]


def formulas(words: Sequence[str] | None) -> str | dict[str, str] | None:
    """One formula for all transitions, or "FROM -> TO ~ formula" for each."""
    if words is None:
        return None
    if words[0].startswith("'") and words[-1].endswith("'"):
        raise CommandError("This shell passes single quotes on. Put the formula in double quotes.")
    by_transition = {}
    for word in words:
        left, tilde, formula = word.partition("~")
        transition = " -> ".join(state.strip() for state in left.split("->")) if tilde else ""
        if len(words) == 1 and not transition:
            return word
        if not transition or transition in by_transition:
            raise CommandError(
                '--formula takes one formula in quotes, such as "age + sex", or one for each '
                'transition, such as "well -> ill ~ age".'
            )
        by_transition[transition] = formula.strip()
    return by_transition
