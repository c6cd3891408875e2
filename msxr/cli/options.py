"""NAME=VALUE as a keyword argument, read as the parameter's annotation suggests."""

import json
from collections.abc import Iterable, Mapping, Sequence
from inspect import Parameter
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from .._messages import listed
from . import values
from .errors import CommandError


def flag_of(name: str) -> str:
    return "--grid or --profiles" if name == "profiles" else "--" + name.replace("_", "-")


def keywords(
    known: Mapping[str, Parameter],
    flag: str,
    words: Sequence[str] | None,
    *,
    owner: str,
    flags: Mapping[str, Any],
) -> dict[str, Any]:
    """A function's arguments, from the words after ``flag`` and from the flags with their names.

    ``flags`` has None for a flag that was not given. ``owner`` names the function in messages.
    """
    options = _parsed(known, flag, words, owner)
    for name, value in flags.items():
        if value is None:
            continue
        if name not in known:
            raise CommandError(f"{flag_of(name)} does not apply to {owner}. Leave it out.")
        if name in options:
            raise CommandError(f"{name} is given by both {flag_of(name)} and {flag}. Give it once.")
        options[name] = value
    for name, parameter in known.items():
        if parameter.default is Parameter.empty and name not in options:
            needed = flag_of(name) if name in flags else f"{flag} {name}=..."
            raise CommandError(f"{owner} needs {needed}.")
    return options


def _parsed(
    known: Mapping[str, Parameter], flag: str, words: Sequence[str] | None, owner: str
) -> dict[str, Any]:
    texts_by_name = values.pairs(flag, words)
    if unknown := [name for name in texts_by_name if name not in known]:
        raise CommandError(
            f"{flag} {listed(unknown)} is not an option of {owner}. "
            f"Choose from {listed(known, most=30)}."
        )
    options = {}
    for name, texts in texts_by_name.items():
        items = [value_of(text, known[name]) for text in texts]
        # A repeated name makes a list, and so does a single one where nothing else would do.
        takes_only_lists = _types(known[name].annotation) <= {list, NoneType}
        is_bare = not isinstance(items[0], list | NoneType)
        options[name] = items if takes_only_lists and is_bare else values.single(items)
    return options


def _types(annotation: Any) -> set[Any]:
    """The types that an annotation allows, with ``list`` for any kind of sequence."""
    origin = get_origin(annotation)
    if origin in (Union, UnionType):
        return set().union(*map(_types, get_args(annotation)))
    if origin is Literal:
        return {type(choice) for choice in get_args(annotation)}
    return {list if origin in (Iterable, Sequence) else origin or annotation}


def value_of(text: str, parameter: Parameter) -> Any:
    """A value is JSON or else text, unless the parameter's type says otherwise."""
    name, types = parameter.name, _types(parameter.annotation)
    if text.lower() in ("null", "none") and NoneType in types:
        # Where None is the default anyway, censored=none means the table's label "none".
        is_label = parameter.default is None and str in types and bool(types & {int, float})
        return text if is_label and text != "null" else None
    if bool in types and text.lower() in ("true", "false"):  # As text, R's FALSE would be true.
        return text.lower() == "true"
    if types <= {bool, NoneType}:
        raise CommandError(f"{name}={text} must be true or false.")
    try:
        value = json.loads(text)
    except ValueError as error:
        if text.startswith(("{", "[")):
            raise CommandError(
                f"{name}={text} is not JSON ({error}). Quote it for the shell."
            ) from None
        return values.number(name, text) if types <= {int, float, NoneType} else text
    # A column or a formula may look like a number.
    wants_text = str in types and not types & {int, float}
    return text if wants_text and not isinstance(value, list | dict) else value
