"""What each command does. All the statistics are the library's."""

from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from inspect import Parameter
from pathlib import Path
from typing import Any

from .._messages import import_extra, listed
from ..io.results.saving import format_of
from . import library, values


def check(arguments: Namespace) -> None:
    table, layout = _table(arguments)
    try:
        print(library.reader(arguments.layout)(table, **layout))
    except ValueError as error:
        verdict, _, faults = str(error).partition("\n")
        if faults:
            print(faults)
        raise ValueError(verdict) from None


def fit(arguments: Namespace) -> None:
    _check_output(arguments, arguments.data)
    name, function = arguments.model, library.function(arguments.model)
    if arguments.histories and name in (*library.ONE_EVENT, "waiting_time"):
        raise ValueError(f"--histories does not apply to {name}, which keeps no rows.")
    flags = {"formula": values.formulas(arguments.formula), "by": values.single(arguments.by)}
    reading = ["histories", *values.keywords(library.reader("survival"))]
    options = _keywords(function, name, flags, "--option", arguments.option, hidden=reading)
    table, layout = _table(arguments)
    if name in library.ONE_EVENT and arguments.layout == "survival":
        if "states" in layout:
            raise ValueError(f"--states does not apply to {name}. Use --option to_state=CAUSE.")
        # From the table itself these allow recurrent events, and refuse to pool causes unasked.
        model = function(table, **layout, **options)
    else:
        model = function(library.reader(arguments.layout)(table, **layout), **options)
    if arguments.output is not None:
        rows = {"histories": True} if arguments.histories else {}
        model.save(arguments.output, overwrite=arguments.overwrite, **rows)
    print(model)


def predict(arguments: Namespace) -> None:
    _check_output(arguments, arguments.model, arguments.profiles)
    format_of(arguments.output)
    model = library.function("load")(arguments.model)
    offered = library.methods(model)
    quantity = arguments.quantity or next(iter(offered))
    if quantity not in offered:
        raise ValueError(f"This model has no {quantity}. Choose from {listed(offered)}.")
    flags = {
        "profiles": _profiles(arguments, model),
        "times": values.numbers("--times", arguments.times),
        "start": values.single(values.numbers("--start", arguments.start)),
        "from_state": arguments.from_state,
        "to_state": arguments.to_state,
    }
    method = offered[quantity]
    result = method(
        **_keywords(method, f"this model's {quantity}", flags, "--option", arguments.option)
    )
    if limits := _given({"level": arguments.level, "transform": arguments.transform}):
        result = result.msxr.interval(**limits)
    saving = "compression", "float32", "overwrite", "progress"
    with _cluster(arguments.scheduler):
        result.msxr.save(arguments.output, **{name: getattr(arguments, name) for name in saving})


def _given(flags: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _flag(name: str) -> str:
    return "--grid or --profiles" if name == "profiles" else "--" + name.replace("_", "-")


def _keywords(
    function: Callable[..., Any],
    owner: str,
    flags: Mapping[str, Any],
    flag: str,
    words: list[str] | None,
    *,
    hidden: Sequence[str] = (),
    more: Mapping[str, Parameter] | None = None,
) -> dict[str, Any]:
    """A function's arguments, from the flags that have its names and from ``flag`` NAME=VALUE."""
    known = {name: own for name, own in values.keywords(function).items() if name not in hidden}
    given, options = _given(flags), values.options(flag, words, known | dict(more or {}), owner)
    for name in given:
        if name not in known:
            raise ValueError(f"{_flag(name)} does not apply to {owner}. Leave it out.")
        if name in options:
            raise ValueError(f"{name} is given by both {_flag(name)} and {flag}. Give it once.")
    for name, parameter in known.items():
        if parameter.default is Parameter.empty and name not in given | options:
            raise ValueError(
                f"{owner} needs {_flag(name) if name in flags else f'{flag} {name}=...'}."
            )
    return given | options


def _table(arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    """The table, and the options of its layout."""
    read_table, owner = library.function("read_table"), f"--layout {arguments.layout}"
    of_file = {name: own for name, own in values.keywords(read_table).items() if name != "path"}
    flags = {
        "states": arguments.states,
        "transitions": values.lists("--transitions", arguments.transitions),
        "events": values.lists("--events", arguments.events),
    }
    reader = library.reader(arguments.layout)
    layout = _keywords(
        reader, owner, flags, "--read", arguments.read, hidden=["table"], more=of_file
    )
    options = {name: layout.pop(name) for name in of_file if name in layout}
    return read_table(arguments.data, **options), layout


def _profiles(arguments: Namespace, model: Any) -> Any:
    kinds = model.covariates
    if arguments.profiles is not None:
        table = library.function("read_table")(arguments.profiles)
        for name in (name for name in table.columns if kinds.get(name)):
            cells = table[name].astype(object)
            table[name] = cells.map(
                {x: values.level(x, kinds[name]) for x in cells.dropna().unique()}
            )
        return table
    axes: dict[str, Any] = {}
    for name, words in values.pairs("--grid", arguments.grid).items():
        if name not in kinds:
            uses = f"It uses {listed(kinds, most=30)}" if kinds else "It needs no profiles"
            raise ValueError(f"--grid names {name!r}, which the model does not use. {uses}.")
        axes[name] = [value for word in words for value in _axis(name, word, kinds[name])]
    return library.function("grid")(**axes) if axes else None


def _axis(name: str, word: str, levels: Any) -> Any:
    if levels is not None and word in levels:  # a level may hold a comma
        return [word]
    # A column of true and false is a number to the model.
    parts = word.split(",")
    if levels is None and all(part.lower() in ("true", "false") for part in parts):
        return [part.lower() == "true" for part in parts]
    if levels is None or not any(isinstance(own, str | bool) for own in levels):
        return values.numbers(f"--grid {name}", [word])
    return [values.level(part, levels) for part in parts]


def _check_output(arguments: Namespace, *inputs: str | None) -> None:
    """Before any work. The writer checks again, and has the last word."""
    if arguments.output is None:
        return
    path = Path(arguments.output).expanduser()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if any(path.resolve() == Path(own).expanduser().resolve() for own in inputs if own):
        raise ValueError(f"{path} is an input of this command. Choose another name for -o.")
    if path.exists() and not arguments.overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or add --overwrite.")


def _cluster(address: str | None) -> AbstractContextManager:
    if address is None:
        return nullcontext()
    if not address.strip():  # an unset shell variable
        raise ValueError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    distributed = import_extra("distributed", extra="distributed", purpose="--scheduler")
    try:
        return distributed.Client(address)
    except (OSError, ValueError) as error:
        raise OSError(f"No dask scheduler answers at {address} ({error}).") from None
