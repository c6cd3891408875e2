"""The wording that errors and warnings share."""

import os
import warnings
from collections.abc import Callable, Collection, Iterable
from importlib import import_module
from inspect import currentframe
from numbers import Integral
from types import ModuleType
from typing import Any

from numpy.typing import NDArray

Where = Callable[[NDArray], str]  # names the rows or profiles that a mask marks, for a message

_PACKAGE = os.path.dirname(__file__) + os.sep


class MsxrWarning(UserWarning):
    """A result was computed, but something about it needs attention."""


def warn(message: str) -> None:
    """Warn from the user's own line, however deep in msxr the cause lies."""
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MsxrWarning, stacklevel=level)


def warn_past_follow_up(time: float, last: float, consequence: str, *, whose: str = "") -> None:
    warn(f"The time {time:g} is past the last follow-up{whose}, {last:g}. {consequence}")


def listed(items: Iterable[Any], *, most: int = 10) -> str:
    """Quote the first few items and count the rest."""
    plain = [item.item() if hasattr(item, "item") else item for item in items]
    text = ", ".join(repr(item) for item in plain[:most])
    return text if len(plain) <= most else f"{text} and {len(plain) - most:,} more"


def arrow(transition: tuple[str, str]) -> str:
    """The label of a transition."""
    return f"{transition[0]} -> {transition[1]}"


def check_choice(option: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{option}={value!r} is not known. Choose from {listed(choices)}.")


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"level={level!r} must lie between 0 and 1, such as 0.95.")


def check_whole_number(
    option: str, value: Any, least: int, most: int | None = None, *, because: str = ""
) -> None:
    """``because`` ends the message, where the range needs explaining."""
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        span = f", at least {least:,}" if most is None else f" from {least:,} to {most:,}"
        raise ValueError(f"{option}={value!r} must be a whole number{span}{because}.")


def check_seed(seed: Any) -> None:
    check_whole_number("seed", seed, 0)


def check_limit(what: str, size: float, limit: float, remedy: str) -> None:
    """Refuse a job before anything is allocated for it."""
    if size > limit:
        raise ValueError(f"{what}: {size:,.0f} is past the limit of {limit:,.0f}. {remedy}")


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}. Install msxr with its '{extra}' extra: "
            f"pip install '.[{extra}]' in a checkout."
        ) from error


def either_name(option: str, value: Any, older: str, older_value: Any, *, default: Any) -> Any:
    """The value of an option that is also accepted under the name that it once had."""
    if older_value is None:
        return value
    if value is not default and value != default:
        raise TypeError(f"{older}= is another name for {option}=. Give only {option}=.")
    return older_value
