"""From the words of a command line to the library's arguments."""

import json
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from inspect import Parameter, signature
from math import isfinite
from typing import Any, get_args

from .._messages import check_limit, listed

_MOST_VALUES = 10_000_000  # in one range


def keywords(function: Callable[..., Any]) -> Mapping[str, Parameter]:
    return signature(function).parameters


def pairs(flag: str, words: Sequence[str] | None) -> dict[str, list[str]]:
    """Each NAME of NAME=VALUE, with the values that it is given."""
    found: dict[str, list[str]] = {}
    for word in words or ():
        name, equals, value = word.partition("=")
        if not (name and equals and value):
            raise ValueError(f"{flag} takes NAME=VALUE, not {word!r}.")
        found.setdefault(name, []).append(value)
    return found


def lists(flag: str, words: Sequence[str] | None) -> dict[str, list[str]] | None:
    """NAME=A,B as a mapping to lists."""
    found = pairs(flag, words).items()
    return {
        name: [x.strip() for text in own for x in text.split(",")] for name, own in found
    } or None


def single(values: list[Any] | None) -> Any:
    return values[0] if values and len(values) == 1 else values


def options(
    flag: str, words: Sequence[str] | None, known: Mapping[str, Parameter], owner: str
) -> dict[str, Any]:
    """NAME=VALUE as keywords. A value is JSON or else text, and a repeated name makes a list."""
    found = pairs(flag, words)
    if unknown := [name for name in found if name not in known]:
        raise ValueError(
            f"{flag} {listed(unknown)} is not an option of {owner}. "
            f"Choose from {listed(known, most=30)}."
        )
    return {n: single([_value(n, text, known[n]) for text in own]) for n, own in found.items()}


def _value(name: str, text: str, parameter: Parameter) -> Any:
    types = set(get_args(parameter.annotation) or [parameter.annotation])
    if text.lower() in ("null", "none") and type(None) in types:
        return None
    if parameter.annotation is bool:  # as text, R's FALSE would be true
        if text.lower() not in ("true", "false"):
            raise ValueError(f"{name}={text} must be true or false.")
        return text.lower() == "true"
    try:
        value = json.loads(text)
    except ValueError as error:
        if text.startswith(("{", "[")):
            raise ValueError(
                f"{name}={text} is not JSON ({error}). Quote it for the shell."
            ) from None
        return number(name, text) if types <= {int, float, type(None)} else text
    # A column or a formula may look like a number.
    wants_text = str in types and not types & {int, float}
    return text if wants_text and not isinstance(value, list | dict) else value


def number(what: str, text: str) -> int | float:
    try:
        value = float(text)
    except ValueError:
        value = float("nan")
    if not isfinite(value):
        raise ValueError(f"{what} takes numbers, not {text!r}.")
    return int(text) if text.strip().lstrip("+-").isdecimal() else value


def numbers(what: str, words: Sequence[str] | None) -> list[int | float] | None:
    """Numbers and ranges FIRST:LAST:STEP, apart or joined by commas."""
    if words is None:
        return None
    return [value for word in words for part in word.split(",") for value in _range(what, part)]


def _range(what: str, text: str) -> list[int | float]:
    """It includes LAST, as in R. Decimal arithmetic makes 0:1:0.1 hold 0.3 itself."""
    given = [number(what, part) for part in text.split(":")]
    if len(given) == 1:
        return given
    first, last, step = (Decimal(str(value)) for value in [*given, 1][:3])
    if len(given) > 3 or step <= 0 or last < first:
        raise ValueError(f"{what}: a range is FIRST:LAST or FIRST:LAST:STEP, rising, not {text!r}.")
    steps = int((last - first) / step)
    check_limit(f"Values in {text}", steps + 1, _MOST_VALUES, "Take a longer step.")
    kind = int if all(isinstance(value, int) for value in given) else float
    return [kind(first + step * index) for index in range(steps + 1)]


def level(value: Any, levels: Sequence[Any]) -> Any:
    """The model's level that a word or a cell stands for: only the model knows if 1 is "1"."""
    if value in levels:
        return value
    from ..tables.columns import label

    text = label(value)
    for own in levels:
        if text.lower() == str(own).lower() if isinstance(own, bool) else text == label(own):
            return own
    return value  # which the library refuses, naming the levels


def formulas(words: Sequence[str] | None) -> str | dict[str, str] | None:
    """One formula for all transitions, or 'FROM -> TO ~ formula' for each."""
    if words is None:
        return None
    found = {}
    for word in words:
        left, tilde, right = word.partition("~")
        name = " -> ".join(state.strip() for state in left.split("->")) if tilde else ""
        if len(words) == 1 and not name:
            return word
        if not name or name in found:
            raise ValueError(
                "--formula takes one formula in quotes, such as 'age + sex', or one for each "
                "transition, such as 'well -> ill ~ age'."
            )
        found[name] = right.strip()
    return found
