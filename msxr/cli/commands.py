"""What each command does. All the statistics are the library's."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import msxr

from .._messages import import_extra, listed
from . import library, options, rates, reading, values
from .errors import CommandError
from .profiles import profiles_of
from .remedies import Vocabulary

_RESULT_SUFFIXES = (".nc", ".nc4", ".csv", ".zarr")
_LIMIT_FLAGS = ("level", "transform")
_SAVING_FLAGS = ("compression", "float32", "overwrite", "progress")


def check(arguments: Namespace, vocabulary: Vocabulary) -> None:
    data = reading.read_data(arguments, vocabulary)
    try:
        print(reading.histories_of(data, arguments, vocabulary))
    except CommandError:
        raise
    except ValueError as error:
        # The list of faults is this command's output. Only the verdict is an error message.
        verdict, _, faults = str(error).partition("\n")
        if faults:
            print(vocabulary.translate(faults))
        raise ValueError(verdict) from None


def fit(arguments: Namespace, vocabulary: Vocabulary) -> None:
    _check_output(arguments, reading.input_files(arguments))
    name = arguments.model
    saving = library.parameters(library.public(library.MODELS[name]).save)
    if arguments.histories and "histories" not in saving:
        raise CommandError(f"--histories does not apply to {name}, which keeps no rows.")
    known = library.model_parameters(name)
    flags = {"formula": values.formulas(arguments.formula), "by": values.single(arguments.by)}
    keywords = options.keywords(known, "--option", arguments.option, owner=name, flags=flags)
    data = reading.read_data(arguments, vocabulary)
    if _takes_the_table(arguments, data):
        subjects, keywords = data.table, data.layout | keywords
    else:
        subjects = reading.histories_of(data, arguments, vocabulary)
        _check_one_cause(arguments, subjects, keywords)
    vocabulary.learn("--option", known, flags=[*flags, "histories", "overwrite"])
    model = library.public(name)(subjects, **keywords)
    if arguments.output is not None:
        rows = {"histories": True} if arguments.histories else {}
        model.save(arguments.output, overwrite=arguments.overwrite, **rows)
    print(model)


def _is_one_event_table(arguments: Namespace) -> bool:
    return arguments.model in library.ONE_EVENT and arguments.layout == "survival"


def _takes_the_table(arguments: Namespace, data: reading.Data) -> bool:
    """Given the table itself, a model of one event also allows that event to recur."""
    if not _is_one_event_table(arguments) or arguments.steps:
        return False
    return data.layout.keys() <= library.parameters(library.public(arguments.model)).keys()


def _check_one_cause(arguments: Namespace, histories: Any, keywords: dict[str, Any]) -> None:
    """Given histories, a model of one event would pool competing causes without being asked."""
    if _is_one_event_table(arguments) and "to_state" not in keywords:
        causes = sorted({to_state for _, to_state in histories.transitions})
        if len(causes) > 1:
            raise CommandError(
                f"The table has several causes: {listed(causes)}. Name those that count as the "
                "event with --option to_state=CAUSE; the others then censor."
            )


def predict(arguments: Namespace, vocabulary: Vocabulary) -> None:
    tables = [*filter(None, [arguments.profiles]), *rates.rate_files(arguments.rates)]
    _check_output(arguments, [arguments.model, *tables])
    if Path(arguments.output).suffix.lower() not in _RESULT_SUFFIXES:
        raise CommandError(
            f"{arguments.output} must end in .nc, .csv or .zarr, to name its format."
        )
    model = msxr.load(arguments.model)
    if arguments.rates:
        model = rates.with_rates(model, arguments.rates, vocabulary)
    methods = library.methods(model)
    quantity = arguments.quantity or next(iter(methods))
    if quantity not in methods:
        raise CommandError(f"This model has no {quantity}. Choose from {listed(methods)}.")
    vocabulary.learn("--read", library.file_parameters())
    flags = {
        "profiles": profiles_of(arguments, model.covariates),
        "times": values.numbers("--times", arguments.times),
        "start": values.single(values.numbers("--start", arguments.start)),
        "from_state": arguments.from_state,
        "to_state": arguments.to_state,
    }
    known, owner = library.parameters(methods[quantity]), f"this model's {quantity}"
    keywords = options.keywords(known, "--option", arguments.option, owner=owner, flags=flags)
    # A remedy may be to fit the model again, with another option.
    for name, fit_class in library.MODELS.items():
        if type(model).__name__ == fit_class:
            vocabulary.learn("--option", library.model_parameters(name))
    other_flags = ("formula", "by", "histories", "quantity", *_LIMIT_FLAGS, *_SAVING_FLAGS)
    vocabulary.learn("--option", known, flags=[*flags, *other_flags])
    result = methods[quantity](**keywords)
    if limits := _given(arguments, _LIMIT_FLAGS):
        result = result.msxr.interval(**limits)
    with _cluster(arguments.scheduler):
        result.msxr.save(arguments.output, **_given(arguments, _SAVING_FLAGS))


def _given(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _check_output(arguments: Namespace, inputs: list[str]) -> None:
    """Check -o before any work is done. The writer checks again, and has the last word."""
    if arguments.output is None:
        return
    output = Path(arguments.output).expanduser()
    if not output.parent.is_dir():
        raise CommandError(f"The folder {output.parent} does not exist. Create it first.")
    for path in (Path(name).expanduser() for name in inputs):
        if _lies_within(path, output):
            raise CommandError(f"{output} is an input of this command. Choose another name for -o.")
        if path.is_dir() and _lies_within(output, path):
            raise CommandError(
                f"{output} would become part of {path}. Choose another place for -o."
            )
    if output.exists() and not arguments.overwrite:
        raise CommandError(f"{output} exists. Choose another name, or add --overwrite.")


def _lies_within(path: Path, container: Path) -> bool:
    """Whether it is that file, or is in that folder.

    The disk is asked, because names cannot tell: on many disks Data.nc and data.nc are one file.
    """
    places = [path.resolve(), *path.resolve().parents]
    return container.exists() and any(p.exists() and p.samefile(container) for p in places)


def _cluster(address: str | None) -> AbstractContextManager:
    if address is None:
        return nullcontext()
    if not address.strip():  # An unset shell variable gives this.
        raise CommandError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    distributed = import_extra("distributed", extra="distributed", purpose="--scheduler")
    try:
        return distributed.Client(address)
    except (OSError, ValueError) as error:
        raise CommandError(f"No dask scheduler answers at {address} ({error}).") from None
