"""From DATA to histories: reading the files, the layout, and the steps that reshape it."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

import msxr

from . import library, options, values
from .errors import CommandError
from .remedies import Vocabulary

# The options of a layout that have flags of their own.
FLAGS = ("states", "transitions", "events", "end")


@dataclass(frozen=True)
class Data:
    """The table of DATA, and the keyword arguments of its layout."""

    table: pd.DataFrame
    layout: dict[str, Any]


def input_files(arguments: Namespace) -> list[str]:
    files = [arguments.data, *(words[0] for step, words in arguments.steps if step == "merge")]
    return files + (arguments.events or []) if arguments.layout == "events" else files


def read_data(arguments: Namespace, vocabulary: Vocabulary) -> Data:
    of_file, of_layout = library.file_parameters(), library.layout_parameters(arguments.layout)
    has_event_file = arguments.layout == "events" and arguments.events is not None
    if has_event_file and len(arguments.events) > 1:
        raise CommandError("With --layout events, --events takes one file.")
    flags = {
        "states": arguments.states,
        "transitions": values.lists("--transitions", arguments.transitions),
        "events": arguments.events[0] if has_event_file else _columns("--events", arguments.events),
        "end": _end(arguments.end),
    }
    known = of_layout | of_file
    owner = f"--layout {arguments.layout}"
    layout = options.keywords(known, "--read", arguments.read, owner=owner, flags=flags)
    vocabulary.learn("--read", known, flags=FLAGS)
    reading = {name: layout.pop(name) for name in of_file if name in layout}
    reading = library.keeping_as_written(reading, layout.get("id") or "id")
    if has_event_file:
        layout["events"] = msxr.read_table(layout["events"], **reading)
    return Data(msxr.read_table(arguments.data, **reading), layout)


def _columns(flag: str, words: list[str] | None) -> dict[Any, Any] | None:
    """STATE=TIME or STATE=TIME,STATUS for each state. FROM,TO may stand in the place of STATE."""
    columns_by_state = values.lists(flag, words)
    if columns_by_state is None:
        return None
    mapping = {}
    for state, columns in columns_by_state.items():
        key = tuple(state.split(",")) if state.count(",") == 1 else state
        mapping[key] = columns[0] if len(columns) == 1 else tuple(columns)
    return mapping


def _end(words: list[str] | None) -> str | dict[Any, Any] | None:
    is_column = words is not None and len(words) == 1 and "=" not in words[0]
    return words[0] if words and is_column else _columns("--end", words)


def histories_of(data: Data, arguments: Namespace, vocabulary: Vocabulary) -> Any:
    histories = library.public(library.LAYOUTS[arguments.layout])(data.table, **data.layout)
    for step, words in arguments.steps:
        if not hasattr(histories, step):
            raise CommandError(f"--{step} does not apply to --layout {arguments.layout}.")
        if step == "assign":
            histories = histories.assign(**_expressions(words))
        else:
            histories = _reshaped(histories, step, words, vocabulary)
    return histories


def _reshaped(histories: Any, step: str, words: list[str], vocabulary: Vocabulary) -> Any:
    """A step's first words give its method's first argument, and the rest are NAME=VALUE."""
    flag, method = f"--{step}", getattr(histories, step)
    known = library.step_parameters(step)
    named = [word for word in words[1:] if "=" in word]
    leading = [words[0], *(word for word in words[1:] if "=" not in word)]
    if len(leading) > 1 and step != "split":
        raise CommandError(f"{flag} takes {library.STEPS[step]}. Put what has spaces in quotes.")
    keywords = options.keywords(known, flag, named, owner=flag, flags={})
    vocabulary.learn(f"{flag} ...", known)
    if step == "split":
        return method(values.numbers(flag, leading), **keywords)
    if step == "merge":
        reading = {name: keywords.pop(name) for name in library.file_parameters() & keywords.keys()}
        reading = library.keeping_as_written(reading, keywords.get("id", "id"))
        return method(msxr.read_table(words[0], **reading), **keywords)
    if step == "query":
        with _reporting(words[0]):
            return method(words[0], **keywords)
    first = next(iter(library.parameters(method).values()))
    return method(options.value_of(words[0], first), **keywords)


def _expressions(words: list[str]) -> dict[str, Any]:
    """NAME=EXPRESSION, as the functions of the table that ``assign`` takes."""
    expressions = values.pairs("--assign", words)
    if repeated := [name for name, texts in expressions.items() if len(texts) > 1]:
        raise CommandError(f"--assign gives {repeated[0]!r} twice. Give it once.")
    return {name: partial(_evaluated, text) for name, (text,) in expressions.items()}


def _evaluated(expression: str, table: pd.DataFrame) -> Any:
    with _reporting(expression):
        return table.eval(expression, local_dict={}, global_dict={})


@contextmanager
def _reporting(expression: str) -> Iterator[None]:
    """pandas reports a mistyped expression with errors that would end in a traceback."""
    try:
        yield
    except (SyntaxError, NameError, NotImplementedError, AttributeError, KeyError) as error:
        raise CommandError(f"The expression {expression!r} cannot be evaluated: {error}.") from None
